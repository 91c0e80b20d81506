"""hpcdsge run"""

from __future__ import annotations

import argparse
import re
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from hpcdsge.cli import arguments as shared
from hpcdsge.cli.assignments import values_of
from hpcdsge.cli.ending import PAUSED, RESUME_HINT, say
from hpcdsge.errors import InputError

if TYPE_CHECKING:
    from hpcdsge.runner.job import Job
    from hpcdsge.runner.running import Request

MAX_ROWS = 200


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("job", type=Path, metavar="JOB.toml")
    shared.add_out(parser)
    shared.add_defines(parser)
    shared.add_backend(parser)
    shared.add_replacing(parser)
    parser.add_argument(
        "--part", type=_part, metavar="I/N", help="do the I-th of N shares; a run without this joins them"
    )
    parser.add_argument(
        "--checkpoint-every",
        type=shared.seconds,
        default=120.0,
        metavar="SECONDS",
        help="how often a long solve saves where it stands (default: 120)",
    )


def _part(text: str) -> tuple[int, int]:
    match = re.fullmatch(r"(\d+)/(\d+)", text)
    if not match or not 1 <= int(match[1]) <= int(match[2]):
        raise argparse.ArgumentTypeError(f"must be I/N with I from 1 to N, not '{text}'")
    return int(match[1]), int(match[2])


def run(arguments: argparse.Namespace) -> int:
    if arguments.part and arguments.force:
        raise InputError("--force with --part would discard the other parts' work; remove the store instead")
    request = shared.request_from(
        arguments, share=arguments.part, checkpoint_interval=arguments.checkpoint_every
    )
    from hpcdsge.runner.reading import read_job
    from hpcdsge.runner.workspace import store_path

    read = partial(read_job, arguments.job, values_of(arguments.define, "--define"))
    return run_and_print(read, store_path(arguments.job, arguments.out), request)


def run_and_print(read: Callable[[], Job], out: Path, request: Request) -> int:
    from hpcdsge.cli.display import showing_progress
    from hpcdsge.cli.summary import print_store
    from hpcdsge.parallel.checkpoint import PausedError
    from hpcdsge.runner import running
    from hpcdsge.store import open_store

    try:
        with showing_progress() as observer:
            failures = running.run(read, out, request, [observer])
    except PausedError:
        say(f"hpcdsge: paused, with the work so far saved; {RESUME_HINT}")
        return PAUSED
    if request.share:
        print(
            f"Part {request.share[0]} of {request.share[1]} is saved; a run without --part joins the parts."
        )
    else:
        with open_store(out) as store:
            print_store(store, MAX_ROWS)
    return 1 if failures else 0
