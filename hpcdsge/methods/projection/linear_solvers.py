"""The linear systems of Newton's method, solved by GMRES, or by LU where that is faster."""

from collections.abc import Callable
from functools import cache

import numpy as np

from hpcdsge.numerics import Floats
from hpcdsge.numerics.newton import LinearSolver

Linear = Callable[[Floats], Floats]

MOST_ENTRIES = 6e7  # that LU factors may have, in all blocks together
# A restart loses the slow modes that GMRES has found, so it keeps as many vectors as fit in `_KEPT_NUMBERS`.
_KEPT_NUMBERS, _FEWEST_VECTORS, _MOST_ITERATIONS = 2e7, 60, 400


class KrylovOrLU:
    """The linear solver for each step of one Newton iteration. Once GMRES has been too slow, it uses LU."""

    def __init__(self) -> None:
        self._is_slow = False

    def solver(
        self,
        product: Linear,
        preconditioner: Callable[[], Linear],
        factorised: Callable[[], Linear],
        gmres_limit: int | None,
    ) -> LinearSolver:
        """Make the solver of linear systems in one Jacobian.

        Parameters
        ----------
        product : callable
            Multiplies by the Jacobian.
        preconditioner, factorised : callable
            Build an approximate inverse of the Jacobian, and the exact one by LU. Each is called at most
            once, and only if it is needed.
        gmres_limit : int or None
            LU takes over if GMRES has not converged in so many iterations, so 0 means LU alone. With None
            it never does, and GMRES returns the best that it finds.

        Returns
        -------
        LinearSolver
        """
        precondition, factors = cache(preconditioner), cache(factorised)

        def solve(residual: Floats, accuracy: float) -> Floats:
            if gmres_limit is None:
                return _gmres(product, precondition(), residual, accuracy, _MOST_ITERATIONS)[0]
            if gmres_limit and not self._is_slow:
                step, has_converged = _gmres(product, precondition(), residual, accuracy, gmres_limit)
                if has_converged:
                    return step
                self._is_slow = True
            return factors()(residual)

        return solve


def _gmres(
    product: Linear, precondition: Linear, residual: Floats, accuracy: float, limit: int
) -> tuple[Floats, bool]:
    """Right-preconditioned GMRES. Returns the solution, and whether it converged."""
    from scipy.sparse.linalg import LinearOperator, gmres

    def preconditioned(flat: Floats) -> Floats:
        image = product(precondition(flat.reshape(residual.shape))).ravel()
        if not np.isfinite(image).all():
            raise FloatingPointError
        return image

    vectors = int(min(max(_KEPT_NUMBERS / residual.size, _FEWEST_VECTORS), limit))
    operator = LinearOperator((residual.size, residual.size), preconditioned, dtype=float)
    try:
        found, code = gmres(
            operator, residual.ravel(), rtol=accuracy, restart=vectors, maxiter=limit // vectors
        )
    except FloatingPointError:
        return np.full_like(residual, np.nan), False
    return precondition(found.reshape(residual.shape)), code == 0
