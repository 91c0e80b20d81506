"""hpcdsge solve"""

from __future__ import annotations

import argparse
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from hpcdsge.cli import arguments as shared

if TYPE_CHECKING:
    from hpcdsge.runner.job import Job
    from hpcdsge.runner.running import Request


def configure(parser: argparse.ArgumentParser) -> None:
    shared.add_model(parser)
    parser.add_argument("--method", required=True, metavar="M", help="'hpcdsge check' lists those that apply")
    shared.add_settings(parser, "--option", "set an option of the method, as in order=5 or grid.k_lag=1000")
    shared.add_out(parser, default="none is written")
    shared.add_backend(parser)
    shared.add_replacing(parser)


def run(arguments: argparse.Namespace) -> int:
    request = shared.request_from(arguments)
    from hpcdsge.cli.run import run_and_print
    from hpcdsge.runner.document import Document
    from hpcdsge.runner.reading import job_from
    from hpcdsge.runner.workspace import store_path

    def read() -> Job:
        return job_from(Document(_job_text(arguments), None), Path(arguments.model).stem, Path())

    if arguments.out is not None:
        return run_and_print(read, store_path(Path(), arguments.out), request)
    _solve_and_print(read, request)
    return 0


def _job_text(arguments: argparse.Namespace) -> str:
    """The job that the arguments stand for. A store keeps it, so that it can be run again."""
    tables = {
        "parameters": shared.toml_lines(arguments.set, "--set"),
        "defines": shared.toml_lines(arguments.define, "--define"),
        f"methods.{shared.quoted(arguments.method)}": ["", *shared.toml_lines(arguments.option, "--option")],
    }
    lines = [f"model = {shared.quoted(arguments.model)}"]
    for name, settings in tables.items():
        lines += [f"\n[{name}]", *filter(None, settings)] if settings else []
    return "\n".join(lines) + "\n"


def _solve_and_print(read: Callable[[], Job], request: Request) -> None:
    from hpcdsge import methods, progress
    from hpcdsge.cli.display import showing_progress
    from hpcdsge.cli.summary import print_entries, print_table
    from hpcdsge.runner.checking import check_job
    from hpcdsge.runner.monitor import STARTING, Monitor, running_entry
    from hpcdsge.store import Entry

    with request.open_backend() as backend:
        job = read()
        check_job(job, backend)
        for task in job.tasks():
            latest = [running_entry(str(task), STARTING)]

            def listen(step: progress.Step, name: str = str(task), latest: list[Any] = latest) -> None:
                latest[:] = [running_entry(name, step)]

            model = task.subject.calibrate(task.parameters)
            with (
                showing_progress() as observer,
                Monitor(job.name, [task.method.label], latest.copy, [observer, backend.display]),
                progress.listening(listen),
            ):
                solution = methods.solve(model, task.method.name, backend=backend, **task.method.options)
            policy = solution.policy(**dict(zip(model.states, model.states_at_rest, strict=True)))
            rows = [
                [name, f"{value:.8g}", f"{policy[name]:.8g}"] for name, value in model.steady_state.items()
            ]
            print_table([["variable", "steady state", "policy there"], *rows], text_columns=1)
            print()
            print_entries(
                [Entry(*task.path, solution.method, solution.options, solution.diagnostics, None, {})]
            )
