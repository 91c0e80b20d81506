"""The estimate with its standard errors, J test and fit, as a Dataset."""

import json
from contextvars import copy_context
from typing import Any, NamedTuple, cast

import numpy as np
import xarray as xr

from hpcdsge.errors import ComputationError, warn, withheld
from hpcdsge.estimation.moments import diagnostics, inference
from hpcdsge.estimation.moments.evaluations import Evaluations
from hpcdsge.estimation.moments.monte_carlo import distance_from_samples
from hpcdsge.estimation.moments.problem import Problem
from hpcdsge.estimation.moments.targets import Data
from hpcdsge.estimation.moments.two_step import Minimum, minimise
from hpcdsge.numerics import Floats

_MAX_DISTANCE = 4  # in standard deviations, of the data from samples that are to stand for them


class _Attempt(NamedTuple):
    result: xr.Dataset
    reliability: diagnostics.Reliability
    warnings: list[str]


def estimated(problem: Problem, evaluations: Evaluations) -> xr.Dataset:
    """Estimate with Newey and West's covariance, and again with a simulated one if that is unreliable.

    The simulated one takes the model as true, so it is used only if the model's samples resemble the data.
    A user who sets `sampling` or `newey_west_lags` has chosen, and is told of the other way instead.
    """
    attempt = _attempt(problem, evaluations)
    findings, is_doubtful, is_poor = attempt.reliability
    note = verdict = "; ".join(findings)
    if is_doubtful:
        verdict = f"Newey-West's inference is {'unreliable' if is_poor else 'doubtful'} here: {verdict}"
        note = f'{verdict}; set sampling = "simulated" to take the covariance from the model'
    if is_doubtful and problem.options.is_sampling_free:
        try:
            attempt, is_poor = _simulated(problem, evaluations), False
            note = f"the moments' covariance is simulated from the fitted model, because {verdict}"
        except (ComputationError, np.linalg.LinAlgError) as error:
            note = f'{verdict}; sampling = "simulated" is no remedy, because {error}'
    if is_poor:
        attempt.warnings.append(note)
    notes = [attempt.result.attrs["note"], "" if is_poor else note]
    for message in attempt.warnings:
        warn(message)
    return attempt.result.assign_attrs(note="\n".join(filter(None, notes)))


def _simulated(problem: Problem, evaluations: Evaluations) -> _Attempt:
    attempt = _attempt(problem.with_sampling("simulated"), evaluations)
    point, predicted = (attempt.result[name].values for name in ("estimate", "model"))
    distance = distance_from_samples(problem, cast(Data, problem.targets.data), point, predicted)
    if not distance < _MAX_DISTANCE:
        raise ComputationError(
            "the moments vary quite differently in the model's samples than in the data; add shocks, or "
            "estimate their sizes and persistence"
        )
    return attempt


def _attempt(problem: Problem, evaluations: Evaluations) -> _Attempt:
    """One estimation. Its warnings are held back, since they may be of a result that is then replaced."""
    context, warnings = copy_context(), list[str]()
    context.run(withheld.set, warnings)
    minimum = context.run(minimise, problem, evaluations)
    return _Attempt(*context.run(_result, problem, minimum, evaluations), warnings)


