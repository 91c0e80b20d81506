"""Collocation on Smolyak's sparse grid (Krueger and Kubler, 2004; Judd, Maliar, Maliar and Valero, 2014).

options      the options, and the grids and the quadrature that they ask for
coordinates  the choice of rotated coordinates, in which the states are uncorrelated
frame        the map between the states and the grid's cube
collocation  the equations at the grid's points
solution     the result, and its storage

The grid and its polynomials are in numerics/sparse_grid.py.
"""

import math
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from hpcdsge import resources
from hpcdsge.errors import OptionError, unknown, warn
from hpcdsge.methods.bounds.box import Box, first_box
from hpcdsge.methods.bounds.search import Found, Search
from hpcdsge.methods.projection.linear_solvers import MOST_ENTRIES
from hpcdsge.methods.projection.plan import Projection, solve_by_plan
from hpcdsge.methods.projection.sharing import MinimumWork
from hpcdsge.methods.projection.smolyak.collocation import Collocation
from hpcdsge.methods.projection.smolyak.coordinates import ErgodicCoordinates
from hpcdsge.methods.projection.smolyak.frame import Region
from hpcdsge.methods.projection.smolyak.options import (
    Options,
    extrapolation_degrees,
    grid_of,
    grids_up_to,
    quadrature_of,
)
from hpcdsge.methods.projection.smolyak.solution import SparseSolution, restore
from hpcdsge.methods.projection.solving import check_options, solve_by_newton
from hpcdsge.methods.projection.start import values_under
from hpcdsge.methods.projection.unknowns import Unknowns
from hpcdsge.model.constraints import has_kinks
from hpcdsge.model.model import Model
from hpcdsge.numerics.sparse_grid import SparseGrid
from hpcdsge.parallel.interface import Backend
from hpcdsge.solution import Solution

__all__ = ["Options", "check", "restore", "solve", "splits"]

_SEARCH_TOLERANCE = 1e-6
_MINIMUM_WORK = MinimumWork(1e7, 3e7)  # in the multiplications of one product with the Jacobian
_KRYLOV_VECTORS = 80


def check(model: Model, options: Options, backend: Backend) -> None:
    check_options("smolyak", model, options, {})
    for name in options.level if isinstance(options.level, dict) else ():
        if name not in model.states:
            raise OptionError(unknown("state", name, model.states), key=("level", name))
    if options.monomial_degree and options.quadrature_nodes:
        raise OptionError("give 'quadrature_nodes' or 'monomial_degree', not both", key=("monomial_degree",))
    points, nodes = grid_of(model, options).size, len(quadrature_of(model, options).weights)
    functions, states = len(model.structure.expectational), len(model.states)
    per_point = (nodes + 3) * (functions**2 + 2 * states) + _KRYLOV_VECTORS * functions + 8 * states
    what = f"a sparse grid of {points:,} points"
    needed = 8 * (points * per_point + min(2 * (points * functions) ** 2, MOST_ENTRIES))
    resources.require_memory(needed, backend.memory(), what, "use a lower level", "level")


def splits(model: Model, options: Options) -> bool:
    return _MINIMUM_WORK.splits(_work(model, options, grid_of(model, options)), options.blocks)


def solve(model: Model, options: Options, backend: Backend, start: Solution | None = None) -> SparseSolution:
    """Solve a model by collocation on Smolyak's sparse grid.

    With v(s; θ) a sum of the products of Chebyshev polynomials that Smolyak's rule keeps, and the Euler
    equations' residual R, find θ such that R(sᵢ; θ) = 0 at every point sᵢ of the grid.

    Parameters
    ----------
    model : Model
    options : Options
    backend : Backend
        Runs the blocks of a large grid.
    start : Solution, optional
        The first strategy starts from it, on its domain if that is a sparse grid's.

    Returns
    -------
    SparseSolution

    Raises
    ------
    ConvergenceError
        If no strategy succeeds.

    Notes
    -----
    The domain is chosen at a low level, and each level's solution is the guess for the next. At the last,
    Newton's method stops when no residual exceeds `options.tolerance`, or at rounding error. If no level was
    asked for and the default one fails, the solution at the lowest level is returned, with a warning.

    References
    ----------
    Krueger and Kubler (2004); Judd, Maliar, Maliar and Valero (2014).
    """
    return solve_by_plan(partial(_projection, options, backend), model, options, start)


