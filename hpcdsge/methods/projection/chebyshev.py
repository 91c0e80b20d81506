"""Chebyshev collocation (Aruoba, Fernández-Villaverde and Rubio-Ramírez, 2006, section 3.2.2)."""

from __future__ import annotations

import math
from functools import partial
from typing import TYPE_CHECKING, Annotated

from pydantic import Field

from hpcdsge.errors import ConvergenceError
from hpcdsge.methods.bounds.attempts import first_that_works
from hpcdsge.methods.bounds.box import Box
from hpcdsge.methods.bounds.domain import boxes_to_try
from hpcdsge.methods.projection.options import ProjectionOptions
from hpcdsge.methods.projection.solving import in_any_form
from hpcdsge.methods.projection.tensor.admission import LEAST_WORK, check_memory, check_model
from hpcdsge.methods.projection.tensor.degrees import NEWTON_TOLERANCE, USUAL_GOAL, best_raised, space_of
from hpcdsge.methods.projection.tensor.solution import TensorSolution
from hpcdsge.methods.projection.tensor.solver import Solver
from hpcdsge.methods.projection.unknowns import Unknowns
from hpcdsge.model.model import Model
from hpcdsge.parallel.interface import Backend
from hpcdsge.simulation.accuracy import assess
from hpcdsge.simulation.quadrature import quadrature_for

if TYPE_CHECKING:
    import xarray as xr

__all__ = ["Options", "check", "restore", "solve", "splits"]

_FIRST_COUNT = {1: 7, 2: 6, 3: 5, 4: 4}  # by the number of states


class Options(ProjectionOptions):
    grid: dict[str, Annotated[int, Field(ge=2, le=500)]] = Field(default_factory=dict)
    tolerance: float | None = Field(None, gt=0, lt=1)


def check(model: Model, options: Options, backend: Backend) -> None:
    check_model("chebyshev", model, options, options.grid)
    check_memory(model, _first_counts(model, options.grid), *_work(model, options), backend)


def splits(model: Model, options: Options) -> bool:
    return LEAST_WORK.splits(math.prod(_work(model, options)), options.blocks)


def solve(model: Model, options: Options, backend: Backend) -> TensorSolution:
    def plan(unknowns: Unknowns) -> TensorSolution:
        solver = Solver(unknowns, options, backend, purpose="chebyshev")
        wanted = _first_counts(model, options.grid)

        # 1. The bounds, at a low degree.
        first = tuple(map(min, _first_counts(model, {}), wanted))
        found = solver.search(partial(space_of, model, counts=first))

        # 2. The degrees that were asked for, in steps.
        def solved_on(box: Box) -> TensorSolution:
            solution, counts = found.solution, first
            while True:
                counts = tuple(min(2 * count, most) for count, most in zip(counts, wanted, strict=True))
                solution = solver.refine(space_of(model, box, counts), solution, NEWTON_TOLERANCE)
                if counts == wanted:
                    return solution

        # 3. Higher degrees in the other states, for as long as they help.
        boxes = boxes_to_try(model, options.bounds, found)
        is_free = [name not in options.grid for name in model.states]
        if not any(is_free) and not options.tolerance:
            solution = first_that_works(solved_on, boxes)
        else:
            solution, error = best_raised(solver, solved_on, boxes, is_free, options.tolerance or USUAL_GOAL)
            solution.diagnostics["euler_error_box"] = math.log10(error)
            if options.tolerance and error > options.tolerance:
                raise ConvergenceError(
                    f"the largest Euler error within the bounds is {error:.1e} with "
                    f"{' × '.join(map(str, solution.space.counts))} nodes, and {options.tolerance:g} is "
                    "out of reach; loosen 'tolerance', narrow the 'bounds', or change the 'grid'"
                )
        assess(solution)
        return solution

    return in_any_form(plan, model, options)


def restore(model: Model, options: Options, dataset: xr.Dataset) -> TensorSolution:
    return TensorSolution.from_dataset(model, dataset)


def _first_counts(model: Model, grid: dict[str, int]) -> tuple[int, ...]:
    return tuple(grid.get(name, _FIRST_COUNT.get(len(model.states), 3)) for name in model.states)


def _work(model: Model, options: Options) -> tuple[int, int]:
    """The points at which residuals are taken, and the nodes of the shocks at each."""
    rule = quadrature_for("chebyshev", model, options.quadrature_nodes)
    return math.prod(_first_counts(model, options.grid)), len(rule.weights)
