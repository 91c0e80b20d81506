"""From parts to a store, and from an earlier store back to parts."""

import json
import logging
import mmap
from collections.abc import Iterator, Sequence
from itertools import groupby
from pathlib import Path

from hpcdsge.errors import InputError
from hpcdsge.model.recipe import Recipe
from hpcdsge.runner.job import Job, Task
from hpcdsge.runner.parts import Parts
from hpcdsge.store import contents, open_store
from hpcdsge.store.group import Group, plain
from hpcdsge.store.writing import StoreWriter

log = logging.getLogger(__name__)


def assemble(job: Job, finished: Iterator[Task], parts: Parts, writer: StoreWriter) -> None:
    """Write the job's tasks, which `finished` yields in order as their parts come to exist."""
    failures = warned = 0
    for model, in_model in groupby(finished, lambda task: task.subject.name):
        text = next(study.subject.source.text for study in job.studies if study.subject.name == model)
        writer.add([model], Group(plain({"text": text})))
        for case, in_case in groupby(in_model, lambda task: task.case):
            solves = [(task, parts.read(task.key)) for task in in_case]
            writer.add([model, case], _case_group(solves))
            for task, groups in solves:
                written = _add_task(task, groups, parts, writer)
                failures += any("failure" in group.attrs for group in written)
                warned += any("warnings" in group.attrs for group in written)
    writer.attrs.update(
        name=job.name,
        job=job.document.text,
        defines=json.dumps(job.defines, default=str) if job.defines else None,
        seed=job.seed,
        fingerprint=job.fingerprint,
        tasks=len(job),
        failures=failures,
        warned=warned,
    )


def _case_group(solves: Sequence[tuple[Task, dict[str, Group]]]) -> Group:
    for _, groups in solves:
        if "case" in groups:
            return groups["case"]
    task, groups = solves[0]
    attrs = contents.case_attributes(
        Recipe(task.subject.name, task.subject.source, task.parameters, task.subject.shocks)
    )
    return Group({**attrs, "failure": groups["result"].attrs["failure"]})


def _add_task(task: Task, groups: dict[str, Group], parts: Parts, writer: StoreWriter) -> list[Group]:
    attrs = {
        "method": task.method.name,
        "options": json.dumps(task.method.options, default=str),
        "key": task.key,
    }
    if "solution" not in groups:  # a failure, or an estimation
        writer.add(
            task.path, result := Group({**attrs, **groups["result"].attrs}, groups["result"].variables)
        )
        return [result]
    children = {"solution": groups["solution"], "policy": groups["policy"]}
    for step in task.subject.analyses:
        key = task.key_of(step)
        children[step.label] = result = parts.read(key)["result"]
        result.attrs.update(analysis=step.name, options=json.dumps(step.options, default=str), key=key)
    writer.add(task.path, Group(attrs))
    for name, group in children.items():
        writer.add([*task.path, name], group)
    return list(children.values())


def adopt(out: Path, wanted: set[str], parts: Parts) -> None:
    """Make parts of those results in a store whose keys are wanted. Damaged ones will be done again."""
    with open_store(out) as store:

        def copy(key: str, **paths: str) -> None:
            if key in wanted and not parts.has(key):
                try:
                    parts.save(
                        key, {name: store.group(path, mmap.ACCESS_READ) for name, path in paths.items()}
                    )
                except InputError:
                    log.info("A result in %s is damaged, and will be computed again", out)

        for fit in store.estimations:
            if fit.failure is None:
                copy(fit.attrs["key"], case=f"/{fit.model}/{fit.case}", result=fit.path)
        for entry in store:
            if entry.failure is None:
                case, path = f"/{entry.model}/{entry.case}", entry.path
                copy(entry.key, case=case, solution=f"{path}/solution", policy=f"{path}/policy")
                for label, result in entry.analyses.items():
                    if result.failure is None:
                        copy(result.attrs["key"], result=f"{path}/{label}")
