"""Smets and Wouters's posterior beside Dynare's, sequential Monte Carlo on two workers, and a chain's memory.

HPCDSGE_SW2007 names Smets_Wouters_2007.mod of Johannes Pfeifer's DSGE_mod, in a folder with its .mat files.
"""

import itertools
import os
import shutil
import statistics
import time
import timeit
import tracemalloc
import warnings
from collections.abc import Iterator
from pathlib import Path

from benchmarks.harness import BASELINES, ROOT, Figure, UnavailableError, output_of

import hpcdsge as hd

SMALL = ROOT / "tests" / "likelihood" / "model.mod"


def smets_wouters() -> Path:
    if not (path := Path(os.environ.get("HPCDSGE_SW2007", ""))).is_file():
        raise UnavailableError("HPCDSGE_SW2007 does not name Smets_Wouters_2007.mod")
    return path.resolve()


def measure() -> Iterator[Figure]:
    warnings.simplefilter("ignore", hd.HpcdsgeWarning)  # these runs are too short to converge
    _peak_bytes(300)
    short, long = _peak_bytes(2000), _peak_bytes(20_000)
    detail = f"{long / 1e6:.1f} MB against {short / 1e6:.1f} MB"
    yield Figure("memory of 20,000 draws over that of 2000", long / short, at_most=1.1, detail=detail)

    file = smets_wouters()
    one, threads, dask = (_tempering(file, *each) for each in (("local", 1), ("local", 2), ("dask", 2)))
    for name, two in (("threads", threads), ("Dask workers", dask)):
        detail = f"{one:.1f} s against {two:.1f} s"
        yield Figure(
            f"sequential Monte Carlo: speed-up on two {name}", one / two, at_least=1.7, detail=detail
        )

    if not (shutil.which("octave") and Path("/usr/lib/dynare").is_dir()):
        raise UnavailableError("Dynare is not installed (Debian's dynare and octave packages)")
    value, theirs = map(float, output_of(BASELINES / "time_dynare_posterior", file).split())
    posterior, calls = hd.posterior(file), itertools.count(1)
    clock = timeit.Timer(
        lambda: posterior(posterior.start * (1 - 1e-6 * next(calls))), timer=time.process_time
    )
    ours = statistics.median(clock.repeat(201, 1))  # of CPU seconds, as Dynare is timed
    yield Figure("Smets and Wouters: the log posterior's gap", abs(posterior(posterior.start) - value), 1e-3)
    detail = f"{1e3 * ours:.2f} ms against {1e3 * theirs:.1f} ms"
    yield Figure("its time at new parameters, over Dynare's", ours / theirs, 0.07, detail=detail)


def _peak_bytes(draws: int) -> int:
    """Both runs keep 1000 draws, as longer ones keep 10,000."""
    tracemalloc.start()
    hd.estimate(SMALL, None, "bayes", draws=draws, chains=1, keep=1000, starts=0)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def _tempering(file: Path, name: str, workers: int) -> float:
    options = {"sampler": "smc", "chains": 1, "mutations": 1, "starts": 0, "first_obs": 71}
    with hd.open_backend(name, workers=workers) as backend:
        hd.estimate(
            file, None, "bayes", backend=backend, **options | {"sampler": "mh", "draws": 10, "chains": 4}
        )
        started = time.perf_counter()
        hd.estimate(file, None, "bayes", backend=backend, draws=600, **options)
        return time.perf_counter() - started
