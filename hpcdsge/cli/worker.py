"""hpcdsge worker"""

import argparse
from pathlib import Path

from hpcdsge.cli import arguments as shared


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--scheduler-file", type=Path, required=True, metavar="F", help="the pool's file")
    parser.add_argument(
        "--threads", type=shared.count, metavar="N", help="default: SLURM's CPUs a task, or 1"
    )
    shared.add_interface(parser)
    parser.add_argument("--name", help="what the dashboard calls this worker")
    parser.add_argument(
        "--timeout",
        type=shared.seconds,
        default=45.0,
        metavar="SECONDS",
        help="how long to try to reach the scheduler (default: 45)",
    )


def run(arguments: argparse.Namespace) -> None:
    from hpcdsge.parallel.allocation import use_one_blas_thread

    use_one_blas_thread()
    from hpcdsge.parallel.dask.worker import work

    work(arguments.scheduler_file, arguments.threads, arguments.interface, arguments.name, arguments.timeout)
