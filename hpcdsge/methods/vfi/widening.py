"""Widening the bounds until the policy no longer moves.

A risk-averse planner weighs disasters that the economy almost never sees. Bounds that hold the ergodic set
can then give small Euler errors and still a wrong policy.
"""

from collections.abc import Collection
from contextlib import suppress
from dataclasses import replace
from itertools import product

import numpy as np

from hpcdsge import progress
from hpcdsge.errors import ComputationError, warn
from hpcdsge.kernels.steady_values import typical_size
from hpcdsge.methods.vfi.grid import Grid, Plan
from hpcdsge.methods.vfi.multigrid import Multigrid

Side = tuple[int, int]  # an axis, and 0 for its low end or 1 for its high end
_STEP = 0.15  # of the first box's width
_MOST_STEPS = 8
# The relative move in the policy that is allowed: this share of the effect of risk on it, but at least a
# floor. A grid of more than two axes is too coarse to measure moves as small as the first floor.
_RISK_SHARE, _FLOOR, _COARSE_FLOOR = 1e-4, 2e-8, 1e-5
_ACCURACY, _NEGLIGIBLE = 5e-3, 0.05  # as shares of that: the tolerance, and a move that ends a side's trials
_WARNING_MOVE = 1e-3


def widened(multigrid: Multigrid, plan: Plan, sides: Collection[Side]) -> Plan:
    """Widen each of the `sides` while that moves the policy, and return the plan on the final bounds."""
    planner, first = multigrid.planner, plan.grid
    model, rows = planner.model, planner.rows
    sizes = planner.steady_value([typical_size(leaf) for leaf in planner.decisions])[:, None]
    inner = [
        axis.level(np.array([0.1, 0.5, 0.9] if index < first.endogenous else [0.2, 0.5, 0.8]))
        for index, axis in enumerate(first.axes)
    ]
    probes = np.array(list(product(*inner))).T
    at_steady_state = first.interpolate(plan.decisions, model.steady_state_point[rows, None])
    risk_effect = np.abs((at_steady_state - planner.steady_value(planner.decisions)[:, None]) / sizes).max()
    allowed = max(_RISK_SHARE * risk_effect, _FLOOR if len(rows) <= 2 else _COARSE_FLOOR)
    tolerance = allowed * _ACCURACY
    plan = multigrid.solve_coarse(model, first, plan, tolerance)

    def trial(sides: Collection[Side]) -> tuple[Plan, float]:
        progress.report("checking wider bounds")
        with suppress(ComputationError):  # the model is not defined so far out
            wider = multigrid.solve_coarse(model, _extended(plan.grid, first, sides), plan, tolerance)
            before, after = (own.grid.interpolate(own.decisions, probes) for own in (plan, wider))
            return wider, float(np.abs((after - before) / sizes).max())
        return plan, np.nan

    if trial(sides)[1] <= allowed:
        return plan
    moves: dict[Side, float] = {}
    for _ in range(_MOST_STEPS):
        start = plan
        for side in sides:
            wider, move = trial([side])
            if not np.isnan(move):  # otherwise the last move that could be measured stands
                plan, moves[side] = wider if move > allowed else plan, move
        sides = [side for side in sides if moves.get(side, 0) > _NEGLIGIBLE * allowed]
        if plan is start:
            break
    for (axis, end), move in moves.items():
        if move > _WARNING_MOVE:
            warn(
                f"the policy still moved by {move:.1%} when the {('lower', 'upper')[end]} bound of "
                f"'{model.states[rows[axis]]}' was last widened, so it depends on states beyond the bounds"
            )
    return plan


def _extended(grid: Grid, first: Grid, sides: Collection[Side]) -> Grid:
    """Whole cells are added, so that the error of the grid itself stays the same."""
    axes, counts = list(grid.axes), list(grid.counts)
    for index, end in sides:
        cells = max(round(_STEP * first.counts[index]), 1)
        share = cells / (counts[index] - 1)
        axes[index] = axes[index].between(0, 1 + share) if end else axes[index].between(-share, 1)
        counts[index] += cells
    return replace(grid, axes=tuple(axes), counts=tuple(counts))
