"""Chebyshev collocation (Aruoba, Fernández-Villaverde and Rubio-Ramírez, 2006, section 3.2.2).

It shares the residual (9) and the solver with finite elements, whose steps `fem` lists. What differs:

    numerics/chebyshev.py: Polynomials                       the basis, and its roots as collocation points
    methods/projection/tensor/system.py: GalerkinSystem      at those points, the collocation equations (10)
    methods/projection/tensor/degrees.py: raise_degrees      adding polynomials, from the last solution

The paper takes productivity's points, and the expectation, from Tauchen's Markov chain. Here every state has
Chebyshev roots, and the expectation is taken by Gauss–Hermite quadrature.
"""

import math
from functools import partial
from typing import Annotated

from pydantic import Field

from hpcdsge.errors import ConvergenceError
from hpcdsge.methods.bounds.attempts import first_that_works
from hpcdsge.methods.bounds.box import Box
from hpcdsge.methods.bounds.domain import boxes_to_try
from hpcdsge.methods.projection.options import ProjectionOptions
from hpcdsge.methods.projection.solving import solve_in_each_form
from hpcdsge.methods.projection.tensor.checks import MINIMUM_WORK, check_memory, check_model
from hpcdsge.methods.projection.tensor.degrees import (
    NEWTON_TOLERANCE,
    USUAL_GOAL,
    polynomial_space,
    raise_degrees,
)
from hpcdsge.methods.projection.tensor.solution import TensorSolution, restore
from hpcdsge.methods.projection.tensor.solver import Solver
from hpcdsge.methods.projection.unknowns import Unknowns
from hpcdsge.model.model import Model
from hpcdsge.parallel.interface import Backend
from hpcdsge.simulation.accuracy import assess
from hpcdsge.simulation.quadrature import quadrature_for

__all__ = ["Options", "check", "restore", "solve", "splits"]

_FIRST_COUNT = {1: 7, 2: 6, 3: 5, 4: 4}  # nodes for each state, by the number of states


class Options(ProjectionOptions):
    """The options that docs/methods/chebyshev.md describes."""

    grid: dict[str, Annotated[int, Field(ge=2, le=500)]] = Field(default_factory=dict)
    tolerance: float | None = Field(None, gt=0, lt=1)


def check(model: Model, options: Options, backend: Backend) -> None:
    check_model("chebyshev", model, options, options.grid)
    check_memory(model, _first_counts(model, options.grid), *_work(model, options), backend)


def splits(model: Model, options: Options) -> bool:
    return MINIMUM_WORK.splits(math.prod(_work(model, options)), options.blocks)


def solve(model: Model, options: Options, backend: Backend) -> TensorSolution:
    """Solve a model by orthogonal collocation with Chebyshev polynomials.

    With v(s; θ) a sum of products of Chebyshev polynomials, and the Euler equations' residual R, find θ such
    that R(sᵢ; θ) = 0 at every point sᵢ of the tensor grid of their roots.

    Parameters
    ----------
    model : Model
    options : Options
    backend : Backend
        Runs the blocks of a large grid.

    Returns
    -------
    TensorSolution

    Raises
    ------
    ConvergenceError
        If Newton's method fails on every box, or `options.tolerance` is out of reach.

    Notes
    -----
    The degrees of the states that `options.grid` does not name rise until the largest Euler error in the box
    is within `options.tolerance`. Without one the aim is 1e-10, and the best solution found is returned.

    References
    ----------
    Aruoba, Fernández-Villaverde and Rubio-Ramírez (2006), "Comparing solution methods for dynamic
    equilibrium economies", Journal of Economic Dynamics and Control 30, section 3.2.2.
    """

    def solve_for(unknowns: Unknowns) -> TensorSolution:
        solver = Solver(unknowns, options, backend, purpose="chebyshev")
        wanted = _first_counts(model, options.grid)

        # 1. The bounds, at a low degree.
        first = tuple(map(min, _first_counts(model, {}), wanted))
        found = solver.choose_bounds(partial(polynomial_space, model, counts=first))

        # 2. The degrees that were asked for, by doubling.
        def solved_on(box: Box) -> TensorSolution:
            solution, counts = found.solution, first
            while True:
                counts = tuple(min(2 * count, most) for count, most in zip(counts, wanted, strict=True))
                solution = solver.refine(polynomial_space(model, box, counts), solution, NEWTON_TOLERANCE)
                if counts == wanted:
                    return solution

        # 3. Higher degrees in the other states, for as long as they help.
        boxes = boxes_to_try(model, options.bounds, found)
        is_free = [name not in options.grid for name in model.states]
        if not any(is_free) and not options.tolerance:
            solution = first_that_works(solved_on, boxes)
        else:
            solution, error = raise_degrees(
                solver, solved_on, boxes, is_free, options.tolerance or USUAL_GOAL
            )
            solution.diagnostics["euler_error_box"] = math.log10(error)
            if options.tolerance and error > options.tolerance:
                raise ConvergenceError(
                    f"the largest Euler error within the bounds is {error:.1e} with "
                    f"{' × '.join(map(str, solution.space.counts))} nodes, and {options.tolerance:g} is "
                    "out of reach; loosen 'tolerance', narrow the 'bounds', or change the 'grid'"
                )
        assess(solution)
        return solution

    return solve_in_each_form(solve_for, model, options)


def _first_counts(model: Model, grid: dict[str, int]) -> tuple[int, ...]:
    return tuple(grid.get(name, _FIRST_COUNT.get(len(model.states), 3)) for name in model.states)


def _work(model: Model, options: Options) -> tuple[int, int]:
    """The number of collocation points, and of the shocks' quadrature nodes at each."""
    rule = quadrature_for("chebyshev", model, options.quadrature_nodes)
    return math.prod(_first_counts(model, options.grid)), len(rule.weights)
