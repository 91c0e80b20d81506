"""A sweep of 10,000 small tasks on two workers, each task a third-order solution and its moments.

The ideal is two processes that never talk, each already warm and running its own share as a job on one
thread. Overhead is what the real command takes beyond that, from its start to its end. What saving and
storing a task costs, on any backend, is a figure of its own.
"""

import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from multiprocessing import get_context
from pathlib import Path

import psutil
from benchmarks.harness import Figure

import hpcdsge as hd

TASKS, SAMPLE = 10_000, 1000
COMMAND = [sys.executable, "-m", "hpcdsge", "run"]
WAYS = {
    "Dask": [*COMMAND, "--backend", "dask", "--workers", "2"],
    "MPI": [Path(sys.executable).with_name("mpiexec"), "-n", "2", *COMMAND],
}


def rhos(count: int) -> list[float]:
    return [round(0.5 + 0.45 * step / count, 8) for step in range(count)]


def job_in(folder: str, count: int) -> Path:
    path = Path(folder, "sweep.toml")
    path.write_text(
        f'model = "growth"\nsweep.rho = {rhos(count)}\nmethods.perturbation.order = 3\n[analyses.moments]'
    )
    return path


def as_a_job(count: int) -> None:
    with tempfile.TemporaryDirectory() as folder:
        hd.run_job(job_in(folder, count), Path(folder, "sweep.h5"), workers=1).close()


def in_a_loop(count: int) -> None:
    for rho in rhos(count):
        hd.moments(hd.solve(hd.load_model("growth", {"rho": rho}), "perturbation", order=3))


def seconds_a_task(work: Callable[[int], None]) -> float:
    work(3)
    started = time.perf_counter()
    work(SAMPLE)
    return (time.perf_counter() - started) / SAMPLE


def in_two_processes(work: Callable[[int], None]) -> float:
    with ProcessPoolExecutor(2, get_context("spawn")) as pool:
        return sum(pool.map(seconds_a_task, [work] * 2)) / 2


def watched(command: list[str | Path]) -> tuple[float, list[int]]:
    """The seconds of a run, and the memory of all its processes at each second."""
    with tempfile.TemporaryDirectory() as folder:
        started, sizes = time.perf_counter(), []
        quiet = subprocess.DEVNULL
        run = subprocess.Popen([*command, job_in(folder, TASKS)], cwd=folder, stdout=quiet, stderr=quiet)
        while run.poll() is None:
            with suppress(psutil.NoSuchProcess, subprocess.TimeoutExpired):
                parent = psutil.Process(run.pid)
                sizes.append(
                    sum(each.memory_info().rss for each in (parent, *parent.children(recursive=True)))
                )
                run.wait(1)
        if run.returncode:
            raise subprocess.CalledProcessError(run.returncode, command)
        return time.perf_counter() - started, sizes


def measure() -> Iterator[Figure]:
    as_a_job(3)  # compiles
    whole, bare = in_two_processes(as_a_job), in_two_processes(in_a_loop)
    detail = f"a task takes {1e3 * whole:.1f} ms, and {1e3 * bare:.1f} ms in a loop that keeps nothing"
    yield Figure("ms to tabulate, save and store a task", 1e3 * (whole - bare), detail=detail)
    for name, command in WAYS.items():
        seconds, sizes = watched(command)
        before, whole = whole, in_two_processes(as_a_job)  # a machine's speed drifts within minutes
        ideal = (before + whole) / 2 * TASKS / 2
        detail = f"{seconds:.1f} s; the ideal is {ideal:.1f} s"
        yield Figure(
            f"{name}: overhead of {TASKS:,} tasks on two workers", seconds / ideal - 1, 0.1, detail=detail
        )
        early, peak = max(sizes[: len(sizes) // 4]), max(sizes)
        detail = f"{peak / 1e6:.0f} MB and {early / 1e6:.0f} MB"
        yield Figure(f"{name}: peak memory over that of the first quarter", peak / early, 1.1, detail=detail)
