"""Tasks on workers that do not see the job's folder: the saved parts travel with the calls.

Such a task works in a temporary folder of its worker, so it shows no progress and keeps no checkpoint.
"""

import tempfile
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from hpcdsge import files
from hpcdsge.runner.claims import Claim, Holder
from hpcdsge.runner.parts import Parts
from hpcdsge.runner.worker import Report, Worker
from hpcdsge.runner.workspace import Workspace
from hpcdsge.tasks.task import Task

Contents = dict[str, bytes]  # of files, by their paths within the folder of parts


class Streamed(NamedTuple):
    reports: list[Report]
    contents: Contents


def inputs_of(tasks: Sequence[Task], parts: Parts) -> Contents:
    """What is already saved of some tasks, and of those that they need."""
    everything = [each for task in tasks for each in (task, *task.subtasks)]
    return _contents({each.key for task in everything for each in (task, *task.needs)}, parts)


def perform_batch(worker: Worker, tasks: Sequence[Task], with_subtasks: bool, inputs: Contents) -> Streamed:
    with tempfile.TemporaryDirectory() as folder:
        workspace = Workspace(Path(folder))
        worker = replace(worker, workspace=workspace, claim=Claim(workspace.claims / "worker.json"))
        worker.claim.write(Holder.me())
        workspace.parts.mkdir()
        workspace.progress.mkdir()
        save(inputs, worker.parts)
        reports = worker.perform_batch(tasks, with_subtasks)
        made = _contents((key for task in tasks for key in task.keys), worker.parts)
        return Streamed(reports, {name: made[name] for name in made if name not in inputs})


def save(contents: Contents, parts: Parts) -> None:
    for name, content in contents.items():
        (path := parts.folder / name).parent.mkdir(exist_ok=True)
        with files.replacing(path, parts.folder) as draft:
            draft.write_bytes(content)


def _contents(keys: Iterable[str], parts: Parts) -> Contents:
    """A part comes after the arrays that lie beside it, so that it is never saved without them."""
    paths = []
    for key in keys:
        paths += [*parts.path(key, "part.arrays").glob("*"), parts.path(key), parts.path(key, "failed")]
    return {str(path.relative_to(parts.folder)): path.read_bytes() for path in paths if path.exists()}
