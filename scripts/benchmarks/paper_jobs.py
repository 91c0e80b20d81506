"""The time and memory of the three papers' jobs, on two cores."""

import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import psutil
from benchmarks.harness import ROOT, Figure

_REPLICATED = """
model = "hansen"
[methods.eigen]
[analyses.statistics]
replications = {0}
[analyses.den_haan_marcet]
replications = {0}
[analyses.densities]
replications = {0}
"""


def measure() -> Iterator[Figure]:
    for name in ("compare_methods", "monte_carlo", "pruning"):
        seconds, processor, gigabytes = _run(ROOT / "jobs" / f"{name}.toml")
        yield Figure(f"jobs/{name}.toml: seconds", seconds, at_most=300, detail=f"{processor:.0f} s of CPU")
        yield Figure(f"jobs/{name}.toml: peak GB", gigabytes, at_most=4)
    with tempfile.TemporaryDirectory() as folder:
        job, peaks = Path(folder, "job.toml"), []
        for replications in (2500, 25_000):
            job.write_text(_REPLICATED.format(replications), encoding="utf-8")
            peaks.append(_run(job)[2])
    detail = f"{peaks[1]:.2f} GB and {peaks[0]:.2f} GB"
    yield Figure(
        "peak memory, 25,000 replications over 2500", peaks[1] / peaks[0], at_most=1.2, detail=detail
    )


def _run(job: Path) -> tuple[float, float, float]:
    """Wall and processor seconds, and the peak of the memory that all the job's processes hold together."""
    with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryFile("w+") as log:
        command = [
            sys.executable,
            "-m",
            "hpcdsge",
            "run",
            job,
            "--out",
            Path(folder, "store.h5"),
            "--workers",
            "2",
        ]
        started, before, peak = time.perf_counter(), _children_seconds(), 0
        process = psutil.Popen(command, stdout=log, stderr=subprocess.STDOUT)
        while process.poll() is None:
            with suppress(psutil.NoSuchProcess):
                family = [process, *process.children(recursive=True)]
                peak = max(peak, sum(member.memory_info().rss for member in family))
            time.sleep(0.25)
        if process.returncode:
            log.seek(0)
            raise RuntimeError(f"{job.name} failed:\n{log.read()}")
        return time.perf_counter() - started, _children_seconds() - before, peak / 1e9


def _children_seconds() -> float:
    times = psutil.Process().cpu_times()
    return times.children_user + times.children_system
