"""What is known at the minimum, as a Dataset, and the warnings that it deserves."""

import json
from collections.abc import Sequence

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from hpcdsge.analysis.dynamics import dynamics_of
from hpcdsge.errors import warn
from hpcdsge.estimation import inference
from hpcdsge.estimation.evaluations import Evaluations
from hpcdsge.estimation.prediction import apart
from hpcdsge.estimation.problem import Problem
from hpcdsge.estimation.steps import Minimum

Flags = NDArray[np.bool_]

_MET = 1e-6  # an objective at which the gaps are a thousandth of their scales


def result_of(problem: Problem, minimum: Minimum, evaluations: Evaluations) -> xr.Dataset:
    parameters, targets, options, point = problem.parameters, problem.targets, problem.options, minimum.point
    root, objective = minimum.search.root, minimum.fits[0].objective
    evaluations.stage = "standard errors"
    slopes = inference.slopes_at(point, parameters, 10 * minimum.search.step, evaluations)
    is_fitted = options.optimiser != "none"
    room = np.minimum(point - parameters.lower, parameters.upper - point)
    is_at_bound = (room < 1e-5 * parameters.sizes(point)) & is_fitted
    is_held = is_at_bound | (slopes.is_blocked & is_fitted)
    found = inference.infer(slopes, root, minimum.covariance if is_fitted else None, is_held)
    std_error = np.sqrt(np.maximum(np.diag(found.covariance), 0))
    is_idle = found.is_idle & ~is_held
    _warn_of_parameters(
        parameters.names,
        (is_idle, "the moments do not identify {}: no moment moves with it"),
        (found.is_confounded, "the moments do not identify {}: a joint change leaves every moment as it is"),
        (
            std_error > parameters.widths,
            "the moments barely identify {}: the standard error exceeds the bounds",
        ),
        (
            is_at_bound,
            "the search ended at a bound of {}; such a parameter has no standard error, and counts as known",
        ),
        (is_held & ~is_at_bound, "the search stopped where the model has no answer for a small change of {}"),
    )
    _heed_model(problem, minimum)
    for doubt in targets.doubts if is_fitted else ():
        warn(doubt)
    if is_fitted and len(targets.values) <= len(point) and objective > _MET:
        worst = np.abs((targets.values - evaluations(point[None])[0]) / targets.scales).argmax()
        warn(f"there are parameters enough to meet every target, but {targets.statistics[worst]} is not met")

    notes = [*targets.notes, *minimum.notes]
    has_test = minimum.is_optimal and found.degrees_of_freedom > 0
    if not is_fitted:
        notes.append("the parameters are the start's, so there are no standard errors and no J test")
    elif minimum.covariance is not None and not has_test:
        reason = "no moment is left over" if minimum.is_optimal else "the weight is not the optimal one"
        notes.append(f"there is no J test, as {reason}")

    failures, predictor = evaluations.failures(), problem.predictor
    labels = [str(statistic) for statistic in targets.statistics]
    return xr.Dataset(
        {
            "estimate": ("parameter", point),
            "std_error": ("parameter", std_error),
            "identified": ("parameter", ~(is_idle | found.is_confounded)),
            "start": ("parameter", parameters.start),
            "lower": ("parameter", parameters.lower),
            "upper": ("parameter", parameters.upper),
            "first_step": ("parameter", minimum.first_step),
            "covariance": (("parameter", "other_parameter"), found.covariance),
            "data": ("moment", targets.values),
            "data_std_error": ("moment", targets.scales * (1 if targets.has_std_errors else np.nan)),
            "model": ("moment", evaluations(point[None])[0]),
            "weight": (("moment", "other_moment"), root.T @ root),
            "objective": objective,
            "start_objective": minimum.search.objectives(evaluations(parameters.start[None]))[0],
            "search_objective": ("search", [fit.objective for fit in minimum.fits]),
            "j_statistic": objective if has_test else np.nan,
            "degrees_of_freedom": found.degrees_of_freedom if has_test else 0,
            "p_value": inference.p_value(objective, found.degrees_of_freedom) if has_test else np.nan,
        },
        {
            "parameter": list(parameters.names),
            "other_parameter": list(parameters.names),
            "moment": labels,
            "other_moment": labels,
        },
        {
            "method": predictor.method,
            "solver": predictor.solver,
            "solver_options": json.dumps(predictor.solver_options, default=str),
            **targets.facts,
            **({"simulated_periods": options.replications * options.periods} if options.periods else {}),
            "evaluations": len(evaluations),
            "failed_evaluations": failures.total(),
            "failures": "; ".join(f"{count} with {cause}" for cause, count in sorted(failures.items())),
            "note": "\n".join(notes),
        },
    )


def _warn_of_parameters(names: Sequence[str], *cautions: tuple[Flags, str]) -> None:
    for flags, message in cautions:
        if flags.any():
            warn(
                message.format(
                    ", ".join(f"'{name}'" for name, flag in zip(names, flags, strict=True) if flag)
                )
            )


def _heed_model(problem: Problem, minimum: Minimum) -> None:
    """The search muted what the model and its solver warn of. At the estimate, the user should hear it."""
    predictor, values = problem.predictor, problem.parameters.at(minimum.point)
    messages: list[str] = []
    apart(lambda: predictor(values), messages)
    for message in dict.fromkeys(messages):
        warn(message)
    if predictor.method == "smm" or predictor.options.sampling == "simulated":
        needed = dynamics_of(apart(lambda: predictor.model.with_parameters(values))).periods_to_forget(0.1)
        if (
            needed
            > predictor.options.burn_in + (predictor.options.periods or problem.targets.observations) / 20
        ):
            warn(f"the estimated model needs {needed} periods to forget its start; raise `burn_in`")
