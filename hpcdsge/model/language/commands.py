"""A file's commands, each with the calibration in force where it stands."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Protocol

from hpcdsge.model.language.calibration import Calibration, Estimated
from hpcdsge.model.language.covariance import covariance_matrix
from hpcdsge.model.language.declarations import Declarations
from hpcdsge.model.language.matlab.faults import Failure, fault_of
from hpcdsge.model.language.matlab.values import Deferred, Partial, Unknown, known
from hpcdsge.model.language.named_files import NamedFile
from hpcdsge.model.language.options import Option, Written
from hpcdsge.model.language.source import Place
from hpcdsge.numerics import Floats


class Results(Protocol):
    """What commands leave behind. It is asked only when a line of the file reads the value."""

    def value(self, name: str, commands: Sequence[Command]) -> Any:
        """A value after the commands so far, or None if there is none.

        `name` is as in "oo_.var", "oo_.dr", "y_e", or "M_.params" and "M_.Sigma_e" after an estimation.
        The value is a number, a string or an array, or a dict or list of those.
        """


@dataclass(frozen=True)
class Recorded:
    """The values that a run of the file has read, by name and by how many commands came before."""

    values: Mapping[tuple[str, int], Any]

    def value(self, name: str, commands: Sequence[Command]) -> Any:
        return self.values.get((name, len(commands)))


class InForce:
    """A calibration as commands need it. A value that could not be computed is an error once it is read."""

    def __init__(self, calibration: Calibration, declarations: Declarations, place: Place) -> None:
        self.raw, self._declarations, self._place = calibration, declarations, place

    @property
    def is_known(self) -> bool:
        """Whether all that the file has set has a value."""
        raw = self.raw
        is_deferred = any(isinstance(path, Deferred) for path in raw.paths.values())
        is_deferred |= any(isinstance(edit, Unknown) for edit in raw.edits.values())
        return not is_deferred and all(
            leaf in raw.values or why.is_numerical for leaf, why in raw.faults.items()
        )

    @cached_property
    def parameters(self) -> dict[str, float]:
        """NaN where there is no value. `Model.of` says why, if the model needs it."""
        values, leaves = self.raw.values, self._declarations.leaves
        return {name: values.get(leaves[name], math.nan) for name in self._declarations.names("parameter")}

    @cached_property
    def covariance(self) -> Floats:
        """Of the shocks, in the order declared."""
        names = self._declarations.names("shock")
        return covariance_matrix(self.raw, names, self.raw.covariances)

    @cached_property
    def measurement_errors(self) -> tuple[tuple[str, ...], Floats]:
        """The variables that have one, and their covariance."""
        entries = self.raw.measurement_errors
        names = tuple(dict.fromkeys(name for pair in entries for name in pair))
        return names, covariance_matrix(self.raw, names, entries)

    @cached_property
    def initval(self) -> dict[str, float]:
        """The variables and shocks before any endval. If `steady` followed, they are that steady state."""
        return self._levels(self.raw.initial or self.raw)

    @cached_property
    def endval(self) -> dict[str, float] | None:
        return self._levels(self.raw) if self.raw.initial else None

    @cached_property
    def histval(self) -> dict[tuple[str, int], float]:
        """By name and period."""
        history = self.raw.history
        return {key: self.raw.require(leaf, f"histval's {key[0]}") for key, leaf in history.items()}

    def table(self, block: str) -> dict[tuple[str, ...], list[float]]:
        """The numbers on each line of optim_weights or osr_params_bounds, by its names."""
        lines, what = self.raw.tables.get(block, {}), f"a number in {block}"
        return {names: [self.raw.require(leaf, what) for leaf in own] for names, own in lines.items()}

    def path(self, kind: str = "levels") -> Mapping[tuple[str, int], float]:
        """Shocks by name and period: "levels" from shocks, "multiples" from mshocks, or "surprise"."""
        try:
            return known(self.raw.paths.get(kind, {}))
        except Failure as failure:
            raise fault_of(failure, "", self._place).error() from None

    @property
    def series(self) -> Mapping[str, Floats]:
        """From initval_file, by name."""
        try:
            return known(self.raw.series)
        except Failure as failure:
            raise fault_of(failure, "", self._place).error() from None

    @property
    def declarations(self) -> Declarations:
        return self._declarations

    @property
    def estimated(self) -> Mapping[str, Estimated]:
        return self.raw.estimated

    @property
    def written(self) -> Mapping[str, Written]:
        """By keyword, the last of each statement that only serves commands, such as varobs."""
        return self.raw.written

    def _levels(self, calibration: Calibration) -> dict[str, float]:
        leaves = self._declarations.leaves
        try:
            own = {name: calibration.level(leaf) for name, leaf in leaves.items() if leaf.op != "parameter"}
            solved = next(iter(calibration.solved.values())).value() if calibration.solved else {}
            return {leaf.name: level for leaf, level in solved.items() if leaf.op == "variable"} | own
        except Failure as failure:
            raise fault_of(failure, "the command", self._place).error() from None


@dataclass(frozen=True)
class Command:
    number: int  # among all the file's commands, from 1; a recipe names a calibration by it
    name: str
    place: Place
    options: Mapping[str, Option]  # its own
    # Dynare's options_: as earlier commands and MATLAB lines left them, and then its own.
    settings: Mapping[str, Any]
    variables: tuple[str, ...]  # those listed after the options
    calibration: InForce
    after: int | None = None  # the last estimation or osr before it, whose parameters it takes
    plots: list[tuple[str, ...]] = field(default_factory=list)  # what each later rplot or occbin_graph lists
    files: Mapping[str, NamedFile] = field(default_factory=dict)  # by option, its datafile and mode_file

    @property
    def is_known(self) -> bool:
        """Whether its calibration, its options and its data all have values."""
        parts: list[InForce | NamedFile] = [self.calibration, *self.files.values()]
        return all(each.is_known for each in parts) and not _holds_unknown(dict(self.settings))


def _holds_unknown(value: Any, depth: int = 3) -> bool:
    if isinstance(value, dict):
        return bool(depth) and any(_holds_unknown(each, depth - 1) for each in value.values())
    return isinstance(value, Unknown | Partial)
