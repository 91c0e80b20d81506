"""A check, after the solve, that the reward matches the model's Euler equations away from the steady state.

The check before the solve compares first-order terms only. So it misses recursive preferences, which differ
from a sum of rewards only in their attitude to risk. It is also skipped where a constraint binds in the
steady state.
"""

from dataclasses import replace

import numpy as np

from hpcdsge import progress
from hpcdsge.errors import ComputationError, warn
from hpcdsge.methods.vfi.multigrid import Multigrid
from hpcdsge.methods.vfi.options import Options, quadrature_count
from hpcdsge.methods.vfi.solution import ValueSolution
from hpcdsge.simulation.ergodic import ergodic_states
from hpcdsge.simulation.quadrature import quadrature_for
from hpcdsge.simulation.residuals import errors_at

_SMALLEST_ERROR = 1e-7
_POINTS, _TOLERANCE = 128, 1e-10
_FINENESS, _MOST_NODES = 0.75, {1: 100, 2: 20}  # of the second grid, by its endogenous axes
_SAME_ERRORS = 0.1  # errors that differ by less than this share count as the same


def warn_of_mismatch(solution: ValueSolution, options: Options) -> None:
    """Warn if the Euler errors stay the same when the problem is solved again on other nodes.

    An error of approximation changes with the grid and the quadrature. One due to a wrong reward does not.
    """
    if not 10 ** float(solution.diagnostics.get("euler_error_mean", np.nan)) > _SMALLEST_ERROR:
        return
    progress.report("checking the reward")
    try:
        second = _on_other_nodes(solution, options)
    except ComputationError:
        return
    states = ergodic_states(solution, _POINTS)
    states = states[:, ~solution.outside(states).any(axis=0)]
    is_kinked = bool(solution.planner.inequalities)
    errors, others = (
        errors_at(own, states, None, quadrature_for(purpose, own.model, is_kinked=is_kinked))
        for own, purpose in ((solution, "vfi_check"), (second, "vfi_second_check"))
    )
    for equation, own, other in zip(solution.model.structure.expectational, errors, others, strict=True):
        if not (is_known := np.isfinite(own - other)).any():
            continue
        size, change = (np.median(np.abs(each[is_known])) for each in (own, own - other))
        if size > _SMALLEST_ERROR and change < _SAME_ERRORS * size:
            warn(
                f"the reward '{options.reward}' with the discount '{options.discount}' seems not to match "
                f"{equation.name} (line {equation.line}), which misses by {size:.1e} whatever the grid. "
                "Correct them; if no sum of discounted rewards describes the preferences, as with Epstein "
                "and Zin's, use a method that works from the equations, such as chebyshev or fem"
            )
            return


def _on_other_nodes(solution: ValueSolution, options: Options) -> ValueSolution:
    planner, grid = solution.planner, solution.plan.grid
    counts = [round(_FINENESS * count) if count > 6 else count + 1 for count in grid.counts]
    for axis in range(grid.endogenous):
        counts[axis] = min(counts[axis], _MOST_NODES[grid.endogenous])
    changes = {"markov_chain": None, "quadrature_nodes": quadrature_count(planner, options) + 1}
    multigrid = Multigrid(planner, options.model_copy(update=changes))
    plan = multigrid.solve_coarse(
        planner.model, replace(grid, counts=tuple(counts)), solution.plan, _TOLERANCE
    )
    return ValueSolution(planner.model, planner, solution.box, plan).with_prices(_FINENESS)
