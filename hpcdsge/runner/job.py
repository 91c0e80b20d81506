"""A job, and the tasks that it stands for."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import Any

from hpcdsge.runner.document import Document
from hpcdsge.runner.slurm.settings import SlurmSettings
from hpcdsge.tasks.task import Family, Subject, Task, digest


@dataclass(frozen=True)
class Study:
    """A model and its cases. A sweep's cases are made as they are needed."""

    subject: Subject
    parameters: Mapping[str, float]
    cases: Mapping[str, Mapping[str, float]]
    sweep: Mapping[str, Sequence[float]]
    depths: Mapping[str, int]  # by label, the length of the longest chain of tasks that it needs

    @property
    def sweep_size(self) -> int:
        return math.prod(map(len, self.sweep.values()))

    @property
    def case_count(self) -> int:
        return len(self.cases) * self.sweep_size

    def tasks(self) -> Iterator[Task]:
        for case, parameters in self.calibrations():
            yield from self.subject.tasks(case, parameters)

    def calibrations(self) -> Iterator[tuple[str, dict[str, float]]]:
        for case, own in self.cases.items():
            for name, swept in crossed(case, self.sweep):
                yield name, {key: float(value) for key, value in {**self.parameters, **own, **swept}.items()}


@dataclass(frozen=True)
class Job:
    name: str
    document: Document
    seed: int
    studies: tuple[Study, ...]
    slurm: SlurmSettings
    defines: Mapping[str, Any]  # those given beside the file

    def tasks(self) -> Iterator[Task]:
        return (task for study in self.studies for task in study.tasks())

    def share(self, index: int, count: int) -> Iterator[tuple[int, Task]]:
        """The tasks, with their numbers, of one of `count` shares, from 1.

        They are dealt out step by step, so that each share gets as many of a slow method's. Where some
        need others, whole cases are dealt instead, since one share cannot wait for another.
        """
        first = 0
        for study in self.studies:
            cases, steps = study.case_count, len(study.subject.steps)
            stride = 0 if any(study.depths.values()) else cases
            for offset, task in enumerate(study.tasks()):
                case, step = divmod(offset, steps)
                if (first + step * stride + case) % count == index - 1:
                    yield first + offset, task
            first += cases * steps

    def __len__(self) -> int:
        return sum(study.case_count * len(study.subject.steps) for study in self.studies)

    @cached_property
    def depths(self) -> dict[Family, int]:
        return {
            (study.subject.recipe.name, label): depth
            for study in self.studies
            for label, depth in study.depths.items()
        }

    @cached_property
    def fingerprint(self) -> str:
        """What makes two jobs the same: their tasks and names, not their comments, order or [slurm] table."""
        total = 0
        for task in self.tasks():
            subtasks = {subtask.step.label: subtask.key for subtask in task.subtasks}
            total += int(digest(task.path, task.key, subtasks), 16)
        return digest(total)


def crossed(name: str, sweep: Mapping[str, Sequence[Any]]) -> Iterator[tuple[str, dict[str, Any]]]:
    """Each combination of a sweep's values, with a name such as "extreme,rho=0.9"."""
    for values in product(*sweep.values()):
        chosen = dict(zip(sweep, values, strict=True))
        yield ",".join([name, *(f"{key}={spelt(value)}" for key, value in chosen.items())]), chosen


def spelt(value: Any) -> str:
    """A swept value as part of a group's name, which cannot hold a slash."""
    if isinstance(value, Mapping):
        return "x".join(map(spelt, value.values()))
    if isinstance(value, list):
        return "+".join(map(spelt, value))
    if isinstance(value, str):
        return "".join(value.split()).replace("/", "÷")
    return str(value).lower()
