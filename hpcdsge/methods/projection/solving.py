"""What surrounds Newton's method in every projection: checks, progress, checkpoints, and a second form."""

from collections.abc import Callable, Mapping
from contextvars import copy_context
from typing import Protocol, TypeVar

import numpy as np

from hpcdsge import progress
from hpcdsge.errors import ConvergenceError, InputError, warn, withheld
from hpcdsge.methods.bounds.attempts import first_that_works, outcome_of
from hpcdsge.methods.bounds.box import check_grid_and_bounds, first_box
from hpcdsge.methods.projection.options import ProjectionOptions
from hpcdsge.methods.projection.unknowns import Form, Unknowns, forms_of, unknowns_of
from hpcdsge.model.constraints import has_kinks
from hpcdsge.model.linearisation import first_order
from hpcdsge.model.model import Model
from hpcdsge.numerics import Floats
from hpcdsge.numerics.newton import Iterate, LinearSolver, Settings, newton
from hpcdsge.parallel import checkpoint
from hpcdsge.solution import Solution

S = TypeVar("S", bound=Solution)
_MANY_FUNCTIONS, _STRAY_SHARE = 50, 0.01
_RELAXATIONS = 12, 150  # steps before Newton's method, beside a kink: at first, and if that fails
_DAMPING, _RELAPSE = 0.5, 3  # of those steps; it is halved if the residual grows to so many times its least


class Problem(Protocol):
    """Values and residuals are arrays of one shape, and of about the size of relative changes."""

    def residual(self, values: Floats) -> Floats:
        """Not finite where the model is not defined."""

    def linearised(self, values: Floats) -> LinearSolver: ...

    def failure(self, what: str, values: Floats) -> ConvergenceError:
        """The error that says `what` happened, and where the residual of `values` is worst."""


def check_options(method: str, model: Model, options: ProjectionOptions, grid: Mapping[str, int]) -> None:
    if not model.states:
        raise InputError(f"the model has no states, so {method} has nothing to approximate; use perturbation")
    check_grid_and_bounds(model, grid, options.bounds)
    forms_of(model, options.controls, options.approximate)


def in_any_form(plan: Callable[[Unknowns], S], model: Model, options: ProjectionOptions) -> S:
    """Carry out a method's plan for each choice of what to approximate, until one holds its economy."""
    first_order(model)  # its error says more than Newton's would
    if (count := len(model.structure.expectational)) > _MANY_FUNCTIONS:
        warn(
            f"the model has {count} equations with an expectation, and a projection's time grows with the "
            "square of that number; leave out those that affect nothing else, such as the prices of bonds"
        )
    box = first_box(model, options.bounds)

    def carried_out(form: Form) -> tuple[S, list[str]]:
        unknowns, cautions, context = (
            unknowns_of(model, box, form, options.controls),
            list[str](),
            copy_context(),
        )
        context.run(withheld.set, cautions)
        solution = context.run(plan, unknowns)
        solution.diagnostics["approximated"] = ", ".join(unknowns.names)
        return solution, cautions

    forms = iter(forms_of(model, options.controls, options.approximate))
    solution, cautions = first_that_works(carried_out, forms)
    if not options.bounds and _share_outside(solution) > _STRAY_SHARE:
        for form in forms:
            other = outcome_of(carried_out, form)
            if isinstance(other, tuple) and _share_outside(other[0]) < _share_outside(solution):
                solution, cautions = other
    for message in cautions:
        warn(message)
    return solution


def _share_outside(solution: Solution) -> float:
    return float(solution.diagnostics["share_outside_bounds"])


def watched_newton(
    problem: Problem,
    unknowns: Unknowns,
    start: Floats,
    tolerance: float,
    options: ProjectionOptions,
    grid: str,
    is_saved: bool,
) -> tuple[Floats, dict[str, float]]:
    """The root, and diagnostics. `grid` describes the problem, in progress and to tell its checkpoints."""
    identity, facts = {"grid": grid, "functions": list(unknowns.names)}, dict[str, float]()
    if is_saved and (saved := checkpoint.load()) and saved.notes["solve"] == identity:
        start, facts["resumed"] = saved.arrays["table"].read(), 1

    def watch(root: Iterate) -> None:
        progress.report(f"Newton on {grid}", root.steps, root.residual)
        if is_saved and root.steps and checkpoint.is_due():
            checkpoint.save({"solve": identity}, table=root.values)

    settings = Settings(
        options.max_iterations,
        tolerance,
        accepts_lower_residual=True,
        reuse_contraction=0.03,
        max_short_steps=4,
        rounding_residual=1e-8,
        rounding_step=1e-9,
    )

    def root_after(steps: int) -> Iterate:
        last = newton(
            problem.residual, problem.linearised, _relaxed(problem, start, steps), settings, watch=watch
        )
        if last.failure:
            raise problem.failure(
                last.failure, last.values if last.undefined_at is None else last.undefined_at
            )
        return last

    is_kinked = unknowns.form == "expectations" and has_kinks(unknowns.model.structure)
    root = first_that_works(root_after, _RELAXATIONS if is_kinked else [0])
    return root.values, facts | {
        "equations": start.size,
        "residual": root.residual,
        "newton_steps": root.steps,
    }


def _relaxed(problem: Problem, values: Floats, steps: int) -> Floats:
    """Damped fixed-point iteration, for residuals that say how far each value is from its update.

    It is slow, but finds its way where kinks mislead Newton's method. It gives the best values that it met.
    """
    best, least, damping = values, np.inf, _DAMPING
    for _ in range(steps):
        residual = problem.residual(values)
        size = float(np.linalg.norm(residual))
        if size < least:
            best, least = values, size
        elif not size < _RELAPSE * least:
            if least == np.inf or damping < _DAMPING / 8:
                break
            values, damping = best, damping / 2
            continue
        values = values + damping * np.clip(residual, -1.0, 1.0)
    return best