def _projection(
    options: Options, backend: Backend, unknowns: Unknowns, start: Solution | None
) -> Projection[SparseSolution]:
    model, coordinates = unknowns.model, ErgodicCoordinates(unknowns, options.bounds)
    if isinstance(start, SparseSolution) and not options.bounds:
        coordinates.adopt(start.region)
    grids, (accurate, stable) = grids_up_to(model, grid_of(model, options)), extrapolation_degrees(model)
    quick = options if has_kinks(model.structure) else options.with_fewer_iterations()

    # 1. The region, at a low level and with the most stable extrapolation.
    def attempt(model: Model, box: Box, guess: SparseSolution | None) -> SparseSolution:
        grid, region = replace(grids[0], tail_degree=stable), Region(coordinates.frame, box)
        return _solved(unknowns, quick if guess else options, backend, model, grid, region, guess, False)

    # 2. Each higher level starts from the one before.
    def through(levels: list[SparseGrid], found: Found[Any], degree: int) -> SparseSolution:
        guess, region = found.solution, Region(coordinates.frame, found.box)
        for level in levels:
            grid, is_final = replace(level, tail_degree=degree), level is levels[-1]
            solution = guess = _solved(unknowns, options, backend, model, grid, region, guess, is_final)
        return solution

    def finish(found: Found[Any]) -> SparseSolution:
        known = len(found.solution.degrees) if isinstance(found.solution, SparseSolution) else math.inf
        levels = [grid for grid in grids if grid.size > known] or grids[-1:]
        is_tight = found.widening_failed or (
            isinstance(start, SparseSolution) and start.tail_degree <= stable
        )
        return through(levels, found, stable if is_tight else accurate)

    def settle(found: Found[SparseSolution]) -> SparseSolution:
        warn(
            f"smolyak could not solve the model at its default level {max(grids[-1].levels)}, so this "
            f'solution is at level {max(grids[0].levels)}; try the method "global"'
        )
        return through(grids[:1], found, stable)

    search = Search(model, options.bounds, attempt, coordinates)
    remedy = "another 'level', or fem if the model has up to four states"
    return Projection(
        unknowns, search, finish, remedy, settle if options.level is None and grids[1:] else None
    )


def _solved(
    unknowns: Unknowns,
    options: Options,
    backend: Backend,
    model: Model,
    grid: SparseGrid,
    region: Region,
    guess: Solution | None,
    is_final: bool,
) -> SparseSolution:
    """Solve on one grid. `model` may have smaller shocks than the model of `unknowns`."""
    if not unknowns.count:
        no_coefficients = np.zeros((grid.size, 0))
        return SparseSolution(model, unknowns, region, grid.degrees, no_coefficients, grid.tail_degree)
    states = region.from_cube(grid.points)
    if isinstance(guess, SparseSolution) and guess.unknowns is unknowns:
        start = guess.values(states)
    else:
        box = first_box(model, options.bounds)
        start = values_under(guess, unknowns, box, states) if guess else unknowns.guess(box, states)
    blocks = _MINIMUM_WORK.block_count(_work(model, options, grid), backend)
    blocks = options.blocks if options.blocks and (is_final or blocks > 1) else blocks
    tolerance = options.tolerance if is_final else max(_SEARCH_TOLERANCE, options.tolerance)
    with Collocation(unknowns, grid, region, quadrature_of(model, options), backend, blocks) as problem:
        stage = f"{grid.size:,} points"
        values, found = solve_by_newton(problem, unknowns, start.T, tolerance, options, stage, is_final)
    solution = SparseSolution(model, unknowns, region, grid.degrees, grid.fit(values), grid.tail_degree)
    solution.diagnostics.update(
        found, workers=problem.blocks.workers, points=grid.size, krylov_products=problem.products
    )
    return solution


def _work(model: Model, options: Options, grid: SparseGrid) -> float:
    nodes = len(quadrature_of(model, options).weights)
    return grid.size**2 * nodes * (len(model.structure.expectational) + 2)
