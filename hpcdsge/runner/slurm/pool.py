"""A standing Dask pool whose workers are SLURM jobs."""

import logging
import shlex
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from dask_jobqueue.slurm import SLURMCluster, SLURMJob
from distributed import Security

from hpcdsge.parallel import allocation
from hpcdsge.parallel.dask import cluster, dashboard
from hpcdsge.runner.slurm.script import command, directives, log_pattern
from hpcdsge.runner.slurm.settings import SlurmSettings
from hpcdsge.runner.slurm.submission import require_acceptable


@contextmanager
def slurm_cluster(
    settings: SlurmSettings, workers: int, scheduler_file: Path, dashboard_address: str | None
) -> Iterator[SLURMCluster]:
    """Each worker is one job. When one ends, at its time limit say, another is submitted."""
    scheduler_file = scheduler_file.absolute()
    requests = {
        "partition": settings.partition,
        "account": settings.account,
        "mem": settings.memory,
        "output": log_pattern(scheduler_file) + ".log",
        "open-mode": "append",
    }
    worker = [command(), "worker", "--scheduler-file", shlex.quote(str(scheduler_file))]
    worker += ["--interface", shlex.quote(settings.interface)] if settings.interface else []

    class WorkerJob(SLURMJob):
        """It runs our worker, which finds its keys beside the scheduler file, in place of Dask's."""

        def __init__(self, scheduler: str, name: str, **options: Any) -> None:
            super().__init__(scheduler, name, **{**options, "security": None, "protocol": None})
            self._command_template = " ".join([*worker, "--name", shlex.quote(str(name))])

    with (
        cluster.configured(),
        SLURMCluster(
            job_cls=WorkerJob,  # type: ignore[arg-type]
            job_name="hpcdsge-worker",
            cores=settings.threads,
            processes=1,
            memory="1GB",  # required, but its directive is skipped for our own
            walltime=settings.time,
            job_directives_skip=["--mem="],
            job_extra_directives=[*directives(requests), *settings.directives],
            job_script_prologue=settings.setup,
            security=Security.temporary(),
            protocol="tls://",
            scheduler_options={
                "host": allocation.address_of(settings.interface),
                "dashboard_address": dashboard.checked_address(dashboard_address),
            },
            silence_logs=logging.CRITICAL,
        ) as pool,
    ):
        require_acceptable(pool.job_script())  # `adapt` submits in the background, and hides a refusal
        pool.adapt(minimum_jobs=workers, maximum_jobs=workers)
        yield pool
