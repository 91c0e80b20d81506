"""A job's [analyses.*] tables, each of which applies to every solution."""

from collections.abc import Sequence
from typing import Any

from hpcdsge import analysis
from hpcdsge.errors import OptionError
from hpcdsge.model.model import Model
from hpcdsge.parallel.interface import Backend
from hpcdsge.tasks.task import Task


class Analysis(Task):
    noun, within = "analysis", "methods"

    @classmethod
    def takes_seed(cls, name: str, is_set: bool) -> bool:
        analysis.module_of(name)  # refuses an unknown one
        return True

    def check(self, model: Model, backend: Backend, cases: int) -> bool:
        name = self.step.name
        options = {**model.defaults.get("analyses", {}).get(name, {}), **self.step.options}
        if type(seed := options.pop("seed")) is not int or seed < 0:
            raise OptionError(f"the seed must be a whole number, 0 or more, not {seed!r}", key=("seed",))
        module = analysis.module_of(name)
        module.check(model, module.Options.parse(options, name))
        return False

    def run(self, model: Model, needed: Sequence[Any], backend: Backend) -> Any:
        return analysis.analyse(needed[0], self.step.name, backend=backend, **self.step.options)
