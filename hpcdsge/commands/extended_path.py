"""`extended_path`: a simulation of the nonlinear model in which agents expect no further shock."""

import numpy as np
import xarray as xr

from hpcdsge.commands import perfect_foresight
from hpcdsge.commands.call import Call
from hpcdsge.deterministic.extended import extend, returning_to_steady_state
from hpcdsge.deterministic.from_file import has_bounds, set_history
from hpcdsge.deterministic.surprises import Surprises
from hpcdsge.errors import warn
from hpcdsge.options import MOST_PERIODS
from hpcdsge.parallel.interface import Backend

OPTIONS = {"periods", "solver_periods", "order", "lmmcp"}
LEAVES = ("endo_simul", "exo_simul")
leaves = perfect_foresight.leaves


def check(call: Call) -> bool:
    if call.command.options.get("order", call.nested("ep", "stochastic", "order")):
        raise call.error(
            "hpcdsge has only order=0, in which agents expect no risk. For agents who do, solve the model "
            "globally"
        )
    if call.nested("ep", "innovation_distribution") not in (None, "gaussian"):
        raise call.error("it draws its shocks; for given ones, use hd.extended_path(model, shocks=...)")
    if "periods" not in call.command.options:
        raise call.error("it needs the option periods")
    return False


def run(call: Call, backend: Backend) -> xr.Dataset:
    check(call)
    model, horizon = call.model(), call.nested("ep", "periods")
    horizon = call.count(
        "solver_periods", int(horizon) if isinstance(horizon, float) else 200, 1, MOST_PERIODS
    )
    scenario = returning_to_steady_state(model, horizon, {}, has_bounds(call.command))
    set_history(scenario, call.command)
    draws = Surprises(periods=call.count("periods", 0, 1, MOST_PERIODS), seed=call.seed)
    draws.check(model)
    path, warnings = extend(scenario, draws.innovations(model), "solver_periods")
    for message in warnings:
        warn(message)
    system = scenario.system
    levels = np.hstack([scenario.levels[:, : system.lags], path, scenario.levels[:, -system.leads :]])
    return perfect_foresight.path_result(call, system, levels, 1, 0, {})
