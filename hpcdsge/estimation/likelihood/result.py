"""An estimation from start to finish, and the Dataset that it leaves."""

import json
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits

from hpcdsge import methods, progress
from hpcdsge.errors import ComputationError, collecting_warnings, warn
from hpcdsge.estimation.likelihood import smoothing
from hpcdsge.estimation.likelihood.causes import CAUSES, OUT_OF_BOUNDS
from hpcdsge.estimation.likelihood.curvature import Peak, noisy_peak, peak_near
from hpcdsge.estimation.likelihood.density import Posterior
from hpcdsge.estimation.likelihood.draws import Draws, convergence, shortest_intervals, warn_of_poor
from hpcdsge.estimation.likelihood.evaluations import Evaluations, Saved
from hpcdsge.estimation.likelihood.metropolis import metropolis
from hpcdsge.estimation.likelihood.mode import find_mode
from hpcdsge.estimation.likelihood.nonlinear import PARTICLES, Neighbour
from hpcdsge.estimation.likelihood.particles import warn_of_noise
from hpcdsge.estimation.likelihood.priors import Densities
from hpcdsge.estimation.likelihood.tempering import tempering
from hpcdsge.numerics import Floats
from hpcdsge.parallel.interface import Backend

Arrays = dict[str, Any]  # as a Dataset takes them

_DIMENSIONS = {
    **dict.fromkeys(("smoothed", "updated", "filtered"), ("variable", "period")),
    **dict.fromkeys(("forecast", "forecast_std"), ("variable", "horizon")),
    "smoothed_shock": ("shock", "period"),
    "smoothed_error": ("observable", "period"),
    "std": ("variable",),
    "variance_share": ("variable", "shock"),
    "conditional_variance_share": ("variable", "shock", "share_horizon"),
    "irf": ("shock", "variable", "response_period"),
}
_MOST_NUMBERS = 25_000_000  # of all the draws' smoothed series and responses together


def estimated(posterior: Posterior, backend: Backend) -> xr.Dataset:
    """The mode, the draws, and what the smoother finds at them, as far as the options ask."""
    parameters, options, saved = posterior.problem.parameters, posterior.problem.options, Saved()
    sampler = options.sampler if parameters.priors and options.draw_count else ""
    if options.draws and not parameters.priors:
        warn("there are no draws, as maximum likelihood has no priors")
    if not options.is_linear and options.is_smoothed_over_draws:
        warn("there are no smoothed series, forecasts, responses or moments: they need the Kalman filter")
    with threadpool_limits(1):  # the matrices are small, and BLAS's threads only wait for one another
        needs_hessian = sampler == "mh" and options.jumping_covariance == "hessian"
        posterior, peak, arrays = _at_mode(posterior, needs_hessian, backend, saved)
        draws, point = None, peak.point
        if sampler:
            draw = tempering if sampler == "smc" else partial(metropolis, peak)
            draws = draw(posterior, backend, saved)
            arrays |= _of_draws(posterior, draws)
            point = draws.mean
            if cause := posterior.cause(point):
                point = draws.points.reshape(-1, len(point))[draws.heights.argmax()]
                warn(f"the best draw stands in for the posterior mean, at which the density is zero: {cause}")
        arrays |= _of_parameters(posterior, draws) | of_series(posterior, point, draws, backend)
    return xr.Dataset(arrays).assign_attrs(
        method="bayes" if parameters.priors else "ml",
        filter="kalman" if options.is_linear else "particle",
        sampler=sampler,
        level=options.level,
        is_searched=int(options.starts > 0),
    )


