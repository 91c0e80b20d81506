"""Paths of every variable, for random or given shocks."""

from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from pydantic import Field

from hpcdsge import options as base
from hpcdsge import resources
from hpcdsge.analysis import analyse
from hpcdsge.errors import OptionError
from hpcdsge.model.model import Model
from hpcdsge.numerics import Floats, Ints
from hpcdsge.parallel.interface import Backend
from hpcdsge.parallel.regions import Row
from hpcdsge.simulation.draws import innovations
from hpcdsge.simulation.levels import series_names
from hpcdsge.simulation.lookup import position_of, states_from, variable_positions
from hpcdsge.simulation.naming import escaped
from hpcdsge.simulation.paths import blocks_of, numbers_per_period, run_paths, warn_of_end, warn_of_explosions
from hpcdsge.simulation.straying import Strays, warn_if_outside
from hpcdsge.solution import Solution

_PERIODS = 100


class Options(base.Options):
    periods: int | None = Field(None, ge=1, le=base.MOST_POINTS)
    replications: int | None = Field(None, ge=1, le=base.MOST_REPLICATIONS)
    shocks: dict[str, list[float]] | None = None
    start: dict[str, float] = Field(default_factory=dict)
    burn_in: int = Field(0, ge=0, le=base.MOST_POINTS)
    pruning: bool = True
    variables: list[str] | None = Field(None, min_length=1)
    keep_explosive: bool = False


def simulate(
    solution: Solution,
    periods: int | None = None,
    replications: int | None = None,
    *,
    seed: int = 0,
    backend: Backend | None = None,
    **options: Any,
) -> xr.Dataset:
    """Simulate paths of every variable, in levels, for random or given shocks.

    Each period the variables follow the decision rules y(t) = g(s(t)), and the states their law of motion
    s(t+1) = h(s(t), y(t), ε(t+1)).

    Parameters
    ----------
    solution : Solution
    periods : int, optional
        By default 100, or the length of the longest list in `shocks`.
    replications : int, optional
        The number of paths. By default there is one, and the result has no dimension ``replication``.
    seed : int, default 0
        A replication's shocks depend only on the seed and its own number.
    backend : Backend, optional
        From `open_backend`. By default, large simulations use this process's cores.

    Other Parameters
    ----------------
    shocks : dict of str to list of float, optional
        Given innovations in place of random ones. ``{"e": [1.5, -0.5]}`` sets those of periods 1 and 2, in
        the shock's own units, and all others are zero. It excludes `replications` and `burn_in`.
    start : dict of str to float, optional
        The states that period 1 would have without a shock. Those not named are at the steady state.
    burn_in : int, default 0
        The number of periods that are simulated and dropped before period 1.
    pruning : bool, default True
        Whether a perturbation solution is pruned. Other methods ignore it.
    variables : list of str, optional
        The variables to keep. By default, all.
    keep_explosive : bool, default False
        Keep an explosive replication up to the period in which it exploded.

    Returns
    -------
    xarray.Dataset
        An array (replication, period) for each variable. Periods count from 1. The coordinate
        ``exploded_at`` is the period in which a path exploded, or 0, and the attribute ``explosive_paths``
        counts such paths.

    Raises
    ------
    InputError
        If an option does not fit the model, or the paths would not fit in memory.

    Notes
    -----
    An explosive path gives a warning. A single path is NaN from the period in which it exploded. One of
    several replications is NaN throughout, so that no average includes it, unless `keep_explosive` is set.

    Examples
    --------
    >>> import hpcdsge as hd
    >>> solution = hd.solve(hd.load_model("growth"), "perturbation", order=2)
    >>> hd.simulate(solution, periods=200, replications=10, seed=1)["c"].shape
    (10, 200)
    >>> hd.simulate(solution, shocks={"e": [1.5, -0.5]})["z"].values.round(4)
    array([0.0105, 0.0065])
    """
    given = {"periods": periods, "replications": replications}
    options.update({name: value for name, value in given.items() if value is not None})
    return analyse(solution, "simulate", seed=seed, backend=backend, **options)


