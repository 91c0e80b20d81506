"""How the ranks share the writing and the memory of a job with one large solve.

Bytes do not depend on the machine, so four ranks may share fewer cores.
"""

import resource
import tempfile
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from statistics import median

import h5py
import numpy as np
import psutil
from benchmarks.harness import Figure, called_elsewhere
from benchmarks.vfi import BOUNDS, COLUMNS

import hpcdsge as hd
from hpcdsge.runner.reading import read_job
from hpcdsge.runner.running import Request, run

POINTS, RANKS = 20_000_000, 4


def job_text(points: int) -> str:
    bounds = ", ".join(f"{name} = {list(ends)}" for name, ends in BOUNDS.items())
    grid = f"k_lag = {points // COLUMNS}, z = {COLUMNS}"
    return f'model = "growth"\n[methods.vfi]\ngrid = {{ {grid} }}\nbounds = {{ {bounds} }}\n'


def usage() -> tuple[int, int]:
    """The bytes that this process has written, and its peak of memory."""
    return psutil.Process().io_counters().write_chars, 1024 * resource.getrusage(
        resource.RUSAGE_SELF
    ).ru_maxrss


def run_on_ranks(job: str, out: str) -> list[list[int]] | None:
    """Each rank's `usage`, from the start of its process to the end of the job."""
    from mpi4py import MPI

    with suppress(SystemExit):  # every rank but the first leaves the job in this way
        run(lambda: read_job(Path(job)), Path(out), Request("mpi"))
    usages = MPI.COMM_WORLD.gather(usage())
    if usages is None:
        raise SystemExit
    return usages


def differences(first: Path, second: Path) -> int:
    """How many numbers differ between two stores, which are read without the package."""
    count = 0
    with h5py.File(first) as one, h5py.File(second) as other:

        def compare(path: str, node: h5py.HLObject) -> None:
            nonlocal count
            if isinstance(node, h5py.Dataset):
                count += np.count_nonzero(node[()] != other[path][()])

        one.visititems(compare)
    return count


def measure() -> Iterator[Figure]:
    with tempfile.TemporaryDirectory() as name:
        job, whole, split = (Path(name, file) for file in ("job.toml", "whole.h5", "split.h5"))
        job.write_text(job_text(POINTS))
        hd.run_job(job, whole, workers=1).close()  # first, so that no rank has to compile
        written, peaks = zip(*called_elsewhere(run_on_ranks, str(job), str(split), ranks=RANKS), strict=True)
        size, title = split.stat().st_size, f"{POINTS:,} points on {RANKS} ranks"
        detail = f"{_megabytes(written)}; the store has {size / 1e6:,.0f} MB"
        yield Figure(f"{title}: most bytes written, over the store's", max(written) / size, 0.6, None, detail)
        ratio = max(peaks) / median(peaks)
        yield Figure("the highest peak of memory, over the median", ratio, 1.5, None, _megabytes(peaks))
        yield Figure("numbers that differ from those of one process", differences(whole, split), 0)


def _megabytes(sizes: tuple[int, ...]) -> str:
    return ", ".join(f"{size / 1e6:,.0f}" for size in sizes) + " MB"
