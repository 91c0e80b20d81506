"""From parts to a store, and from an earlier store back to parts."""

import json
import logging
import mmap
from collections.abc import Iterator, Sequence
from itertools import groupby
from pathlib import Path

from hpcdsge.errors import InputError
from hpcdsge.parallel.interface import Backend
from hpcdsge.parallel.outcome import WorkerLostError
from hpcdsge.runner.job import Job, Study
from hpcdsge.runner.parts import Parts, failure_in
from hpcdsge.store import TaskEntry, contents, open_store
from hpcdsge.store.group import Group
from hpcdsge.store.sweep.writing import Plan, SweepWriter, sorting
from hpcdsge.store.writing import StoreWriter
from hpcdsge.tasks.task import Case, Task

log = logging.getLogger(__name__)


def assemble(job: Job, finished: Iterator[Task], parts: Parts, writer: StoreWriter) -> None:
    """Write the job's tasks, which `finished` yields in order as their parts come to exist."""
    failures = warned = 0
    studies = {study.subject.recipe.name: study for study in job.studies}
    with sorting(writer, {name: _plan(study) for name, study in studies.items()}, parts.folder) as sorter:
        for model, in_model in groupby(finished, lambda task: task.path[0]):
            sorter.add([model], Group(contents.model_attributes(studies[model].subject.recipe)))
            for case, in_case in groupby(in_model, lambda task: task.case):
                saved = [(task, parts.read(task.key)) for task in in_case]
                sorter.add([model, case], _case_group(saved))
                for task, groups in saved:
                    written = _add_task(task, groups, parts, sorter)
                    failures += any("failure" in group.attrs for group in written)
                    warned += any("warnings" in group.attrs for group in written)
    writer.attrs.update(
        name=job.name,
        job=job.document.text,
        defines=json.dumps(job.defines, default=str) if job.defines else None,
        exhibits=job.exhibits,
        seed=job.seed,
        fingerprint=job.fingerprint,
        tasks=len(job),
        failures=failures,
        warned=warned,
    )


def _plan(study: Study) -> Plan:
    tasks = (each for task in study.subject.tasks(Case("", {})) for each in (task, *task.subtasks))
    names = {task.path[2:]: contents.full_name(task.step.table[0], task.step.name) for task in tasks}
    return Plan(list(study.cases), study.sweep, names)


def _case_group(saved: Sequence[tuple[Task, dict[str, Group]]]) -> Group:
    for _, groups in saved:
        if "case" in groups:
            return groups["case"]
    task, groups = saved[0]
    failure = failure_in(groups) or "the file's model cannot be loaded apart from its commands"
    return Group({**contents.case_attributes(task.recipe), "failure": failure})


def _add_task(task: Task, groups: dict[str, Group], parts: Parts, writer: SweepWriter) -> list[Group]:
    """Write a task's group with all that lies inside it, and return those groups."""
    step, own = task.step, groups.get("result", Group())
    attrs = contents.task_attributes(step.table[0], step.name, step.options, task.key)
    # A result from an earlier store has that job's text of the options, which must give way to this one's.
    attrs = {**own.attrs, **attrs} if task.parent or "solution" in groups else {**attrs, **own.attrs}
    writer.add(task.path, Group(attrs, own.variables))
    written = [own]
    for name, group in groups.items():
        if name not in ("case", "result"):
            writer.add([*task.path, name], group)
            written.append(group)
    for subtask in () if failure_in(groups) else task.subtasks:
        written += _add_task(subtask, parts.read(subtask.key), parts, writer)
    return written


def adopt(out: Path, wanted: set[str], parts: Parts, backend: Backend) -> None:
    """Make parts of those results in a store whose keys are wanted. Damaged ones will be done again."""
    with open_store(out) as store:

        def copy(entry: TaskEntry, **paths: str) -> None:
            if entry.failure is None and entry.key in wanted and not parts.has(entry.key):
                paths |= {"result": entry.path} | {name: f"{entry.path}/{name}" for name in entry.groups}
                try:
                    groups = {name: store.group(path, mmap.ACCESS_READ) for name, path in paths.items()}
                    parts.save(entry.key, groups, backend=backend)
                except WorkerLostError:
                    parts.save(entry.key, groups)
                except InputError:
                    log.info("A result in %s is damaged, and will be computed again", out)

        for entry in store.tasks():
            copy(entry, case=entry.path.rpartition("/")[0])
            for subtask in entry.subtasks.values():
                copy(subtask)
