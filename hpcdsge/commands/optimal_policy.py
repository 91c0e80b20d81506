"""`ramsey_policy` and `discretionary_policy`: `stoch_simul`, and then the planner's objective."""

from typing import Any

import xarray as xr

from hpcdsge.commands import evaluate_planner_objective as objective
from hpcdsge.commands import stoch_simul
from hpcdsge.commands.call import Call
from hpcdsge.parallel.interface import Backend

_OWN = {"instruments", "planner_discount", "planner_discount_latex_name", "discretionary_tol"}
OPTIONS = stoch_simul.OPTIONS | _OWN
LEAVES = (*stoch_simul.LEAVES, *objective.LEAVES)
TAKES_METHOD = True


def check(call: Call) -> bool:
    if call.command.name == "discretionary_policy" and call.count("order", 1) > 1:
        raise call.error("its rules are linear, so order must be 1")
    return stoch_simul.check(call)


def run(call: Call, backend: Backend) -> xr.Dataset:
    model = call.model()
    solution = call.solve(model) if call.solve else stoch_simul.local_solution(call, model)
    values = objective.values_of(call, solution, backend)
    return stoch_simul.arrays_of(call, solution, backend).merge(values).assign_attrs(values.attrs)


def leaves(result: xr.Dataset) -> dict[str, Any]:
    return stoch_simul.leaves(result) | objective.leaves(result)
