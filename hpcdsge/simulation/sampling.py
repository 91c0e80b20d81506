"""Monte Carlo statistics across replications. Paths are reduced by the worker that simulates them."""

import textwrap
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr
from pydantic import Field

from hpcdsge import options as base
from hpcdsge.errors import OptionError, listed, warn
from hpcdsge.model.model import Model
from hpcdsge.numerics import Floats
from hpcdsge.parallel.interface import Backend
from hpcdsge.simulation.draws import innovations
from hpcdsge.simulation.dynamics import dynamics_of
from hpcdsge.simulation.levels import series_names
from hpcdsge.simulation.paths import blocks_of, run_paths, warn_of_explosions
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

    def burn_in_for(self, model: Model) -> int:
        return dynamics_of(model).burn_in_length() if self.burn_in is None else self.burn_in

    def check_lags(self, **limits: int) -> None:
        """Refuse an option that is above its limit, which depends on `periods`."""
        for name, most in limits.items():
            if getattr(self, name) > most:
                raise OptionError(f"'{name}' can be at most {most} with {self.periods} periods", key=(name,))


class Sampling(Replications):
    pruning: bool = True


@dataclass(frozen=True, eq=False)
class Sample:
    """The stable paths of one block, burn-in included. Arrays are (replications, all periods, ...)."""

    solution: Solution
    burn_in: int
    periods: int
    pruning: bool
    innovations: Floats
    states: Floats
    columns: Mapping[str, Floats]  # of every variable and reported series
    undefined: dict[str, None] = field(default_factory=dict)  # the expressions for which paths were dropped

    def values_of(self, leaf: Expr) -> Any:
        """A leaf's (replications, periods) after the burn-in. Lags before the start are the steady state."""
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


Statistics = Callable[[Sample], dict[str, Floats]]  # each array is (replications, ...)


@dataclass(eq=False)
class Summary:
    """Running means, maxima and sums of squares (Chan, Golub and LeVeque, 1979) of each statistic.

    The first replications' own values are also `kept`, for quantiles.
    """

    requested: int
    periods: int
    stable: int = 0  # paths that did not explode
    count: int = 0  # those of them on which the statistics are defined
    undefined: dict[str, None] = field(default_factory=dict)  # as in Sample
    means: dict[str, Floats] = field(default_factory=dict)
    squares: dict[str, Floats] = field(default_factory=dict)
    largest: dict[str, Floats] = field(default_factory=dict)
    kept: dict[str, list[Floats]] = field(default_factory=dict)

    def add(self, stable: int, by_path: Mapping[str, Floats]) -> None:
        new = len(next(iter(by_path.values())))
        for name, values in by_path.items():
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
        self.stable, self.count = self.stable + stable, self.count + new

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
        return {"explosive_paths": self.requested - self.stable, "undefined_paths": self.stable - self.count}

    def warn_of_losses(self, pruning: bool) -> None:
        warn_of_explosions(self.requested - self.stable, self.requested, pruning)
        if undefined := self.stable - self.count:
            texts = listed((textwrap.shorten(text, 60, placeholder="...") for text in self.undefined), 4)
            named = texts and f": {texts}"
            warn(
                f"{undefined} of {self.requested} paths are left out because an expression is undefined on "
                f"them, as the logarithm or a power of a negative number is{named}"
            )


def monte_carlo(
    solution: Solution,
    options: Sampling,
    seed: int,
    backend: Backend,
    statistics: Statistics,
    leads: int = 0,
    warns: bool = True,
) -> Summary:
    """Simulate replications from the steady state, and summarise statistics of each.

    Parameters
    ----------
    solution : Solution
    options : Sampling
        `replications`, `periods`, `burn_in` and `pruning`.
    seed : int
    backend : Backend
        Its workers take one block of replications at a time.
    statistics : callable
        Maps a block's `Sample` to named arrays of shape (replications, ...). It must pickle.
    leads : int
        How many periods beyond the last it may look ahead.
    warns : bool
        Whether to warn of paths that are left out, because they explode or a statistic is undefined on them.

    Returns
    -------
    Summary
    """
    length = options.burn_in_for(solution.model) + options.periods + leads
    blocks = blocks_of(solution.model, options.replications, length)
    tasks = ((solution, options, statistics, leads, seed, block) for block in blocks)
    result = Summary(options.replications, options.periods)
    for stable, by_path, undefined in backend.map(_block_statistics, tasks):
        result.add(stable, by_path)
        result.undefined |= undefined
    if warns:
        result.warn_of_losses(options.pruning)
    return result


def schemes(options: Replications) -> list[Sampling]:
    """The same replications, pruned and then unpruned."""
    shared = options.model_dump(include=set(Replications.model_fields))
    return [Sampling(**shared, pruning=pruning) for pruning in (True, False)]


def lost_paths(results: Sequence[Summary]) -> xr.Dataset:
    """The numbers of explosive and undefined paths, from one Summary for each of `schemes`."""
    first = results[0]
    return xr.Dataset(
        {name: ("scheme", [result.losses[name] for result in results]) for name in first.losses},
        {"scheme": ["pruned", "unpruned"]},
        {"replications": first.requested, "periods": first.periods},
    )


def _block_statistics(
    solution: Solution, options: Sampling, statistics: Statistics, leads: int, seed: int, block: range
) -> tuple[int, dict[str, Floats], dict[str, None]]:
    model, periods, pruning = solution.model, options.periods, options.pruning
    burn_in = options.burn_in_for(model)
    drawn = innovations(model.shocks, seed, block, burn_in + periods + leads)
    paths = run_paths(solution, drawn, pruning=pruning, burn_in=burn_in)
    stable = slice(None) if paths.is_stable.all() else paths.is_stable
    columns = {name: paths.variables[stable, :, j] for j, name in enumerate(model.structure.all_variables)}
    columns |= {name: paths.series[stable, :, j] for j, name in enumerate(series_names(model))}
    sample = Sample(solution, burn_in, periods, pruning, drawn[stable], paths.states[stable], columns)
    with np.errstate(all="ignore"):
        return len(sample.states), statistics(sample), sample.undefined


def defined_paths(values: Floats) -> Floats:
    """Of (series, replications, periods), the replications on which every series is defined."""
    defined = (np.abs(values) < _LARGEST).all(axis=(0, 2))
    return values if defined.all() else values[:, defined]
