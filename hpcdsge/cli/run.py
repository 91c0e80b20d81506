"""hpcdsge run"""

import argparse
import re
from functools import partial

from hpcdsge.cli import arguments as shared
from hpcdsge.errors import InputError


def configure(parser: argparse.ArgumentParser) -> None:
    shared.add_job(parser)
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
    from hpcdsge.cli.jobs import run_and_print
    from hpcdsge.runner.workspace import store_path

    read = partial(shared.job_from, arguments)
    return run_and_print(read, store_path(arguments.job, arguments.out), request)
