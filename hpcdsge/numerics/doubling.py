"""Sylvester and Lyapunov equations X = C + L(X), summed as a geometric series whose length doubles each step.

Squaring L only takes squaring the small matrices that define it, so no Kronecker product is ever formed,
and defective or badly scaled matrices need no care.
"""

from collections.abc import Callable, Sequence

import numpy as np

from hpcdsge.errors import ConvergenceError
from hpcdsge.numerics import Floats
from hpcdsge.numerics.monomials import monomials
from hpcdsge.numerics.taylor import compose, linear

MOST_STEPS = 40


class Squares:
    """`squares[k]` is a matrix to the power 2^k, computed when first needed."""

    def __init__(self, matrix: Floats) -> None:
        self._powers = [matrix]

    def __getitem__(self, k: int) -> Floats:
        while k >= len(self._powers):
            self._powers.append(self._powers[-1] @ self._powers[-1])
        return self._powers[k]


class PolynomialSylvester:
    """Solves X(s) = C(s) + M X(T s) for homogeneous polynomials of any degree up to `order`."""

    def __init__(self, multiplier: Floats, transition: Floats, order: int) -> None:
        self._multipliers, self._transitions = Squares(multiplier.T), Squares(transition)
        self._monomials = monomials(len(transition), order)

    def solve(self, constant: Floats, degree: int) -> Floats:
        """C and X are (monomials of this degree, outputs)."""

        def advance(x: Floats, k: int) -> Floats:
            if degree:
                x = compose(x, linear(self._transitions[k]), self._monomials, degree, lowest=degree)
            return x @ self._multipliers[k]

        return _geometric_sum(constant, advance)


class BlockLyapunov:
    """Solves V = A V A' + Q for a block lower triangular A, one row of blocks at a time."""

    def __init__(self, transition: Floats, blocks: Sequence[slice]) -> None:
        self.variance = np.zeros(transition.shape)
        self._transition, self._blocks = transition, blocks
        self._diagonal = [Squares(transition[block, block].copy()) for block in blocks]

    def solve_row(self, i: int, noise: Floats) -> None:
        """Fill block i of V against itself and the earlier blocks, given those rows of Q."""
        a, v, rows = self._transition, self.variance, self._blocks[i]
        earlier = slice(0, rows.start)
        moved = a[rows, earlier] @ v[earlier, : rows.stop]  # these rows of A V, so far as V is known
        for j, columns in enumerate(self._blocks[: i + 1]):
            if j == i:
                moved[:, rows] = a[rows, earlier] @ v[earlier, rows]
            known = noise[:, columns] + moved[:, : columns.stop] @ a[columns, : columns.stop].T
            v[rows, columns] = block = _stein(self._diagonal[i], known, self._diagonal[j])
            v[columns, rows] = block.T
            if j < i:
                moved[:, columns] += a[rows, rows] @ block


def _stein(left: Squares, constant: Floats, right: Squares) -> Floats:
    return _geometric_sum(constant, lambda x, k: left[k] @ x @ right[k].T)


def _geometric_sum(constant: Floats, advance: Callable[[Floats, int], Floats]) -> Floats:
    """C + L(C) + L²(C) + ..., where `advance(X, k)` applies L 2^k times, until no entry changes."""
    total = constant
    for k in range(MOST_STEPS):
        longer = total + advance(total, k)
        if (longer == total).all():
            return total
        total = longer
    raise ConvergenceError(
        "a Sylvester or Lyapunov equation has no finite solution: the model has roots on both sides of the "
        "unit circle and almost on it"
    )
