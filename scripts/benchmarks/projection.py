"""Finite elements beside a hand-written solver and at scale, and Chebyshev collocation beside dolo.

dolo needs an environment of its own: set HPCDSGE_DOLO_PYTHON to that environment's interpreter.
"""

import os
import re
import resource
import time
from collections.abc import Iterator

from benchmarks.harness import BASELINES, Figure, UnavailableError, baseline_seconds, best_seconds, output_of

import hpcdsge as hd
from hpcdsge.methods.projection.tensor.solution import TensorSolution
from hpcdsge.methods.projection.tensor.system import GalerkinSystem
from hpcdsge.parallel import open_backend
from hpcdsge.parallel.interface import Backend
from hpcdsge.parallel.local import LocalBackend
from hpcdsge.simulation.quadrature import quadrature_for

BOUNDS = {"k_lag": (13.88, 34.71), "z": (-0.112, 0.112)}  # the hand-written solver's
LARGE = {"k_lag": 1001, "z": 201}


def measure() -> Iterator[Figure]:
    model, one = hd.load_model("growth"), LocalBackend(1)

    def solve(method: str, **options: object) -> TensorSolution:
        return hd.solve(model, method, backend=one, bounds=BOUNDS, **options)

    ours, theirs = best_seconds(lambda: solve("fem"), 10), baseline_seconds("fem.py")
    yield Figure("fem, 71 × 31, over the hand-written solver", ours / theirs, 1.0, detail=_both(ours, theirs))

    started = time.perf_counter()
    large = solve("fem", grid=LARGE)
    what = f"fem, {large.diagnostics['equations']:,} equations"
    yield Figure(f"{what}: seconds on one thread", time.perf_counter() - started, 120)
    yield Figure(f"{what}: GB", resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9, 4)
    alone = _assembly_seconds(large, one)
    for name in ("local", "dask"):
        with open_backend(name, workers=2, threads=1, dashboard_address="0") as backend:
            shared = _assembly_seconds(large, backend)
        label = f"{what}: speed-up of assembly on two {name} workers"
        yield Figure(label, alone / shared, at_least=1.5, detail=_both(alone, shared))

    errors = hd.euler_errors(solve("chebyshev", tolerance=1e-8), box=BOUNDS)
    yield Figure("chebyshev with a tolerance of 1e-8: largest log10 Euler error", float(errors["max"]), -8)
    ours, theirs = best_seconds(lambda: solve("chebyshev", tolerance=1e-8), 10), _dolo_seconds()
    yield Figure("chebyshev to 1e-8, over dolo", ours / theirs, 0.05, detail=_both(ours, theirs))


def _both(first: float, second: float) -> str:
    return f"{first:.3g} s and {second:.3g} s"


def _assembly_seconds(solution: TensorSolution, backend: Backend) -> float:
    """Of the residuals and their derivatives."""
    rule = quadrature_for("projection", solution.model)
    with GalerkinSystem(solution.unknowns, solution.space, rule, backend, backend.slots) as system:
        return best_seconds(lambda: (system.residual(solution.table), system.linearise(solution.table)), 5)


def _dolo_seconds() -> float:
    """Improved time iteration with cubic splines on 71 × 31 nodes, warm."""
    if not (python := os.environ.get("HPCDSGE_DOLO_PYTHON")):
        raise UnavailableError("set HPCDSGE_DOLO_PYTHON to a Python 3.11 that has dolo")
    printed = output_of(python, BASELINES / "time_dolo.py", "iti")
    return min(map(float, re.findall(r"warm cpu=([\d.]+)s", printed)))
