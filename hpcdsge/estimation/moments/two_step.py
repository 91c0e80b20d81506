"""Two-step GMM: a diagonal weighting matrix, then the optimal one."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import cast

import numpy as np

from hpcdsge.errors import ComputationError, ConvergenceError, warn
from hpcdsge.estimation.isolation import TRIAL_ERRORS, isolated
from hpcdsge.estimation.moments.evaluations import Evaluations
from hpcdsge.estimation.moments.inference import optimal_weight_root
from hpcdsge.estimation.moments.monte_carlo import simulated_covariance
from hpcdsge.estimation.moments.problem import Problem
from hpcdsge.estimation.moments.sample_moments import newey_west
from hpcdsge.estimation.moments.search import Fit, Search
from hpcdsge.numerics import Floats

_PRELIMINARY_TOLERANCE = 1e-5
_MAX_UPDATES = 10  # of a simulated covariance
_NEGLIGIBLE_GAIN = 0.1  # in the objective; it corresponds to a move of a third of a standard error


@dataclass(frozen=True, eq=False)
class Minimum:
    search: Search  # the last step's
    fits: list[Fit]  # the best first
    predicted: Floats  # the model's moments at the best point
    first_step: Floats
    covariance: Floats | None  # of the gaps between the targets and the model
    is_optimal: bool  # whether the weight is its inverse
    notes: list[str]

    @property
    def point(self) -> Floats:
        return self.fits[0].point


def minimise(problem: Problem, evaluations: Evaluations) -> Minimum:
    """Minimise g(θ)′ W g(θ), where g(θ) = targets − m(θ), in one step or two.

    1. W = diag(1 / scales²), where the scales are the targets' standard errors if those are known.
    2. W = Ω⁻¹, where Ω is the covariance of g. The search starts from the minima of step 1.

    Parameters
    ----------
    problem : Problem
        The parameters, the targets and the options. Step 2 is left out if `steps` is 1 or Ω is unknown.
    evaluations : Evaluations
        Computes m(θ).

    Returns
    -------
    Minimum

    Raises
    ------
    ComputationError
        If no start is found at which the model has a solution.
    ConvergenceError
        If the best search of the last step did not converge.

    Notes
    -----
    `Search.run` has the stopping rule of each search. A first step that is followed by a second needs only a
    tolerance of 1e-5. A simulated Ω depends on θ, so step 2 is then repeated, at most 10 times, until it
    lowers the objective by less than 0.1.

    References
    ----------
    Andreasen, Fernández-Villaverde and Rubio-Ramírez (2013), NBER working paper 18983, section 7.
    """
    options, targets = problem.options, problem.targets
    has_two_steps = options.steps == 2 and targets.covariance is not None
    tolerance = max(options.tolerance, _PRELIMINARY_TOLERANCE) if has_two_steps else options.tolerance
    search = _search(problem, np.diag(1 / targets.scales), tolerance, evaluations)
    starts, notes = _starts(problem, search, evaluations)
    fits = _run(search, starts, "step 1", evaluations)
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
    predicted = evaluations.at(fits[0].point)
    return Minimum(search, fits, predicted, first_step, covariance, has_two_steps, notes)


def _second_step(
    problem: Problem, fits: list[Fit], evaluations: Evaluations
) -> tuple[Search, list[Fit], Floats | None]:
    """Search with the optimal weight. If the covariance is simulated, iterate until the estimates settle."""
    is_simulated = problem.options.sampling == "simulated"
    for _ in range(_MAX_UPDATES):
        before = fits[0].point
        covariance = _covariance(problem, before, evaluations)
        root, identities = optimal_weight_root(covariance)
        search = _search(problem, root, problem.options.tolerance, evaluations)
        fits = _run(search, _distinct(fits, problem), "step 2", evaluations)
        if not is_simulated or search.objective(before, evaluations) - fits[0].objective < _NEGLIGIBLE_GAIN:
            break
    else:
        warn(f"the estimates had not settled after {_MAX_UPDATES} simulations of the moments' covariance")
    if identities and not is_simulated:
        advice = 'observe fewer variables, or set sampling = "simulated"'
        warn(
            f"the moments' covariance is singular ({identities} of their combinations hardly vary, as "
            "with more observables than shocks), so the standard errors and the J test are unreliable; "
            + (advice if problem.targets.data else "set steps = 1")
        )
    return search, fits, covariance


def _starts(problem: Problem, search: Search, evaluations: Evaluations) -> tuple[list[Floats], list[str]]:
    """Where the searches begin, and a note if the user's start is not among them."""
    start, is_fitted = problem.parameters.start, problem.options.optimiser != "none"
    starts = search.starts(evaluations) if is_fitted else [start]
    notes = []
    if np.isnan(evaluations.at(start)).any():
        cause = _error_at_start(problem)
        if not starts or not is_fitted:
            elsewhere = f", nor at {len(evaluations) - 1} other points within the bounds" * is_fitted
            raise ComputationError(f"the model has no answer at the start{elsewhere}. At the start: {cause}")
        notes.append(f"the search began elsewhere, because at the start: {cause.splitlines()[0]}")
    if not starts:
        raise ComputationError("the model is so far from the targets that the objective overflows")
    return starts, notes


def _search(problem: Problem, root: Floats, tolerance: float, evaluations: Evaluations) -> Search:
    def report_objective(objective: float) -> None:
        evaluations.objective = min(evaluations.objective, objective)

    # An iterative solver is only accurate to its tolerance, so finite differences need a longer step.
    step = 1e-6 if problem.predictor.solver == "perturbation" else 1e-4
    return Search(
        problem.parameters, problem.targets.values, root, problem.options, tolerance, step, report_objective
    )


def _run(search: Search, starts: Sequence[Floats], stage: str, evaluations: Evaluations) -> list[Fit]:
    evaluations.stage, evaluations.objective = stage, np.inf
    if search.options.optimiser == "none":
        return [Fit(starts[0], search.objective(starts[0], evaluations), True)]
    return search.run(starts, evaluations)


def _error_at_start(problem: Problem) -> str:
    try:
        isolated(lambda: problem.predictor(problem.parameters.at(problem.parameters.start)))
    except TRIAL_ERRORS as error:
        return str(error)
    return "it could not be solved"


def _covariance(problem: Problem, point: Floats, evaluations: Evaluations) -> Floats:
    """Ω, the covariance of the gaps, as the option `sampling` asks for it at `point`."""
    targets, covariance = problem.targets, cast(Floats, problem.targets.covariance)
    if problem.options.sampling == "simulated":
        covariance = simulated_covariance(problem, point, evaluations.at(point))
    elif targets.data and problem.options.sampling == "newey_west_about_model":
        influence = targets.data.influence + (targets.values - evaluations.at(point))[:, None]
        covariance = newey_west(influence, targets.data.newey_west_lags)
    return covariance * problem.simulation_factor


def _distinct(fits: Sequence[Fit], problem: Problem) -> list[Floats]:
    """The points of the best fits, without near duplicates."""
    points: list[Floats] = []
    for fit in fits:
        near = 1e-3 * problem.parameters.typical_sizes(fit.point)
        if not any((np.abs(fit.point - other) < near).all() for other in points):
            points.append(fit.point)
    return points[: problem.options.starts]
