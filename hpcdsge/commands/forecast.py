"""`forecast`: the first-order path from histval or from the steady state, with bands for later shocks."""

import numpy as np
import xarray as xr
from scipy import special

from hpcdsge.commands.call import Call
from hpcdsge.commands.estimation import leaves as leaves
from hpcdsge.errors import ComputationError, listed, warn
from hpcdsge.estimation.likelihood.causes import explained
from hpcdsge.estimation.likelihood.linear_form import Linear, LinearForm
from hpcdsge.estimation.likelihood.observations import Observations
from hpcdsge.estimation.likelihood.options import Likelihood
from hpcdsge.estimation.likelihood.smoothing import forecast_of
from hpcdsge.estimation.likelihood.steady_states import values_of
from hpcdsge.model.linearisation import first_order
from hpcdsge.parallel.interface import Backend

OPTIONS = {"periods", "conf_sig"}
LEAVES = {"forecast"}


def run(call: Call, backend: Backend) -> xr.Dataset:
    calibration, in_logs = call.command.calibration, call.flag("loglinear")
    periods, level = call.count("periods", 0, 0, 100_000) or 5, call.number("conf_sig", 0.9)
    if not 0 < level < 1:
        raise call.error(f"conf_sig must be between 0 and 1, not {level:g}")
    if call.last("smoother2histval"):
        raise call.error("hpcdsge does not have smoother2histval; use the option forecast of estimation")
    if "histval_file" in calibration.written or any(
        name in call.declarations.deterministic for name, _ in calibration.path()
    ):
        raise call.error("hpcdsge cannot forecast from a histval_file, nor with a path of a varexo_det")
    model, nothing = call.model(), np.empty((0, 0))
    first_order(model)  # for its diagnosis
    form = LinearForm(
        model,
        Observations((), nothing, nothing, np.empty(0)),
        Likelihood(loglinear=in_logs, lik_init=2),
        {},
    )
    if not isinstance(linear := form.solve(values_of(model), model.shocks.covariance.copy()), Linear):
        raise ComputationError(explained(linear))

    state, history, unset = np.zeros(len(linear.transition)), calibration.histval, []
    for row, leaf in enumerate(form.lagged if history else ()):
        if leaf.name in model.structure.auxiliaries:
            continue
        value, steady = history.get((leaf.name, leaf.shift), 0.0), model.steady_value(leaf)
        unset += [f"{leaf.name}({leaf.shift})"] * (
            (leaf.name, leaf.shift) not in history and abs(steady) > 1e-9
        )
        if in_logs and leaf.op == "variable" and value <= 0:
            raise call.error(f"with loglinear, histval must give {leaf.name}({leaf.shift}) a positive value")
        state[row] = np.log(value / steady) if in_logs and leaf.op == "variable" else value - steady
    if unset:
        warn(f"histval leaves out {listed(unset)}, which as in Dynare is then 0, and not its steady state")
    path, std = forecast_of(linear, state, periods)
    path, width = path + linear.levels[:, None], special.ndtri((1 + level) / 2) * std
    arrays = {"forecast": path, "forecast_lower": path - width, "forecast_upper": path + width}
    return xr.Dataset(
        {name: (("variable", "horizon"), values) for name, values in arrays.items()},
        {"variable": [*model.variables], "horizon": np.arange(periods) + 1},
        {"variables": " ".join(call.variables), "level": level},
    )
