"""What a model file says about its estimation, in this package's terms."""

import math
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from hpcdsge.errors import InputError, listed, warn
from hpcdsge.estimation.likelihood.parameters import sized_by
from hpcdsge.model.language.commands import Command, InForce
from hpcdsge.model.language.covariance import correlation_of, covariance_of
from hpcdsge.model.language.keywords import words
from hpcdsge.model.language.matlab.faults import FAILURES
from hpcdsge.model.language.matlab.values import known, reals
from hpcdsge.model.language.named_files import NamedFile
from hpcdsge.numerics import Floats

_AS_THEY_ARE = (
    "first_obs nobs presample prefilter loglinear logdata lik_init qz_criterium prior_trunc xls_range"
)
_RENAMED = {name: name for name in _AS_THEY_ARE.split()} | {"xls_sheet": "sheet"}
# The options that define the likelihood, or that only say how Dynare is to compute it.
LIKELIHOOD_OPTIONS = words(
    """datafile diffuse_filter kalman_algo kalman_tol diffuse_kalman_tol riccati_tol fast_kalman_filter dr
    use_univariate_filters_if_singularity_is_detected rescale_prediction_error_covariance lyapunov
    lyapunov_fixed_point_tol lyapunov_doubling_tol lyapunov_complex_threshold sylvester aim_solver
    k_order_solver sylvester_fixed_point_tol dr_cycle_reduction_tol dr_logarithmic_reduction_tol
    keep_kalman_algo_if_singularity_is_detected no_init_estimation_check_first_obs smoother_redux
    selected_variables_only"""
) | {*_RENAMED}
# Each would change the posterior.
_LACKING_OPTIONS = "dsge_var endogenous_prior heteroskedastic_filter conditional_likelihood"
_LACKING_BLOCKS = (
    "filter_initial_state heteroskedastic_shocks moment_calibration irf_calibration occbin_constraints"
)


def setting(command: Command, name: str, default: Any = None) -> Any:
    """A field of Dynare's options_, as text, a number or a list of numbers."""
    try:
        if isinstance(value := known(command.settings.get(name, "")), str):
            return value or default
        found = [int(x) if x.is_integer() else x for x in np.ravel(reals(value)).tolist()]
    except FAILURES:
        raise InputError(f"the option {name} must be a number or a name") from None
    return found[0] if len(found) == 1 else found or default


def likelihood_options(command: Command) -> dict[str, Any]:
    """The sample, the filter and the solver that are in force at a command."""
    written = command.calibration.written
    lacking = [name for name in _LACKING_OPTIONS.split() if name in command.options or setting(command, name)]
    lacking += [name for name in _LACKING_BLOCKS.split() if name in written]
    lacking += [command.files["prior_restrictions"].name] if "prior_restrictions" in command.files else []
    if lacking:
        raise InputError(f"{listed(lacking)} would change the result, and hpcdsge does not have it")
    options = {own: value for name, own in _RENAMED.items() if (value := setting(command, name)) is not None}
    if "data" in written and "datafile" not in command.options:
        given = written["data"].options
        if others := [name for name in given if name not in ("file", "nobs", "xls_sheet", "xls_range")]:
            raise written["data"].place.error(f"hpcdsge does not read {listed(others)} in a data statement")
        options |= {_RENAMED[name]: value for name, value in given.items() if name != "file"}
    for name in ("first_obs", "nobs"):
        if isinstance(options.get(name), list):
            raise InputError(
                f"{name} lists several samples, and hpcdsge estimates on one; write a command for each"
            )
    if not isinstance(options.get("sheet", ""), str):
        options["sheet"] = f"#{options['sheet']}"
    if setting(command, "diffuse_filter") or "unit_root_vars" in written:
        options["lik_init"] = 3
    if command.name == "estimation" and (order := command.options.get("order", 1)) != 1:
        options |= {"order": order, "first_state": "normal", "pruning": _is_pruned(command)}
        options["particles"] = setting(command, "number_of_particles", 5000)
        if setting(command, "nonlinear_filter_initialization", 1) == 2:
            options["first_state"] = "ergodic"
    return options


