"""Where work runs: one interface, on threads, Dask or MPI."""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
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
    scratch: str | os.PathLike[str] | None = None,
) -> AbstractContextManager[Backend]:
    """Start threads, Dask workers or MPI ranks, for the length of a `with` block.

    Pass the result as `backend=` to `solve`, `estimate` or an analysis. For more on Dask and MPI, see
    docs/cluster.md.

    Parameters
    ----------
    name : {"local", "dask", "mpi"}
        "local" uses threads of this process. "dask" starts worker processes on this computer, or joins
        the pool of `scheduler_file`. "mpi" uses the ranks that `mpiexec` started.
    workers : int, optional
        For "local" the number of threads, and for "dask" the number of processes; by default they fill
        the cores. With `scheduler_file`, how many workers to wait for, for up to 90 seconds. For "mpi" it
        must equal the number of ranks, if it is given.
    threads : int, optional
        The threads of each Dask worker that is started (by default 1) or of each MPI rank (by default
        SLURM's CPUs per task, or 1). "local" multiplies `workers` by it.
    scheduler_file : str or path, optional
        The file that `hpcdsge cluster` wrote for a standing pool. Only for "dask".
    dashboard_address : str, optional
        "PORT" or "HOST:PORT" for the dashboard of the Dask cluster that is started. The default is
        127.0.0.1:8787, or a free port if that is taken.
    scratch : str or path, optional
        A folder that every node sees, in which workers write large results. By default they go to a
        temporary file of this node, to which workers on other nodes stream theirs. A job uses its store's
        folder.

    Returns
    -------
    context manager
        It gives the backend, and stops whatever it started when the block ends.

    Raises
    ------
    InputError
        If an argument is wrong, the pool does not answer, or there is no MPI library.

    Notes
    -----
    Dask's workers import your script, so it must guard its work:

        if __name__ == "__main__":
            with hd.open_backend("dask", workers=8) as backend:
                solution = hd.solve(model, "vfi", grid={"k_lag": 2_500_000, "z": 40}, backend=backend)

    With "mpi", start the script by `mpiexec`. Every rank must reach the `with` statement. Only rank 0 runs
    the block; the others work for it, and exit when it ends.

    Examples
    --------
    >>> import hpcdsge as hd
    >>> solution = hd.solve(hd.load_model("growth"), "perturbation")
    >>> with hd.open_backend("local", workers=2) as backend:
    ...     paths = hd.simulate(solution, periods=100, replications=50, backend=backend)
    >>> paths["c"].shape
    (50, 100)
    """
    if name not in BACKENDS:
        raise InputError(unknown("backend", str(name), BACKENDS))
    for what, number in (("workers", workers), ("threads", threads)):
        if number is not None and not (isinstance(number, Integral) and number >= 1):
            raise InputError(f"{what} must be a whole number, 1 or more, not {number!r}")
    if scheduler_file is not None and name != "dask":
        raise InputError(f"a scheduler file is for the dask backend, not for {name}")
    if scratch is None:
        return _opened(name, workers, threads, scheduler_file, dashboard_address)
    is_path = isinstance(scratch, str | os.PathLike)
    if not (is_path and (folder := Path(scratch).expanduser()).is_dir() and os.access(folder, os.W_OK)):
        raise InputError(f"scratch must be a folder that you can write to, not {str(scratch)!r}")
    return _with_scratch(
        _opened(name, workers, threads, scheduler_file, dashboard_address), folder.absolute()
    )


@contextmanager
def _with_scratch(opening: AbstractContextManager[Backend], folder: Path) -> Iterator[Backend]:
    with opening as backend:
        backend.scratch = folder
        yield backend


def _opened(
    name: str,
    workers: int | None,
    threads: int | None,
    scheduler_file: str | os.PathLike[str] | None,
    dashboard_address: str | None,
) -> AbstractContextManager[Backend]:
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
