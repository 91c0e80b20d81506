"""A standing Dask pool whose workers are SLURM jobs."""

import logging
import math
import shlex
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from dask_jobqueue.slurm import SLURMCluster, SLURMJob

from hpcdsge import files
from hpcdsge.errors import ComputationError, warn
from hpcdsge.parallel import allocation
from hpcdsge.parallel.dask import access, cluster, dashboard
from hpcdsge.runner.slurm import commands
from hpcdsge.runner.slurm.commands import BatchJob
from hpcdsge.runner.slurm.directives import log_pattern, options_for
from hpcdsge.runner.slurm.script import command
from hpcdsge.runner.slurm.settings import SlurmSettings

log = logging.getLogger(__name__)

_LONGEST_PAUSE = 30  # seconds between two questions to SLURM's controller, which all users share
_HOPELESS_ROUNDS = 8  # of jobs that fail to start, after which a pool that no worker has ever joined closes


@contextmanager
def slurm_pool(
    settings: SlurmSettings, workers: int, scheduler_file: Path, dashboard_address: str | None
) -> Iterator[tuple[SLURMCluster, Callable[[], None]]]:
    """A scheduler, and a function to call now and then, which keeps `workers` jobs in the queue."""
    scheduler_file = scheduler_file.absolute()
    script, output = (Path(f"{scheduler_file}.{suffix}") for suffix in ("sbatch", "log"))
    requests = {
        "partition": settings.partition,
        "account": settings.account,
        "mem": settings.memory,
        "output": log_pattern(output),
        "open-mode": "append",
    }
    worker = ["exec", command(), "worker", "--scheduler-file", shlex.quote(str(scheduler_file))]
    worker += ["--name", '"$SLURM_JOB_ID"', "--threads", str(settings.threads)]
    worker += ["--interface", shlex.quote(settings.interface)] if settings.interface else []

    class WorkerJob(SLURMJob):
        """It runs our worker in place of Dask's."""

        def __init__(self, *arguments: Any, **options: Any) -> None:
            super().__init__(*arguments, **options)
            self._command_template = " ".join(worker)

    with (
        cluster.configured(),
        _Cluster(
            job_cls=WorkerJob,  # type: ignore[arg-type]
            job_name="hpcdsge-worker",
            cores=settings.threads,
            job_cpu=settings.threads,
            processes=1,
            memory="1GB",  # required, but its directive is skipped for our own
            walltime=settings.time,
            shebang="#!/usr/bin/env bash",
            job_directives_skip=["--mem=", "#SBATCH -e", "#SBATCH -o"],
            job_extra_directives=[*options_for(requests), "--no-requeue", *settings.directives],
            job_script_prologue=settings.setup,
            security=access.new_keys(),
            protocol="tls://",
            scheduler_options={
                "host": allocation.address_of(settings.interface),
                "dashboard_address": dashboard.checked_address(dashboard_address),
            },
            silence_logs=logging.CRITICAL,
        ) as pool,
    ):
        commands.require_acceptable(pool.job_script())
        files.write_text(script, pool.job_script())
        keeper = _Keeper(pool.scheduler, workers, script, output)
        try:
            yield pool, keeper.tend
        finally:
            keeper.cancel()
            script.unlink(missing_ok=True)


class _Cluster(SLURMCluster):
    def _get_worker_security(self, security: Any) -> None:
        """Our workers find their keys beside the scheduler file, so no copy goes into the working folder."""


class _Keeper:
    """Replaces jobs that end. Dask's `adapt` cannot, as it hears only of workers that have joined."""

    def __init__(self, scheduler: Any, count: int, script: Path, output: Path) -> None:
        self._scheduler, self._count, self._script, self._output = scheduler, count, script, output
        self._jobs: dict[BatchJob, bool] = {}  # whether each one's worker has joined
        self._present: set[str] = set()
        self._failed_rounds, self._has_served = 0, False
        self._changed, self._due = time.monotonic(), -math.inf

    def tend(self) -> None:
        now, present = time.monotonic(), {str(name) for name in list(self._scheduler.aliases)}
        for job in self._jobs:
            if job.number in present and not self._jobs[job]:
                self._jobs[job], self._has_served, self._failed_rounds = True, True, 0
        if present != self._present:
            self._present, self._changed, self._due = present, now, min(self._due, now + 1)
        absent = [job for job in self._jobs if job.number not in present]
        if now < self._due or not (absent or len(self._jobs) < self._count):
            return
        self._due = now + min(1 + (now - self._changed) / 10, _LONGEST_PAUSE)
        try:
            if failure := self._forget_ended(absent):
                self._back_off(failure)
                return
            while len(self._jobs) < self._count:
                self._jobs[BatchJob.send(self._script)] = False
        except commands.SlurmError as error:  # a busy controller, or a limit on the user's jobs
            log.info("%s; the pool will try again", error)
            self._due = now + _LONGEST_PAUSE

    def _forget_ended(self, absent: list[BatchJob]) -> str | None:
        """If a job has ended before its worker joined, say what is known of the reason."""
        states, failure = commands.states_of(absent), None
        for job in absent:
            if (state := states.get(job)) and not state.has_ended:
                continue
            what = f"SLURM job {job.number} has ended ({state.name.lower() if state else 'forgotten'})"
            if self._jobs.pop(job):
                log.info("%s; another takes its place", what)
            else:
                failure = f"{what} before its worker joined. {self._last_words()}"
        return failure

    def _back_off(self, failure: str) -> None:
        self._failed_rounds += 1
        if self._failed_rounds >= _HOPELESS_ROUNDS and not self._has_served:
            raise ComputationError(f"no worker has joined in {self._failed_rounds} tries. {failure}")
        log.info("%s", failure)
        self._changed = time.monotonic()
        self._due = self._changed + min(2.0 ** min(self._failed_rounds - 3, 10), 10 * _LONGEST_PAUSE)

    def _last_words(self) -> str:
        with suppress(OSError, IndexError):
            return f"{self._output} ends: {self._output.read_text(errors='replace').strip().splitlines()[-1]}"
        return f"It left nothing in {self._output}"

    def cancel(self) -> None:
        try:
            commands.cancel(self._jobs)
        except commands.SlurmError as error:
            warn(f"{error}; the pool's jobs may still be in the queue, named hpcdsge-worker")
