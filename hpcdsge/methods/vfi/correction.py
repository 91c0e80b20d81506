"""The coarse-grid correction, which does the work of hundreds of Howard steps on a fine grid."""

from functools import cached_property

import numpy as np
from scipy import sparse

from hpcdsge.methods.vfi.expectation import Expectation
from hpcdsge.methods.vfi.grid import Plan
from hpcdsge.methods.vfi.maximiser import settler_on
from hpcdsge.methods.vfi.problem import Planner
from hpcdsge.numerics import Floats
from hpcdsge.numerics.lagrange import weight_matrix

_MOST_STEPS = 2000


class Correction:
    """If a step T changed the values by r, later steps would add T r + T² r + ....

    That sum is smooth, so the coarsest grid's T gives it well enough.
    """

    def __init__(self, planner: Planner, plan: Plan, expectation: Expectation) -> None:
        self.planner, self.plan, self.expectation = planner, plan, expectation
        self.steps = min(round(4 / (1 - expectation.rate)), _MOST_STEPS)

    def __call__(self, changes: Floats) -> Floats:
        """The (stock points, columns) still to come, after these changes on the coarsest grid."""
        term, total = changes.T, np.zeros(changes.T.shape)
        for _ in range(self.steps):
            term = (self._look_up @ (self.expectation.matrix @ term).ravel()).reshape(total.shape)
            total += term
        return total.T

    @cached_property
    def _look_up(self) -> sparse.csr_array:
        """Interpolation at the next stocks, held to the box, within each column."""
        grid, counts = self.plan.grid, self.plan.grid.counts[: self.plan.grid.stocks]
        inputs = np.concatenate([grid.points(), self.plan.decisions.reshape(grid.size, -1).T])
        positions = np.clip(settler_on(grid, self.planner).successor(inputs).T, 0, np.array(counts) - 1)
        by_column = positions.reshape(-1, grid.columns, grid.stocks).transpose(1, 2, 0)
        return sparse.block_diag([weight_matrix(own, counts, [4] * grid.stocks) for own in by_column], "csr")
