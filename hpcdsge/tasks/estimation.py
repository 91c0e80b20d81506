"""A job's [estimation] table."""

import hashlib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from hpcdsge.errors import InputError, OptionError
from hpcdsge.estimation import estimate, likelihood
from hpcdsge.files import path_from
from hpcdsge.model.model import Model
from hpcdsge.parallel.interface import Backend
from hpcdsge.tasks.task import Task

# With fewer cases, each in turn has all the workers for its evaluations; with more, each has one worker.
_CASES_WORTH_SPREADING = 16
_FILES = ("data", "covariance")


class Estimation(Task):
    noun, default_name, is_labelled = "method", "gmm", False

    @classmethod
    def inputs(cls, options: Mapping[str, Any], folder: Path) -> tuple[str, ...]:
        """The files' contents, and the order of the targets, which a covariance matrix follows."""
        if "data" not in options:
            raise OptionError("the estimation needs 'data': a file, or a table of targets")
        inputs = list(options["data"]) if isinstance(options["data"], dict) else []
        for key, path in _paths(options, folder).items():
            try:
                with path.open("rb") as file:
                    inputs.append(hashlib.file_digest(file, "sha256").hexdigest())
            except (OSError, ValueError) as error:
                cause = f"{path} cannot be read: {getattr(error, 'strerror', error)}"
                raise OptionError(cause, key=(key,)) from None
        return tuple(inputs)

    def check(self, model: Model, backend: Backend, cases: int) -> bool:
        from hpcdsge.estimation.moments.problem import prepare

        options = self._arguments()
        given = options.pop("data"), self.step.name, options.pop("parameters", None), options
        if self.step.name in likelihood.METHODS:
            likelihood.prepared(model.recipe, *given, mode={})
        else:
            prepare(model, *given)
        return cases < _CASES_WORTH_SPREADING

    def run(self, model: Model, needed: Sequence[Any], backend: Backend) -> Any:
        if self.inputs(self.step.options, self.step.folder) != self.step.inputs:
            raise InputError("the estimation's data changed while the job was running")
        options = self._arguments()
        if self.step.name not in likelihood.METHODS:
            return estimate(model, method=self.step.name, backend=backend, **options)
        # The model file's own data and mode files are not in this task's key, so they are not read.
        given = options.pop("data"), self.step.name, options.pop("parameters", None), options
        return likelihood.estimate(model.recipe, *given, backend, mode={})

    def _arguments(self) -> dict[str, Any]:
        return {**self.step.options, **_paths(self.step.options, self.step.folder)}


def _paths(options: Mapping[str, Any], folder: Path) -> dict[str, Path]:
    return {key: path_from(folder, options[key]) for key in _FILES if isinstance(options.get(key), str)}
