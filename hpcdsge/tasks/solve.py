"""A job's [methods.*] tables."""

from collections.abc import Mapping, Sequence
from typing import Any

from hpcdsge import methods
from hpcdsge.model.model import Model
from hpcdsge.parallel.interface import Backend
from hpcdsge.solution import Solution
from hpcdsge.store import contents
from hpcdsge.store.group import Attributes, Group
from hpcdsge.store.policy import PolicyTable
from hpcdsge.tasks.task import Task


class Solve(Task):
    noun = "method"

    @classmethod
    def takes_seed(cls, name: str, is_set: bool) -> bool:
        return "seed" in methods.module_of(name).Options.model_fields and is_set

    def check(self, model: Model, backend: Backend, cases: int) -> bool:
        options = methods.checked_options(model, self.step.name, self.step.options, backend)
        return bool(methods.module_of(self.step.name).splits(model, options))

    def run(self, model: Model, needed: Sequence[Any], backend: Backend) -> Solution:
        return methods.solve(model, self.step.name, backend=backend, **self.step.options)

    def stored(self, result: Solution, remarks: Attributes) -> dict[str, Group | PolicyTable]:
        result.diagnostics.update(remarks)
        return {"solution": contents.solution_group(result), "policy": PolicyTable(result)}

    def restored(self, model: Model, groups: Mapping[str, Group]) -> Solution:
        return contents.solution_from(model, groups["solution"])
