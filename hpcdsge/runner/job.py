"""A job, and the tasks that it stands for."""

import json
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import Any

from hpcdsge.runner.document import Document
from hpcdsge.runner.slurm.settings import SlurmSettings
from hpcdsge.store.exhibits import LAYOUTS
from hpcdsge.tasks.task import Case, Subject, Task, digest

# The most cases that share a neighbour, with the neighbour itself. More would start from farther away, and
# leave fewer tasks for the workers at first.
_NEIGHBOURHOOD = 5


@dataclass(frozen=True)
class Study:
    """A model and its cases. A sweep's cases are made as they are needed."""

    subject: Subject
    parameters: Mapping[str, float]
    cases: Mapping[str, Mapping[str, float]]
    sweep: Mapping[str, Sequence[float]]

    @property
    def sweep_size(self) -> int:
        return math.prod(map(len, self.sweep.values()))

    @property
    def case_count(self) -> int:
        return len(self.cases) * self.sweep_size

    def tasks(self) -> Iterator[Task]:
        for case in self.calibrations():
            yield from self.subject.tasks(case)

    def calibrations(self) -> Iterator[Case]:
        along, middles = neighbours(self.sweep) if "neighbour" in self.reach else ("", {})
        for case in self.cases:
            for swept in combinations(self.sweep):
                middle = middles.get(swept.get(along))
                yield self._case(
                    case, swept, None if middle is None else self._case(case, swept | {along: middle})
                )

    def _case(self, case: str, swept: Mapping[str, float], neighbour: Case | None = None) -> Case:
        parameters = {**self.parameters, **self.cases[case], **swept}
        return Case(named(case, swept), {key: float(value) for key, value in parameters.items()}, neighbour)

    @cached_property
    def reach(self) -> set[str]:
        """Where its tasks find others that they need: in their "own" case, or in its "neighbour"."""
        tasks = self.subject.tasks(Case("own", {}, Case("neighbour", {})))
        return {need.case for task in tasks for need in task.awaited}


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

        They are dealt out step by step, so that each share gets as many of a slow method's. But one
        share cannot wait for another. So where tasks need others, whole cases are dealt instead, and each
        case goes with its neighbour.
        """
        first = 0
        for study in self.studies:
            cases, steps = study.case_count, len(study.subject.steps)
            groups: dict[str, int] = {}
            for offset, task in enumerate(study.tasks()):
                if study.reach:
                    place = groups.setdefault(
                        task.neighbour.name if task.neighbour else task.case, len(groups)
                    )
                else:
                    place = offset % steps * cases + offset // steps
                if (first + place) % count == index - 1:
                    yield first + offset, task
            first += cases * steps

    def __len__(self) -> int:
        return sum(study.case_count * len(study.subject.steps) for study in self.studies)

    @property
    def exhibits(self) -> str | None:
        """The tables and figures that it lays out, as the JSON that its store keeps."""
        sections = {
            section: self.document.data[section] for section in LAYOUTS if self.document.data.get(section)
        }
        return json.dumps(sections) if sections else None

    @cached_property
    def fingerprint(self) -> str:
        """What makes two jobs the same: their tasks and names, not their comments, order or [slurm] table."""
        total = 0
        for task in self.tasks():
            subtasks = {subtask.step.label: subtask.key for subtask in task.subtasks}
            total += int(digest(task.path, task.key, subtasks), 16)
        return digest(total)


def neighbours(sweep: Mapping[str, Sequence[float]]) -> tuple[str, dict[Any, float]]:
    """The parameter in which a case differs from its neighbour, and the neighbour's value by the case's.

    It is the parameter with the most values. Those are sorted and cut into runs, and the middle of a run is
    the neighbour of the rest of it. So no task waits for a chain of neighbours, and the order in which the
    sweep is written does not matter.
    """
    along = max(sorted(sweep), key=lambda name: len(sweep[name]), default="")
    values, middles = sorted(set(sweep.get(along, ()))), dict[Any, float]()
    for first in range(0, len(values), _NEIGHBOURHOOD):
        run = values[first : first + _NEIGHBOURHOOD]
        middle = run.pop((len(run) - 1) // 2)
        middles |= dict.fromkeys(run, middle)
    return along, middles


def combinations(sweep: Mapping[str, Sequence[Any]]) -> Iterator[dict[str, Any]]:
    return (dict(zip(sweep, values, strict=True)) for values in product(*sweep.values()))


def named(name: str, swept: Mapping[str, Any]) -> str:
    """The name of one combination of a sweep's values, such as "extreme,rho=0.9"."""
    return ",".join([name, *(f"{key}={spelt(value)}" for key, value in swept.items())])


def spelt(value: Any) -> str:
    """A swept value as part of a group's name, which cannot hold a slash."""
    if isinstance(value, Mapping):
        return "x".join(map(spelt, value.values()))
    if isinstance(value, list):
        return "+".join(map(spelt, value))
    if isinstance(value, str):
        return "".join(value.split()).replace("/", "÷")
    return str(value).lower()
