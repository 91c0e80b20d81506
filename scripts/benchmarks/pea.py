"""Parameterized expectations against the hand-written solver, and the paper's experiment on two workers."""

import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from statistics import median

from benchmarks.harness import ROOT, Figure, baseline_seconds, best_seconds, output_of

import hpcdsge as hd
from hpcdsge.parallel.local import LocalBackend

_REPLICATIONS, _PAIRS = 64, 5


def measure() -> Iterator[Figure]:
    model = hd.load_model("hansen", parameters={"sigma": 0.02})  # the baseline's calibration

    def solve() -> None:
        hd.solve(model, "pea", periods=25_000, degree=2, replications=_REPLICATIONS, backend=LocalBackend(1))

    ours, theirs = best_seconds(solve) / _REPLICATIONS, baseline_seconds("pea.py")
    detail = f"{1000 * ours:.1f} ms against {1000 * theirs:.1f} ms"
    yield Figure("PEA, each of 64 replications, over the baseline", ours / theirs, at_most=0.5, detail=detail)

    first = _experiment_seconds(2)  # it may compile
    yield Figure("jobs/pea_replications.toml on two workers: seconds", first, at_most=180)
    orders = [(1, 2) if pair % 2 else (2, 1) for pair in range(_PAIRS)]  # so that the machine's drift cancels
    pairs = [{workers: _experiment_seconds(workers) for workers in order} for order in orders]
    ratios = sorted(pair[1] / pair[2] for pair in pairs)
    one, two = (median(pair[workers] for pair in pairs) for workers in (1, 2))
    detail = f"{one:.1f} s and {two:.1f} s with start-up; pairs give {ratios[0]:.2f} to {ratios[-1]:.2f}"
    yield Figure("the same job, one worker over two", median(ratios), at_least=1.7, detail=detail)


def _experiment_seconds(workers: int) -> float:
    job = ROOT / "jobs" / "pea_replications.toml"
    with tempfile.TemporaryDirectory() as folder:
        options = "--out", Path(folder, "store.h5"), "--backend", "local", "--workers", str(workers)
        started = time.perf_counter()
        output_of(sys.executable, "-m", "hpcdsge", "run", job, *options)
        return time.perf_counter() - started