def _result(
    problem: Problem, minimum: Minimum, evaluations: Evaluations
) -> tuple[xr.Dataset, diagnostics.Reliability]:
    """Compute the standard errors and the J test, give the warnings, and assemble `estimate`'s Dataset."""
    parameters, targets, search = problem.parameters, problem.targets, minimum.search
    point, is_fitted = minimum.point, problem.options.optimiser != "none"
    evaluations.stage = "standard errors"
    jacobian = inference.jacobian_at(point, parameters, 10 * search.step, evaluations)
    to_bound = np.minimum(point - parameters.lower, parameters.upper - point)
    is_at_bound = (to_bound < 1e-5 * parameters.typical_sizes(point)) & is_fitted
    is_fixed = is_at_bound | (jacobian.borders_failure & is_fitted)
    identification = inference.identify(jacobian, search.root, is_fixed)
    covariance, j, degrees_of_freedom, notes = _inference(problem, minimum, identification)

    diagnostics.warn_of_parameters(parameters, identification, _std_errors(covariance), is_at_bound)
    diagnostics.warn_of_model(problem, point)
    reliability = diagnostics.Reliability()
    if is_fitted:
        diagnostics.warn_of_missed_target(problem, minimum)
        reliability = diagnostics.check_newey_west(problem, minimum, identification, j)

    arrays = {
        "estimate": ("parameter", point),
        "std_error": ("parameter", _std_errors(covariance)),
        "identified": ("parameter", ~(identification.has_no_effect | identification.is_collinear)),
        "start": ("parameter", parameters.start),
        "lower": ("parameter", parameters.lower),
        "upper": ("parameter", parameters.upper),
        "first_step": ("parameter", minimum.first_step),
        "covariance": (("parameter", "other_parameter"), covariance),
        "data": ("moment", targets.values),
        "data_std_error": ("moment", _data_std_errors(problem, minimum)),
        "model": ("moment", minimum.predicted),
        "weight": (("moment", "other_moment"), search.root.T @ search.root),
        "objective": minimum.fits[0].objective,
        "start_objective": search.objective(parameters.start, evaluations),
        "search_objective": ("search", [fit.objective for fit in minimum.fits]),
        "j_statistic": j,
        "degrees_of_freedom": degrees_of_freedom,
        "p_value": inference.p_value(j, degrees_of_freedom),
    }
    names, labels = list(parameters.names), list(map(str, targets.statistics))
    coordinates = {"parameter": names, "other_parameter": names, "moment": labels, "other_moment": labels}
    note = "\n".join([*targets.notes, *minimum.notes, *notes])
    return xr.Dataset(arrays, coordinates, {**_attributes(problem, evaluations), "note": note}), reliability


def _inference(
    problem: Problem, minimum: Minimum, identification: inference.Identification
) -> tuple[Floats, float, int, list[str]]:
    """The estimates' covariance, J, its degrees of freedom, and notes. What is not known is NaN."""
    has_std_error = identification.has_std_error
    unknown = np.full((len(has_std_error),) * 2, np.nan)
    if problem.options.optimiser == "none":
        note = "the parameters are the start's, so there are no standard errors and no J test"
        return unknown, np.nan, 0, [note]
    if minimum.covariance is None:
        return unknown, np.nan, 0, []
    found = inference.sandwich(identification, minimum.search.root, minimum.covariance)
    covariance = np.where(np.outer(has_std_error, has_std_error), found.covariance, np.nan)
    if not minimum.is_optimal:
        return covariance, np.nan, 0, ["there is no J test, as the weight is not the optimal one"]
    overidentifying = round(float(found.degrees_of_freedom)) - int(identification.is_fixed.sum())
    if overidentifying <= 0:
        return covariance, np.nan, 0, ["there is no J test, as no moment is left over"]
    return covariance, minimum.fits[0].objective, overidentifying, []


def _std_errors(covariance: Floats) -> Floats:
    return np.sqrt(np.maximum(np.diag(covariance), 0))


def _data_std_errors(problem: Problem, minimum: Minimum) -> Floats:
    targets = problem.targets
    if minimum.covariance is not None and problem.options.sampling == "simulated":
        return _std_errors(minimum.covariance / problem.simulation_factor)
    return targets.scales if targets.has_std_errors else np.full(len(targets.scales), np.nan)


def _attributes(problem: Problem, evaluations: Evaluations) -> dict[str, Any]:
    predictor, options, failures = problem.predictor, problem.options, evaluations.failures()
    attributes: dict[str, Any] = {
        "method": predictor.method,
        "solver": predictor.solver,
        "solver_options": json.dumps(predictor.solver_options, default=str),
        "evaluations": len(evaluations),
        "failed_evaluations": failures.total(),
        "failures": "; ".join(f"{count} with {cause}" for cause, count in sorted(failures.items())),
    }
    if data := problem.targets.data:
        attributes.update(
            observables=" ".join(data.observables),
            sample=data.sample,
            observations=data.observations,
            sampling="newey_west" if options.sampling == "auto" else options.sampling,
            newey_west_lags=data.newey_west_lags,
        )
    if options.periods:
        attributes["simulated_periods"] = options.replications * options.periods
    return attributes
