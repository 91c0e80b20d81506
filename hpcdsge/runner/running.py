"""Running a job, from its first check to the renaming of its store."""

import logging
import signal
import threading
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, ExitStack, nullcontext, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from hpcdsge import interrupts
from hpcdsge.errors import InputError, collecting_warnings
from hpcdsge.parallel import allocation, open_backend
from hpcdsge.parallel.dask import forking
from hpcdsge.parallel.interface import Backend
from hpcdsge.parallel.local import LocalBackend
from hpcdsge.runner import claims
from hpcdsge.runner.admission import admit
from hpcdsge.runner.checking import Elsewhere, check_job
from hpcdsge.runner.execution import Execution
from hpcdsge.runner.job import Job
from hpcdsge.runner.monitor import Observer
from hpcdsge.runner.worker import Worker
from hpcdsge.runner.workspace import Workspace

log = logging.getLogger(__name__)

# Many small tasks spend their time in the interpreter, which threads cannot share and processes can.
_TASKS_WORTH_PROCESSES = 500


@dataclass(frozen=True)
class Request:
    """How a job is to be run. None of it changes the results."""

    backend: str = "auto"
    workers: int | None = None
    threads: int | None = None
    scheduler_file: Path | None = None
    dashboard_address: str | None = None
    client: Any = None
    update: bool = False
    force: bool = False
    share: tuple[int, int] | None = None  # do the i-th of n shares of the tasks, from 1, and write no store
    checkpoint_interval: float = 120.0
    may_spawn: bool = False  # Dask's processes import the main script again, which a user's may not bear

    def backend_name(self, tasks: int = 1) -> str:
        if self.backend != "auto":
            return self.backend
        if self.scheduler_file is not None or self.client is not None:
            return "dask"
        if allocation.launched_copies() > 1:
            return "mpi"
        is_many = tasks >= _TASKS_WORTH_PROCESSES and (self.workers or allocation.cores()) > 1
        return "dask" if is_many and self.may_spawn else "local"

    def open_backend(self, tasks: int = 1) -> AbstractContextManager[Backend]:
        if self.client is not None:
            from hpcdsge.parallel.dask.backend import DaskBackend

            return nullcontext(DaskBackend(self.client))
        return open_backend(
            self.backend_name(tasks),
            self.workers,
            threads=self.threads,
            scheduler_file=self.scheduler_file,
            dashboard_address=self.dashboard_address,
        )


def run(read: Callable[[], Job], out: Path, request: Request, observers: Sequence[Observer] = ()) -> int:
    """Run the job that `read` gives, and return how many of the tasks done now have failed."""
    with interrupts.stopping_on(signal.SIGINT), ExitStack() as stack:
        # Under MPI only rank 0 gets past this line, so the job is read, and refused, once.
        early = stack.enter_context(request.open_backend()) if request.backend_name() == "mpi" else None
        job, workspace = read(), Workspace.of(out)
        is_elsewhere = request.scheduler_file is not None or request.client is not None
        if request.may_spawn and not is_elsewhere and request.backend_name(len(job)) == "dask":
            stack.enter_context(forking.from_server("hpcdsge.runner.preload"))
        if admit(job, out, request.update, request.force) is None:
            log.info("%s already holds this job's results; --force would compute them again", out)
            _remove_leftovers(job, out, workspace)
            return 0
        with collecting_warnings() as warnings:
            splits = check_job(job, early or (Elsewhere() if is_elsewhere else LocalBackend()))

        claim = stack.enter_context(claims.claimed(workspace, out, request.share))
        if threading.current_thread() is threading.main_thread():
            # SIGUSR1 is how batch systems warn of the time limit.
            earlier = signal.signal(signal.SIGUSR1, lambda *_: claim.pause())
            stack.callback(signal.signal, signal.SIGUSR1, earlier or signal.SIG_DFL)
        if (record := admit(job, out, request.update, request.force)) is None:  # finished meanwhile
            return 0
        backend = early or stack.enter_context(request.open_backend(len(job)))
        backend.scratch = workspace.folder
        if is_elsewhere and splits:
            with collecting_warnings():
                check_job(job, backend)
        stack.enter_context(threadpool_limits(1))
        workspace.prepare(record, request.force, is_alone=request.share is None)
        worker = Worker(workspace, claim, request.checkpoint_interval)
        return Execution(job, out, record, request.share, worker, backend).finish(splits, warnings, observers)


def _remove_leftovers(job: Job, out: Path, workspace: Workspace) -> None:
    """A run may have died between renaming its store and clearing up."""
    record = workspace.record()
    if workspace.folder.exists() and (record is None or record.fingerprint == job.fingerprint):
        with suppress(InputError, OSError), claims.claimed(workspace, out):
            workspace.clear()
