"""A job's [estimation] table: one more task of each case, whose result goes in the case's group."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from hpcdsge.errors import InputError, OptionError
from hpcdsge.estimation import estimate
from hpcdsge.model.model import Model
from hpcdsge.parallel.interface import Backend
from hpcdsge.runner.document import path_from
from hpcdsge.runner.job import ESTIMATION, Step
from hpcdsge.store.group import Group

# With fewer cases, each in turn has all the workers for its evaluations; with more, each has one worker.
CASES_WORTH_SPREADING = 16

_FILES = ("data", "covariance")


@dataclass(frozen=True)
class Estimation(Step):
    folder: Path = Path()  # where the paths of its files start from

    @classmethod
    def read(cls, table: Mapping[str, Any], seed: int, folder: Path) -> "Estimation":
        options = {**table, "seed": seed}
        if "data" not in options:
            raise OptionError("the estimation needs 'data': a file, or a table of targets", key=(ESTIMATION,))
        method = str(options.pop("method", "gmm"))
        return cls(ESTIMATION, method, options, (ESTIMATION,), _inputs(options, folder), folder.absolute())

    def check(self, model: Model) -> None:
        from hpcdsge.estimation.moments.problem import prepare

        options = self._arguments()
        prepare(model, options.pop("data"), self.name, options.pop("parameters", None), options)

    def run(self, model: Model, backend: Backend) -> Group:
        if _inputs(self.options, self.folder) != self.inputs:
            raise InputError("the estimation's data changed while the job was running")
        return Group.from_dataset(estimate(model, method=self.name, backend=backend, **self._arguments()))

    def _arguments(self) -> dict[str, Any]:
        return {**self.options, **_paths(self.options, self.folder)}


def _paths(options: Mapping[str, Any], folder: Path) -> dict[str, Path]:
    return {key: path_from(folder, options[key]) for key in _FILES if isinstance(options.get(key), str)}


def _inputs(options: Mapping[str, Any], folder: Path) -> tuple[str, ...]:
    """The files' contents, and the order of the targets, which a covariance matrix follows."""
    inputs = list(options["data"]) if isinstance(options["data"], dict) else []
    for key, path in _paths(options, folder).items():
        try:
            with path.open("rb") as file:
                inputs.append(hashlib.file_digest(file, "sha256").hexdigest())
        except (OSError, ValueError) as error:
            cause = f"{path} cannot be read: {getattr(error, 'strerror', error)}"
            raise OptionError(cause, key=(ESTIMATION, key)) from None
    return tuple(inputs)
