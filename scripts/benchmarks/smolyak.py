"""Sparse grids on many states, and on two MPI ranks."""

import resource
import time
from collections.abc import Iterator

import numpy as np
from benchmarks.harness import Figure, called_elsewhere

import hpcdsge as hd
from hpcdsge.parallel import open_backend


def measure() -> Iterator[Figure]:
    for countries, error, seconds in ((4, -5.5, 60), (10, -4.5, 600)):
        run = called_elsewhere(solve_countries, "local", 2, countries, None)
        yield Figure(f"{countries} countries: mean log10 Euler error", run["error"], error)
        yield Figure("  seconds on two threads", run["seconds"], seconds, detail=f"{run['points']} points")
        yield Figure("  peak GB", run["bytes"] / 1e9, 8)
    for level, target in ((2, None), (3, 1.6)):
        one, two = (
            called_elsewhere(solve_countries, "mpi", ranks, 10, level, ranks=ranks) for ranks in (1, 2)
        )
        detail = f"{one['seconds']:.1f} s and {two['seconds']:.1f} s; Euler error {two['error']:.1f}"
        speed_up = one["seconds"] / two["seconds"]
        yield Figure(f"10 countries, level {level}: speed-up on two ranks", speed_up, None, target, detail)
        difference = np.abs(np.subtract(one["policy"], two["policy"])).max()
        yield Figure("  largest difference in the policy", difference, 1e-9)


def solve_countries(name: str, workers: int, countries: int, level: int | None) -> dict:
    with open_backend(name, workers, threads=1) as backend:
        started = time.perf_counter()
        model = hd.load_model("countries", defines={"N": countries})
        solution = hd.solve(model, "smolyak", level=level, backend=backend)
        seconds = time.perf_counter() - started
        moves = 0.02 * np.random.default_rng(0).standard_normal((len(model.states), 50))
        return {
            "seconds": seconds,
            "bytes": 1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss,
            "points": solution.diagnostics["points"],
            "error": float(hd.euler_errors(solution, points=1000, backend=backend)["mean"]),
            "policy": solution.evaluate(model.steady_state_point[:, None] + moves).tolist(),
        }
