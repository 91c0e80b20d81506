"""The path of an economy whose agents know all future shocks."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import xarray as xr
from pydantic import Field

from hpcdsge import options as base
from hpcdsge.deterministic.ending import end_jump
from hpcdsge.deterministic.from_file import SOLVERS, scenario_of
from hpcdsge.deterministic.scenario import Scenario
from hpcdsge.deterministic.solver import Solved, not_unique, solve_path
from hpcdsge.deterministic.surprises import by_name, check_lengths, given_options, history_of
from hpcdsge.deterministic.system import system_of
from hpcdsge.errors import warn
from hpcdsge.model.language.calibration import Calibration
from hpcdsge.model.language.commands import Command
from hpcdsge.model.model import Model, per_model
from hpcdsge.model.reading import read_commands
from hpcdsge.parallel.interface import Backend
from hpcdsge.simulation.lookup import position_of
from hpcdsge.symbolic.expression import parameter, variable

_PERIODS = 200


class Options(base.Options):
    periods: int | None = Field(None, ge=1, le=base.MOST_PERIODS)
    shocks: dict[str, list[float]] | None = None
    initial: dict[str, float | list[float]] | None = None
    terminal: dict[str, float] | None = None

    @property
    def length(self) -> int:
        return self.periods or _PERIODS + max(map(len, (self.shocks or {}).values()), default=0)


def perfect_foresight(
    model: Model,
    periods: int | None = None,
    shocks: Mapping[str, Sequence[float]] | None = None,
    *,
    initial: Mapping[str, float | Sequence[float]] | Model | None = None,
    terminal: Mapping[str, float] | Model | None = None,
) -> xr.Dataset:
    """Solve the nonlinear model when all shocks are known in period 1.

    It solves f(y(t-1), y(t), y(t+1), x(t)) = 0 for t = 1, ..., T at once, given y(0) and y(T+1). Leads and
    lags may be of any length, and `max`, `min` and `mcp` tags hold exactly. Newton's method runs until its
    step is below 1e-10 of 1 + |y|. If it fails, the shocks are grown from zero.

    With none of `shocks`, `initial` and `terminal`, the problem is that of the model file's last
    `perfect_foresight_solver` or `simul`, if it has one.

    Parameters
    ----------
    model : Model
    periods : int, optional
        T. By default 200 more than the longest list in `shocks`.
    shocks : dict of str to list of float, optional
        The levels of shocks from period 1. After its list ends, a shock is at its terminal value.
    initial : dict of str to float, or Model, optional
        Values in period 0. A list gives several periods, and ends with period 0. A state such as ``k_lag``
        gives its value in period 1. The other variables are at the steady state, which is solved again if
        shocks are named. A model stands for its steady state.
    terminal : dict of str to float, or Model, optional
        Values after period T, in the same way. So ``{"tax": 0.2}`` sets that shock for good from period 1,
        and ends the path at the new steady state. In equations, `steady_state(y)` is the terminal value.

    Returns
    -------
    xarray.Dataset
        An array of levels for each variable and shock, by period from 1. The attribute ``residual`` is the
        largest error in any equation.

    Raises
    ------
    InputError
        If an argument names something that the model lacks.
    ComputationError
        If no path is found. The message gives the period and the equation with the largest residual.

    Notes
    -----
    A warning says when the path jumps at its end, because the horizon is too short or the terminal values are
    not a steady state.

    Examples
    --------
    Consumption falls at once on the news that productivity will drop in period 3:

    >>> import hpcdsge as hd
    >>> model = hd.load_model("growth")
    >>> path = hd.perfect_foresight(model, periods=200, shocks={"e": [0, 0, -3]})
    >>> bool(path["c"].sel(period=1) < model.steady_state["c"])
    True
    """
    ends = {"initial": initial, "terminal": terminal}
    ends = {name: steady_levels(each) if isinstance(each, Model) else each for name, each in ends.items()}
    given = given_options(model, "perfect_foresight", periods=periods, shocks=shocks, **ends)
    return run(model, Options.parse(given, "perfect_foresight"), None)


def check(model: Model, options: Options) -> None:
    check_lengths(options.shocks or {}, model.shocks.names, options.length)
    history_of(model, options.initial or {})
    for name in options.terminal or {}:
        position_of(name, [*model.variables, *model.shocks.names], "variable", "terminal")


def run(model: Model, options: Options, backend: Backend | None) -> xr.Dataset:
    check(model, options)
    scenario = _scenario(model, options)
    system, (levels, residual, _) = scenario.system, solve_scenario(scenario)
    names = [*system.variables, *system.shocks]
    dataset = by_name(names, system.solved(levels)[[system.row[name] for name in names]])
    dataset.attrs["residual"] = residual
    return dataset


def solve_scenario(scenario: Scenario) -> Solved:
    solved = solve_path(scenario.system, scenario.kernel, scenario.levels)
    if solved.undetermined:
        warn(not_unique(solved.undetermined))
    if jump := end_jump(scenario, solved.levels):
        warn(jump)
    return solved


def steady_levels(model: Model) -> dict[str, float]:
    """Of the variables and the shocks."""
    return {**model.steady_state, **dict(zip(model.shocks.names, model.shocks.mean.tolist(), strict=True))}


def _scenario(model: Model, options: Options) -> Scenario:
    if options.shocks is options.initial is options.terminal is None and (commands := _own_commands(model)):
        return scenario_of(model.file, commands, options.periods)
    system, initial = system_of(model.file), options.initial or {}
    first, last = (
        system.point(_levels(model, each), model.parameters) for each in (initial, options.terminal or {})
    )
    scenario = Scenario.between(system, model.parameters, first, last, options.length)
    for (name, period), value in history_of(model, initial).items():
        scenario.set(name, period, value)
    for name, values in (options.shocks or {}).items():
        scenario.set(name, 1, values)
    return scenario


def _levels(model: Model, given: Mapping[str, Any]) -> dict[str, float]:
    """The numbers that are given, and else the steady state at the shocks among them."""
    levels = steady_levels(model)
    given = {name: value for name, value in given.items() if name in levels and not isinstance(value, list)}
    shocks = {name: given.get(name, levels[name]) for name in model.shocks.names}
    if any(shocks[name] != levels[name] for name in shocks) and not given.keys() >= set(model.variables):
        values = {parameter(name): value for name, value in model.parameters.items() if not math.isnan(value)}
        values |= {variable(name): value for name, value in model.steady_values.items()}
        levels |= model.file.steady_state_at(Calibration(values, {}), shocks)
    return levels | given


@per_model
def _own_commands(model: Model) -> list[Command]:
    """Up to the solver whose calibration the model has, or else up to the last one."""
    if not model.file.has_command(*SOLVERS):
        return []
    commands = read_commands(model.recipe.source, model.overrides)
    solvers = [each.number for each in commands if each.name in SOLVERS]
    return commands[: model.recipe.command if model.recipe.command in solvers else max(solvers, default=0)]
