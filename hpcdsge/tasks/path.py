"""A job's [paths.*] tables: perfect foresight, the extended path, and piecewise-linear solutions."""

from collections.abc import Sequence
from importlib import import_module
from types import ModuleType
from typing import Any

from hpcdsge.errors import InputError, unknown
from hpcdsge.model.model import Model
from hpcdsge.parallel.interface import Backend
from hpcdsge.tasks.task import Task

METHODS = {"perfect_foresight": "foresight", "extended_path": "extended", "piecewise_linear": "piecewise"}


def module_of(method: str) -> ModuleType:
    if not isinstance(method, str) or method not in METHODS:
        raise InputError(unknown("method of paths", str(method), METHODS))
    return import_module(f"hpcdsge.deterministic.{METHODS[method]}")


class DeterministicPath(Task):
    noun = "method"

    @classmethod
    def takes_seed(cls, name: str, is_set: bool) -> bool:
        return "seed" in module_of(name).Options.model_fields

    def check(self, model: Model, backend: Backend, cases: int) -> bool:
        module = module_of(self.step.name)
        options = module.Options.parse(self.step.options, self.step.name)
        module.check(model, options)
        return cases < backend.slots and (getattr(options, "replications", None) or 1) > 1

    def run(self, model: Model, needed: Sequence[Any], backend: Backend) -> Any:
        module = module_of(self.step.name)
        return module.run(model, module.Options.parse(self.step.options, self.step.name), backend)
