"""Where work runs: one interface, on threads, Dask or MPI."""

from __future__ import annotations

import os
from contextlib import AbstractContextManager, nullcontext
from numbers import Integral
from pathlib import Path
from typing import TYPE_CHECKING

from hpcdsge.errors import InputError, unknown

if TYPE_CHECKING:
    from hpcdsge.parallel.interface import Backend

BACKENDS = ("local", "dask", "mpi")


def open_backend(
    name: str,
    workers: int | None = None,
    *,
    threads: int | None = None,
    scheduler_file: str | os.PathLike[str] | None = None,
    dashboard_address: str | None = None,
) -> AbstractContextManager[Backend]:
    """Start a backend for the length of a `with` block.

    `local` is this process with `workers` threads. `dask` starts `workers` processes of `threads` threads,
    or joins the pool of a `scheduler_file` once it has `workers`. `mpi` takes the ranks that were launched,
    each with `threads` threads: every rank must call this, and only rank 0 runs the block.
    """
    if name not in BACKENDS:
        raise InputError(unknown("backend", str(name), BACKENDS))
    for what, number in (("workers", workers), ("threads", threads)):
        if number is not None and not (isinstance(number, Integral) and number >= 1):
            raise InputError(f"{what} must be a whole number, 1 or more, not {number!r}")
    if scheduler_file is not None and name != "dask":
        raise InputError(f"a scheduler file is for the dask backend, not for {name}")
    if name == "dask":
        from hpcdsge.parallel.dask.cluster import joined_backend, local_backend

        if scheduler_file is not None:
            return joined_backend(Path(scheduler_file).expanduser(), workers)
        return local_backend(workers, threads, dashboard_address)
    if name == "mpi":
        from hpcdsge.parallel.mpi import mpi_backend

        return mpi_backend(workers, threads)
    from hpcdsge.parallel.local import LocalBackend

    return nullcontext(LocalBackend(workers * (threads or 1) if workers else threads))
