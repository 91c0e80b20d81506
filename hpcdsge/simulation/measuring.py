"""How series are measured before their moments are taken: in logarithms, and through a filter."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Annotated

import numpy as np
from pydantic import Field

from hpcdsge import options as base
from hpcdsge.errors import OptionError
from hpcdsge.kernels.steady_values import is_positive
from hpcdsge.model.model import Model
from hpcdsge.numerics import Floats, Ints
from hpcdsge.numerics.filters import BandPass, Filter, HodrickPrescott, OneSidedHodrickPrescott
from hpcdsge.numerics.linear_system import LinearSystem, Moments
from hpcdsge.simulation.dynamics import dynamics_of
from hpcdsge.simulation.lookup import position_of, variable_positions
from hpcdsge.simulation.time_series import unit_of
from hpcdsge.solution import Solution

SHORTEST_FILTERED = 40  # periods of a sample


class Measuring(base.Options):
    variables: list[str] | None = Field(None, min_length=1)
    logs: bool | list[str] = False
    hp_filter: float | None = Field(None, gt=0)
    one_sided_hp_filter: float | None = Field(None, gt=0)
    bandpass_filter: tuple[Annotated[float, Field(ge=2)], float] | None = None
    frequencies: int | None = Field(None, ge=4, le=1_000_000)


@dataclass(frozen=True, eq=False)
class Measure:
    """Some variables as deviations from the steady state, in units that keep their squares within range."""

    model: Model
    rows: Ints
    in_logs: np.ndarray
    cycle: Filter | None
    frequencies: int | None = None

    @classmethod
    def of(cls, model: Model, options: Measuring) -> Measure:
        rows = np.array(variable_positions(options.variables, model.variables), np.int64)
        names = [model.variables[row] for row in rows]
        if isinstance(logs := options.logs, bool):
            logs = [name for name in names if logs and is_positive(model, name)]
        for name in logs:
            position_of(name, model.variables, "variable", "logs")
            if not is_positive(model, name):
                raise OptionError(
                    f"'{name}' is not positive in the steady state, so has no log", key=("logs",)
                )
        return cls(model, rows, np.isin(names, logs), filter_of(options), options.frequencies)

    @property
    def names(self) -> list[str]:
        return [self.model.variables[row] for row in self.rows]

    @property
    def is_plain(self) -> bool:
        return not (self.cycle or self.in_logs.any())

    @cached_property
    def _levels(self) -> Floats:
        return np.array([*self.model.steady_state.values()])[self.rows]

    @property
    def steady(self) -> Floats:
        return np.log(self._levels, where=self.in_logs, out=self._levels.copy())

    @cached_property
    def units(self) -> Floats:
        sizes = np.fmax(np.abs(self._levels), dynamics_of(self.model).variable_std[self.rows])
        return np.where(self.in_logs, 1.0, unit_of(sizes))

    @cached_property
    def rounding(self) -> Floats:
        """A standard deviation that may be only rounding error."""
        sizes = 1e-13 * np.abs(self._levels) + dynamics_of(self.model).rounding[self.rows]
        return sizes / np.where(self.in_logs, self._levels, 1)

    def gaps(self, levels: Floats) -> Floats:
        """From (..., variables, periods) of their levels. The logarithm of a negative level is NaN."""
        gaps = levels - self._levels[:, None]
        gaps /= np.where(self.in_logs, self._levels, self.units)[:, None]
        if not self.in_logs.any():
            return gaps
        with np.errstate(all="ignore"):
            return np.log1p(gaps, out=gaps, where=self.in_logs[:, None])

    def gaps_on(self, variables: Floats) -> Floats:
        """From paths, (..., periods, all variables)."""
        return self.gaps(variables[..., self.rows].swapaxes(-1, -2))

    def filtered(self, gaps: Floats) -> Floats:
        return self.cycle(gaps) if self.cycle else gaps

    def linear_system(self, solution: Solution) -> LinearSystem | None:
        """The system whose outputs are the gaps, if the solution is linear in them."""
        return solution.linear_system(self.rows, self.in_logs, self.units)

    def moments_of(self, system: LinearSystem, lags: int) -> Moments:
        return (
            system.filtered_moments(self.cycle, lags, self.frequencies)
            if self.cycle
            else system.moments(lags)
        )

    @property
    def attributes(self) -> dict[str, str]:
        described = {
            "logs": ", ".join(np.compress(self.in_logs, self.names)),
            "filter": str(self.cycle or ""),
        }
        return {name: text for name, text in described.items() if text}


def filter_of(options: Measuring) -> Filter | None:
    filters: list[Filter] = []
    if options.hp_filter:
        filters.append(HodrickPrescott(options.hp_filter))
    if options.one_sided_hp_filter:
        filters.append(OneSidedHodrickPrescott(options.one_sided_hp_filter))
    if band := options.bandpass_filter:
        if not band[0] < band[1]:
            raise OptionError("'bandpass_filter' gives the shorter period first", key=("bandpass_filter",))
        filters.append(BandPass(*band))
    if filters[1:]:
        raise OptionError(f"there can be one filter, but there is a {' and a '.join(map(str, filters))}")
    if filters and getattr(options, "periods", SHORTEST_FILTERED) < SHORTEST_FILTERED:
        raise OptionError(f"a filter needs {SHORTEST_FILTERED} periods or more", key=("periods",))
    return filters[0] if filters else None
