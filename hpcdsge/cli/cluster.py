"""hpcdsge cluster"""

import argparse
import os
from functools import partial
from pathlib import Path

from hpcdsge.cli import arguments as shared
from hpcdsge.errors import InputError


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--scheduler-file", type=Path, required=True, metavar="F", help="to write; the keys go in F.pem"
    )
    parser.add_argument(
        "--workers",
        type=partial(shared.count, least=0),
        metavar="N",
        help="how many (default: one a core, or one SLURM job); with 0, add them by 'hpcdsge worker'",
    )
    parser.add_argument("--slurm", action="store_true", help="submit each worker as a SLURM job")
    parser.add_argument("--job", type=Path, metavar="JOB.toml", help="take SLURM's settings from this job")
    shared.add_slurm(parser)
    shared.add_dashboard(parser)


def run(arguments: argparse.Namespace) -> None:
    from hpcdsge.parallel import allocation

    allocation.use_one_blas_thread()
    from hpcdsge.parallel.dask import access, cluster

    access.require_unused(arguments.scheduler_file)
    if arguments.slurm:
        from hpcdsge.runner.document import Document
        from hpcdsge.runner.reading import slurm_from
        from hpcdsge.runner.slurm.pool import slurm_pool

        table = slurm_from(Document.read(arguments.job) if arguments.job else Document("", None))
        settings = shared.slurm_settings(arguments, table)
        workers = 1 if arguments.workers is None else arguments.workers
        file = arguments.scheduler_file
        with slurm_pool(settings, workers, file, arguments.dashboard_address) as (pool, tend):
            cluster.serve(pool, file, tend)
    else:
        for name in ("job", "partition", "account", "time", "memory"):
            if getattr(arguments, name) is not None:
                raise InputError(f"--{name} goes with --slurm")
        # Only a pool that other nodes are to join listens beyond loopback.
        is_open = arguments.interface or (arguments.workers == 0 and "SLURM_JOB_ID" in os.environ)
        host = allocation.address_of(arguments.interface) if is_open else allocation.LOOPBACK
        with cluster.local_cluster(
            arguments.workers, arguments.threads, arguments.dashboard_address, host
        ) as pool:
            cluster.serve(pool, arguments.scheduler_file)
