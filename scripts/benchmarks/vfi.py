"""Value iteration beside the hand-written solver, and how it scales with points and workers."""

import resource
import time
from collections.abc import Iterator
from statistics import median

from benchmarks.harness import Figure, baseline_seconds, best_seconds, called_elsewhere

import hpcdsge as hd
from hpcdsge.parallel import open_backend
from hpcdsge.parallel.interface import Backend
from hpcdsge.parallel.local import LocalBackend

COLUMNS, _PAIRS = 40, 9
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

    for name, backend, ranks in (("threads", "local", None), ("MPI ranks", "mpi", 2)):
        pairs = called_elsewhere(time_in_turns, backend, ranks=ranks)
        ratios = sorted(one / two for one, two in pairs)
        one, two = map(median, zip(*pairs, strict=True))
        detail = f"{one:.2f} s and {two:.2f} s; pairs give {ratios[0]:.2f} to {ratios[-1]:.2f}"
        yield Figure(f"10⁷ points: speed-up on two {name}", median(ratios), at_least=1.5, detail=detail)
    alone = {points: called_elsewhere(time_solves, points) for points in (1e7, 1e8)}
    small, large = alone[1e7]["seconds"], alone[1e8]["seconds"]
    yield Figure(
        "time for a point at 10⁸, over 10⁷", large / small / 10, 1.25, detail=f"{large:.1f} s at 10⁸"
    )
    for points, name in ((1e7, "10⁷"), (1e8, "10⁸")):
        yield Figure(f"peak bytes for a point at {name}", alone[points]["bytes"] / points, 64)


def _seconds(model: hd.Model, backend: Backend, points: float) -> float:
    started = time.perf_counter()
    hd.solve(model, "vfi", backend=backend, **options(points))
    return time.perf_counter() - started


def time_in_turns(name: str) -> list[tuple[float, float]]:
    """Pairs of times on one thread and on two workers. They take turns, so the machine's drift cancels."""
    with open_backend(name, 2, threads=1) as two:
        model, one = hd.load_model("growth"), LocalBackend(1)
        return [(_seconds(model, one, 1e7), _seconds(model, two, 1e7)) for _ in range(_PAIRS + 1)][1:]


def time_solves(points: float) -> dict[str, float]:
    def peak() -> int:
        return 1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss

    model, backend = hd.load_model("growth"), LocalBackend(1)
    _seconds(model, backend, 1e4)
    before = peak()
    seconds = min(_seconds(model, backend, points) for _ in range(5 if points < 1e8 else 2))
    return {"seconds": seconds, "bytes": peak() - before}
