"""What surrounds Newton's method in every projection: checks, progress, checkpoints and second tries."""

from collections.abc import Callable, Mapping
from typing import Protocol, TypeVar

import numpy as np

from hpcdsge import progress
from hpcdsge.errors import ConvergenceError, InputError, collecting_warnings, warn
from hpcdsge.methods.bounds.attempts import first_that_works, outcome_of
from hpcdsge.methods.bounds.box import check_grid_and_bounds, first_box
from hpcdsge.methods.bounds.linear import linear_economy
from hpcdsge.methods.projection.options import ProjectionOptions
from hpcdsge.methods.projection.unknowns import Form, Unknowns, forms_of, unknowns_of
from hpcdsge.model.constraints import has_kinks
from hpcdsge.model.model import Model
from hpcdsge.numerics import Floats
from hpcdsge.numerics.newton import Iterate, LinearSolver, Settings, newton
from hpcdsge.parallel import checkpoint
from hpcdsge.solution import Solution

S = TypeVar("S", bound=Solution)
_MANY_FUNCTIONS, _MOST_OUTSIDE = 50, 0.01
_FIXED_POINT_STEPS = 12, 150  # before Newton's method, in a model with a kink: at first, and if that fails
_DAMPING, _DIVERGENCE = 0.5, 3  # the damping is halved if the residual grows to this multiple of its least


class Problem(Protocol):
    """A system of equations. Values and residuals have one shape, and are roughly relative deviations."""

    def residual(self, values: Floats) -> Floats:
        """The residuals, which are not finite where the model is not defined."""

    def linearised(self, values: Floats) -> LinearSolver: ...

    def failure(self, what: str, values: Floats) -> ConvergenceError:
        """The error that says `what` happened, and where the residual of `values` is worst."""


def check_options(method: str, model: Model, options: ProjectionOptions, grid: Mapping[str, int]) -> None:
    """Raise InputError if the model has no states, or the options do not fit it."""
    if not model.states:
        raise InputError(f"the model has no states, so {method} has nothing to approximate; use perturbation")
    check_grid_and_bounds(model, grid, options.bounds)
    forms_of(model, options.controls, options.approximate)


def solve_in_each_form(solve_for: Callable[[Unknowns], S], model: Model, options: ProjectionOptions) -> S:
    """Solve by approximating the controls and, if need be, by approximating the expectations.

    `forms_of` gives the choices. The next one is tried if a solve fails, or if more than 1% of its ergodic
    set lies outside automatic bounds.

    Parameters
    ----------
    solve_for : callable
        A method's whole solve, given the functions to approximate. It ends by calling `assess`.
    model : Model
    options : ProjectionOptions

    Returns
    -------
    Solution
        Only the warnings of this solution are issued.

    Raises
    ------
    ComputationError
        The error of the first choice, if none is solved.
    """
    linear_economy(model)  # if this fails, its error says more than Newton's would
    if (count := len(model.structure.expectational)) > _MANY_FUNCTIONS:
        warn(
            f"the model has {count} equations with an expectation, and a projection's time grows with the "
            "square of that number; leave out those that affect nothing else, such as the prices of bonds"
        )
    box = first_box(model, options.bounds)

    def solved(form: Form) -> tuple[S, list[str]]:
        unknowns = unknowns_of(model, box, form, options.controls)
        with collecting_warnings() as warnings:
            solution = solve_for(unknowns)
        solution.diagnostics["approximated"] = ", ".join(unknowns.names)
        return solution, warnings

    forms = iter(forms_of(model, options.controls, options.approximate))
    solution, warnings = first_that_works(solved, forms)
    if not options.bounds and _share_outside(solution) > _MOST_OUTSIDE:
        for form in forms:
            other = outcome_of(solved, form)
            if isinstance(other, tuple) and _share_outside(other[0]) < _share_outside(solution):
                solution, warnings = other
    for message in warnings:
        warn(message)
    return solution


def _share_outside(solution: Solution) -> float:
    return float(solution.diagnostics["share_outside_bounds"])


def solve_by_newton(
    problem: Problem,
    unknowns: Unknowns,
    start: Floats,
    tolerance: float,
    options: ProjectionOptions,
    grid: str,
    is_saved: bool,
) -> tuple[Floats, dict[str, float]]:
    """Solve a projection's equations by Newton's method, reporting progress and saving checkpoints.

    Parameters
    ----------
    problem : Problem
    unknowns : Unknowns
    start : ndarray (..., functions)
        The initial guess of the values at the nodes.
    tolerance : float
    options : ProjectionOptions
    grid : str
        Describes the grid in progress reports, and identifies its checkpoints.
    is_saved : bool
        Whether to save checkpoints, and resume from one.

    Returns
    -------
    values : ndarray (..., functions)
    diagnostics : dict
        `equations`, `residual` and `newton_steps`, and `resumed` if a checkpoint was used.

    Raises
    ------
    ConvergenceError
        If the residuals are undefined at the start, the Jacobian is singular, the line search stalls, or
        `options.max_iterations` steps are not enough.

    Notes
    -----
    The iteration stops when no residual exceeds `tolerance`. A residual below 1e-8 that no step lowers is
    taken for rounding error, and accepted. When the expectations of a model with a kink are approximated,
    damped fixed-point iteration comes first.
    """
    identity, diagnostics = {"grid": grid, "functions": list(unknowns.names)}, dict[str, float]()
    if is_saved and (saved := checkpoint.load()) and saved.notes["solve"] == identity:
        start, diagnostics["resumed"] = saved.arrays["table"].read(), 1

    def watch(root: Iterate) -> None:
        progress.report(f"Newton on {grid}", root.steps, root.residual)
        if is_saved and root.steps and checkpoint.is_due():
            checkpoint.save({"solve": identity}, table=root.values)

    settings = Settings(
        options.max_iterations,
        tolerance,
        accepts_lower_residual=True,
        full_step_contraction=0.01,
        reuse_contraction=0.03,
        max_short_steps=4,
        rounding_residual=1e-8,
        rounding_step=1e-9,
    )

    def root_after(steps: int) -> Iterate:
        guess = _fixed_point_steps(problem, start, steps)
        last = newton(problem.residual, problem.linearised, guess, settings, watch=watch)
        if last.failure:
            where = last.values if last.undefined_at is None else last.undefined_at
            raise problem.failure(last.failure, where)
        return last

    is_kinked = unknowns.form == "expectations" and has_kinks(unknowns.model.structure)
    root = first_that_works(root_after, _FIXED_POINT_STEPS if is_kinked else [0])
    diagnostics.update(equations=start.size, residual=root.residual, newton_steps=root.steps)
    return root.values, diagnostics


def _fixed_point_steps(problem: Problem, values: Floats, steps: int) -> Floats:
    """Damped fixed-point iteration, for residuals that are the distance from each value to its update.

    It is slow, but makes progress where kinks mislead Newton's method. Returns the best values that it met.
    """
    best, least, damping = values, np.inf, _DAMPING
    for _ in range(steps):
        residual = problem.residual(values)
        size = float(np.linalg.norm(residual))
        if size < least:
            best, least = values, size
        elif not size < _DIVERGENCE * least:
            if least == np.inf or damping < _DAMPING / 8:
                break
            values, damping = best, damping / 2
            continue
        values = values + damping * np.clip(residual, -1.0, 1.0)
    return best