def _is_pruned(command: Command) -> bool:
    particle = known(command.settings.get("particle"))
    given = command.options.get("particle_filter_options")
    pairs = dict(zip(given[::2], given[1::2], strict=False)) if isinstance(given, tuple) else {}
    return bool(pairs.get("pruning", particle.get("pruning", False) if isinstance(particle, dict) else False))


def trends_in(calibration: InForce) -> dict[str, str]:
    """By variable, the text of its slope in observation_trends."""
    if (block := calibration.written.get("observation_trends")) is None:
        return {}
    lines = [
        re.fullmatch(r"\s*(\w+)\s*(\(.*\))\s*", line, re.DOTALL)
        for line in block.body.text.split(";")
        if line.strip()
    ]
    if not all(lines):
        raise block.place.error("each line of observation_trends must be `variable (slope);`")
    return {line[1]: line[2] for line in lines if line}


def errors_in(calibration: InForce, observed: tuple[str, ...]) -> Floats:
    """The covariance of the observables' measurement errors."""
    names, covariance = calibration.measurement_errors
    selection = np.array([[name == other for other in names] for name in observed], float)
    return selection @ covariance @ selection.T


def correlations_in(calibration: InForce, names: tuple[str, ...]) -> dict[tuple[str, str], float]:
    """Those among these shocks and observables that the file sets by `corr`."""
    raw = calibration.raw
    pairs = [pair for pair in (*raw.covariances, *raw.measurement_errors) if {*pair} <= {*names}]
    stated = {pair: raw.values[leaf] for pair in pairs if (leaf := correlation_of(*pair)) in raw.values}
    # An estimation may have changed one since. If a variance is still 0, only the stated value tells.
    return {(a, b): calibrated_value(calibration, f"corr({a},{b})") or x for (a, b), x in stated.items()}


def calibrated_value(calibration: InForce, name: str) -> float:
    """An estimated parameter's value in the calibration, or NaN."""
    if not (owners := sized_by(name)):
        return calibration.parameters[name]
    first, second = (
        calibration.raw.values.get(covariance_of(owner, owner), 0.0) for owner in (owners[0], owners[-1])
    )
    if len(owners) == 1:
        return math.sqrt(abs(first))
    return calibration.raw.values.get(covariance_of(*owners), 0.0) / (
        math.sqrt(abs(first * second)) or math.inf
    )


def mode_in(file: NamedFile, names: tuple[str, ...]) -> tuple[Mapping[str, float], Floats | None]:
    """The values in a mode file, and the Hessian if it has one for just these parameters."""
    values = file.series("xparam1")
    if not file.has("parameter_names"):
        if len(values) != len(names):
            raise InputError(
                f"it has {len(values)} values and no names, but {len(names)} parameters are estimated",
                file.name,
            )
        own = list(names)
    else:
        spellings = {_bare(name): name for name in names}
        own = [
            spellings.get(_bare(name), spellings.get(_bare(name.removeprefix("SE_")), name))
            for name in file.texts("parameter_names")
        ]
        if len(own) != len(values):
            raise InputError(f"it has {len(values)} values for {len(own)} names", file.name)
        if lacking := [name for name in names if name not in own]:
            warn(f"{file.name} has no value for {listed(lacking)}, which start as estimated_params says")
    hessian = file.numbers("hh") if file.has("hh") else np.empty(0)
    if sorted(own) != sorted(names) or hessian.shape != (len(names),) * 2 or not np.isfinite(hessian).all():
        return dict(zip(own, values.tolist(), strict=True)), None
    order = [own.index(name) for name in names]
    return dict(zip(own, values.tolist(), strict=True)), ((hessian + hessian.T) / 2)[np.ix_(order, order)]


def _bare(name: str) -> frozenset[str]:
    """Dynare writes `e` for e.std, and `corr e, u` for corr(e,u)."""
    return frozenset(re.findall(r"\w+", name.removesuffix(".std")))
