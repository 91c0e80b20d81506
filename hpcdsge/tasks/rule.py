"""A job's [rules.*] tables, each a search for the best simple rule."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from hpcdsge.model.model import Model
from hpcdsge.parallel.interface import Backend
from hpcdsge.tasks.task import Task

if TYPE_CHECKING:
    from hpcdsge.policy.simple_rules import RuleSearch

_CASES_WORTH_SPREADING = 4  # with fewer, each in turn has all the workers for its candidates


class Rule(Task):
    noun, default_name = "solver", "perturbation"

    def check(self, model: Model, backend: Backend, cases: int) -> bool:
        self._search(model)
        return cases < _CASES_WORTH_SPREADING

    def run(self, model: Model, needed: Sequence[Any], backend: Backend) -> Any:
        return self._search(model).run(backend)

    def _search(self, model: Model) -> "RuleSearch":
        from hpcdsge.policy.simple_rules import RuleSearch

        options = {**self.step.options, "solver": self.step.name}
        return RuleSearch.of(model, options.pop("parameters", None), options)
