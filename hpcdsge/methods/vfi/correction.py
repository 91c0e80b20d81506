"""The coarse-grid correction, which does the work of hundreds of Howard steps on a fine grid."""

from functools import cached_property

import numpy as np
from scipy import sparse

from hpcdsge.methods.vfi.expectation import Expectation
from hpcdsge.methods.vfi.grid import Plan
from hpcdsge.methods.vfi.maximiser import feasibility_kernels
from hpcdsge.methods.vfi.problem import Planner
from hpcdsge.numerics import Floats
from hpcdsge.numerics.lagrange import weight_matrix

_MOST_STEPS = 2000


class Correction:
    """An estimate, from the coarsest grid, of what all further Howard steps would add to the value.

    Under a fixed policy a step is V ← r + T V, where T takes the discounted expectation at the next states.
    If one step changed V by e, the later steps add T e + T² e + .... That sum is smooth, so the coarsest
    grid's T gives it well enough.
    """

    def __init__(self, planner: Planner, plan: Plan, expectation: Expectation) -> None:
        self.planner, self.plan, self.expectation = planner, plan, expectation
        self.steps = min(round(4 / (1 - expectation.eigenvalue)), _MOST_STEPS)

    def __call__(self, changes: Floats) -> Floats:
        """T e + T² e + ..., for changes e of shape (endogenous nodes, columns) on the coarsest grid."""
        term, total = changes.T, np.zeros(changes.T.shape)
        for _ in range(self.steps):
            term = (self._interpolation @ (self.expectation.matrix @ term).ravel()).reshape(total.shape)
            total += term
        return total.T

    @cached_property
    def _interpolation(self) -> sparse.csr_array:
        """The matrix that interpolates each column at the next endogenous states, clipped to the bounds."""
        grid = self.plan.grid
        counts, successor = grid.counts[: grid.endogenous], feasibility_kernels(grid, self.planner).successor
        inputs = np.concatenate([grid.points(), self.plan.decisions.reshape(grid.size, -1).T])
        positions = np.clip(successor(inputs).T, 0, np.array(counts) - 1)
        by_column = positions.reshape(-1, grid.columns, grid.endogenous).transpose(1, 2, 0)
        return sparse.block_diag([weight_matrix(own, counts, [4] * len(counts)) for own in by_column], "csr")
