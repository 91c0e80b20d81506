"""A two-grid preconditioner for the Jacobian of a fine grid.

Taking expectations smooths a function. A rough error therefore moves only today's side of the equations, and
is corrected node by node. A smooth error is corrected on a coarse grid, whose Jacobian is factorised.
"""

import numpy as np
from scipy.sparse import diags_array

from hpcdsge.methods.projection.linear_solvers import Linear
from hpcdsge.methods.projection.tensor.space import Space, along, basis_integrals
from hpcdsge.numerics import Floats
from hpcdsge.numerics.basis import sparse_rows


class TwoGrids:
    """An approximate inverse of the Jacobian. Call it on a table of residuals.

    Parameters
    ----------
    fine, coarse : Space
    on_today : ndarray (*fine.counts, functions²)
        The derivatives of each node's equations in today's values.
    product : callable
        Multiplies by the fine grid's Jacobian.
    solve_coarse : callable or None
        Solves with the coarse grid's Jacobian. With None, only the correction at each node is made.
    """

    def __init__(
        self, fine: Space, coarse: Space, on_today: Floats, product: Linear, solve_coarse: Linear | None
    ) -> None:
        from scipy.sparse.linalg import splu

        self._prolong, self._restrict, self._inverse_mass = [], [], []
        for basis, coarser in zip(fine.bases, coarse.bases, strict=True):
            prolong, psi = coarser.matrix(basis.nodes), sparse_rows(*basis.at_points(), basis.count)
            integrals, coarse_integrals = basis_integrals(basis), basis_integrals(coarser)
            mass = diags_array(1 / integrals) @ psi.T @ diags_array(basis.weights) @ psi
            self._prolong.append(prolong.dot)
            self._restrict.append(
                (diags_array(1 / coarse_integrals) @ prolong.T @ diags_array(integrals)).dot
            )
            self._inverse_mass.append(splu(mass.tocsc()).solve)
        count = round(on_today.shape[-1] ** 0.5)
        blocks = np.nan_to_num(on_today).reshape(*fine.counts, count, count)
        is_singular = np.linalg.det(blocks) == 0
        self._inverses = np.linalg.inv(np.where(is_singular[..., None, None], np.eye(count), blocks))
        self._product, self._solve_coarse = product, solve_coarse
        if solve_coarse and not np.isfinite(solve_coarse(np.ones((*coarse.counts, count)))).all():
            self._solve_coarse = None

    def __call__(self, residual: Floats) -> Floats:
        if self._solve_coarse is None:
            return self._node_by_node(residual)
        smooth = along(self._prolong, self._solve_coarse(along(self._restrict, residual)))
        return smooth + self._node_by_node(residual - self._product(smooth))

    def _node_by_node(self, residual: Floats) -> Floats:
        return along(self._inverse_mass, np.einsum("...ij,...j->...i", self._inverses, residual))