def check(model: Model, options: Options) -> None:
    states_from(model, options.start, "start")
    columns = _columns(model, options)
    if options.shocks is not None:
        for option in ("replications", "burn_in"):
            if getattr(options, option):
                raise OptionError(f"given 'shocks' make one path, with no '{option}'", key=(option,))
        for name, values in options.shocks.items():
            position_of(name, model.shocks.names, "shock", "shocks")
            if len(values) > _periods(options):
                cause = f"shock '{name}' has {len(values)} values, but 'periods' is {options.periods}"
                raise OptionError(cause, key=("periods",))
    kept = (_periods(options) * len(columns) + Strays.none(model).counts.size) * (options.replications or 1)
    working = 3 * (_periods(options) + options.burn_in) * numbers_per_period(model)
    remedy = "keep fewer periods, replications or variables"
    resources.require_memory(8 * (kept + working), resources.memory(), "this simulation", remedy, "periods")


def run(solution: Solution, options: Options, seed: int, backend: Backend) -> xr.Dataset:
    """Simulate paths. `simulate` describes the options and the result."""
    model, periods, count = solution.model, _periods(options), options.replications or 1
    columns = _columns(model, options)
    if options.shocks or options.start:
        given = innovations_of(model, options, seed, range(1)) * bool(options.shocks)
        start = states_from(model, options.start, "start")
        warn_if_outside(solution, np.vstack([start, run_paths(solution, given, start).states[0]]))
    step = len(next(blocks_of(model, count, options.burn_in + periods)))
    rows = [Row((), "i8"), Row((Strays.none(model).counts.size,), "i8"), *[Row((periods,))] * len(columns)]
    exploded_at, tallies, *series = backend.tabulate(
        partial(_simulate, solution, options, seed), count, rows, step
    )
    strays = Strays(model, tallies.sum(axis=0))
    strays.warn_of_domain(0)
    if not (options.shocks or options.start):
        strays.warn_of_bounds(solution)

    names = escaped(series_names(model), ["exploded_at"])
    dataset = xr.Dataset(
        {
            names[column]: (("replication", "period"), rows)
            for column, rows in zip(columns, series, strict=True)
        },
        {
            "replication": np.arange(count),
            "period": np.arange(1, periods + 1),
            "exploded_at": ("replication", exploded_at),
        },
        {"replications": count, "explosive_paths": int(np.count_nonzero(exploded_at))},
    )
    if options.replications is None:
        warn_of_end(int(exploded_at[0]), options.pruning)
        return dataset.squeeze("replication").drop_vars("replication")
    warn_of_explosions(dataset.attrs["explosive_paths"], count, options.pruning, "are NaN")
    return dataset


def _periods(options: Options) -> int:
    return options.periods or max(map(len, (options.shocks or {}).values()), default=0) or _PERIODS


def _columns(model: Model, options: Options) -> list[int]:
    return variable_positions(options.variables, series_names(model))


def innovations_of(model: Model, options: Options, seed: int, block: range) -> Floats:
    """The innovations (replications, burn-in and periods, shocks): those given, or else random ones."""
    periods = options.burn_in + _periods(options)
    if options.shocks is None:
        return innovations(model.shocks, seed, block, periods)
    given = np.zeros((1, periods, len(model.shocks.names)))
    for name, values in options.shocks.items():
        given[0, : len(values), model.shocks.names.index(name)] = values
    return given


def _simulate(solution: Solution, options: Options, seed: int, start: int, stop: int, *outs: Any) -> None:
    series, outs[0][:], strays = _simulate_block(solution, options, seed, range(start, stop))
    outs[1][:1], outs[1][1:] = strays.counts, 0
    for out, paths in zip(outs[2:], series, strict=True):
        out[:] = paths


def _simulate_block(
    solution: Solution, options: Options, seed: int, block: range
) -> tuple[Floats, Ints, Strays]:
    model = solution.model
    drawn = innovations_of(model, options, seed, block)
    start = states_from(model, options.start, "start")
    paths = run_paths(solution, drawn, start, options.pruning, options.burn_in)
    series = paths.series.transpose(2, 0, 1)[_columns(model, options), :, options.burn_in :]
    # A path that exploded while burning in has done so by period 1.
    exploded_at = np.where(paths.is_stable, 0, np.maximum(paths.exploded_at - options.burn_in, 1))
    keeps_start = options.keep_explosive or options.replications is None
    for path in np.flatnonzero(exploded_at):
        series[:, path, exploded_at[path] - 1 if keeps_start else 0 :] = np.nan
    return series, exploded_at, Strays.on(solution, paths, options.burn_in)
