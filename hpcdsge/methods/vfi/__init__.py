"""Value function iteration for a planner's problem: V(s) = max reward + discount E V(s')."""

import math
from contextlib import suppress

from hpcdsge import resources
from hpcdsge.errors import ComputationError, OptionError
from hpcdsge.methods.bounds.box import Box, check_grid_and_bounds, first_box, piles_up_at_ends
from hpcdsge.methods.bounds.domain import solve_on_domain
from hpcdsge.methods.carried import Carried
from hpcdsge.methods.vfi.chains import autoregressions
from hpcdsge.methods.vfi.formulation import check_planner, planner_of
from hpcdsge.methods.vfi.grid import Grid
from hpcdsge.methods.vfi.multigrid import POINTS_PER_PROCESS, Multigrid, coarsest
from hpcdsge.methods.vfi.options import Options, grid_counts
from hpcdsge.methods.vfi.problem import Planner
from hpcdsge.methods.vfi.reward_check import warn_of_mismatch
from hpcdsge.methods.vfi.solution import ValueSolution
from hpcdsge.methods.vfi.widening import widened
from hpcdsge.model.model import Model
from hpcdsge.numerics import Dataset
from hpcdsge.parallel import mapped
from hpcdsge.parallel.interface import Backend
from hpcdsge.simulation.accuracy import assess
from hpcdsge.solution import Solution

__all__ = ["Options", "check", "restore", "solve", "splits"]

_SEARCH_TOLERANCE = 1e-6


def check(model: Model, options: Options, backend: Backend) -> None:
    """Raise InputError unless value iteration can solve this problem, on this grid, in the memory at hand."""
    planner = planner_of(model, options.reward, options.discount)
    check_planner(planner, options.reward, options.discount)
    check_grid_and_bounds(model, options.grid, options.bounds)
    for name in (model.states[row] for row in planner.endogenous):
        if options.grid.get(name, 4) < 4:
            raise OptionError(f"vfi needs at least 4 nodes of '{name}'", key=("grid", name))
    grid = Grid.on(planner, first_box(model, options.bounds), grid_counts(planner, options.grid))
    _check_chain(model, grid, options)
    what = f"a grid of {grid.size:,} points"
    resources.require_memory(
        _bytes(planner, grid, options), backend.memory(), what, "use fewer nodes, or more machines", "grid"
    )


def splits(model: Model, options: Options) -> bool:
    """Whether the grid is large enough to be shared among processes."""
    if options.blocks:
        return options.blocks > 1
    counts = grid_counts(planner_of(model, options.reward, options.discount), options.grid)
    return math.prod(counts) >= 2 * POINTS_PER_PROCESS


def solve(model: Model, options: Options, backend: Backend, start: Solution | None = None) -> ValueSolution:
    """Solve a planner's problem by value function iteration.

    With endogenous states k, exogenous states z and decisions d, the Bellman equation is

        V(k, z) = max over d of  r(k, z, d) + β(z) E[V(k', z') | z],   k' = g(k, z, d),

    subject to any inequality constraints. The model's equations without an expectation give g, and the
    variables in the reward r.

    Parameters
    ----------
    model : Model
        A model with one or two endogenous states that matter to the planner.
    options : Options
        The reward r, the discount β, the grid and the tolerance.
    backend : Backend
        Holds the blocks into which a large grid is cut.
    start : Solution, optional
        Gives the first decisions on the coarsest grid. The bounds and the grids are chosen as without it.

    Returns
    -------
    ValueSolution
        The value function, the decision rules, and the prices that support them.

    Raises
    ------
    ConvergenceError
        If the iteration diverges, stalls or reaches `max_iterations`, if some node has no feasible best
        decision, or if the prices are not found.

    Notes
    -----
    Each grid is solved by modified policy iteration (`Iteration.converge`), from the solution on a coarser
    one (`Multigrid.solve`). It stops when no value changes by more than `tolerance`, relative to the size of
    the terms of the Bellman equation at its node.

    References
    ----------
    Aruoba, Fernández-Villaverde and Rubio-Ramírez (2006), "Comparing solution methods for dynamic
    equilibrium economies", Journal of Economic Dynamics and Control 30.
    """
    planner = planner_of(model, options.reward, options.discount)
    multigrid = Multigrid(planner, options)

    def solve_on(model: Model, box: Box, nearby: ValueSolution | None) -> ValueSolution:
        grid = coarsest(Grid.on(planner, box, grid_counts(planner, {})))
        if nearby is None and start is not None:
            with suppress(ComputationError):  # the first-order decisions may yet do
                plan = multigrid.solve_coarse(model, grid, Carried(start, planner.model), _SEARCH_TOLERANCE)
                return ValueSolution(model, planner, box, plan)
        plan = multigrid.solve_coarse(model, grid, nearby.plan if nearby else None, _SEARCH_TOLERANCE)
        return ValueSolution(model, planner, box, plan)

    # 1. The bounds, on a coarse grid: cover the ergodic set, then widen the sides that nothing fixes.
    found = solve_on_domain(model, options.bounds, solve_on)
    movable = planner.endogenous if options.markov_chain else planner.rows
    free = [
        (axis, end)
        for axis, row in enumerate(movable)
        for end in (0, 1)
        if model.states[row] not in options.bounds
        and (found.sample is None or not piles_up_at_ends(found.sample[row])[end])
    ]
    coarse = widened(multigrid, found.solution.plan, free) if free else found.solution.plan

    # 2. The Bellman equation on the grid that was asked for, then the prices that support its plan.
    result = multigrid.solve(grid_counts(planner, options.grid), coarse, backend)
    solution = ValueSolution(model, planner, found.box, result.plan).with_prices()

    solution.diagnostics.update(
        workers=result.workers,
        bellman_residual=result.status.residual,
        value_error_bound=result.status.error_bound,
        sweeps=result.status.sweeps,
        bytes_exchanged=result.bytes_exchanged,
    )
    if result.is_resumed:
        solution.diagnostics["resumed"] = 1
    assess(solution, found.sample if solution.box == found.box else None)
    warn_of_mismatch(solution, options)
    mapped.drop_pages()
    return solution


def restore(model: Model, options: Options, dataset: Dataset) -> ValueSolution:
    return ValueSolution.from_dataset(planner_of(model, options.reward, options.discount), dataset)


def _check_chain(model: Model, grid: Grid, options: Options) -> None:
    exogenous = model.states[model.structure.endogenous_state_count :]
    if not options.markov_chain or not exogenous:
        return
    if options.quadrature_nodes:
        raise OptionError("a Markov chain takes the place of quadrature", key=("quadrature_nodes",))
    autoregressions(model, grid.axes[grid.endogenous :], options.markov_chain)
    for name in exogenous:
        if options.markov_chain == "rouwenhorst" and name in options.bounds:
            raise OptionError(f"Rouwenhorst's chain sets the bounds of '{name}' itself", key=("bounds", name))


def _bytes(planner: Planner, grid: Grid, options: Options) -> float:
    """The memory for the arrays over the grid, and for the expectation's sparse matrix."""
    # Value, reward, spline and a coarser grid; then the decisions, and the positions of the next states.
    per_point = 4 + len(planner.decisions) + grid.endogenous + (2 + 2 * grid.endogenous) / grid.columns
    exogenous = range(grid.endogenous, len(grid.axes))
    entries = math.prod(min(grid.counts[i], 10 * grid.widths[i]) for i in exogenous)
    entries = grid.columns if options.markov_chain else entries  # a chain's matrix is dense
    return 8 * (per_point * grid.size + 6 * entries * grid.columns)
