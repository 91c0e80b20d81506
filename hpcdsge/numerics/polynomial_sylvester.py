"""The Sylvester equation of a perturbation's higher orders, with each monomial held once."""

import numpy as np
from scipy import linalg

from hpcdsge.numerics import Floats
from hpcdsge.numerics.doubling import Squares, geometric_sum
from hpcdsge.numerics.monomials import monomials
from hpcdsge.numerics.taylor import compose, linear


class PolynomialSylvester:
    """Solves X(s) = C(s) + M X(T s), where X and C are homogeneous polynomials in the states s.

    Parameters
    ----------
    multiplier : ndarray, shape (outputs, outputs)
        M.
    transition : ndarray, shape (states, states)
        T.
    units : ndarray, shape (states,)
        Units in which the states are of like size, needed because the Schur form mixes them.
    order : int
        The highest degree that will be asked for.

    Notes
    -----
    It sums C(s) + M C(T s) + M² C(T² s) + ... by doubling, until no coefficient changes. It works in the real
    Schur form of T, whose zeros save most of the work and whose powers do not cancel.
    """

    def __init__(self, multiplier: Floats, transition: Floats, units: Floats, order: int) -> None:
        triangle, vectors = linalg.schur(transition * units / units[:, None], check_finite=False)
        self._multipliers, self._triangles = Squares(multiplier.T), Squares(triangle)
        self._to_schur, self._from_schur = units[:, None] * vectors, vectors.T / units
        self._monomials = monomials(len(transition), order)

    def solve(self, constant: Floats, degree: int) -> tuple[Floats, Floats]:
        """X(s) and X(T s), which like C are (monomials of this degree, outputs).

        Outside the Schur form, substituting T into X could cancel all its digits.
        """

        def at(x: Floats, matrix: Floats) -> Floats:
            return compose(x, linear(matrix), self._monomials, degree, lowest=degree) if degree else x

        def advance(x: Floats, k: int) -> Floats:
            return at(x, self._triangles[k]).dot(self._multipliers[k])

        x = geometric_sum(at(constant, self._to_schur), advance)
        both = at(np.hstack([x, at(x, self._triangles[0])]), self._from_schur)
        return both[:, : x.shape[1]], both[:, x.shape[1] :]
