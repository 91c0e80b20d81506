"""hpcdsge solve"""

from __future__ import annotations

import argparse
from collections import deque
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from hpcdsge.cli import arguments as shared
from hpcdsge.cli.assignments import quoted, toml_lines

if TYPE_CHECKING:
    from hpcdsge.parallel.interface import Backend
    from hpcdsge.runner.job import Job
    from hpcdsge.runner.running import Request
    from hpcdsge.solution import Solution
    from hpcdsge.tasks.task import Task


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
        "parameters": toml_lines(arguments.set, "--set"),
        "defines": toml_lines(arguments.define, "--define"),
        f"methods.{quoted(arguments.method)}": ["", *toml_lines(arguments.option, "--option")],
    }
    lines = [f"model = {quoted(arguments.model)}"]
    for name, settings in tables.items():
        lines += [f"\n[{name}]", *filter(None, settings)] if settings else []
    return "\n".join(lines) + "\n"


def _solve_and_print(read: Callable[[], Job], request: Request) -> None:
    from hpcdsge.cli.summary import print_entries
    from hpcdsge.cli.tables import print_table
    from hpcdsge.runner.checking import check_job
    from hpcdsge.store import Entry

    with request.open_backend() as backend:
        job = read()
        check_job(job, backend)
        for task in job.tasks():
            solution = _solved(job, task, backend)
            model = solution.model
            policy = solution.policy(**dict(zip(model.states, model.steady_state_point, strict=True)))
            rows = [
                [name, f"{value:.8g}", f"{policy[name]:.8g}"] for name, value in model.steady_state.items()
            ]
            print_table([["variable", "steady state", "policy there"], *rows], text_columns=1)
            print()
            names = model.name, task.case, task.step.label
            print_entries([Entry(*names, solution.method, solution.options, solution.diagnostics, None, {})])


def _solved(job: Job, task: Task, backend: Backend) -> Solution:
    from hpcdsge.cli.display import showing_progress
    from hpcdsge.model.model import Model
    from hpcdsge.runner import stages
    from hpcdsge.runner.monitor import Monitor, running_entry

    model, latest = Model.of(task.recipe), deque([stages.SOLVING], maxlen=1)

    def running() -> list[list[Any]]:
        return [running_entry(str(task), latest[0])]

    with (
        showing_progress() as observer,
        Monitor(job.name, [task.step.label], running, [observer, backend.display]),
        stages.following(latest.append),
    ):
        return task.run(model, [], backend)
