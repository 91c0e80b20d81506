"""`evaluate_planner_objective`: the discounted sum of a planner's objective, under the latest solution."""

from typing import Any

import numpy as np
import xarray as xr

from hpcdsge import methods
from hpcdsge.commands.call import Call
from hpcdsge.commands.stoch_simul.sample import first_states
from hpcdsge.errors import listed, warn
from hpcdsge.model.model import Model
from hpcdsge.model.policy import Planner
from hpcdsge.numerics import Floats
from hpcdsge.parallel.interface import Backend
from hpcdsge.simulation.summary import ERROR
from hpcdsge.simulation.welfare import Simulation, welfare_of
from hpcdsge.solution import Solution
from hpcdsge.symbolic.evaluation import evaluate
from hpcdsge.symbolic.expression import Expr

OPTIONS = {"periods", "drop"}  # Dynare's are for a simulation, which no order needs here
LEAVES = ("planner_objective_value",)
TAKES_METHOD = True

_PATHS = ("perfect_foresight_solver", "simul")
_SOLVERS = ("stoch_simul", "ramsey_policy", "discretionary_policy", *_PATHS)
_UNDISCOUNTED = "planner_discount is 1, so the sum of the objective has no finite value"


def check(call: Call) -> bool:
    planner_of(call)
    if call.last(*_SOLVERS) is None:
        raise call.error("it needs a solution before it, from stoch_simul or perfect_foresight_solver")
    return False


def planner_of(call: Call) -> Planner:
    if (planner := call.file.planner) is None:
        raise call.error("it needs ramsey_model or discretionary_policy, and a planner_objective")
    return planner


def run(call: Call, backend: Backend) -> xr.Dataset:
    check(call)
    if (solver := call.last(*_SOLVERS)) and solver.name in _PATHS:
        return _along(call, call.result_of(solver))
    model = call.model()
    return values_of(call, call.solve(model) if call.solve else methods.solve(model, "perturbation"), backend)


def values_of(call: Call, solution: Solution, backend: Backend) -> xr.Dataset:
    """The mean of the sum, and its value at the start, with the multipliers at their steady state and at 0.

    As in Dynare, Ramsey's is expanded to the command's order, so at order 1 it ignores risk.
    """
    model, planner = solution.model, planner_of(call)
    names = ["unconditional", "conditional", "conditional_zero_multipliers"]
    if evaluate([planner.discount], model.steady_value)[0] == 1:
        warn(_UNDISCOUNTED)
        return xr.Dataset(dict.fromkeys(names, np.nan))
    sums, states = ((planner.objective, planner.discount),), _start(call, model)
    is_multiplier = np.array(
        [state.leaf.name in planner.multipliers for state in model.structure.states], bool
    )
    order = 2 if planner.is_discretionary else call.count("order", 2, 1, 60)
    first, second = (
        welfare_of(
            solution, sums, start, Simulation.parse({}, ""), call.seed, backend, None if call.solve else order
        )
        for start in (np.where(is_multiplier, each, states) for each in (model.steady_state_point, 0))
    )
    arrays = dict(zip(names, [*first.values[::-1, 0], second.values[0, 0]], strict=True))
    if len(first.noise):
        errors = np.linalg.norm([*first.noise.T[0, ::-1], second.noise[:, 0, 0]], axis=1)
        arrays |= {name + ERROR: error for name, error in zip(names, errors, strict=True)}
    return xr.Dataset(arrays, attrs={"objective_order": first.attributes.get("order", 0)})


def leaves(result: xr.Dataset) -> dict[str, Any]:
    conditional: Any = float(result["conditional"])
    if "conditional_zero_multipliers" in result:
        zero = float(result["conditional_zero_multipliers"])
        conditional = {"zero_initial_multiplier": zero, "steady_initial_multiplier": conditional}
    own = {"conditional": conditional, "unconditional": float(result["unconditional"])}
    return {"planner_objective_value": own}


def _start(call: Call, model: Model) -> Floats:
    """The states after histval and the shocks of period 1."""
    given = call.command.calibration
    shocks = given.path()
    if later := [name for name, period in shocks if period > 1]:
        warn(f"the planner's objective ignores the values of {listed(dict.fromkeys(later))} after period 1")
    named = {*planner_of(call).multipliers, *(name for name, _ in given.histval)}
    held = dict.fromkeys(state.leaf.name for state in model.structure.states if given.histval)
    if zeros := [name for name in held if name not in named and model.steady_state.get(name)]:
        warn(f"histval leaves out {listed(zeros)}, which therefore start at 0 and not at the steady state")
    means = zip(model.shocks.names, model.shocks.mean, strict=True)
    innovations = np.array([shocks.get((name, 1), mean) - mean for name, mean in means])
    return first_states(model, given.histval, innovations)


def _along(call: Call, solved: xr.Dataset) -> xr.Dataset:
    """Beyond the path's end the objective keeps its last value."""
    planner, periods = planner_of(call), solved["period"].values
    parameters = call.file.parameters_in(call.command.calibration)

    def value_of(leaf: Expr) -> Any:
        if leaf.op == "parameter":
            return parameters[leaf.name]
        dim, prefix = ("variable", "") if leaf.name in solved["variable"] else ("shock", "shock_")
        path, ends = (solved[prefix + name].sel({dim: leaf.name}) for name in ("path", "boundary"))
        dates, levels = np.r_[periods, ends["outside"]], np.r_[path, ends]
        if leaf.op == "steady":
            return levels[dates.argmax()]
        if 1 + leaf.shift < dates.min():
            raise call.error(f"the path's history does not reach the objective's {leaf!r}")
        return np.interp(periods + leaf.shift, np.sort(dates), levels[dates.argsort()])

    values, discount = evaluate([planner.objective, planner.discount], value_of)
    if discount == 1:
        warn(_UNDISCOUNTED)
    last, weights = values[-1] / (1 - discount or np.nan), discount ** np.arange(len(values) + 1)
    return xr.Dataset({"unconditional": last, "conditional": weights @ np.r_[values, last]})
