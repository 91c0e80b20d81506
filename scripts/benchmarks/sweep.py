"""A sweep of 10,000 small tasks on two workers, each task a third-order solution and its moments.

The ideal is two processes that never talk, each already warm and running its own share as a job on one
thread. Overhead is what the real command takes beyond that, from its start to its end. What saving and
storing a task costs, on any backend, is a figure of its own.

A machine's speed drifts within minutes by more than the target. So each time is weighed by the machine's pace
while it was taken, which a probe measures four times a second.
"""

import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager, suppress
from multiprocessing import get_context
from pathlib import Path
from statistics import mean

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


@contextmanager
def probing() -> Iterator[list[float]]:
    """Yield a list that fills with the machine's pace: bare tasks for each second of processor time."""
    paces, is_over = [], threading.Event()

    def probe() -> None:
        while not is_over.wait(0.25):
            started = time.thread_time()
            in_a_loop(1)
            paces.append(1 / (time.thread_time() - started))

    (thread := threading.Thread(target=probe)).start()
    try:
        yield paces
    finally:
        is_over.set()
        thread.join()


def work_of_a_task(work: Callable[[int], None]) -> float:
    """Its seconds at a pace of 1."""
    with probing() as paces:
        seconds = in_two_processes(work)
    return seconds * mean(paces)


def measure() -> Iterator[Figure]:
    as_a_job(3)  # compiles
    bare, whole = work_of_a_task(in_a_loop), work_of_a_task(as_a_job)
    yield Figure(
        "a task that is tabulated, saved and stored, over one in a loop that keeps nothing", whole / bare
    )
    for name, command in WAYS.items():
        with probing() as paces:
            seconds, sizes = watched(command)
        before, whole = whole, work_of_a_task(as_a_job)
        ideal = (before + whole) / 2 / mean(paces) * TASKS / 2
        doubt = abs(before - whole) / (before + whole)
        detail = f"{seconds:.1f} s; the ideal is {ideal:.1f} s, give or take {doubt:.0%}"
        yield Figure(
            f"{name}: overhead of {TASKS:,} tasks on two workers", seconds / ideal - 1, 0.1, detail=detail
        )
        early, peak = max(sizes[: len(sizes) // 4]), max(sizes)
        detail = f"{peak / 1e6:.0f} MB and {early / 1e6:.0f} MB"
        yield Figure(f"{name}: peak memory over that of the first quarter", peak / early, 1.1, detail=detail)
