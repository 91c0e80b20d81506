"""Doing the job of `run` or `solve`, and printing its results. They import this only when they start work."""

from collections import deque
from collections.abc import Callable
from pathlib import Path
from typing import Any

from hpcdsge.cli.display import showing_progress
from hpcdsge.cli.ending import PAUSED, RESUME_HINT, say
from hpcdsge.cli.summary import MAX_ROWS, print_entries, print_store
from hpcdsge.cli.tables import print_table
from hpcdsge.model.model import Model
from hpcdsge.parallel.checkpoint import PausedError
from hpcdsge.parallel.interface import Backend
from hpcdsge.runner import running, stages
from hpcdsge.runner.checking import check_job
from hpcdsge.runner.job import Job
from hpcdsge.runner.monitor import Monitor, running_entry
from hpcdsge.solution import Solution
from hpcdsge.store import Entry, open_store
from hpcdsge.tasks.task import Task


def run_and_print(read: Callable[[], Job], out: Path, request: running.Request) -> int:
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


def solve_and_print(read: Callable[[], Job], request: running.Request) -> None:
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
    model, latest = Model.of(task.recipe), deque([stages.SOLVING], maxlen=1)

    def at_work() -> list[list[Any]]:
        return [running_entry(str(task), latest[0])]

    with (
        showing_progress() as observer,
        Monitor(job.name, [task.step.label], at_work, [observer, backend.display]),
        stages.following(latest.append),
    ):
        return task.run(model, [], backend)
