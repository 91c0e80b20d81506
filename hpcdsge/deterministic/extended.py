"""The extended path: a perfect-foresight problem after each period's surprise."""

from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np
import xarray as xr
from pydantic import Field

from hpcdsge import options as base
from hpcdsge.deterministic.ending import end_jump
from hpcdsge.deterministic.foresight import steady_levels
from hpcdsge.deterministic.scenario import Scenario
from hpcdsge.deterministic.solver import not_unique, solve_path
from hpcdsge.deterministic.surprises import Surprises, by_name, given_options, history_of
from hpcdsge.deterministic.system import system_of
from hpcdsge.errors import ConvergenceError, OptionError, warn
from hpcdsge.model.model import Model
from hpcdsge.numerics import Floats
from hpcdsge.parallel.interface import Backend
from hpcdsge.parallel.local import given_or_local


class Options(Surprises):
    replications: int | None = Field(None, ge=1, le=base.MOST_REPLICATIONS)
    horizon: int = Field(200, ge=1, le=base.MOST_PERIODS)


def extended_path(
    model: Model,
    periods: int | None = None,
    replications: int | None = None,
    *,
    shocks: Mapping[str, Sequence[float]] | None = None,
    initial: Mapping[str, float | Sequence[float]] | None = None,
    horizon: int = 200,
    seed: int = 0,
    backend: Backend | None = None,
) -> xr.Dataset:
    """Simulate the nonlinear model with agents who are surprised by each shock, and expect no other.

    In each period it solves the perfect-foresight path back to the steady state, and keeps its first period.

    Parameters
    ----------
    model : Model
    periods : int, optional
        By default 100, or the length of the longest list in `shocks` if that is more.
    replications : int, optional
        The number of paths. By default there is one, and the result has no dimension ``replication``.
    shocks : dict of str to list of float, optional
        Innovations from period 1, in the shocks' own units. All others are zero. By default they are drawn.
    initial : dict of str to float, optional
        Variables in period 0, as for `perfect_foresight`. The others start at the steady state.
    horizon : int, default 200
        The periods of each perfect-foresight path.
    seed : int, default 0
        With the same seed, the draws are those of `simulate`.
    backend : Backend, optional
        From `open_backend`. The replications are spread over it, and do not depend on it.

    Returns
    -------
    xarray.Dataset
        An array of levels (replication, period) for each variable and shock. Periods count from 1.

    Raises
    ------
    ComputationError
        If some period has no path. The message gives it, and the equation with the largest residual.

    References
    ----------
    Fair and Taylor (1983).

    Examples
    --------
    >>> import hpcdsge as hd
    >>> hd.extended_path(hd.load_model("nk_zlb"), periods=20, replications=2, seed=1)["r"].shape
    (2, 20)
    """
    given = {"periods": periods, "replications": replications, "shocks": shocks, "initial": initial}
    options = given_options(model, "extended_path", **given, horizon=horizon, seed=seed)
    return run(model, Options.parse(options, "extended_path"), given_or_local(backend))


def check(model: Model, options: Options) -> None:
    options.check(model, options.replications or 1)
    if options.shocks is not None and options.replications:
        raise OptionError("given 'shocks' make one path, with no 'replications'", key=("replications",))


def run(model: Model, options: Options, backend: Backend) -> xr.Dataset:
    check(model, options)
    system, count = system_of(model.file), options.replications or 1
    found = list(backend.map(partial(_replication, model, options), ((each,) for each in range(count))))
    for message in next((messages for _, messages in found if messages), []):
        warn(message)
    paths = np.stack([path for path, _ in found], axis=1)
    names = [*system.variables, *system.shocks]
    return by_name(names, (paths if options.replications else paths[:, 0])[[system.row[x] for x in names]])


def _replication(model: Model, options: Options, number: int) -> tuple[Floats, list[str]]:
    scenario = returning_to_steady_state(model, options.horizon, history_of(model, options.initial))
    try:
        return extend(scenario, options.innovations(model, number))
    except ConvergenceError as error:
        raise (
            ConvergenceError(f"in replication {number}, {error}") if options.replications else error
        ) from None


def returning_to_steady_state(
    model: Model, horizon: int, history: Mapping[tuple[str, int], float], has_bounds: bool = True
) -> Scenario:
    system = system_of(model.file, has_bounds)
    steady = system.point(steady_levels(model), model.parameters)
    scenario = Scenario.between(system, model.parameters, steady, steady, horizon)
    for (name, period), value in history.items():
        scenario.set(name, period, value)
    return scenario


def extend(scenario: Scenario, innovations: Floats, option: str = "horizon") -> tuple[Floats, list[str]]:
    """The (names, periods) for innovations (periods, shocks), and warnings. `option` sets the horizon."""
    system, levels, is_short, free = scenario.system, scenario.levels.copy(), None, ""
    path = np.empty((len(levels), len(innovations)))
    for period, surprise in enumerate(innovations):
        levels[system.size :, system.lags] += surprise
        try:
            levels, _, undetermined = solve_path(system, scenario.kernel, levels, period + 1)
        except ConvergenceError as error:
            raise ConvergenceError(f"after the shocks of period {period + 1}, {error}") from None
        free = free or undetermined
        if is_short is None and end_jump(scenario, levels, 0):
            is_short = _depends_on_horizon(scenario, levels)
        path[:, period] = levels[:, system.lags]
        levels[:, :-1] = levels[:, 1:]  # the rest of this plan is the next one's guess
    short = f"the plans end before they reach the steady state, which changes the path; raise `{option}`"
    return path, [short] * bool(is_short) + [not_unique(free)] * bool(free)


def _depends_on_horizon(scenario: Scenario, levels: Floats) -> bool:
    """Whether a plan twice as long would start otherwise. A jump at its far end is seldom felt."""
    system = scenario.system
    try:
        longer = solve_path(system, scenario.kernel, np.pad(levels, ((0, 0), (0, scenario.periods)), "edge"))
    except ConvergenceError:
        return True
    change = np.abs(longer.levels[:, system.lags] - levels[:, system.lags])
    return bool((change > 1e-3 * np.ptp(levels, axis=1) + 1e-9).any())
