"""One of a file's commands as it is about to be run."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from hpcdsge.errors import InputError, unknown
from hpcdsge.model.language.commands import Command
from hpcdsge.model.language.declarations import Declarations
from hpcdsge.model.language.matlab.faults import FAILURES, Failure, fault_of
from hpcdsge.model.language.matlab.values import known, numbers, texts
from hpcdsge.model.language.reader import reading_of
from hpcdsge.model.model import Model
from hpcdsge.model.model_file import ModelFile, model_file
from hpcdsge.model.recipe import Recipe
from hpcdsge.solution import Solution

if TYPE_CHECKING:
    from xarray import Dataset


@dataclass(frozen=True)
class Call:
    """Options are read from Dynare's options_, so an earlier command or a MATLAB line may have set them."""

    command: Command
    recipe: Recipe  # of the model in force at the command
    earlier: Sequence[Command]
    result_of: Callable[[Command], Dataset]  # of an earlier one; it raises what that one raised
    seed: int  # its own: two commands draw different numbers, and every method draws the same for one
    solve: Callable[[Model], Solution] | None = None  # the job's method, if the file's own is not meant

    def model(self) -> Model:
        """The model in force, with its steady state. It raises ComputationError if there is none."""
        return Model.of(self.recipe, reached=self.command.calibration.raw)

    @property
    def file(self) -> ModelFile:
        """The equations, for a command that needs no steady state. `command.calibration` has the numbers."""
        return model_file(self.recipe.source, self.recipe.transforms)

    @property
    def declarations(self) -> Declarations:
        return reading_of(self.recipe.source).declarations

    def last(self, *names: str) -> Command | None:
        """The latest of the earlier commands that have one of these names."""
        return next((command for command in reversed(self.earlier) if command.name in names), None)

    def error(self, cause: str) -> InputError:
        return self.command.place.error(f"{self.command.name}: {cause}")

    def numbers(self, name: str) -> list[float]:
        """An option's numbers. There are none if it is not set."""
        if (value := self.nested(*name.split("."))) is None:
            return []
        try:
            if isinstance(value, str) or not np.isfinite(found := numbers(value)).all():
                raise TypeError
            return np.ravel(found.real, "F").astype(float).tolist()
        except FAILURES:
            raise self.error(f"the option {name} must be a number") from None

    def number(self, name: str, default: float = 0.0) -> float:
        if len(found := self.numbers(name)) > 1:
            raise self.error(f"the option {name} must be one number")
        return found[0] if found else default

    def count(self, name: str, default: int, least: int = 0, most: int = 10**9) -> int:
        if not (value := self.number(name, default)) == int(value) or not least <= value <= most:
            raise self.error(f"{name} must be a whole number from {least} to {most:,}, not {value:g}")
        return int(value)

    def nested(self, *names: str) -> Any:
        """A field within a struct, such as options_.ep.periods, or None if it is not set."""
        value: Any = self.command.settings
        try:
            for name in names:
                value = known(value.get(name)) if isinstance(value, dict) else None
        except Failure as failure:
            what = f"options_.{'.'.join(names)}"
            raise fault_of(failure, what, self.command.place).error(f"{what} has no value") from None
        return value

    def flag(self, name: str) -> bool:
        return bool(self.number(name))

    def names(self, name: str) -> list[str]:
        """An option that is a name or a list of names."""
        if (value := self.nested(name)) is None:
            return []
        try:
            is_empty = isinstance(value, np.ndarray) and not value.size
            return [] if is_empty else [each.strip() for each in texts(value) if each.strip()]
        except FAILURES:
            raise self.error(f"the option {name} must list names") from None

    def among(self, names: Sequence[str], kind: str, known_names: Sequence[str]) -> list[str]:
        """The names without repeats, or all the known ones if there are none."""
        for name in names:
            if name not in known_names:
                raise self.error(unknown(kind, name, known_names))
        return [*dict.fromkeys(names or known_names)]

    @property
    def variables(self) -> list[str]:
        """Those that the command lists, or else all that the file declares: no planner's multipliers."""
        listed = self.command.variables or self.declarations.names("variable")
        return self.among(listed, "variable", self.file.structure.variables)


def calibration_arrays(model: Model, shocks: Sequence[str]) -> Mapping[str, Any]:
    """What a result holds of its model, as arguments of a Dataset. A file's later lines read these as M_."""
    rows = [model.shocks.names.index(name) for name in shocks]
    return {
        "model_parameter": np.array([*model.parameters], str),
        "parameter_value": ("model_parameter", np.array([*model.parameters.values()], float)),
        "shock": np.array(shocks, str),
        "other_shock": np.array(shocks, str),
        "shock_covariance": (("shock", "other_shock"), model.shocks.covariance[np.ix_(rows, rows)]),
    }
