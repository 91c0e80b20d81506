"""Monte Carlo statistics across replications. Paths are reduced by the worker that simulates them."""

import textwrap
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from pydantic import Field

from hpcdsge import options as base
from hpcdsge.errors import OptionError, listed, warn
from hpcdsge.model.model import Model
from hpcdsge.numerics import Floats, Ints
from hpcdsge.parallel.interface import Backend
from hpcdsge.simulation.burn_in import BurnIn, burn_in_of
from hpcdsge.simulation.levels import series_names
from hpcdsge.simulation.paths import (
    Paths,
    blocks_of,
    numbers_per_period,
    require_memory,
    require_stable,
    run_paths,
    warn_of_explosions,
)
from hpcdsge.simulation.straying import Strays
from hpcdsge.simulation.summary import FEWEST_GROUPS, KEPT, Summary, replicate
from hpcdsge.solution import Solution
from hpcdsge.symbolic.evaluation import evaluate
from hpcdsge.symbolic.expression import Expr
from hpcdsge.symbolic.printing import as_text

# Where the user has not chosen the replications, they grow by at most this factor, and to so many numbers.
_MOST_GROWTH, _MOST_NUMBERS = 16, 400_000_000


class Replications(base.Options):
    replications: int = Field(250, ge=1, le=base.MOST_REPLICATIONS)
    periods: int = Field(500, ge=20, le=base.MOST_PERIODS)
    burn_in: int | None = Field(None, ge=0, le=base.MOST_PERIODS)  # by default, fitted to the solution

    def check_memory(self, model: Model, pooled: int = 0, tracked: int = 0) -> None:
        """Refuse paths that do not fit in memory, with so many numbers in each one's statistics."""
        results = 6 * FEWEST_GROUPS * (pooled + tracked) + 3 * min(self.replications, KEPT) * tracked
        option = "burn_in" if (self.burn_in or 0) > self.periods else "periods"
        require_memory(model, self.periods + (self.burn_in or 0), results, option)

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
                if not np.isfinite(rows).all():
                    self.undefined[as_text(expression)] = None
        return kept


def values_along(
    solution: Solution, paths: Paths, innovations: Floats, leads: int = 0
) -> Callable[[Expr], Any]:
    """Each leaf's (paths, periods), but for the last `leads`. A lag that is a state starts as that does."""
    model, periods = solution.model, innovations.shape[1] - leads
    columns = {name: paths.variables[:, :, j] for j, name in enumerate(model.structure.all_variables)}
    columns |= {name: paths.series[:, :, j] for j, name in enumerate(series_names(model))}
    sample = Sample(solution, 0, periods, True, innovations, paths.states, columns)
    lags = {
        s.leaf: paths.states[:, :periods, j] for j, s in enumerate(model.structure.states) if s.leaf.shift
    }
    return lambda leaf: lags[leaf] if leaf in lags else sample.values_of(leaf)


Statistics = Callable[[Sample], dict[str, Floats]]  # each array is (replications, ...)


