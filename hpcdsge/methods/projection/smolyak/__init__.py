"""Collocation on Smolyak's sparse grid (Krueger and Kubler, 2004; Judd, Maliar, Maliar and Valero, 2014)."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from hpcdsge import resources
from hpcdsge.errors import OptionError, unknown
from hpcdsge.methods.bounds.attempts import first_that_works
from hpcdsge.methods.bounds.box import Box, first_box
from hpcdsge.methods.bounds.domain import boxes_to_try, solve_on_domain
from hpcdsge.methods.projection.linear_solvers import MOST_ENTRIES
from hpcdsge.methods.projection.sharing import LeastWork
from hpcdsge.methods.projection.smolyak.chart import ErgodicChart
from hpcdsge.methods.projection.smolyak.collocation import Collocation
from hpcdsge.methods.projection.smolyak.frame import Region
from hpcdsge.methods.projection.smolyak.options import (
    Options,
    extrapolation_degrees,
    grid_of,
    grids_up_to,
    rule_for,
)
from hpcdsge.methods.projection.smolyak.solution import SparseSolution
from hpcdsge.methods.projection.solving import check_options, in_any_form, watched_newton
from hpcdsge.methods.projection.unknowns import Unknowns
from hpcdsge.model.constraints import has_kinks
from hpcdsge.model.model import Model
from hpcdsge.numerics.sparse_grid import SparseGrid
from hpcdsge.parallel.interface import Backend
from hpcdsge.simulation.accuracy import assess

if TYPE_CHECKING:
    import xarray as xr

__all__ = ["Options", "check", "restore", "solve", "splits"]

_SEARCH_TOLERANCE = 1e-6
_LEAST_WORK = LeastWork(1e7, 3e7)  # in multiplications, of a product with the Jacobian
_KRYLOV_VECTORS = 80


def check(model: Model, options: Options, backend: Backend) -> None:
    check_options("smolyak", model, options, {})
    for name in options.level if isinstance(options.level, dict) else ():
        if name not in model.states:
            raise OptionError(unknown("state", name, model.states), key=("level", name))
    if options.monomial_degree and options.quadrature_nodes:
        raise OptionError("give 'quadrature_nodes' or 'monomial_degree', not both", key=("monomial_degree",))
    points, nodes = grid_of(model, options).size, len(rule_for(model, options).weights)
    functions, states = len(model.structure.expectational), len(model.states)
    per_point = (nodes + 3) * (functions**2 + 2 * states) + _KRYLOV_VECTORS * functions + 8 * states
    what = f"a sparse grid of {points:,} points"
    needed = 8 * (points * per_point + min(2 * (points * functions) ** 2, MOST_ENTRIES))
    resources.require_memory(needed, backend.memory(), what, "use a lower level", "level")


def splits(model: Model, options: Options) -> bool:
    return _LEAST_WORK.splits(_work(model, options, grid_of(model, options)), options.blocks)


def solve(model: Model, options: Options, backend: Backend) -> SparseSolution:
    return in_any_form(partial(_solve_for, options, backend), model, options)


def _solve_for(options: Options, backend: Backend, unknowns: Unknowns) -> SparseSolution:
    model, chart = unknowns.model, ErgodicChart(unknowns, options.bounds)
    grids, degrees = grids_up_to(model, grid_of(model, options)), extrapolation_degrees(model)
    brief = options if has_kinks(model.structure) else options.briefer()

    # 1. The region, at a low level and with the steadiest extrapolation.
    def attempt(model: Model, box: Box, nearby: SparseSolution | None) -> SparseSolution:
        grid, region = replace(grids[0], tail_degree=degrees[-1]), Region(chart.frame, box)
        return _solved(unknowns, brief if nearby else options, backend, model, grid, region, nearby, False)

    found = solve_on_domain(model, options.bounds, attempt, chart)

    # 2. Each higher level starts from the one before.
    def finish(choice: tuple[list[SparseGrid], Box, int]) -> SparseSolution:
        solution, (levels, box, degree) = found.solution, choice
        own, region = brief if found.is_hemmed_in else options, Region(chart.frame, box)
        for level in levels:
            grid = replace(level, tail_degree=degree)
            solution = _solved(unknowns, own, backend, model, grid, region, solution, level is levels[-1])
        return solution

    degrees = degrees[-1:] if found.is_hemmed_in else degrees
    boxes = boxes_to_try(model, options.bounds, found, chart)
    choices = [(grids[1:] or grids, box, degree) for box in boxes for degree in degrees]
    if options.level is None and grids[1:]:
        choices.append((grids[:1], found.box, degrees[-1]))
    solution = first_that_works(finish, choices)
    assess(solution, remedy="another 'level', or fem if the model has up to four states")
    return solution


def restore(model: Model, options: Options, dataset: xr.Dataset) -> SparseSolution:
    return SparseSolution.from_dataset(model, dataset)


def _solved(
    unknowns: Unknowns,
    options: Options,
    backend: Backend,
    model: Model,
    grid: SparseGrid,
    region: Region,
    nearby: SparseSolution | None,
    is_final: bool,
) -> SparseSolution:
    """`model` may have smaller shocks than that of `unknowns`."""
    if not unknowns.count:
        return SparseSolution(
            model, unknowns, region, grid.degrees, np.zeros((grid.size, 0)), grid.tail_degree
        )
    states = region.from_cube(grid.points)
    start = nearby.values(states) if nearby else unknowns.guess(first_box(model, options.bounds), states)
    runs = _LEAST_WORK.block_count(_work(model, options, grid), backend)
    runs = options.blocks if options.blocks and (is_final or runs > 1) else runs
    tolerance = options.tolerance if is_final else max(_SEARCH_TOLERANCE, options.tolerance)
    with Collocation(unknowns, grid, region, rule_for(model, options), backend, runs) as problem:
        stage = f"{grid.size:,} points"
        values, facts = watched_newton(problem, unknowns, start.T, tolerance, options, stage, is_final)
    solution = SparseSolution(model, unknowns, region, grid.degrees, grid.fit(values), grid.tail_degree)
    solution.diagnostics.update(
        facts, workers=problem.blocks.workers, points=grid.size, krylov_products=problem.products
    )
    return solution


def _work(model: Model, options: Options, grid: SparseGrid) -> float:
    return grid.size**2 * len(rule_for(model, options).weights) * (len(model.structure.expectational) + 2)
