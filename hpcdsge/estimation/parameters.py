"""The parameters to estimate, with their starts and bounds."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any, Self

import numpy as np

from hpcdsge.errors import OptionError
from hpcdsge.model.model import Model
from hpcdsge.numerics import Floats

_FORM = "(start, lower bound, upper bound)"


@dataclass(frozen=True, eq=False)
class Parameters:
    """The names of the parameters to estimate, with their starts and bounds as arrays (parameters,)."""

    names: tuple[str, ...]
    start: Floats
    lower: Floats
    upper: Floats

    @classmethod
    def parse(cls, model: Model, given: Any) -> Self:
        """Read the argument `parameters` of `estimate`, or raise OptionError."""
        if not isinstance(given, Mapping) or not given:
            raise OptionError(f"'parameters' must map each name to {_FORM}", key=("parameters",))
        rows = {}
        for name, value in given.items():
            # TOML reads the key e.std as a table.
            parts = value.items() if isinstance(value, Mapping) and name in model.shocks.names else None
            for full, own in [(f"{name}.{part}", own) for part, own in parts] if parts else [(name, value)]:
                rows[str(full)] = parsed_row(str(full), own)
        return cls(tuple(rows), *np.array(list(rows.values())).T)

    def at(self, point: Floats) -> dict[str, float]:
        """A point (parameters,) as the mapping that `Model.with_parameters` takes."""
        return dict(zip(self.names, point.tolist(), strict=True))

    def describe(self, point: Floats) -> str:
        return ", ".join(f"{name} = {value:.6g}" for name, value in self.at(point).items())

    @property
    def widths(self) -> Floats:
        return self.upper - self.lower

    def typical_sizes(self, point: Floats) -> Floats:
        """The scale of each parameter near `point`, to which steps and distances are relative."""
        least = np.maximum(np.abs(self.start) / 10, np.minimum(self.widths, 1) / 100)
        return np.minimum(self.widths, np.maximum(np.abs(point), least))

    def from_unit_cube(self, shares: Floats) -> Floats:
        """Map the unit cube onto the bounds. An infinite bound is taken as max(|start|, 1) from the start."""
        reach = np.maximum(np.abs(self.start), 1)
        low = np.where(np.isfinite(self.lower), self.lower, self.start - reach)
        high = np.where(np.isfinite(self.upper), self.upper, self.start + reach)
        return np.clip(low + shares * (high - low), self.lower, self.upper)


def parsed_row(name: str, given: Any) -> tuple[float, float, float]:
    def error(cause: str) -> OptionError:
        return OptionError(f"parameter '{name}' {cause}", key=("parameters", *name.split(".")))

    values = list(given) if isinstance(given, list | tuple) or np.ndim(given) == 1 else []
    if len(values) != 3 or not all(v is None or (isinstance(v, Real) and v == v) for v in values):
        raise error(f"needs {_FORM}, not {given!r}")
    start, lower, upper = values
    lower, upper = -math.inf if lower is None else lower, math.inf if upper is None else upper
    if start is None or not math.isfinite(start):
        raise error(f"needs a finite start, not {start}")
    if not lower < upper:
        raise error(f"has bounds {lower:g} and {upper:g}; give {_FORM}, or fix it in the model instead")
    if not lower <= start <= upper:
        raise error(f"starts at {start:g}, outside its bounds {lower:g} and {upper:g}; give {_FORM}")
    return float(start), float(lower), float(upper)
