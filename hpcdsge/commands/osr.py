"""`osr`: the parameters of a rule that minimise a weighted sum of variances, and `stoch_simul` at them."""

import math
from dataclasses import replace
from typing import Any

import xarray as xr

from hpcdsge.commands import stoch_simul
from hpcdsge.commands.call import Call
from hpcdsge.errors import OptionError, collecting_warnings, listed, warn
from hpcdsge.model.model import Model
from hpcdsge.parallel.interface import Backend
from hpcdsge.policy.simple_rules import RuleSearch

# The search is always the same, and ends where rounding does.
OPTIONS = stoch_simul.OPTIONS | {
    "opt_algo",
    "optim",
    "huge_number",
    "silent_optimizer",
    "analytic_derivation",
}
LEAVES = (*stoch_simul.LEAVES, "osr")


def check(call: Call) -> bool:
    _searched(call)
    return stoch_simul.check(call)


def run(call: Call, backend: Backend) -> xr.Dataset:
    names, bounds, model = _searched(call), call.command.calibration.table("osr_params_bounds"), call.model()
    parameters = {}
    for name in names:
        lower, upper = bounds.get((name,), (-math.inf, math.inf))
        parameters[name] = min(max(model.parameters[name], lower), upper), lower, upper
    weights = {
        ", ".join(pair): own[0] for pair, own in call.command.calibration.table("optim_weights").items()
    }
    try:
        model = _with_others_held(call, model, names)
        found = RuleSearch.of(model, parameters, {"weights": weights, "draws": 0}).run(backend)
    except OptionError as error:
        raise call.error(error.cause) from None
    best = model.with_parameters(dict(zip(names, found["estimate"].values.tolist(), strict=True)))
    linear = replace(call, command=replace(call.command, settings={**call.command.settings, "order": 1.0}))
    arrays = stoch_simul.arrays_of(linear, stoch_simul.local_solution(linear, best), backend)
    return arrays.merge(found).assign_attrs(
        {key: found.attrs[key] for key in found.attrs if key != "seconds"}
    )


def leaves(result: xr.Dataset) -> dict[str, Any]:
    best = dict(zip(result["parameter"].values.tolist(), result["estimate"].values.tolist(), strict=True))
    own = {"objective_function": float(result["loss"]), "optim_params": best, "error_indicator": 0.0}
    return stoch_simul.leaves(result) | {"osr": own}


def _searched(call: Call) -> list[str]:
    given = call.command.calibration
    if "osr_params" not in given.written or not given.written["osr_params"].names:
        raise call.error("it needs osr_params before it, with the parameters of the rule")
    if "optim_weights" not in given.written:
        raise call.error("it needs an optim_weights block before it")
    names = call.among(given.written["osr_params"].names, "parameter", call.declarations.names("parameter"))
    if others := [name for (name,) in given.raw.tables.get("osr_params_bounds", ()) if name not in names]:
        raise call.error(f"osr_params_bounds has {listed(others)}, which osr_params does not list")
    return names


def _with_others_held(call: Call, model: Model, names: list[str]) -> Model:
    """As in Dynare, a parameter that an assignment computed from one of the rule's keeps its value."""
    with collecting_warnings():
        moved = model.with_parameters({name: model.parameters[name] * (1 + 1e-9) + 1e-12 for name in names})
    own = {*names, *(leaf.name for leaf in call.command.calibration.raw.stated)}
    values = {
        name: model.parameters[name] for name in call.declarations.names("parameter") if name not in own
    }
    held = {name: value for name, value in values.items() if abs(moved.parameters[name] - value) > 0}
    if held:
        warn(
            f"{call.command.place}: the file computes {listed(held)} from the rule's parameters, but as in "
            "Dynare osr leaves that as it is; to have it follow, define it in the model with #"
        )
    return model.with_parameters(held) if held else model