def _at_mode(
    posterior: Posterior, needs_hessian: bool, backend: Backend, saved: Saved
) -> tuple[Posterior, Peak, Arrays]:
    """With the posterior whose global solutions start from the one at the mode."""
    problem = posterior.problem
    parameters, options = problem.parameters, problem.options
    if not (state := saved.get("mode")):
        with collecting_warnings() as warnings:
            state = _searched(posterior, needs_hessian, backend, saved)
        state["warnings"] = np.frombuffer(json.dumps(warnings).encode(), np.uint8)  # for a resumed run
        saved.put("mode", state)
    for message in json.loads(state["warnings"].tobytes()):
        warn(message)
    peak = Peak(parameters, state["point"], state["hessian"])
    posterior = _solved_from(posterior, peak.point, True)
    (prior,), (likelihood,), _ = posterior.parts(peak.point[None])
    if likelihood == -np.inf:
        raise ComputationError(
            f"the density is zero at {parameters.describe(peak.point)}: {posterior.cause(peak.point)}"
        )
    arrays: Arrays = {"estimate": ("parameter", peak.point), "log_likelihood": likelihood}
    if parameters.priors:
        arrays |= {"log_prior": prior, "log_posterior": prior + likelihood}
    if "heights" in state:
        arrays["search_height"] = "search", state["heights"]
    if options.hessian and (options.starts or problem.hessian is not None):
        peak.warn()
        arrays["std_error"] = "parameter", np.sqrt(peak.covariance.diagonal())
        arrays |= {
            "covariance": (("parameter", "other_parameter"), peak.covariance),
            "other_parameter": [*parameters.names],
        }
        if parameters.priors:
            arrays["log_marginal_density_laplace"] = prior + likelihood + peak.log_volume()
    if not options.is_linear:
        form, shocks = posterior.nonlinear, len(posterior.model.shocks.names)
        errors = posterior.covariances(peak.point[None])[0, shocks:, shocks:]
        own = form.filter(form.solve(peak.point), errors)
        arrays["log_likelihood_error"] = error = own.error(
            options.particles or PARTICLES, form.seed(peak.point)
        )
        warn_of_noise(error)
    return posterior, peak, arrays


def _searched(posterior: Posterior, needs_hessian: bool, backend: Backend, saved: Saved) -> Arrays:
    """A particle filter's search starts from the mode of the first-order solution."""
    problem = posterior.problem
    options, point = problem.options, posterior.start
    state: Arrays = {"point": point, "hessian": np.full((len(point),) * 2, np.nan)}
    if not options.starts and (problem.hessian is not None or not needs_hessian):
        return state if problem.hessian is None else state | {"hessian": problem.hessian}
    linear = (
        posterior
        if options.is_linear
        else posterior.changed(solver={"method": "perturbation"}, particles=None)
    )
    if options.starts:
        point, state["heights"] = find_mode(linear, backend, saved)
    elif cause := linear.cause(point):
        raise ComputationError(f"the density is zero at the starting values: {cause}")
    if not (options.hessian or needs_hessian or linear is not posterior):
        return state | {"point": point}
    peak = peak_near(Evaluations(linear, backend), point, bool(options.starts))
    if options.starts and linear is not posterior:
        peak = noisy_peak(
            Evaluations(_solved_from(posterior, peak.point, False), backend), peak, options.seed
        )
        del state["heights"]
    return state | {"point": peak.point, "hessian": peak.hessian}


def _solved_from(posterior: Posterior, point: Floats, is_final: bool) -> Posterior:
    """The same posterior, whose global solutions start from the one at this point."""
    if posterior.problem.options.is_linear:
        return posterior
    warnings: list[str] = []
    solution = posterior.nonlinear.solve(point, warnings)
    for message in warnings * is_final:
        warn(f"at the estimate, {message}")
    return (
        Posterior(replace(posterior.problem, neighbour=Neighbour(point, solution)))
        if methods.takes_start(solution.method)
        else posterior
    )


def _of_draws(posterior: Posterior, draws: Draws) -> Arrays:
    names, (chains, length, count) = posterior.parameters, draws.points.shape
    r_hat, effective = convergence(draws.points)
    warn_of_poor(names, r_hat, effective, draws.acceptance)
    failures = draws.counts[OUT_OF_BOUNDS + 1 :]
    if failures.sum() > draws.counts.sum() / 4:
        share, cause = failures.sum() / draws.counts.sum(), CAUSES[OUT_OF_BOUNDS + 1 + failures.argmax()]
        warn(
            f"{share:.0%} of the proposed draws have no likelihood (most often: {cause}), which cuts the "
            "posterior off"
        )
    lower, upper = shortest_intervals(draws.points.reshape(-1, count), posterior.problem.options.level)
    by_parameter = {"posterior_mean": draws.mean, "posterior_std": draws.std, "posterior_lower": lower}
    by_parameter |= {"posterior_upper": upper, "posterior_median": np.median(draws.points, axis=(0, 1))}
    by_parameter |= {"r_hat": r_hat, "effective_draws": effective}
    return {name: ("parameter", values) for name, values in by_parameter.items()} | {
        "chain": np.arange(chains),
        "draw": np.arange(length),
        "draws": (("chain", "draw", "parameter"), draws.points),
        "draw_log_posterior": (("chain", "draw"), draws.heights),
        "acceptance_rate": ("chain", draws.acceptance),
        "log_marginal_density": draws.log_marginal_density,
        "chain_log_marginal_density": ("chain", draws.log_marginal_densities),
        "cause": [*CAUSES[1:]],
        "zero_density": ("cause", draws.counts[1:]),
        "proposals": draws.counts.sum(),
    }


