"""The linear systems of Newton's method: GMRES, and LU where that is faster."""

from collections.abc import Callable
from functools import cache

import numpy as np

from hpcdsge.numerics import Floats
from hpcdsge.numerics.newton import LinearSolver

Linear = Callable[[Floats], Floats]

MOST_ENTRIES = 6e7  # of factors, in all blocks
# A restart forgets the slow modes that GMRES has found, so it keeps as many vectors as fit in these numbers.
_KEPT_NUMBERS, _FEWEST_VECTORS, _MOST_ITERATIONS = 2e7, 60, 400


class KrylovOrLU:
    """The solvers of one Newton iteration. Once GMRES has been too slow, they are LU's."""

    def __init__(self) -> None:
        self._is_slow = False

    def solver(
        self,
        product: Linear,
        preconditioner: Callable[[], Linear],
        factorised: Callable[[], Linear],
        patience: int | None,
    ) -> LinearSolver:
        """LU takes over after `patience` iterations. With None it never does, and GMRES gives its best."""
        precondition, factors = cache(preconditioner), cache(factorised)

        def solve(residual: Floats, accuracy: float) -> Floats:
            if patience is None:
                return _gmres(product, precondition(), residual, accuracy, _MOST_ITERATIONS)[0]
            if patience and not self._is_slow:
                step, has_converged = _gmres(product, precondition(), residual, accuracy, patience)
                if has_converged:
                    return step
                self._is_slow = True
            return factors()(residual)

        return solve


def _gmres(
    product: Linear, precondition: Linear, residual: Floats, accuracy: float, most: int
) -> tuple[Floats, bool]:
    from scipy.sparse.linalg import LinearOperator, gmres

    def preconditioned(flat: Floats) -> Floats:
        image = product(precondition(flat.reshape(residual.shape))).ravel()
        if not np.isfinite(image).all():
            raise FloatingPointError
        return image

    vectors = int(min(max(_KEPT_NUMBERS / residual.size, _FEWEST_VECTORS), most))
    operator = LinearOperator((residual.size, residual.size), preconditioned, dtype=float)
    try:
        found, code = gmres(
            operator, residual.ravel(), rtol=accuracy, restart=vectors, maxiter=most // vectors
        )
    except FloatingPointError:
        return np.full_like(residual, np.nan), False
    return precondition(found.reshape(residual.shape)), code == 0
