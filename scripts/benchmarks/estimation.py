"""The Calvo model's 42 moments beside Dynare's, and the estimation of its 18 parameters."""

import itertools
import shutil
import statistics
import sys
import tempfile
import time
import timeit
import tomllib
from collections.abc import Iterator
from pathlib import Path

from benchmarks.harness import BASELINES, ROOT, Figure, UnavailableError, output_of

import hpcdsge as hd
from hpcdsge.estimation.isolation import isolated
from hpcdsge.estimation.moments.problem import prepare

JOB = ROOT / "jobs" / "estimate.toml"


def measure() -> Iterator[Figure]:
    yield Figure("Calvo model, order 3: solution and 42 moments, s", _evaluation(3), at_most=0.3)
    with tempfile.TemporaryDirectory() as folder:
        out, started = Path(folder, "estimate.h5"), time.perf_counter()
        output_of(sys.executable, "-m", "hpcdsge", "run", JOB, "--out", out, "--workers", "2")
        seconds = time.perf_counter() - started
        with hd.open_store(out) as store:
            detail = f"{store.estimation().attrs['evaluations']} evaluations"
    yield Figure("jobs/estimate.toml, 18 parameters at order 2, s", seconds, at_most=180, detail=detail)

    if not (shutil.which("octave") and Path("/usr/lib/dynare").is_dir()):
        raise UnavailableError("Dynare is not installed (Debian's dynare and octave packages)")
    command = BASELINES / "time_dynare", ROOT / "hpcdsge" / "library" / "nk_calvo.mod", "2"
    ours, theirs = _evaluation(2), float(output_of(*command)) + float(output_of(*command, "moments"))
    detail = f"{1e3 * ours:.1f} ms against {1e3 * theirs:.0f} ms"
    yield Figure(
        "Calvo model, order 2: solution and 42 moments, over Dynare", ours / theirs, 0.25, detail=detail
    )


def _evaluation(order: int) -> float:
    """As the search makes it: at parameters that no call has had, from the steady state on."""
    job, model = tomllib.loads(JOB.read_text(encoding="utf-8"))["estimation"], hd.load_model("nk_calvo")
    predictor = prepare(model, job["data"], "gmm", job["parameters"], {"order": order}).predictor
    values, calls = {name: model.parameters[name] for name in job["parameters"]}, itertools.count(1)
    clock = timeit.Timer(
        lambda: isolated(lambda: predictor(values | {"beta": values["beta"] - 1e-6 * next(calls)})),
        timer=time.process_time,
    )
    return statistics.median(clock.repeat(21, 1))  # of CPU seconds, as Dynare is timed
