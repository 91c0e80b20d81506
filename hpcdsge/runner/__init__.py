"""From a job file to a store: tasks, resuming, and SLURM."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from hpcdsge.errors import ComputationError, InputError, warn

if TYPE_CHECKING:
    from hpcdsge.store import Store


def run_job(
    job: str | os.PathLike[str],
    out: str | os.PathLike[str] | None = None,
    *,
    defines: Mapping[str, Any] | None = None,
    method: str | Sequence[str] = (),
    backend: str = "auto",
    workers: int | None = None,
    client: Any = None,
    update: bool = False,
    force: bool = False,
) -> Store:
    """Run a job file, or a .mod file's commands, as ``hpcdsge run`` does, and open its store.

    A job that was stopped goes on from where it was, and one that is finished is not run again. Tasks that
    fail are recorded in the store, with a warning here.

    Parameters
    ----------
    job : str or path
        The TOML file, or the .mod file.
    out : str or path, optional
        The store. By default it is ``results/NAME.h5``, after the job file's name.
    defines : mapping, optional
        Macro variables, which take the place of the job's and the model's own.
    method : str or list of str, optional
        For a .mod file: methods, such as "global", that answer its commands beside the file's own.
    backend : {"auto", "local", "dask", "mpi"}
        Where the tasks run. "auto" is MPI under a launcher such as ``mpiexec``, Dask if a `client` is given,
        and otherwise this process's threads.
    workers : int, optional
        How many threads or processes to use. By default there is one for each core.
    client : distributed.Client, optional
        A Dask cluster of your own, whose workers must share the store's file system.
    update : bool
        Replace another job's store, keeping the results of the tasks that did not change.
    force : bool
        Replace whatever is there, and compute everything afresh.

    Returns
    -------
    Store

    Raises
    ------
    InputError
        If the job is wrong, or its store holds another job's results. Nothing has been computed by then.
    ComputationError
        If the job was paused. Its work is saved.
    """
    from hpcdsge.parallel.checkpoint import PausedError
    from hpcdsge.runner.reading import read_job
    from hpcdsge.runner.running import Request, run
    from hpcdsge.runner.workspace import store_path
    from hpcdsge.store import open_store

    if client is not None and backend not in ("auto", "dask"):
        raise InputError(f"a client is for the dask backend, not for {backend}")
    path = store_path(Path(job), None if out is None else Path(out))
    request = Request(backend, workers, client=client, update=update, force=force)
    try:
        run(
            lambda: read_job(Path(job), defines, [method] if isinstance(method, str) else method),
            path,
            request,
        )
    except PausedError:
        raise ComputationError(
            "the job was paused, with its work saved; run it again, without force"
        ) from None
    store = open_store(path)
    if failures := store.attrs["failures"]:
        warn(f"{failures} of the job's {store.attrs['tasks']} tasks failed; the store's entries say why")
    if warned := store.attrs["warned"]:
        warn(
            f"{warned} of the job's {store.attrs['tasks']} tasks gave warnings; the store's entries have them"
        )
    return store
