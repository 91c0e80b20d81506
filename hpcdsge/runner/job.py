"""A job, and the tasks that it stands for."""

import hashlib
import json
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import Any

from hpcdsge.model.language.source import Source
from hpcdsge.model.model import Model
from hpcdsge.model.reading import read_model
from hpcdsge.runner.document import Document, Key
from hpcdsge.runner.slurm.settings import SlurmSettings

ESTIMATION = "estimation"  # its table in a job, and its label in a store

Kind = tuple[str, str]  # a model and a label, whose tasks differ only in their parameters


def digest(*contents: Any) -> str:
    return hashlib.sha256(json.dumps(contents, sort_keys=True, default=str).encode()).hexdigest()[:32]


@dataclass(frozen=True)
class Step:
    """A method, an analysis or an estimation, with the options that the job gives it."""

    label: str
    name: str
    options: Mapping[str, Any]
    table: Key  # where the job file declares it
    inputs: tuple[str, ...] = ()  # whatever else its result depends on


@dataclass(frozen=True)
class Subject:
    """A model before it is calibrated, and what is done to each of its cases."""

    name: str
    source: Source
    shocks: Mapping[str, Any]
    methods: tuple[Step, ...]
    analyses: tuple[Step, ...]

    @cached_property
    def key(self) -> str:
        return digest(self.source.text, self.shocks)

    def calibrate(self, parameters: Mapping[str, float]) -> Model:
        return read_model(self.source, self.name, parameters, self.shocks)


@dataclass(frozen=True)
class Task:
    """One method on one case, with its analyses. Keys stand for content, whatever things are called."""

    subject: Subject
    case: str
    parameters: Mapping[str, float]
    method: Step

    @cached_property
    def key(self) -> str:
        method = self.method
        return digest(self.subject.key, self.parameters, method.name, method.options, *method.inputs)

    @property
    def analyses(self) -> tuple[Step, ...]:
        return () if self.method.label == ESTIMATION else self.subject.analyses

    def key_of(self, analysis: Step) -> str:
        return digest(self.key, analysis.name, analysis.options)

    @property
    def keys(self) -> list[str]:
        return [self.key, *map(self.key_of, self.analyses)]

    @property
    def path(self) -> tuple[str, str, str]:
        return self.subject.name, self.case, self.method.label

    @property
    def kind(self) -> Kind:
        return self.subject.name, self.method.label

    def __str__(self) -> str:
        return "/".join(self.path)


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
        for case, parameters in self.calibrations():
            for method in self.subject.methods:
                yield Task(self.subject, case, parameters, method)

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

        They are dealt out method by method, so that each share gets as many of a slow method's.
        """
        first = 0
        for study in self.studies:
            cases, methods = study.case_count, len(study.subject.methods)
            for offset, task in enumerate(study.tasks()):
                case, method = divmod(offset, methods)
                if (first + method * cases + case) % count == index - 1:
                    yield first + offset, task
            first += cases * methods

    def __len__(self) -> int:
        return sum(study.case_count * len(study.subject.methods) for study in self.studies)

    @cached_property
    def fingerprint(self) -> str:
        """What makes two jobs the same: their tasks and names, not their comments, order or [slurm] table."""
        total = 0
        for task in self.tasks():
            analyses = {step.label: task.key_of(step) for step in task.analyses}
            total += int(digest(task.path, task.key, analyses), 16)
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
