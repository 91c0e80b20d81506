"""A job's [analyses.*] tables, each of which applies to every solution."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from hpcdsge import analysis, methods
from hpcdsge.errors import OptionError, unknown
from hpcdsge.model.model import Model
from hpcdsge.parallel.interface import Backend
from hpcdsge.solution import Solution
from hpcdsge.store.group import Attributes, Group
from hpcdsge.store.policy import PolicyTable
from hpcdsge.tasks.task import Step, Task

_BASE = ("base", "base_method")


class Analysis(Task):
    """Welfare may be compared with a base: this case with the parameters `base`, solved by `base_method`.

    The task solves that itself, since it need not be among the job's cases, nor in this share of them.
    """

    noun, within = "analysis", "methods"

    @classmethod
    def takes_seed(cls, name: str, is_set: bool) -> bool:
        analysis.module_of(name)  # refuses an unknown one
        return True

    @property
    def options(self) -> dict[str, Any]:
        """The base's method enters the key by what it is, and not by its label."""
        step = self._base_step if self._is_comparison and "base_method" in self.step.options else None
        return {**self.step.options, **({"base_method": [step.name, step.options]} if step else {})}

    def check(self, model: Model, backend: Backend, cases: int) -> bool:
        name = self.step.name
        options = {**model.defaults.get("analyses", {}).get(name, {}), **self._own}
        if type(seed := options.pop("seed")) is not int or seed < 0:
            raise OptionError(f"the seed must be a whole number, 0 or more, not {seed!r}", key=("seed",))
        module = analysis.module_of(name)
        module.check(model, parsed := module.Options.parse(options, name))
        if self._is_comparison:
            module.check_comparison(self._base_model(model), parsed)
        return False

    def stored(self, result: Any, remarks: Attributes) -> dict[str, Group | PolicyTable]:
        result.attrs.pop("analysis", None)  # the store writes that with the options
        return super().stored(result, remarks)

    def run(self, model: Model, needed: Sequence[Any], backend: Backend) -> Any:
        result = analysis.analyse(needed[0], self.step.name, backend=backend, **self._own)
        if not self._is_comparison:
            return result
        compare = analysis.module_of(self.step.name).compare_welfare
        gain = compare(self._base(needed[0], backend), needed[0], backend=backend, **self._own)
        names = {name: name.replace("conditional", "conditional_gain") for name in gain.data_vars}
        parts = [f"{name} = {value:g}" for name, value in self.step.options.get("base", {}).items()]
        parts += [self._base_step.label] * ("base_method" in self.step.options)
        return result.merge(gain.rename(names)).assign_attrs(base=", ".join(parts))

    @property
    def _is_comparison(self) -> bool:
        return self.step.name == "welfare" and any(key in self.step.options for key in _BASE)

    @property
    def _own(self) -> dict[str, Any]:
        return {
            key: value
            for key, value in self.step.options.items()
            if not self._is_comparison or key not in _BASE
        }

    @property
    def _base_step(self) -> Step:
        solves = {label: step for label, step in self.subject.steps.items() if step.table[0] == self.within}
        label = str(self.step.options.get("base_method", self.parent and self.parent.step.label))
        if label not in solves:
            raise OptionError(unknown("method", label, solves), key=("base_method",))
        return solves[label]

    @property
    def needs(self) -> Sequence[Task]:
        if self._is_comparison:
            _ = self._base_step  # so that a wrong label is refused as the job is read
        return super().needs

    def _base_model(self, model: Model) -> Model:
        try:
            changes = self.step.options.get("base", {})
            return model.with_parameters(changes) if changes else model
        except OptionError as error:
            raise OptionError(f"in 'base': {error.cause}", key=("base",)) from None

    def _base(self, solution: Solution, backend: Backend) -> Solution:
        model, step = self._base_model(solution.model), self._base_step
        own = {**solution.model.parameters, **solution.model.overrides}
        is_same = all(own.get(name) == value for name, value in model.overrides.items())
        if is_same and self.parent and step is self.parent.step:
            return solution
        options = replace(self.parent or self, step=step).options
        return methods.solve(model, step.name, backend=backend, **options)
