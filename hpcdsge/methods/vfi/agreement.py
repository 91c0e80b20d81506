"""Whether the planner's problem is the model's, away from the steady state too.

The check before a solve sees first-order terms only. Recursive preferences differ from a sum of rewards in
nothing but their attitude to risk, and where a limit binds in the steady state, that check sees nothing.
"""

from dataclasses import replace

import numpy as np

from hpcdsge import progress
from hpcdsge.errors import ComputationError, warn
from hpcdsge.methods.vfi.multigrid import Multigrid
from hpcdsge.methods.vfi.options import Options, quadrature_count
from hpcdsge.methods.vfi.solution import ValueSolution
from hpcdsge.simulation.ergodic import ergodic_states
from hpcdsge.simulation.residuals import errors_at

_SMALLEST_ERROR = 1e-7
_POINTS, _TOLERANCE = 128, 1e-10
_FINENESS, _STOCK_NODES = 0.75, {1: 100, 2: 20}  # of the second grid; the latter by the number of stocks
_SAME = 0.1  # the most by which errors may differ between the grids, relatively


def warn_of_mismatch(solution: ValueSolution, options: Options) -> None:
    """Errors of approximation change with the grid and the quadrature. Those of a wrong reward do not."""
    if not 10 ** float(solution.diagnostics.get("euler_error_mean", np.nan)) > _SMALLEST_ERROR:
        return
    progress.report("checking the reward")
    try:
        rival = _on_other_nodes(solution, options)
    except ComputationError:
        return
    states = ergodic_states(solution, _POINTS)
    states = states[:, ~solution.outside(states).any(axis=0)]
    nodes = (31, 24) if solution.planner.limits else (8, 7)
    errors, others = (
        errors_at(own, states, None, n) for own, n in zip((solution, rival), nodes, strict=True)
    )
    for equation, own, other in zip(solution.model.structure.expectational, errors, others, strict=True):
        if not (is_known := np.isfinite(own - other)).any():
            continue
        size, change = (np.median(np.abs(each[is_known])) for each in (own, own - other))
        if size > _SMALLEST_ERROR and change < _SAME * size:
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
    counts[: grid.stocks] = (min(count, _STOCK_NODES[grid.stocks]) for count in counts[: grid.stocks])
    changes = {"markov_chain": None, "quadrature_nodes": quadrature_count(planner, options) + 1}
    multigrid = Multigrid(planner, options.model_copy(update=changes))
    plan = multigrid.solve_coarse(
        planner.model, replace(grid, counts=tuple(counts)), solution.plan, _TOLERANCE
    )
    return ValueSolution(planner.model, planner, solution.box, plan).priced(_FINENESS)
