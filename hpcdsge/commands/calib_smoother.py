"""`calib_smoother`: the smoothed variables and shocks, at the calibration or at an estimation's values."""

import xarray as xr

from hpcdsge.commands.call import Call
from hpcdsge.commands.estimation import leaves as leaves
from hpcdsge.estimation.likelihood.density import Posterior
from hpcdsge.estimation.likelihood.parameters import EstimatedParameters, sized_by
from hpcdsge.estimation.likelihood.preparation import Context, checked, prepare
from hpcdsge.estimation.likelihood.result import of_series
from hpcdsge.estimation.likelihood.statement import LIKELIHOOD_OPTIONS, setting
from hpcdsge.parallel.interface import Backend

OPTIONS = LIKELIHOOD_OPTIONS | {"parameter_set", "filtered_vars"}
LEAVES = {"SmoothedVariables", "SmoothedShocks", "UpdatedVariables", "FilteredVariables"}
_ARRAYS = {"posterior_mode": "estimate", "mle_mode": "estimate"}


def run(call: Call, backend: Backend) -> xr.Dataset:
    posterior = smoother_at(call, "calibration")
    arrays = of_series(posterior, posterior.start, None, backend)
    arrays["log_likelihood"] = posterior.log_likelihood(posterior.start)
    return xr.Dataset(arrays, attrs={"variables": " ".join(call.variables)})


def smoother_at(call: Call, default: str | None) -> Posterior:
    """The filter at the command's `parameter_set`, which is its start."""
    context = Context(call.recipe, call.command.calibration, call.command)
    return checked(prepare(context, {}, held=parameter_set(call, default)), is_estimated=False)


def parameter_set(call: Call, default: str | None) -> dict[str, float]:
    """The values that replace the calibration's. The default None is any estimation's result."""
    earlier = call.last("estimation")
    result = call.result_of(earlier) if earlier else xr.Dataset()
    last = next((name for name in ("posterior_mean", "estimate") if name in result), "calibration")
    chosen = str(setting(call.command, "parameter_set", default or last))
    if chosen == "calibration":  # which holds all of the estimates but the measurement errors
        taken = result[last].to_series().to_dict() if last in result else {}
        return {name: x for name, x in taken.items() if {*sized_by(name)} & {*call.file.structure.variables}}
    if chosen == "prior_mean":
        parameters = EstimatedParameters.of(call.command.calibration.estimated, {}, 0)
        if parameters.priors:
            return {name: prior.mean for name, prior in zip(parameters.names, parameters.priors, strict=True)}
    elif chosen in (*_ARRAYS, "estimate", "posterior_mean", "posterior_median"):
        if (name := _ARRAYS.get(chosen, chosen)) in result:
            return result[name].to_series().to_dict()
    else:
        raise call.error(f"hpcdsge does not have parameter_set={chosen}")
    raise call.error(f"parameter_set={chosen} needs the priors or the estimation that give those values")
