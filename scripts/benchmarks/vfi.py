"""Value iteration beside the hand-written solver, and how it scales with points and workers."""

import resource
import time
from collections.abc import Iterator

from benchmarks.harness import Figure, baseline_seconds, best_seconds, called_elsewhere

import hpcdsge as hd
from hpcdsge.parallel import open_backend
from hpcdsge.parallel.local import LocalBackend

COLUMNS = 40
# Those of the hand-written solver: 30% either side of steady capital, and five standard deviations.
BOUNDS = {"k_lag": (16.2, 30.08), "z": (-0.1121, 0.1121)}


def options(points: float) -> dict:
    return {"grid": {"k_lag": int(points) // COLUMNS, "z": COLUMNS}, "bounds": BOUNDS}


def measure() -> Iterator[Figure]:
    model, one_thread = hd.load_model("growth"), LocalBackend(1)
    peer = baseline_seconds("vfi.py")
    ours = best_seconds(lambda: hd.solve(model, "vfi", backend=one_thread, **options(1e6)), 5)
    yield Figure("25,000 × 40, over vfi.py", ours / peer, 0.7, detail=f"{ours:.3f} s and {peer:.3f} s")
    automatic = best_seconds(lambda: hd.solve(model, "vfi", backend=one_thread, grid=options(1e6)["grid"]), 5)
    yield Figure("the same with automatic bounds", automatic / peer, 1.5, detail=f"{automatic:.3f} s")
    solution = hd.solve(model, "vfi", **options(1e6))
    box = {"k_lag": BOUNDS["k_lag"], "z": (-0.065, 0.065)}
    yield Figure("its largest log10 Euler error", float(hd.euler_errors(solution, box=box)["max"]), -7.5)

    alone = {points: _elsewhere("local", 1, points) for points in (1e7, 1e8)}
    for name, backend, one in (("threads", "local", alone[1e7]), ("MPI ranks", "mpi", None)):
        one, two = one or _elsewhere(backend, 1, 1e7), _elsewhere(backend, 2, 1e7)
        detail = f"{one['seconds']:.2f} s and {two['seconds']:.2f} s"
        speed_up = one["seconds"] / two["seconds"]
        yield Figure(f"10⁷ points: speed-up on two {name}", speed_up, at_least=1.5, detail=detail)
    small, large = alone[1e7]["seconds"], alone[1e8]["seconds"]
    yield Figure(
        "time for a point at 10⁸, over 10⁷", large / small / 10, 1.25, detail=f"{large:.1f} s at 10⁸"
    )
    for points, name in ((1e7, "10⁷"), (1e8, "10⁸")):
        yield Figure(f"peak bytes for a point at {name}", alone[points]["bytes"] / points, 64)


def _elsewhere(backend: str, workers: int, points: float) -> dict[str, float]:
    return called_elsewhere(time_solves, backend, workers, points, ranks=workers * (backend == "mpi"))


def time_solves(name: str, workers: int, points: float) -> dict[str, float]:
    def peak() -> int:
        return 1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss

    with open_backend(name, workers, threads=1) as backend:
        model, times = hd.load_model("growth"), []
        hd.solve(model, "vfi", backend=backend, blocks=workers, **options(1e4))
        before = peak()
        for _ in range(5 if points < 1e8 else 2):
            started = time.perf_counter()
            hd.solve(model, "vfi", backend=backend, **options(points))
            times.append(time.perf_counter() - started)
        return {"seconds": min(times), "bytes": peak() - before}
