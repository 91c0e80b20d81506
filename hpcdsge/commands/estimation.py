"""`estimation`: the mode of the likelihood or of the posterior, and draws from the posterior."""

import posixpath
from pathlib import PurePath
from typing import Any

import numpy as np
import xarray as xr

from hpcdsge.commands.call import Call
from hpcdsge.errors import collecting_warnings, warn
from hpcdsge.estimation.likelihood.density import Posterior
from hpcdsge.estimation.likelihood.options import Options
from hpcdsge.estimation.likelihood.parameters import sized_by
from hpcdsge.estimation.likelihood.preparation import Context, checked, prepare
from hpcdsge.estimation.likelihood.result import estimated
from hpcdsge.estimation.likelihood.statement import LIKELIHOOD_OPTIONS, setting
from hpcdsge.model.language.keywords import STEADY, words
from hpcdsge.parallel.interface import Backend

OPTIONS = LIKELIHOOD_OPTIONS | words(
    """mode_file mode_compute cova_compute mh_replic mh_nblocks mh_drop mh_jscale mh_tune_jscale
    mh_conf_sig mcmc_jumping_covariance posterior_sampling_method sub_draws smoother filtered_vars
    forecast conf_sig bayesian_irf moments_varendo conditional_variance_decomposition irf order
    number_of_particles filter_algorithm"""
)
# These only steer Dynare's searches and displays.
OPTIONS |= words(
    """optim silent_optimizer analytic_derivation additional_optimizer_steps huge_number mh_tune_guess
    use_penalized_objective_for_hessian mh_init_scale mh_init_scale_factor mh_recover resampling
    resampling_method resampling_threshold plot_priors nodiagnostic posterior_nograph posterior_graph
    no_posterior_kernel_density consider_all_endogenous consider_only_observed dirname"""
)
LEAVES = words(
    """posterior_mode posterior_mean posterior_std_at_mode mle_mode MarginalDensity forecast
    SmoothedVariables SmoothedShocks UpdatedVariables FilteredVariables"""
)
_SAMPLERS = {"random_walk_metropolis_hastings": "mh", "hssmc": "smc"}


def check(call: Call) -> bool:
    """It wants all the workers if it searches or draws. Its faults must not stop earlier commands."""
    with collecting_warnings():
        if all(command.name in STEADY for command in call.earlier):
            _posterior(call)
        options = _options(call)
    return bool(options["starts"] or options["draws"] != 0)


def run(call: Call, backend: Backend) -> xr.Dataset:
    result = estimated(_posterior(call), backend)
    listed = call.variables if call.command.variables else result["observable"].values.tolist()
    return result.assign_attrs(variables=" ".join(listed))


def _posterior(call: Call) -> Posterior:
    command, mode = call.command, None
    call.variables  # noqa: B018 (a misspelt name should not wait for the chains)
    own_file = f"{PurePath(call.recipe.source.file).stem}_mode"
    name = posixpath.basename(str(setting(command, "mode_file", "")).replace("\\", "/")).removesuffix(".mat")
    if name == own_file and (earlier := call.last("estimation")):  # which would have written that file
        mode = call.result_of(earlier)["estimate"].to_series().to_dict()
    held: dict[str, float] | None = (
        None if command.calibration.estimated else {}
    )  # then, as in Dynare, it only smooths
    options = _options(call) | ({} if held is None else {"starts": 0})
    return checked(prepare(Context(call.recipe, command.calibration, command), options, held=held, mode=mode))


def _options(call: Call) -> dict[str, Any]:
    command = call.command
    method = setting(command, "posterior_sampling_method", "random_walk_metropolis_hastings")
    if method not in _SAMPLERS:
        warn(
            f"{command.place}: random-walk chains stand in for '{method}'; they draw from the same posterior"
        )
    if (algorithm := setting(command, "filter_algorithm", "sis")) not in ("sis", "apf", "cpf"):
        warn(f"{command.place}: the particle filter stands in for the approximation '{algorithm}'")
    sampler, draws = _SAMPLERS.get(method, "mh"), call.count("mh_replic", 20_000)
    jumping = str(setting(command, "mcmc_jumping_covariance", "hessian"))
    if jumping not in ("hessian", "prior_variance", "identity_matrix"):
        warn(f"{command.place}: the chains' steps follow the Hessian, and not the file '{jumping}'")
        jumping = "hessian"
    has_priors = any(line.prior for line in command.calibration.estimated.values())
    is_tuned = "mh_tune_jscale" in command.options or method not in _SAMPLERS
    return {
        "starts": 0 if setting(command, "mode_compute", 4) == 0 else Options.model_fields["starts"].default,
        "hessian": bool(call.number("cova_compute", 1)),
        "sampler": sampler,
        "draws": 0 if not has_priors else draws if sampler == "mh" else None,
        "chains": call.count("mh_nblocks", 2, 1, 10_000),
        "burn_in": call.number("mh_drop", 0.5),
        "scale": None if is_tuned else call.number("mh_jscale") or None,
        "jumping_covariance": jumping,
        "sub_draws": call.count("sub_draws", 400, 1),
        "smoother": call.flag("smoother") or call.flag("filtered_vars"),
        "moments": call.flag("moments_varendo"),
        "horizons": sorted({*call.numbers("conditional_variance_decomposition")})
        * call.flag("moments_varendo"),
        "forecast": call.count("forecast", 0, 0, 10_000),
        "irf": call.count("irf", 40, 0, 10_000) * call.flag("bayesian_irf"),
        "level": call.number("mh_conf_sig", call.number("conf_sig", 0.9)),
        "seed": call.seed,
    }


def leaves(result: xr.Dataset) -> dict[str, Any]:
    fields: dict[str, Any] = {}
    named = {"mle_mode" if result.attrs.get("method") == "ml" else "posterior_mode": "estimate"}
    for field, name in (
        named | {"posterior_mean": "posterior_mean", "posterior_std_at_mode": "std_error"}
    ).items():
        for parameter, value in result[name].to_series().items() if name in result else ():
            owners = sized_by(parameter)
            source = "measurement_errors" if owners and owners[0] in result["observable"] else "shocks"
            kind = ("parameters", f"{source}_std", f"{source}_corr")[len(owners)]
            fields.setdefault(field, {}).setdefault(kind, {})["_".join(owners) or parameter] = value
    densities = {
        "LaplaceApproximation": "log_marginal_density_laplace",
        "ModifiedHarmonicMean": "log_marginal_density",
    }
    if found := {field: float(result[name]) for field, name in densities.items() if name in result}:
        fields["MarginalDensity"] = found

    def by_name(name: str) -> dict[str, Any]:
        return dict(zip(result[result[name].dims[0]].values.tolist(), np.asarray(result[name]), strict=True))

    series = {"SmoothedVariables": "smoothed", "SmoothedShocks": "smoothed_shock"}
    for field, name in (series | {"UpdatedVariables": "updated", "FilteredVariables": "filtered"}).items():
        if name in result:
            fields[field] = {"Mean": by_name(name)} if "smoothed_lower" in result else by_name(name)
    if "forecast" in result:
        parts = {"Mean": "forecast", "HPDinf": "forecast_lower", "HPDsup": "forecast_upper"}
        fields["forecast"] = {part: by_name(name) for part, name in parts.items()}
    return fields