def monte_carlo(
    solution: Solution,
    options: Sampling,
    seed: int,
    backend: Backend,
    statistics: Statistics,
    leads: int = 0,
    warns: bool = True,
    *,
    results: int = 0,
    tracked: Collection[str] | None = None,
    shortfall: Callable[[Summary], float] | None = None,
    share: float = 0.01,
    needs_paths: bool = False,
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
    results : int
        About how many numbers each replication's statistics hold, if they may outnumber its path's.
    tracked : collection of str, optional
        As in `Summary`.
    shortfall : callable, optional
        For figures of the ergodic distribution: the largest ratio of a standard error to the one wanted.
        Unless the user chose the replications, more are added while it is above 1.
    share : float
        How much of a path's start may be left after the default burn-in.
    needs_paths : bool
        Whether it is an error if every path explodes.

    Returns
    -------
    Summary
    """
    model, undefined, strays = solution.model, dict[str, None](), Strays.none(solution.model)
    burn_in = (
        burn_in_of(solution, share, options.pruning) if options.burn_in is None else BurnIn(options.burn_in)
    )

    def add(summary: Summary, replications: range) -> None:
        blocks = blocks_of(model, replications, burn_in.periods + summary.periods + leads, results)
        common = solution, burn_in, summary.periods, options.pruning, statistics, leads, seed
        for *counts, by_path, texts, tally in backend.map(_block_statistics, ((*common, b) for b in blocks)):
            summary.add(counts[0], counts[1], by_path)
            if summary is result:
                undefined.update(texts)
                strays.counts[:] += tally

    result, first = Summary(options.periods, tracked), options.replications
    if shortfall is None or "replications" in options.model_fields_set:
        add(result, range(first))
    else:
        most = most_replications(model, first, burn_in.periods + options.periods)
        if (ratio := replicate(result, partial(add, result), first, most, shortfall)) > 5 and warns:
            warn(
                f"the simulated figures have not converged: after {result.requested:,} paths some standard "
                f"errors are {ratio:.0f} times those aimed at. Read them, or raise 'replications'"
            )
    if needs_paths:
        require_stable(result.stable, result.requested, options.pruning)
    if shortfall is not None and first < 4:  # shorter paths tell the error of a few long ones
        periods = min(max(options.periods // FEWEST_GROUPS, 20 * burn_in.periods, 2000), options.periods)
        result.pilot = Summary(periods, ())
        add(result.pilot, range(first, first + FEWEST_GROUPS))
    if warns:
        _warn_of_losses(result, undefined, options.pruning)
        if result.count == result.stable:
            strays.warn_of_domain()
        strays.warn_of_bounds(solution)
        warn_of_burn_in(burn_in)
    return result


def most_replications(model: Model, first: int, periods: int) -> int:
    return max(min(_MOST_GROWTH * first, _MOST_NUMBERS // (periods * numbers_per_period(model))), first)


def warn_of_burn_in(burn_in: BurnIn) -> None:
    if not burn_in.is_enough:
        warn(
            f"after a burn-in of {burn_in.periods:,} periods the paths still depend on their start, so they "
            "are not yet from the ergodic distribution; give a longer 'burn_in'"
        )


def _warn_of_losses(result: Summary, expressions: Collection[str], pruning: bool) -> None:
    warn_of_explosions(result.requested - result.stable, result.requested, pruning)
    if undefined := result.stable - result.count:
        texts = listed((textwrap.shorten(text, 60, placeholder="...") for text in expressions), 4)
        named = texts and f": {texts}"
        warn(
            f"{undefined} of {result.requested} paths are left out because an expression is undefined on "
            f"them, as the logarithm or a power of a negative number is{named}"
        )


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
    solution: Solution,
    burn_in: BurnIn,
    periods: int,
    pruning: bool,
    statistics: Statistics,
    leads: int,
    seed: int,
    block: range,
) -> tuple[int, int, dict[str, Floats], dict[str, None], Ints]:
    model, dropped = solution.model, burn_in.periods
    drawn = burn_in.innovations(model, seed, block, periods + leads, "simulation")
    paths = run_paths(solution, drawn, pruning=pruning, burn_in=dropped)
    stable = slice(None) if paths.is_stable.all() else paths.is_stable
    columns = {name: paths.variables[stable, :, j] for j, name in enumerate(model.structure.all_variables)}
    columns |= {name: paths.series[stable, :, j] for j, name in enumerate(series_names(model))}
    sample = Sample(solution, dropped, periods, pruning, drawn[stable], paths.states[stable], columns)
    with np.errstate(all="ignore"):
        return (
            len(block),
            len(sample.states),
            statistics(sample),
            sample.undefined,
            Strays.on(solution, paths, dropped).counts,
        )


def defined_paths(values: Floats) -> Floats:
    """Of (series, replications, periods), the replications on which every series is defined."""
    defined = np.isfinite(values).all(axis=(0, 2))
    return values if defined.all() else values[:, defined]
