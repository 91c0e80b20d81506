"""hpcdsge solve"""

import argparse
from pathlib import Path

from hpcdsge.cli import arguments as shared
from hpcdsge.cli.assignments import quoted, toml_lines


def configure(parser: argparse.ArgumentParser) -> None:
    shared.add_model(parser)
    parser.add_argument(
        "--method", default="global", metavar="M", help="by default global; 'hpcdsge check' lists them all"
    )
    shared.add_settings(parser, "--option", "set an option of the method, as in order=5 or grid.k_lag=1000")
    shared.add_out(parser, default="none is written")
    shared.add_backend(parser)
    shared.add_replacing(parser)


def run(arguments: argparse.Namespace) -> int:
    request = shared.request_from(arguments)
    from hpcdsge.cli.jobs import run_and_print, solve_and_print
    from hpcdsge.runner.document import Document
    from hpcdsge.runner.job import Job
    from hpcdsge.runner.reading import job_from
    from hpcdsge.runner.workspace import store_path

    def read() -> Job:
        return job_from(Document(_job_text(arguments), None), Path(arguments.model).stem, Path())

    if arguments.out is not None:
        return run_and_print(read, store_path(Path(), arguments.out), request)
    solve_and_print(read, request)
    return 0


def _job_text(arguments: argparse.Namespace) -> str:
    """The job that the arguments stand for. A store keeps it, so that it can be run again."""
    tables = {
        "parameters": toml_lines(arguments.set, "--set"),
        "defines": toml_lines(arguments.define, "--define"),
        f"methods.{quoted(arguments.method)}": ["", *toml_lines(arguments.option, "--option")],
    }
    lines = [f"model = {quoted(arguments.model)}"]
    for name, settings in tables.items():
        lines += [f"\n[{name}]", *filter(None, settings)] if settings else []
    return "\n".join(lines) + "\n"
