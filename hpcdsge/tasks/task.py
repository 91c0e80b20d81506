"""What a task is: a key, the tasks that it needs, a check and a run."""

from __future__ import annotations

import hashlib
import json
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from hashlib import sha256
from pathlib import Path
from typing import Any, ClassVar, NamedTuple

from hpcdsge.errors import OptionError, unknown
from hpcdsge.model.model import Model
from hpcdsge.model.recipe import Recipe
from hpcdsge.options import Key
from hpcdsge.parallel.interface import Backend
from hpcdsge.store import contents
from hpcdsge.store.group import Attributes, Group
from hpcdsge.store.policy import PolicyTable

Family = tuple[str, str]  # a model and a label, whose tasks differ only in their parameters


def digest(*contents: Any) -> str:
    return hashlib.sha256(json.dumps(contents, sort_keys=True, default=str).encode()).hexdigest()[:32]


class Case(NamedTuple):
    """A calibration of a model."""

    name: str
    parameters: Mapping[str, float]
    neighbour: Case | None = None  # a nearby case of the same sweep, which has no neighbour itself


@dataclass(frozen=True)
class Step:
    """What one table of a job asks to be done to every case."""

    kind: type[Task]
    label: str
    name: str  # of the method, the analysis or the like
    options: Mapping[str, Any]
    table: Key  # where the job file declares it
    folder: Path  # where the paths in its options start from
    inputs: tuple[str, ...]  # whatever else its result depends on


@dataclass(frozen=True)
class Subject:
    """A model before it is calibrated, and the steps that are done to each of its cases."""

    recipe: Recipe
    steps: Mapping[str, Step]  # by label
    substeps: tuple[Step, ...]  # those of the kinds that lie `within` another

    @cached_property
    def key(self) -> str:
        transforms = [] if self.recipe.is_standard else [self.recipe.transforms]
        files = {name: sha256(content).hexdigest() for name, content in self.recipe.source.companions}
        further = [each for each in (files, self.recipe.command) if each]
        return digest(self.recipe.source.text, self.recipe.shocks, *transforms, *further)

    def tasks(self, case: Case) -> list[Task]:
        return [self.task(step, case) for step in self.steps.values()]

    def task(self, step: Step, case: Case) -> Task:
        return step.kind(self, case.name, case.parameters, step, neighbour=case.neighbour)


@dataclass(frozen=True)
class Task(ABC):
    """One step on one case of one model. A kind of task defines `check` and `run`, and perhaps `needs`."""

    # In a job, the key that gives `step.name`. Without it the name is `default_name`, or else the label.
    noun: ClassVar[str] = "task"
    default_name: ClassVar[str | None] = None
    # Whether a job declares any number as [table.label], or else at most one, as [table].
    is_labelled: ClassVar[bool] = True
    # The table of another kind. Each of that kind's tasks then has one of these as a subtask, which needs
    # it, follows it on its worker while its result is in memory, and is stored inside it.
    within: ClassVar[str | None] = None
    # Whether the recipe must carry all that the model file reads, and not only what its model needs.
    reads_whole_file: ClassVar[bool] = False

    subject: Subject
    case: str
    parameters: Mapping[str, float]
    step: Step
    parent: Task | None = None
    neighbour: Case | None = None

    @property
    def needs(self) -> Sequence[Task]:
        """The tasks whose results `run` takes: the parent, and any that `sibling` or `at_neighbour` gives."""
        return [self.parent] if self.parent else []

    def can_do_without(self, need: Task) -> bool:
        """Whether `run` takes None for the result of this need if it failed. If not, the task fails too."""
        return False

    @property
    def options(self) -> Mapping[str, Any]:
        """The options that enter the key. One that names a need or an input may be left to that one's own."""
        return self.step.options

    def model(self, case: Group | None = None) -> Any:
        """What `check` and `run` get as their model, or None. `case` is the group that a run has left."""
        return contents.model_from(self.recipe, case) if case else Model.of(self.recipe)

    @abstractmethod
    def check(self, model: Model, backend: Backend, cases: int) -> bool:
        """Raise InputError, cheaply, if the task cannot be done.

        Returns whether it should have all the workers rather than one, in a job with so many `cases`.
        """

    @abstractmethod
    def run(self, model: Model, needed: Sequence[Any], backend: Backend) -> Any:
        """The result, given those of `needs`. It is an `xarray.Dataset`, unless `stored` takes another."""

    def stored(self, result: Any, remarks: Attributes) -> dict[str, Group | PolicyTable]:
        """The result as groups. "result" is the task's own group, and all that a subtask may have."""
        return {"result": Group.from_dataset(result.assign_attrs(remarks))}

    def restored(self, model: Model, groups: Mapping[str, Group]) -> Any:
        return groups["result"].to_dataset()

    @classmethod
    def takes_seed(cls, name: str, is_set: bool) -> bool:
        """Whether the job's seed, which `is_set` or else 0, is among the options."""
        return True

    @classmethod
    def steps(cls, step: Step, recipe: Recipe) -> list[Step]:
        """The steps that a table stands for, given the recipe of the job's first case."""
        return [step]

    @classmethod
    def inputs(cls, options: Mapping[str, Any], folder: Path) -> tuple[str, ...]:
        """What the result depends on besides the name and the options, such as the contents of a file."""
        return ()

    @cached_property
    def key(self) -> str:
        """It stands for all that the result depends on, whatever the model, case and step are called."""
        origin = [self.parent.key] if self.parent else [self.subject.key, self.parameters]
        others = [need.key for need in self.needs if need is not self.parent]
        name = contents.full_name(self.step.table[0], self.step.name)
        return digest(*origin, name, self.options, *self.step.inputs, *others)

    def sibling(self, label: str) -> Task:
        """The task of the same case that has this label."""
        if not isinstance(label, str) or (step := self.subject.steps.get(label)) is None:
            raise OptionError(unknown("label", str(label), self.subject.steps))
        return self.subject.task(step, Case(self.case, self.parameters, self.neighbour))

    def at_neighbour(self) -> list[Task]:
        """The same step on the neighbouring case, if this case has one."""
        return [self.subject.task(self.step, self.neighbour)] if self.neighbour else []

    @property
    def awaited(self) -> list[Task]:
        """What must have ended before this task begins: its own needs, and those of its subtasks."""
        return [need for each in (self, *self.subtasks) for need in each.needs if need is not each.parent]

    @property
    def depth(self) -> int:
        """The length of the longest chain of tasks that it waits for."""
        return max((need.depth + 1 for need in self.awaited), default=0)

    @property
    def subtasks(self) -> list[Task]:
        steps = (step for step in self.subject.substeps if step.kind.within == self.step.table[0])
        return [
            step.kind(self.subject, self.case, self.parameters, step, self, self.neighbour) for step in steps
        ]

    @property
    def keys(self) -> list[str]:
        return [self.key, *(subtask.key for subtask in self.subtasks)]

    @property
    def recipe(self) -> Recipe:
        return replace(self.subject.recipe, overrides=self.parameters)

    @property
    def path(self) -> tuple[str, ...]:
        """Its place in the store."""
        return *(self.parent.path if self.parent else (self.subject.recipe.name, self.case)), self.step.label

    @property
    def family(self) -> Family:
        return self.subject.recipe.name, self.step.label

    def __str__(self) -> str:
        return "/".join(self.path)
