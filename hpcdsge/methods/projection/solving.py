"""What surrounds Newton's method in every projection: checks, progress, checkpoints, and a second form."""

from collections.abc import Callable, Mapping
from typing import TypeVar

from hpcdsge import progress
from hpcdsge.errors import ComputationError, InputError
from hpcdsge.methods.bounds.box import check_grid_and_bounds, first_box
from hpcdsge.methods.projection.newton import Problem, Root, newton
from hpcdsge.methods.projection.options import ProjectionOptions
from hpcdsge.methods.projection.unknowns import Unknowns, forms_of, unknowns_of
from hpcdsge.model.linearisation import first_order
from hpcdsge.model.model import Model
from hpcdsge.numerics import Floats
from hpcdsge.parallel import checkpoint
from hpcdsge.parallel.outcome import WorkerLostError
from hpcdsge.solution import Solution

S = TypeVar("S", bound=Solution)


def check_options(method: str, model: Model, options: ProjectionOptions, grid: Mapping[str, int]) -> None:
    if not model.states:
        raise InputError(f"the model has no states, so {method} has nothing to approximate; use perturbation")
    check_grid_and_bounds(model, grid, options.bounds)
    forms_of(model, options.controls, options.approximate)


def in_any_form(plan: Callable[[Unknowns], S], model: Model, options: ProjectionOptions) -> S:
    """Carry out a method's plan for each choice of what to approximate, until one succeeds."""
    first_order(model)  # its error says more than Newton's would
    failures = []
    for form in forms_of(model, options.controls, options.approximate):
        try:
            unknowns = unknowns_of(model, first_box(model, options.bounds), form, options.controls)
            solution = plan(unknowns)
        except WorkerLostError:
            raise
        except ComputationError as error:
            failures.append(error)
        else:
            solution.diagnostics["approximated"] = ", ".join(unknowns.names)
            return solution
    raise failures[0]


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

    def watch(root: Root) -> None:
        progress.report(f"Newton on {grid}", root.steps, root.residual)
        if is_saved and root.steps and checkpoint.is_due():
            checkpoint.save({"solve": identity}, table=root.values)

    root = newton(problem, start, tolerance, options.max_iterations, watch)
    return root.values, facts | {
        "equations": start.size,
        "residual": root.residual,
        "newton_steps": root.steps,
    }
