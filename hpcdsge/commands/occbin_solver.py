"""`occbin_solver`: the piecewise-linear solution, after a sequence of surprises."""

from typing import Any

import numpy as np
import xarray as xr

from hpcdsge.analysis.simulate import simulate
from hpcdsge.commands.call import Call
from hpcdsge.deterministic.from_file import SOLVERS
from hpcdsge.deterministic.piecewise import LOOKAHEAD, simulate_regimes
from hpcdsge.deterministic.surprises import Surprises
from hpcdsge.errors import warn
from hpcdsge.options import MOST_PERIODS
from hpcdsge.parallel.interface import Backend

_ACCEPTED = """simul_periods simul_check_ahead_periods simul_maxit simul_curb_retrench simul_debug
    simul_reset_check_ahead_periods simul_periodic_solution"""
OPTIONS = set(_ACCEPTED.split())
LEAVES = ("occbin",)
TAKES_METHOD = True
# Fields of options_.occbin.simul that would change the path.
_NOT_READ = ("SHOCKS", "endo_init", "exo_pos", "init_regime", "init_binding_indicator")


def run(call: Call, backend: Backend) -> xr.Dataset:
    if (setup := call.last("occbin_setup")) is None:
        raise call.error("it needs an occbin_setup before it, which takes up the surprise shocks")
    for name in (name for name in _NOT_READ if call.nested("occbin", "simul", name) is not None):
        raise call.error(f"hpcdsge does not read options_.occbin.simul.{name}; use a shocks(surprise) block")
    model, given = call.model(), setup.calibration.path("surprise")
    unused = {"histval": setup.calibration.histval, "shocks that are foreseen": setup.calibration.path()}
    for what in (what for what, each in unused.items() if each and not call.file.has_command(*SOLVERS)):
        warn(
            f"{call.command.place}: as in Dynare, occbin_solver ignores {what}. It starts at the steady "
            "state, and takes only the shocks of a shocks(surprise) block"
        )
    own = call.nested("occbin", "simul", "periods")
    periods = call.count("simul_periods", int(own) if isinstance(own, float) else 100, 1, MOST_PERIODS)
    periods = max([periods, *(period for _, period in given)])
    Surprises(periods=periods, shocks={}).check(model)
    shocks, innovations = model.shocks.names, np.zeros((periods, len(model.shocks.names)))
    for (name, period), value in given.items():
        if period < 1:
            raise call.error(f"{name} has a surprise in period {period}, but periods count from 1")
        innovations[period - 1, shocks.index(name)] = value
    lookahead = max(call.count("simul_check_ahead_periods", LOOKAHEAD, 1, 10**5), LOOKAHEAD)
    found = simulate_regimes(model, innovations, {}, lookahead)
    arrays = {
        "path": (("variable", "period"), found.path),
        "linear": (("variable", "period"), found.linear),
        "regime": (("constraint", "period"), found.regime.astype(int)),
        "shock_path": (("shock", "period"), innovations.T),
        "steady_state": ("variable", [*model.steady_state.values()]),
    }
    if call.solve:  # the method's own path, on the same shocks
        own = {name: innovations[:, column].tolist() for column, name in enumerate(shocks)}
        simulated = simulate(
            call.solve(model), periods, shocks=own, variables=model.variables, backend=backend
        )
        arrays["path"] = ("variable", "period"), simulated.to_dataarray().values
        del arrays["regime"]
    names = {"variable": model.variables, "constraint": found.constraints, "shock": shocks}
    coordinates = {dimension: np.array(each, str) for dimension, each in names.items()}
    return xr.Dataset(arrays, {**coordinates, "period": np.arange(1, periods + 1)})


def leaves(result: xr.Dataset) -> dict[str, Any]:
    names = {"piecewise": "path", "linear": "linear", "shocks_sequence": "shock_path", "ys": "steady_state"}
    return {"occbin": {"simul": {field: result[name].values.T for field, name in names.items()}}}
