"""Value function iteration for a planner's problem: V(s) = max reward + discount E V(s')."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

from hpcdsge import resources
from hpcdsge.errors import OptionError
from hpcdsge.methods.bounds.box import Box, check_grid_and_bounds, first_box, piles_up_at_ends
from hpcdsge.methods.bounds.domain import solve_on_domain
from hpcdsge.methods.vfi.agreement import warn_of_mismatch
from hpcdsge.methods.vfi.chains import autoregressions
from hpcdsge.methods.vfi.formulation import check_planner, planner_of
from hpcdsge.methods.vfi.grid import Grid
from hpcdsge.methods.vfi.multigrid import POINTS_PER_PROCESS, Multigrid, coarsest
from hpcdsge.methods.vfi.options import Options, grid_counts
from hpcdsge.methods.vfi.problem import Planner
from hpcdsge.methods.vfi.solution import ValueSolution
from hpcdsge.methods.vfi.widening import widened
from hpcdsge.model.model import Model
from hpcdsge.parallel import mapped
from hpcdsge.parallel.interface import Backend
from hpcdsge.simulation.accuracy import assess

if TYPE_CHECKING:
    import xarray as xr

__all__ = ["Options", "check", "restore", "solve", "splits"]

_SEARCH_TOLERANCE = 1e-6


def check(model: Model, options: Options, backend: Backend) -> None:
    planner = planner_of(model, options.reward, options.discount)
    check_planner(planner, options.reward, options.discount)
    check_grid_and_bounds(model, options.grid, options.bounds)
    for name in (model.states[row] for row in planner.stocks):
        if options.grid.get(name, 4) < 4:
            raise OptionError(f"vfi needs at least 4 nodes of '{name}'", key=("grid", name))
    grid = Grid.on(planner, first_box(model, options.bounds), grid_counts(planner, options.grid))
    _check_chain(model, grid, options)
    what = f"a grid of {grid.size:,} points"
    resources.require_memory(
        _bytes(planner, grid), backend.memory(), what, "use fewer nodes, or more machines", "grid"
    )


def splits(model: Model, options: Options) -> bool:
    if options.blocks:
        return options.blocks > 1
    counts = grid_counts(planner_of(model, options.reward, options.discount), options.grid)
    return math.prod(counts) >= 2 * POINTS_PER_PROCESS


def solve(model: Model, options: Options, backend: Backend) -> ValueSolution:
    planner = planner_of(model, options.reward, options.discount)
    multigrid = Multigrid(planner, options)

    def attempt(model: Model, box: Box, nearby: ValueSolution | None) -> ValueSolution:
        grid = coarsest(Grid.on(planner, box, grid_counts(planner, {})))
        plan = multigrid.solve_coarse(model, grid, nearby.plan if nearby else None, _SEARCH_TOLERANCE)
        return ValueSolution(model, planner, box, plan)

    # 1. The bounds, on a small grid.
    found = solve_on_domain(model, options.bounds, attempt)
    movable = planner.stocks if options.markov_chain else planner.rows
    free = [
        (axis, end)
        for axis, row in enumerate(movable)
        for end in (0, 1)
        if model.states[row] not in options.bounds
        and (found.sample is None or not piles_up_at_ends(found.sample[row])[end])
    ]
    coarse = widened(multigrid, found.solution.plan, free) if free else found.solution.plan

    # 2. The grid that was asked for, and the prices that support its plan.
    result = multigrid.solve(grid_counts(planner, options.grid), coarse, backend)
    solution = ValueSolution(model, planner, found.box, result.plan).priced()

    solution.diagnostics.update(
        workers=result.workers,
        bellman_residual=result.standing.residual,
        value_error_bound=result.standing.error_bound,
        sweeps=result.standing.sweeps,
        bytes_exchanged=result.bytes_exchanged,
    )
    if result.is_resumed:
        solution.diagnostics["resumed"] = 1
    assess(solution, found.sample if solution.box == found.box else None)
    warn_of_mismatch(solution, options)
    mapped.drop_pages()
    return solution


def restore(model: Model, options: Options, dataset: xr.Dataset) -> ValueSolution:
    return ValueSolution.from_dataset(planner_of(model, options.reward, options.discount), dataset)


def _check_chain(model: Model, grid: Grid, options: Options) -> None:
    exogenous = model.states[model.structure.endogenous_state_count :]
    if not options.markov_chain or not exogenous:
        return
    if options.quadrature_nodes:
        raise OptionError("a Markov chain takes the place of quadrature", key=("quadrature_nodes",))
    autoregressions(model, grid.axes[grid.stocks :], options.markov_chain)
    for name in exogenous:
        if options.markov_chain == "rouwenhorst" and name in options.bounds:
            raise OptionError(f"Rouwenhorst's chain sets the bounds of '{name}' itself", key=("bounds", name))


def _bytes(planner: Planner, grid: Grid) -> float:
    """Values, rewards, windows and a coarser level; decisions and positions; and the expectation's matrix."""
    per_point = 4 + len(planner.decisions) + grid.stocks + (2 + 2 * grid.stocks) / grid.columns
    reach = math.prod(
        min(count, 10 * width)
        for count, width in zip(grid.counts[grid.stocks :], grid.widths[grid.stocks :], strict=True)
    )
    return 8 * (per_point * grid.size + 6 * reach * grid.columns)
