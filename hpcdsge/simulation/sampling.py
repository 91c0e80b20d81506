"""Statistics across replications, reduced where they are simulated."""

import textwrap
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr
from pydantic import Field

from hpcdsge import options as base
from hpcdsge.errors import listed, warn
from hpcdsge.numerics import Floats
from hpcdsge.parallel.interface import Backend
from hpcdsge.simulation.draws import innovations
from hpcdsge.simulation.dynamics import dynamics_of
from hpcdsge.simulation.levels import series_names
from hpcdsge.simulation.paths import SCHEMES, blocks_of, run_paths, warn_of_explosions
from hpcdsge.solution import Solution
from hpcdsge.symbolic.evaluation import evaluate
from hpcdsge.symbolic.expression import Expr
from hpcdsge.symbolic.printing import as_text

QUANTILES = np.array([0.01, 0.025, *np.arange(1, 20) / 20, 0.975, 0.99])
_LARGEST = 1e70  # its fourth power is finite
_KEPT = 2000  # quantiles come from this many replications, so that memory has a limit


class Replications(base.Options):
    replications: int = Field(250, ge=1)
    periods: int = Field(500, ge=20, le=100_000_000)
    burn_in: int | None = Field(None, ge=0)  # by default, fitted to the model's persistence


class Sampling(Replications):
    pruning: bool = True


@dataclass(frozen=True, eq=False)
class Sample:
    """The sound paths of one block, burn-in included. Arrays are (replications, all periods, ...)."""

    solution: Solution
    burn_in: int
    periods: int
    pruning: bool
    innovations: Floats
    states: Floats
    columns: Mapping[str, Floats]  # of every variable and reported series
    undefined: dict[str, None] = field(default_factory=dict)  # the expressions for which paths were dropped

    def values_of(self, leaf: Expr) -> Any:
        """A leaf's (replications, periods) after the burn-in. Before period 1, all was at rest."""
        model = self.solution.model
        if not leaf.is_dated:
            return model.steady_value(leaf)
        if leaf.op == "shock":
            column = model.steady_value(leaf) + self.innovations[:, :, model.shocks.names.index(leaf.name)]
        else:
            column = self.columns[leaf.name]
        first = self.burn_in + leaf.shift
        if first < 0:
            column, first = np.pad(column, [(0, 0), (-first, 0)], constant_values=model.steady_value(leaf)), 0
        return column[:, first : first + self.periods]

    def series(self, expressions: Sequence[Expr]) -> Floats:
        """The (expressions, replications, periods), without the paths on which one is undefined."""
        values = np.empty((len(expressions), len(self.states), self.periods))
        for row, value in zip(values, evaluate(expressions, self.values_of), strict=True):
            row[:] = value
        kept = defined_paths(values)
        if kept is not values:
            for expression, rows in zip(expressions, values, strict=True):
                if not np.abs(rows).max() < _LARGEST:
                    self.undefined[as_text(expression)] = None
        return kept


Measurement = Callable[[Sample], dict[str, Floats]]  # each array is (replications, ...)


