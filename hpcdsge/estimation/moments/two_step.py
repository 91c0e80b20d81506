"""The two steps: a diagonal weight, then the optimal one (Andreasen and others, 2013, section 7)."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import cast

import numpy as np

from hpcdsge.errors import ComputationError, ConvergenceError, warn
from hpcdsge.estimation.isolation import TRIAL_ERRORS, isolated
from hpcdsge.estimation.moments.evaluations import Evaluations
from hpcdsge.estimation.moments.inference import optimal_root
from hpcdsge.estimation.moments.monte_carlo import simulated_covariance
from hpcdsge.estimation.moments.problem import Problem
from hpcdsge.estimation.moments.sample_moments import newey_west
from hpcdsge.estimation.moments.search import Fit, Search
from hpcdsge.numerics import Floats

_PRELIMINARY_TOLERANCE = 1e-5
_MOST_TURNS = 10
_SETTLED = 0.1  # a gain in the objective that stands for a third of a standard error


@dataclass(frozen=True, eq=False)
class Minimum:
    search: Search  # the last step's
    fits: list[Fit]  # the best first
    first_step: Floats
    covariance: Floats | None  # of the gaps between the targets and the model
    is_optimal: bool  # whether the weight is its inverse
    notes: list[str]

    @property
    def point(self) -> Floats:
        return self.fits[0].point


def minimise(problem: Problem, evaluations: Evaluations) -> Minimum:
    options, targets = problem.options, problem.targets
    has_two_steps = options.steps == 2 and targets.covariance is not None
    tolerance = max(options.tolerance, _PRELIMINARY_TOLERANCE) if has_two_steps else options.tolerance
    search = _search(problem, np.diag(1 / targets.scales), tolerance, evaluations)
    origins, notes = _origins(problem, search, evaluations)
    fits = _run(search, origins, "step 1", evaluations)
    first_step = fits[0].point
    if has_two_steps:
        search, fits, covariance = _second_step(problem, fits, evaluations)
    else:
        covariance = None if targets.covariance is None else _covariance(problem, first_step, evaluations)
    if not fits[0].is_converged:
        raise ConvergenceError(
            f"the estimation did not converge in {options.max_iterations} iterations; raise `max_iterations` "
            f"or `tolerance`, or start from where it stopped: {problem.parameters.describe(fits[0].point)} "
            f"(objective {fits[0].objective:.6g})"
        )
    return Minimum(search, fits, first_step, covariance, has_two_steps, notes)


def _second_step(
    problem: Problem, fits: list[Fit], evaluations: Evaluations
) -> tuple[Search, list[Fit], Floats | None]:
    """A simulated covariance depends on the parameters, so it is made again until they settle."""
    is_simulated = problem.options.sampling == "simulated"
    for _ in range(_MOST_TURNS):
        before = fits[0].point
        covariance = _covariance(problem, before, evaluations)
        root, identities = optimal_root(covariance)
        search = _search(problem, root, problem.options.tolerance, evaluations)
        fits = _run(search, _distinct(fits, problem), "step 2", evaluations)
        if not is_simulated or search.objective(before, evaluations) - fits[0].objective < _SETTLED:
            break
    else:
        warn(f"the estimates had not settled after {_MOST_TURNS} simulations of the moments' covariance")
    if identities and not is_simulated:
        advice = 'observe fewer variables, or set sampling = "simulated"'
        warn(
            f"the moments' covariance is singular ({identities} of their combinations hardly vary, as "
            "with more observables than shocks), so the standard errors and the J test are unreliable; "
            + (advice if problem.targets.data else "set steps = 1")
        )
    return search, fits, covariance


def _origins(problem: Problem, search: Search, evaluations: Evaluations) -> tuple[list[Floats], list[str]]:
    """Where the searches begin, and a note if the user's start is not among them."""
    start, is_fitted = problem.parameters.start, problem.options.optimiser != "none"
    origins = search.origins(evaluations) if is_fitted else [start]
    notes = []
    if np.isnan(evaluations.at(start)).any():
        cause = _fault_at_start(problem)
        if not origins or not is_fitted:
            elsewhere = f", nor at {len(evaluations) - 1} other points within the bounds" * is_fitted
            raise ComputationError(f"the model has no answer at the start{elsewhere}. At the start: {cause}")
        notes.append(f"the search began elsewhere, because at the start: {cause.splitlines()[0]}")
    if not origins:
        raise ComputationError("the model is so far from the targets that the objective overflows")
    return origins, notes


def _search(problem: Problem, root: Floats, tolerance: float, evaluations: Evaluations) -> Search:
    def observe(objective: float) -> None:
        evaluations.objective = min(evaluations.objective, objective)

    # An iterative solver's answers are noisy at its tolerance, which a difference must stand above.
    step = 1e-6 if problem.predictor.solver == "perturbation" else 1e-4
    return Search(problem.parameters, problem.targets.values, root, problem.options, tolerance, step, observe)


def _run(search: Search, origins: Sequence[Floats], stage: str, evaluations: Evaluations) -> list[Fit]:
    evaluations.stage, evaluations.objective = stage, np.inf
    if search.options.optimiser == "none":
        return [Fit(origins[0], search.objective(origins[0], evaluations), True)]
    return search.run(origins, evaluations)


def _fault_at_start(problem: Problem) -> str:
    try:
        isolated(lambda: problem.predictor(problem.parameters.at(problem.parameters.start)))
    except TRIAL_ERRORS as error:
        return str(error)
    return "it could not be solved"


def _covariance(problem: Problem, point: Floats, evaluations: Evaluations) -> Floats:
    targets, covariance = problem.targets, cast(Floats, problem.targets.covariance)
    if problem.options.sampling == "simulated":
        covariance = simulated_covariance(problem, point, evaluations.at(point))
    elif targets.data and problem.options.sampling == "newey_west_about_model":
        terms = targets.data.terms + (targets.values - evaluations.at(point))[:, None]
        covariance = newey_west(terms, targets.data.newey_west_lags)
    return covariance * (1 + problem.predictor.simulation_share(targets.observations))


def _distinct(fits: Sequence[Fit], problem: Problem) -> list[Floats]:
    points: list[Floats] = []
    for fit in fits:
        near = 1e-3 * problem.parameters.sizes(fit.point)
        if not any((np.abs(fit.point - other) < near).all() for other in points):
            points.append(fit.point)
    return points[: problem.options.starts]
