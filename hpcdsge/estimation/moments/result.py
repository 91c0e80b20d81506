"""What is known at the minimum, as a Dataset."""

import json
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from hpcdsge.estimation.moments import diagnostics, inference
from hpcdsge.estimation.moments.evaluations import Evaluations
from hpcdsge.estimation.moments.problem import Problem
from hpcdsge.estimation.moments.two_step import Minimum
from hpcdsge.numerics import Floats


class _Findings(NamedTuple):
    covariance: Floats  # NaN for parameters that have no standard error
    is_identified: inference.Flags
    j_statistic: float  # NaN if there is no test
    degrees_of_freedom: int
    notes: list[str]


def result_of(problem: Problem, minimum: Minimum, evaluations: Evaluations) -> xr.Dataset:
    parameters, targets, search = problem.parameters, problem.targets, minimum.search
    found, labels = _findings(problem, minimum, evaluations), list(map(str, targets.statistics))
    arrays = {
        "estimate": ("parameter", minimum.point),
        "std_error": ("parameter", _std_errors(found.covariance)),
        "identified": ("parameter", found.is_identified),
        "start": ("parameter", parameters.start),
        "lower": ("parameter", parameters.lower),
        "upper": ("parameter", parameters.upper),
        "first_step": ("parameter", minimum.first_step),
        "covariance": (("parameter", "other_parameter"), found.covariance),
        "data": ("moment", targets.values),
        "data_std_error": ("moment", _data_std_errors(problem, minimum)),
        "model": ("moment", evaluations.at(minimum.point)),
        "weight": (("moment", "other_moment"), search.root.T @ search.root),
        "objective": minimum.fits[0].objective,
        "start_objective": search.objective(parameters.start, evaluations),
        "search_objective": ("search", [fit.objective for fit in minimum.fits]),
        "j_statistic": found.j_statistic,
        "degrees_of_freedom": found.degrees_of_freedom,
        "p_value": inference.p_value(found.j_statistic, found.degrees_of_freedom),
    }
    names = list(parameters.names)
    coordinates = {"parameter": names, "other_parameter": names, "moment": labels, "other_moment": labels}
    note = "\n".join([*targets.notes, *minimum.notes, *found.notes])
    return xr.Dataset(arrays, coordinates, {**_attributes(problem, evaluations), "note": note})


def _findings(problem: Problem, minimum: Minimum, evaluations: Evaluations) -> _Findings:
    """It also gives the warnings."""
    parameters, point, objective = problem.parameters, minimum.point, minimum.fits[0].objective
    root, is_fitted = minimum.search.root, problem.options.optimiser != "none"
    evaluations.stage = "standard errors"
    slopes = inference.slopes_at(point, parameters, 10 * minimum.search.step, evaluations)
    room = np.minimum(point - parameters.lower, parameters.upper - point)
    is_at_bound = (room < 1e-5 * parameters.sizes(point)) & is_fitted
    seen = inference.identify(slopes, root, is_at_bound | (slopes.is_blocked & is_fitted))

    covariance, j, freedom, notes = np.full((len(point), len(point)), np.nan), np.nan, 0, []
    if not is_fitted:
        notes.append("the parameters are the start's, so there are no standard errors and no J test")
    elif minimum.covariance is not None:
        found = inference.sandwich(slopes.values, seen.directions, root, minimum.covariance)
        covariance = np.where(np.outer(seen.has_std_error, seen.has_std_error), found.covariance, np.nan)
        if not minimum.is_optimal:
            notes.append("there is no J test, as the weight is not the optimal one")
        elif (spare := round(float(found.freedom)) - int(seen.is_held.sum())) <= 0:
            notes.append("there is no J test, as no moment is left over")
        else:
            j, freedom = objective, spare

    diagnostics.warn_of_parameters(problem, seen, _std_errors(covariance), is_at_bound)
    diagnostics.warn_of_model(problem, point)
    if is_fitted:
        diagnostics.warn_of_missed_target(problem, evaluations.at(point), objective)
        notes += diagnostics.judge_newey_west(problem, point, evaluations.at(point), slopes.values, seen, j)
    return _Findings(covariance, ~(seen.is_idle | seen.is_confounded), j, freedom, notes)


def _std_errors(covariance: Floats) -> Floats:
    return np.sqrt(np.maximum(np.diag(covariance), 0))


def _data_std_errors(problem: Problem, minimum: Minimum) -> Floats:
    targets = problem.targets
    if minimum.covariance is not None and problem.options.sampling == "simulated":
        return _std_errors(
            minimum.covariance / (1 + problem.predictor.simulation_share(targets.observations))
        )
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
            sampling=options.sampling,
            newey_west_lags=data.newey_west_lags,
        )
    if options.periods:
        attributes["simulated_periods"] = options.replications * options.periods
    return attributes
