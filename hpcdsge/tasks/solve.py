"""A job's [methods.*] tables."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from hpcdsge import methods
from hpcdsge.errors import OptionError, unknown
from hpcdsge.model.model import Model
from hpcdsge.parallel.interface import Backend
from hpcdsge.solution import Solution
from hpcdsge.store import contents
from hpcdsge.store.group import Attributes, Group
from hpcdsge.store.policy import PolicyTable
from hpcdsge.tasks.stored_start import StoredStart
from hpcdsge.tasks.task import Task

_NEIGHBOUR = "neighbour"


class Solve(Task):
    """Its option `start` is a label, a table that names a stored solution, "neighbour" or false."""

    noun = "method"

    @classmethod
    def takes_seed(cls, name: str, is_set: bool) -> bool:
        return "seed" in methods.module_of(name).Options.model_fields and is_set

    @classmethod
    def inputs(cls, options: Mapping[str, Any], folder: Path) -> tuple[str, ...]:
        start = options.get("start", False)
        if start is not False and not isinstance(start, str | dict):
            raise OptionError(
                f'start must be another method\'s label, a table such as {{store = "old.h5"}}, '
                f'"{_NEIGHBOUR}" or false, not {start!r}',
                key=("start",),
            )
        return (StoredStart.of(start, folder).digest(),) if isinstance(start, dict) else ()

    @property
    def options(self) -> Mapping[str, Any]:
        return {name: value for name, value in self.step.options.items() if name != "start"}

    @property
    def start(self) -> Any:
        is_default = getattr(methods.module_of(self.step.name), "STARTS_FROM_NEIGHBOUR", False)
        return self.step.options.get("start", is_default and _NEIGHBOUR)

    @property
    def needs(self) -> Sequence[Task]:
        start, steps = self.start, self.subject.steps
        if not isinstance(start, str):
            return []
        if start == _NEIGHBOUR:
            if start in steps and "start" in self.step.options:
                cause = f"'{start}' means a nearby case of the sweep, so give that method another label"
                raise OptionError(cause, key=("start",))
            return self.at_neighbour()
        if start not in steps or not issubclass(steps[start].kind, Solve):
            labels = [label for label, step in steps.items() if issubclass(step.kind, Solve)]
            raise OptionError(unknown("start", start, [*labels, _NEIGHBOUR]), key=("start",))
        return [self.sibling(start)]

    def can_do_without(self, need: Task) -> bool:
        return need.case != self.case

    def check(self, model: Model, backend: Backend, cases: int) -> bool:
        if self.start is not False:
            methods.require_takes_start(self.step.name)
        if isinstance(self.start, dict):
            methods.require_same_names(model, StoredStart.of(self.start, self.step.folder).model())
        options = methods.checked_options(model, self.step.name, self.options, backend)
        return bool(methods.module_of(self.step.name).splits(model, options))

    def run(self, model: Model, needed: Sequence[Any], backend: Backend) -> Solution:
        start = needed[0] if needed else None
        if isinstance(self.start, dict):
            start = StoredStart.of(self.start, self.step.folder).solution(*self.step.inputs)
        return methods.solve(model, self.step.name, backend=backend, start=start, **self.options)

    def stored(self, result: Solution, remarks: Attributes) -> dict[str, Group | PolicyTable]:
        result.diagnostics.update(remarks)
        return {"solution": contents.solution_group(result), "policy": PolicyTable(result)}

    def restored(self, model: Model, groups: Mapping[str, Group]) -> Solution:
        return contents.solution_from(model, groups["solution"])
