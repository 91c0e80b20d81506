"""The method "global": with a lower bound, on two MPI ranks, and with nothing of a model's compiled."""

import os
import resource
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from benchmarks.harness import Figure, called_elsewhere, output_of

import hpcdsge as hd
from hpcdsge.parallel import open_backend
from hpcdsge.parallel.local import LocalBackend
from hpcdsge.simulation.ergodic import ergodic_states
from hpcdsge.solution import Solution

MODELS = Path(__file__).with_name("models")
TOLERANCE = 3e-5  # of the medium model, which then takes some 800 terms


def measure() -> Iterator[Figure]:
    yield from lower_bound()
    yield from two_ranks()
    for name in ("nk_rotemberg", "nk_calvo"):
        yield Figure(f"{name}: seconds with nothing of its own compiled", cold_seconds(name), 60)


def lower_bound() -> Iterator[Figure]:
    """Coleman, Lyon, Maliar and Maliar (2021) reach a mean error of -5.6 and a largest of -2.15."""
    (solution, bounded), (_, free) = (_warm_solve(bound) for bound in (1, 0))
    errors = hd.euler_errors(solution)
    for what, name, target in (("mean", "ergodic_mean", -5.6), ("largest", "ergodic_max", -3)):
        worst = float(errors[name].max(skipna=False))
        yield Figure(f"8 states and a lower bound: {what} log10 Euler error", worst, target)
    yield Figure(
        "  share of periods at the bound", hd.analyse(solution, "constraints")["share_binding"].item()
    )
    yield Figure("  time over that without the bound", bounded / free, 5, detail=_both(bounded, free))

    # In their calibration the bound hardly ever binds.
    often = hd.solve(solution.model.with_parameters({"e_r.std": 1.5}), "global")
    errors = hd.euler_errors(often)
    largest, share = float(errors["ergodic_max"].max()), often.diagnostics["share_binding"]
    detail = f"the largest is {largest:.2f}; it binds in {share:.1%}"
    yield Figure(
        "  mean log10 Euler error with 1.5 times the monetary shock",
        float(errors["ergodic_mean"].max()),
        detail=detail,
    )


def _warm_solve(bound: int) -> tuple[Solution, float]:
    model = hd.load_model(MODELS / "lower_bound.mod", defines={"BOUND": bound})
    hd.solve(model, "global", backend=LocalBackend(1))
    started = time.perf_counter()
    return hd.solve(model, "global", backend=LocalBackend(1)), time.perf_counter() - started


def two_ranks() -> Iterator[Figure]:
    """The runs alternate, so that the machine's drift cancels, and the faster of each kind counts."""
    runs = [called_elsewhere(solve_medium, ranks=ranks) for ranks in (1, 2, 1, 2)]
    one, two = (min(runs[first::2], key=lambda run: run["seconds"]) for first in (0, 1))
    speed_up, detail = one["seconds"] / two["seconds"], _both(one["seconds"], two["seconds"])
    detail += f"; workers used: {two['workers']}"
    yield Figure("medium model: speed-up on two ranks", speed_up, at_least=1.6, detail=detail)
    error, detail = np.max([one["error"], two["error"]]), f"{one['terms']} and {two['terms']} terms"
    yield Figure("  largest log10 Euler error", error, np.log10(TOLERANCE), detail=detail)
    yield Figure(
        "  largest difference in the policy", np.abs(np.subtract(one["policy"], two["policy"])).max()
    )
    detail = " + ".join(f"{peak / 1e9:.2f}" for peak in two["peaks"])
    yield Figure("  peak GB of both ranks together", sum(two["peaks"]) / 1e9, 2, detail=detail)


class Gauge:
    def peak(self) -> tuple[int, int]:
        """This process, and the most bytes that it has held."""
        return os.getpid(), 1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def solve_medium() -> dict:
    with open_backend("mpi", threads=1) as backend:
        model = hd.load_model(MODELS / "medium_nk.mod")
        hd.solve(model, "global", tolerance=1e-3, backend=backend)  # every rank loads the compiled code
        started = time.perf_counter()
        solution = hd.solve(model, "global", tolerance=TOLERANCE, backend=backend)
        seconds = time.perf_counter() - started
        with backend.blocks(Gauge, [()] * backend.slots) as gauges:
            peaks = dict(gauges.call("peak"))
        assert len(peaks) == backend.slots, "a rank's memory was not measured"
        # These states do not depend on the solution, so they are the same on any number of ranks.
        linear = hd.solve(model, "perturbation", order=1)
        return {
            "seconds": seconds,
            "peaks": [*peaks.values()],
            "workers": solution.diagnostics["workers"],
            "terms": solution.diagnostics["terms"],
            "error": float(solution.diagnostics["euler_error_max"]),
            "policy": solution.evaluate(ergodic_states(linear, 200)).tolist(),
        }


def cold_seconds(name: str) -> float:
    """Of a whole process. The loops that all models share stay in Numba's cache."""
    program = (
        "import hpcdsge as hd; from hpcdsge.parallel.local import LocalBackend; "
        f"hd.solve(hd.load_model({name!r}), 'global', backend=LocalBackend(1))"
    )
    with tempfile.TemporaryDirectory() as cache:
        started = time.perf_counter()
        output_of("env", f"HPCDSGE_CACHE={cache}", sys.executable, "-c", program)
        return time.perf_counter() - started


def _both(first: float, second: float) -> str:
    return f"{first:.1f} s and {second:.1f} s"