def _of_parameters(posterior: Posterior, draws: Draws | None) -> Arrays:
    parameters = posterior.problem.parameters
    columns: Arrays = {"start": parameters.start, "lower": parameters.lower, "upper": parameters.upper}
    arrays: Arrays = {"parameter": [*parameters.names]}
    if priors := parameters.priors:
        columns |= {
            f"prior_{name}": np.array([getattr(each, name) for each in priors])
            for name in ("shape", "mean", "std")
        }
        ends = parameters.from_unit_cube(np.outer([0.002, 0.98], np.ones(len(priors))))
        if draws:
            ends = np.vstack([ends, draws.points.min(axis=(0, 1)), draws.points.max(axis=(0, 1))])
        grid = np.linspace(ends.min(axis=0), ends.max(axis=0), 201)
        arrays["prior_grid"] = ("parameter", "grid_point"), grid.T
        arrays["prior_density"] = ("parameter", "grid_point"), np.exp(Densities(priors)(grid)).T
    return arrays | {name: ("parameter", values) for name, values in columns.items()}


def of_series(posterior: Posterior, point: Floats, draws: Draws | None, backend: Backend) -> Arrays:
    """The model at the point, the data, and the smoother's results there or over some of the draws."""
    observations, options, model = (
        posterior.problem.observations,
        posterior.problem.options,
        posterior.model_at(point),
    )
    shocks, names = [*model.shocks.names], [*observations.names]
    arrays: Arrays = {
        "variable": [*model.variables],
        "steady_state": ("variable", [*model.steady_state.values()]),
        "model_parameter": np.array([*model.parameters], str),
        "parameter_value": ("model_parameter", np.array([*model.parameters.values()], float)),
        **dict.fromkeys(("shock", "other_shock"), np.array(shocks, str)),
        "shock_covariance": (("shock", "other_shock"), model.shocks.covariance),
        **dict.fromkeys(("observable", "other_observable"), names),
        "error_covariance": (
            ("observable", "other_observable"),
            posterior.covariances(point[None])[0, len(shocks) :, len(shocks) :],
        ),
        "period": np.arange(len(observations.values)) + 1,
        "data": (("observable", "period"), (observations.values + observations.removed).T),
    }
    if not options.is_linear:
        return arrays
    likeliest = draws.points.reshape(-1, len(point))[draws.heights.argmax()] if draws else point
    smoothing.warn_of_distant_means(posterior, likeliest)  # a mean may lie between two modes
    found = {name: values[None] for name, values in smoothing.arrays_at(posterior, point).items()}
    if draws and options.is_smoothed_over_draws:
        progress.report("smoothing over the draws")
        points, size = draws.points.reshape(-1, len(point)), sum(values.size for values in found.values())
        count = min(options.sub_draws, len(points), max(_MOST_NUMBERS // size, 50))
        chosen = points[np.linspace(0, len(points) - 1, count).astype(int)]
        pieces = backend.map(_arrays_at, ((posterior, chosen[at : at + 20]) for at in range(0, count, 20)))
        each = [own for piece in pieces for own in piece]
        found = {name: np.array([own.pop(name) for own in each]) for name in found}
    arrays |= {"share_horizon": options.horizons} if options.horizons else {}
    tails = {"lower": (1 - options.level) / 2, "upper": (1 + options.level) / 2}
    std = found.pop("forecast_std", np.empty(0))
    for name, values in found.items():
        dimensions = _DIMENSIONS[name]
        arrays[name] = dimensions, values.mean(axis=0)
        arrays.setdefault(dimensions[-1], np.arange(values.shape[-1]) + 1)
        for end, share in tails.items():
            if name == "forecast":
                arrays[f"{name}_{end}"] = dimensions, smoothing.mixture_quantile(values, std, share)
            elif len(values) > 1 and name not in ("updated", "filtered", "smoothed_error"):
                arrays[f"{name}_{end}"] = dimensions, np.quantile(values, share, axis=0)
    return arrays


def _arrays_at(posterior: Posterior, points: Floats) -> list[dict[str, Floats]]:
    return [smoothing.arrays_at(posterior, point) for point in points]