@dataclass(eq=False)
class Tally:
    """Running means, maxima and spreads (Chan, Golub and LeVeque, 1979), and the first replications whole."""

    requested: int
    periods: int
    pruning: bool
    sound: int = 0  # paths that did not explode
    count: int = 0  # those of them on which the statistics are defined
    undefined: dict[str, None] = field(default_factory=dict)  # as in Sample
    means: dict[str, Floats] = field(default_factory=dict)
    squares: dict[str, Floats] = field(default_factory=dict)
    largest: dict[str, Floats] = field(default_factory=dict)
    kept: dict[str, list[Floats]] = field(default_factory=dict)

    def add(self, sound: int, statistics: Mapping[str, Floats]) -> None:
        new = len(next(iter(statistics.values())))
        for name, values in statistics.items():
            if self.count == 0:
                self.means[name] = np.full(values.shape[1:], 0.0 if new else np.nan)
                self.squares[name], self.kept[name] = np.zeros(values.shape[1:]), []
                self.largest[name] = np.full(values.shape[1:], np.nan)
            if new:
                self.largest[name] = np.fmax(self.largest[name], values.max(axis=0))
                mean, share = values.mean(axis=0), new / (self.count + new)
                gap = mean - self.means[name]
                self.means[name] = self.means[name] + share * gap
                self.squares[name] += ((values - mean) ** 2).sum(axis=0) + gap**2 * self.count * share
            if new and self.count < _KEPT:
                self.kept[name].append(values[: _KEPT - self.count])
        self.sound, self.count = self.sound + sound, self.count + new

    def dataset(
        self, dimensions: Mapping[str, tuple[str, ...]], coords: Mapping[str, Any], spread: Sequence[str] = ()
    ) -> xr.Dataset:
        """Means across replications, with `_spread` and `_quantiles` for the statistics in `spread`."""
        result = xr.Dataset({name: (dims, self.means[name]) for name, dims in dimensions.items()}, coords)
        for name in spread:
            dims, squares = dimensions[name], self.squares[name]
            result[f"{name}_spread"] = dims, np.sqrt(squares / (self.count - 1 if self.count > 1 else np.nan))
            kept = np.concatenate(self.kept[name] or [self.means[name][None]])
            quantiles = np.moveaxis(np.quantile(kept, QUANTILES, axis=0), 0, -1)
            result[f"{name}_quantiles"] = (*dims, "quantile"), quantiles
        return result.assign_coords({"quantile": QUANTILES} if spread else {}).assign_attrs(
            self.losses, replications=self.requested, periods=self.periods
        )

    @property
    def losses(self) -> dict[str, int]:
        return {"explosive_paths": self.requested - self.sound, "undefined_paths": self.sound - self.count}

    def warn_of_losses(self) -> None:
        warn_of_explosions(self.requested - self.sound, self.requested, self.pruning)
        if undefined := self.sound - self.count:
            texts = listed((textwrap.shorten(text, 60, placeholder="...") for text in self.undefined), 4)
            named = texts and f": {texts}"
            warn(
                f"{undefined} of {self.requested} paths are left out because an expression is undefined on "
                f"them, as the logarithm or a power of a negative number is{named}"
            )


def tally(
    solution: Solution,
    options: Replications,
    pruning: bool,
    seed: int,
    backend: Backend,
    measurement: Measurement,
    leads: int = 0,
) -> Tally:
    """Apply `measurement`, which must pickle, to every block of paths. It may look `leads` periods ahead."""
    model = solution.model
    burn_in = dynamics_of(model).burn_in_length() if options.burn_in is None else options.burn_in
    tasks = (
        (solution, measurement, burn_in, options.periods, leads, pruning, seed, block)
        for block in blocks_of(model, options.replications, burn_in + options.periods + leads)
    )
    result = Tally(options.replications, options.periods, pruning)
    for sound, statistics, undefined in backend.map(_measure_block, tasks):
        result.add(sound, statistics)
        result.undefined |= undefined
    return result


def losses_by_scheme(results: Sequence[Tally]) -> xr.Dataset:
    """From one Tally for each of SCHEMES."""
    first = results[0]
    return xr.Dataset(
        {name: ("scheme", [result.losses[name] for result in results]) for name in first.losses},
        {"scheme": list(SCHEMES)},
        {"replications": first.requested, "periods": first.periods},
    )


def _measure_block(
    solution: Solution,
    measurement: Measurement,
    burn_in: int,
    periods: int,
    leads: int,
    pruning: bool,
    seed: int,
    block: range,
) -> tuple[int, dict[str, Floats], dict[str, None]]:
    model = solution.model
    drawn = innovations(model.shocks, seed, block, burn_in + periods + leads)
    paths = run_paths(solution, drawn, pruning=pruning, burn_in=burn_in)
    sound = slice(None) if paths.is_stable.all() else paths.is_stable
    columns = {name: paths.variables[sound, :, j] for j, name in enumerate(model.structure.all_variables)}
    columns |= {name: paths.series[sound, :, j] for j, name in enumerate(series_names(model))}
    sample = Sample(solution, burn_in, periods, pruning, drawn[sound], paths.states[sound], columns)
    with np.errstate(all="ignore"):
        return len(sample.states), measurement(sample), sample.undefined


def defined_paths(values: Floats) -> Floats:
    """Of (series, replications, periods), the replications on which every series is defined."""
    defined = (np.abs(values) < _LARGEST).all(axis=(0, 2))
    return values if defined.all() else values[:, defined]
