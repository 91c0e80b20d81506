"""A preconditioner for the Jacobian of a fine grid.

Expectations smooth, so a rough error moves only today's side of the equations, which is solved node by node.
A smooth error is seen by a coarse grid, whose Jacobian is factorised.
"""

import numpy as np
from scipy.sparse import diags_array

from hpcdsge.methods.projection.linear_solvers import Linear
from hpcdsge.methods.projection.tensor.space import Space, along, volumes
from hpcdsge.numerics import Floats
from hpcdsge.numerics.basis import sparse_rows


class TwoGrids:
    """`own` is the table of each node's flattened slopes in today's values; `product` is the Jacobian's."""

    def __init__(
        self, fine: Space, coarse: Space, own: Floats, product: Linear, solve_coarse: Linear | None
    ) -> None:
        from scipy.sparse.linalg import splu

        self._up, self._down, self._unblur = [], [], []
        for many, few in zip(fine.bases, coarse.bases, strict=True):
            up, trials = few.matrix(many.nodes), sparse_rows(*many.at_points(), many.count)
            mass = diags_array(1 / volumes(many)) @ trials.T @ diags_array(many.weights) @ trials
            self._up.append(up.dot)
            self._down.append((diags_array(1 / volumes(few)) @ up.T @ diags_array(volumes(many))).dot)
            self._unblur.append(splu(mass.tocsc()).solve)
        count = round(own.shape[-1] ** 0.5)
        blocks = np.nan_to_num(own).reshape(*fine.counts, count, count)
        is_singular = np.linalg.det(blocks) == 0
        self._inverses = np.linalg.inv(np.where(is_singular[..., None, None], np.eye(count), blocks))
        self._product, self._solve_coarse = product, solve_coarse
        if solve_coarse and not np.isfinite(solve_coarse(np.ones((*coarse.counts, count)))).all():
            self._solve_coarse = None

    def __call__(self, residual: Floats) -> Floats:
        if self._solve_coarse is None:
            return self._locally(residual)
        smooth = along(self._up, self._solve_coarse(along(self._down, residual)))
        return smooth + self._locally(residual - self._product(smooth))

    def _locally(self, residual: Floats) -> Floats:
        return along(self._unblur, np.einsum("...ij,...j->...i", self._inverses, residual))
