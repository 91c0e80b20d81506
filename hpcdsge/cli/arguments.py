"""Arguments that several commands share."""

from __future__ import annotations

import argparse
import re
from pathlib import Path
from typing import TYPE_CHECKING, Any

from hpcdsge.cli.assignments import toml_lines, values_of
from hpcdsge.parallel import BACKENDS

if TYPE_CHECKING:
    from hpcdsge.runner.job import Job
    from hpcdsge.runner.running import Request
    from hpcdsge.runner.slurm.settings import SlurmSettings


def count(text: str, least: int = 1) -> int:
    if not text.isdecimal() or int(text) < least:
        raise argparse.ArgumentTypeError(f"must be a whole number, {least} or more, not '{text}'")
    return int(text)


def seconds(text: str) -> float:
    if not re.fullmatch(r"\d+\.?\d*|\.\d+", text):
        raise argparse.ArgumentTypeError(f"must be a number of seconds, not '{text}'")
    return float(text)


def _store(text: str) -> Path:
    if text.endswith("/"):  # which a Path would drop
        raise argparse.ArgumentTypeError(f"must name a file, such as {text}growth.h5")
    return Path(text)


def add_model(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("model", metavar="MODEL", help="a .mod file, or the name of a built-in model")
    add_settings(parser, "--set", "give a parameter another value")
    add_defines(parser)


def add_job(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "job", type=Path, metavar="FILE", help="a job file, or a .mod file whose commands to run"
    )
    parser.add_argument(
        "--method",
        action="append",
        default=[],
        metavar="M",
        help="answer a .mod file's commands by this method too, as in --method global; repeatable",
    )
    add_settings(parser, "--set", "give a parameter of a .mod file another value")


def job_from(arguments: argparse.Namespace) -> Job:
    from hpcdsge.runner.reading import read_job

    defines, settings = values_of(arguments.define, "--define"), toml_lines(arguments.set, "--set")
    return read_job(arguments.job, defines, arguments.method, settings)


def add_defines(parser: argparse.ArgumentParser) -> None:
    add_settings(parser, "--define", "set a macro variable of the model file")


def add_settings(parser: argparse.ArgumentParser, flag: str, purpose: str) -> None:
    parser.add_argument(
        flag, action="append", default=[], metavar="NAME=VALUE", help=f"{purpose}; repeatable"
    )


def add_out(parser: argparse.ArgumentParser, default: str = "results/JOB.h5") -> None:
    parser.add_argument("--out", type=_store, metavar="F.h5", help=f"the store (default: {default})")


def add_replacing(parser: argparse.ArgumentParser) -> None:
    group = parser.add_mutually_exclusive_group()
    group.add_argument("--update", action="store_true", help="replace the store, reusing the unchanged tasks")
    group.add_argument("--force", action="store_true", help="replace the store, starting afresh")


def add_target(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "target",
        nargs="?",
        metavar="JOB",
        help="a job file, a store or SLURM's job number (default: what is in this folder and results/)",
    )
    add_out(parser)


def add_dashboard(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--dashboard-address",
        metavar="[HOST:]PORT",
        help="where Dask's dashboard listens; it has no password (default: 127.0.0.1:8787, or a free port)",
    )


def add_backend(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--backend", choices=("auto", *BACKENDS), default="auto", help="where the work runs")
    parser.add_argument("--workers", type=count, metavar="N", help="local threads, or Dask's processes")
    parser.add_argument("--threads", type=count, metavar="N", help="threads in each Dask worker or MPI rank")
    parser.add_argument("--scheduler-file", type=Path, metavar="F", help="use the pool of 'hpcdsge cluster'")
    add_dashboard(parser)


def request_from(arguments: argparse.Namespace, **more: Any) -> Request:
    from hpcdsge.parallel.allocation import use_one_blas_thread

    use_one_blas_thread()
    from hpcdsge.runner.running import Request

    names = ("backend", "workers", "threads", "scheduler_file", "dashboard_address", "update", "force")
    return Request(**{name: getattr(arguments, name) for name in names}, may_spawn=True, **more)


def add_slurm(parser: argparse.ArgumentParser) -> None:
    """Flags that win over a job's [slurm] table."""
    parser.add_argument("--partition")
    parser.add_argument("--account")
    parser.add_argument("--time", metavar="HH:MM:SS", help="the time limit")
    parser.add_argument("--memory", metavar="SIZE", help="on each node, as in 16G")
    parser.add_argument("--threads", type=count, metavar="N", help="threads in each process")
    add_interface(parser)


def add_interface(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--interface",
        metavar="NAME",
        help="the network between nodes: ib0, a subnet such as 10.1.0.0/16, or a list such as ib0,eth1",
    )


def slurm_settings(arguments: argparse.Namespace, table: SlurmSettings) -> SlurmSettings:
    flags = {name: getattr(arguments, name, None) for name in type(table).model_fields}
    return table.with_flags({name: flag for name, flag in flags.items() if flag is not None})
