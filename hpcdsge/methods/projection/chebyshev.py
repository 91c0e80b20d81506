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
from typing import Annotated, Any

from pydantic import Field

from hpcdsge.errors import ConvergenceError
from hpcdsge.methods.bounds.search import Found
from hpcdsge.methods.projection.options import ProjectionOptions
from hpcdsge.methods.projection.plan import Projection, solve_by_plan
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
from hpcdsge.numerics.chebyshev import Polynomials
from hpcdsge.parallel.interface import Backend
from hpcdsge.simulation.quadrature import quadrature_for
from hpcdsge.solution import Solution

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


def solve(model: Model, options: Options, backend: Backend, start: Solution | None = None) -> TensorSolution:
    """Solve a model by orthogonal collocation with Chebyshev polynomials.

    With v(s; θ) a sum of products of Chebyshev polynomials, and the Euler equations' residual R, find θ such
    that R(sᵢ; θ) = 0 at every point sᵢ of the tensor grid of their roots.

    Parameters
    ----------
    model : Model
    options : Options
    backend : Backend
        Runs the blocks of a large grid.
    start : Solution, optional
        The first strategy starts from it, on its bounds and at its degrees.

    Returns
    -------
    TensorSolution

    Raises
    ------
    ConvergenceError
        If no strategy succeeds, as when `options.tolerance` is out of reach.

    Notes
    -----
    The degrees of the states that `options.grid` does not name rise until the largest Euler error in the box
    is within `options.tolerance`. Without one the aim is 1e-10, and the best solution found is returned.

    References
    ----------
    Aruoba, Fernández-Villaverde and Rubio-Ramírez (2006), "Comparing solution methods for dynamic
    equilibrium economies", Journal of Economic Dynamics and Control 30, section 3.2.2.
    """
    return solve_by_plan(partial(_projection, options, backend), model, options, start)


def _projection(
    options: Options, backend: Backend, unknowns: Unknowns, start: Solution | None
) -> Projection[TensorSolution]:
    model, solver = unknowns.model, Solver(unknowns, options, backend, purpose="chebyshev")
    asked, is_free = _first_counts(model, options.grid), [name not in options.grid for name in model.states]

    # 1. The bounds, at a low degree.
    first = tuple(map(min, _first_counts(model, {}), asked))
    search = solver.search(partial(polynomial_space, model, counts=first), start)

    def finish(found: Found[Any]) -> TensorSolution:
        # 2. The degrees that were asked for, by doubling. The others start at those of the guess.
        guess = found.solution
        is_series = isinstance(guess, TensorSolution) and isinstance(guess.space.bases[0], Polynomials)
        counts = guess.space.counts if is_series else asked
        wanted = tuple(max(a, b) if free else b for a, b, free in zip(counts, asked, is_free, strict=True))
        while True:
            counts = tuple(min(2 * count, most) for count, most in zip(counts, wanted, strict=True))
            solution = guess = solver.refine(
                polynomial_space(model, found.box, counts), guess, NEWTON_TOLERANCE
            )
            if counts == wanted:
                break
        if not any(is_free) and not options.tolerance:
            return solution

        # 3. Higher degrees in the other states, for as long as they help.
        solution, error = raise_degrees(solver, solution, is_free, options.tolerance or USUAL_GOAL)
        solution.diagnostics["euler_error_box"] = math.log10(error)
        if options.tolerance and error > options.tolerance:
            raise ConvergenceError(
                f"the largest Euler error within the bounds is {error:.1e} with "
                f"{' × '.join(map(str, solution.space.counts))} nodes, and {options.tolerance:g} is "
                "out of reach; loosen 'tolerance', narrow the 'bounds', or change the 'grid'"
            )
        return solution

    return Projection(unknowns, search, finish)


def _first_counts(model: Model, grid: dict[str, int]) -> tuple[int, ...]:
    return tuple(grid.get(name, _FIRST_COUNT.get(len(model.states), 3)) for name in model.states)


def _work(model: Model, options: Options) -> tuple[int, int]:
    """The number of collocation points, and of the shocks' quadrature nodes at each."""
    rule = quadrature_for("chebyshev", model, options.quadrature_nodes)
    return math.prod(_first_counts(model, options.grid)), len(rule.weights)
