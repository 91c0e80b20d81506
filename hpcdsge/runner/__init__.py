"""From a job file to a store: tasks, resuming, and SLURM."""

from __future__ import annotations

import os
from collections.abc import Mapping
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
    backend: str = "auto",
    workers: int | None = None,
    client: Any = None,
    update: bool = False,
    force: bool = False,
) -> Store:
    """Run a job file as `hpcdsge run` does, or on your own `distributed.Client`, and open its store.

    Tasks that fail are recorded in the store, with a warning here.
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
        run(lambda: read_job(Path(job), defines), path, request)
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
