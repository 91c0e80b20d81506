"""What surrounds Newton's method in every projection: checks, progress and checkpoints."""

from collections.abc import Mapping
from typing import Protocol

from hpcdsge import progress
from hpcdsge.errors import ConvergenceError, InputError
from hpcdsge.methods.bounds.box import Bounds, check_grid_and_bounds
from hpcdsge.methods.projection.options import ProjectionOptions
from hpcdsge.methods.projection.unknowns import Unknowns, forms_of
from hpcdsge.model.model import Model
from hpcdsge.numerics import Floats
from hpcdsge.numerics.newton import Iterate, LinearSolver, Settings, newton
from hpcdsge.parallel import checkpoint


class Problem(Protocol):
    """A system of equations. Values and residuals have one shape, and are roughly relative deviations."""

    def residual(self, values: Floats) -> Floats:
        """The residuals, which are not finite where the model is not defined."""

    def linearised(self, values: Floats) -> LinearSolver: ...

    def failure(self, what: str, values: Floats, given: Bounds) -> ConvergenceError:
        """The error that says `what` happened, and where the residual of `values` is worst."""


def check_options(method: str, model: Model, options: ProjectionOptions, grid: Mapping[str, int]) -> None:
    """Raise InputError if the model has no states, or the options do not fit it."""
    if not model.states:
        raise InputError(f"the model has no states, so {method} has nothing to approximate; use perturbation")
    check_grid_and_bounds(model, grid, options.bounds)
    forms_of(model, options.controls, options.approximate)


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
    taken for rounding error, and accepted.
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

    root = newton(problem.residual, problem.linearised, start, settings, watch=watch)
    if root.failure:
        where = root.values if root.undefined_at is None else root.undefined_at
        raise problem.failure(root.failure, where, options.bounds)
    diagnostics.update(equations=start.size, residual=root.residual, newton_steps=root.steps)
    return root.values, diagnostics
