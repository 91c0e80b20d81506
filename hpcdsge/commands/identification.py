"""`identification`: the parameters that the observables cannot tell apart."""

import xarray as xr

from hpcdsge.commands.calib_smoother import parameter_set
from hpcdsge.commands.call import Call
from hpcdsge.estimation.likelihood.identification import identified
from hpcdsge.estimation.likelihood.parameters import EstimatedParameters
from hpcdsge.estimation.likelihood.preparation import Context, prepare
from hpcdsge.estimation.likelihood.statement import calibrated_value, setting
from hpcdsge.model.language.keywords import words
from hpcdsge.model.language.reader import reading_of
from hpcdsge.parallel.interface import Backend

# The test takes all lags at once, whatever the unit roots.
OPTIONS = words(
    """parameter_set ar useautocorr lik_init diffuse_filter kalman_algo grid_nbr analytic_derivation_mode
    normalize_jacobians checks_via_subsets no_identification_strength no_identification_reducedform
    no_identification_moments no_identification_minimal no_identification_spectrum"""
)


def run(call: Call, backend: Backend) -> xr.Dataset:
    """At the priors' means; or else at the starting values; or for all parameters, at their calibration."""
    calibration = call.command.calibration
    if "varobs" not in calibration.written:
        raise call.error("it needs a varobs statement before it")
    lines = calibration.estimated
    values = {name: calibrated_value(calibration, name) for name in lines or _all_parameters(call)}
    if lines and setting(call.command, "parameter_set") != "calibration":
        parameters = EstimatedParameters.of(lines, values, 0)
        values = parameters.at(parameters.start)
    values |= parameter_set(
        call, "prior_mean" if any(line.prior for line in lines.values()) else "calibration"
    )
    if not values:
        raise call.error("the model has no parameters")
    options = {"lik_init": 3, "loglinear": call.flag("loglinear"), "prefilter": call.flag("prefilter")}
    data = dict.fromkeys(calibration.written["varobs"].names, (1.0,))  # none are needed
    posterior = prepare(Context(call.recipe, calibration), options, data=data, held=values)
    return identified(posterior, posterior.start)


def _all_parameters(call: Call) -> list[str]:
    """Those that the model needs and its closed form does not set, and the sizes of the shocks in use."""
    calibration, needed = call.command.calibration, reading_of(call.recipe.source).needed
    sizes = [f"{shock}.std" for shock in call.declarations.random_shocks]
    names = [leaf.name for leaf in needed if leaf not in calibration.raw.stated]
    return names + [name for name in sizes if calibrated_value(calibration, name)]
