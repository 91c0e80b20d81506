"""A sweep of 100,000 cases: how the work of the driver grows, and how long its store takes to open.

The job is read, checked, scheduled and stored as any other. Only its solves are left out: every case is given
the results of one real first-order solution with its moments.
"""

import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from unittest.mock import patch

import numpy as np
from benchmarks.harness import Figure

from hpcdsge.runner.parts import Parts
from hpcdsge.runner.reading import read_job
from hpcdsge.runner.running import Request, run
from hpcdsge.runner.worker import Report, Worker
from hpcdsge.runner.workspace import Workspace
from hpcdsge.tasks.task import Task

CASES, TAUS = 100_000, 100
XARRAY = (
    "import xarray as xr; xr.open_dataset(path, group='sweep/growth/perturbation/moments', engine={!r})"
    "['std'].sel(variable='c').load()"
)
READERS = {
    "xarray with netCDF-C": XARRAY.format("netcdf4"),
    "xarray with h5netcdf": XARRAY.format("h5netcdf"),
    "hpcdsge, one case's moments": "import hpcdsge as hd; hd.open_store(path).analysis('moments', "
    "case='base,rho=0.5,tau=2.0')",
    "hpcdsge, every entry": "import hpcdsge as hd; hd.open_store(path).entries",
}


def job_in(folder: Path, rhos: int, taus: int) -> Path:
    sweep = f"rho = {np.linspace(0.5, 0.95, rhos).tolist()}, tau = {np.linspace(2, 5, taus).tolist()}"
    path = folder / "sweep.toml"
    path.write_text(
        f'model = "growth"\nsweep = {{ {sweep} }}\nmethods.perturbation.order = 1\n[analyses.moments]'
    )
    return path


def seconds_to_store(folder: Path, cases: int) -> float:
    """The processor time of the whole job but its solves."""
    one, real = job_in(folder, 1, 1), folder / "one.h5"
    run(lambda: read_job(one), real, Request("local", 1, share=(1, 1)))
    (task,) = read_job(one).tasks()
    solved, analysed = map(Parts(Workspace.of(real).parts).read, task.keys)
    solves = set()

    def perform(_: Worker, task: Task, *others: object) -> Report:
        solves.add(task.key)
        return Report(0.01, None)

    job, started = job_in(folder, cases // TAUS, TAUS), time.process_time()
    with (
        patch.object(Worker, "perform", perform),
        patch.object(Parts, "read", lambda _, key: solved if key in solves else analysed),
    ):
        run(lambda: read_job(job), folder / "sweep.h5", Request("local", 1, force=True))
    return time.process_time() - started


def seconds_of(*command: str | Path) -> float:
    started = time.perf_counter()
    subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
    return time.perf_counter() - started


def measure() -> Iterator[Figure]:
    with tempfile.TemporaryDirectory() as name:
        folder, store = Path(name), Path(name, "sweep.h5")
        few, many = (seconds_to_store(folder, cases) / cases for cases in (CASES // 10, CASES))
        detail = f"{1000 * many:.2f} ms against {1000 * few:.2f} ms; {store.stat().st_size / 1e9:.1f} GB"
        what = f"scheduling and storing a case: among {CASES:,}, over among {CASES // 10:,}"
        yield Figure(what, many / few, at_most=1.5, detail=detail)
        for reader, code in READERS.items():
            seconds = seconds_of(sys.executable, "-c", f"path = {str(store)!r}; {code}")
            yield Figure(f"opening {CASES:,} cases in a new process, {reader}: seconds", seconds, at_most=10)
        if shutil.which("ncdump"):
            yield Figure("the same, ncdump -h: seconds", seconds_of("ncdump", "-h", store), at_most=10)
