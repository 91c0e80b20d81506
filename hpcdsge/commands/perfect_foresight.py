"""`perfect_foresight_setup`, `perfect_foresight_solver` and `simul`, which is both."""

from contextlib import suppress
from typing import Any

import numpy as np
import xarray as xr

from hpcdsge.commands.call import Call
from hpcdsge.deterministic.foresight import solve_scenario
from hpcdsge.deterministic.from_file import SETUPS, SOLVERS, has_bounds, random_shocks, scenario_of
from hpcdsge.deterministic.scenario import Scenario
from hpcdsge.deterministic.system import System, system_of
from hpcdsge.errors import ComputationError, InputError, warn
from hpcdsge.model.language.simulation import reach
from hpcdsge.numerics import Floats
from hpcdsge.parallel.interface import Backend

# Those after the first line choose among Dynare's ways to the same path.
_ACCEPTED = """periods datafile endval_steady lmmcp linear_approximation
    stack_solve_algo no_homotopy robust_lin_solve minimal_solving_periods endogenous_terminal_period
    homotopy_initial_step_size homotopy_min_step_size homotopy_step_size_increase_success_count
    homotopy_exclude_varexo homotopy_alt_starting_point homotopy_linearization_fallback
    homotopy_marginal_linearization_fallback homotopy_max_completion_share steady_solve_algo steady_tolf
    steady_tolx steady_maxit steady_markowitz"""
OPTIONS = set(_ACCEPTED.split())
LEAVES = ("endo_simul", "exo_simul", "deterministic_simulation")


def run(call: Call, backend: Backend) -> xr.Dataset:
    command = call.command
    is_linear = call.flag("linear_approximation")
    scenario = scenario_of(call.file, [*call.earlier, command], None, has_bounds(command), is_linear)
    levels, attrs = scenario.levels, {}
    if command.name == "perfect_foresight_solver":
        _start_from_last_path(call, scenario)
    if command.name in SOLVERS:
        levels, attrs["residual"], _ = solve_scenario(scenario)
        if not is_linear:
            _warn_of_ignored_bounds(call, scenario, levels)
    longest = reach(call.file.equations)
    return path_result(call, scenario.system, levels, longest["maximum_lag"], longest["maximum_lead"], attrs)


def path_result(
    call: Call, system: System, levels: Floats, lags: int, leads: int, attrs: dict[str, Any]
) -> xr.Dataset:
    """A path, with so many periods before and after it along the dimension `outside`."""
    periods = system.solved(levels).shape[1]
    outside = np.r_[1 - lags : 1, periods + 1 : periods + 1 + leads]
    count, path, ends = len(system.variables), system.solved(levels), levels[:, outside + system.lags - 1]
    arrays = {
        "path": (("variable", "period"), path[:count]),
        "shock_path": (("shock", "period"), path[system.size :]),
        "boundary": (("variable", "outside"), ends[:count]),
        "shock_boundary": (("shock", "outside"), ends[system.size :]),
    }
    is_random = [int(name in random_shocks(system, call.command)) for name in system.shocks]
    coordinates = {
        "variable": list(system.variables),
        "shock": np.array(system.shocks, str),
        "is_random": ("shock", np.array(is_random, int)),
        "period": np.arange(1, periods + 1),
        "outside": outside,
    }
    return xr.Dataset(arrays, coordinates, attrs)


def leaves(result: xr.Dataset) -> dict[str, Any]:
    lags = int((result["outside"].values < 1).sum())

    def whole(path: str, boundary: str) -> Floats:
        ends = result[boundary].values
        return np.hstack([ends[:, :lags], result[path].values, ends[:, lags:]])

    shocks = whole("shock_path", "shock_boundary")[result["is_random"].values > 0]
    found: dict[str, Any] = {"endo_simul": whole("path", "boundary"), "exo_simul": shocks.T}
    if "residual" in result.attrs:
        found["deterministic_simulation"] = {"status": 1.0, "error": float(result.attrs["residual"])}
    return found


def _start_from_last_path(call: Call, scenario: Scenario) -> None:
    """With no new setup, the guess is the last solver's path. A file's own homotopy relies on that."""
    setup, path = call.last(*SETUPS), None
    assert setup is not None
    edited = call.command.calibration.raw.edits.get("endo_simul")
    for earlier in call.earlier[setup.number - 1 :]:  # in order, so that each finds the one before it done
        if earlier.name in SOLVERS and earlier.calibration.raw.edits.get("endo_simul") is edited:
            with suppress(ComputationError):
                path = call.result_of(earlier)["path"].values
    if path is not None and path.shape[1] == scenario.periods:
        scenario.system.solved(scenario.levels)[: len(path)] = path


def _warn_of_ignored_bounds(call: Call, scenario: Scenario, levels: Floats) -> None:
    with suppress(InputError):  # a tag that cannot be read is one more that is ignored
        if (bounded := system_of(call.file)) is not scenario.system and bounded.lags == scenario.system.lags:
            kernel = bounded.bind(scenario.parameters, scenario.steady)
            for period, row in np.argwhere(np.abs(bounded.evaluate(kernel, levels)[0]).T > 1e-6)[:1]:
                warn(
                    f"{call.command.place}: the path breaks the bound of {bounded.equations[row].name} "
                    f"in period {period + 1}. As in Dynare, bounds count only with the option lmmcp"
                )
