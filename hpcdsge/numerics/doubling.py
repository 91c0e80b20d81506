"""Sylvester and Lyapunov equations X = C + L(X), summed as a geometric series whose length doubles each step.

Squaring L only takes squaring the small matrices that define it, so no Kronecker product is ever formed,
and defective matrices need no care.
"""

from collections.abc import Callable, Sequence

import numpy as np

from hpcdsge.errors import ConvergenceError
from hpcdsge.numerics import Floats

_MAX_DOUBLINGS = 40


class Squares:
    """`squares[k]` is a matrix to the power 2^k, computed when first needed."""

    def __init__(self, matrix: Floats) -> None:
        self._powers = [matrix]

    def __getitem__(self, k: int) -> Floats:
        while k >= len(self._powers):
            self._powers.append(self._powers[-1].dot(self._powers[-1]))
        return self._powers[k]


class BlockAutoregression:
    """The ergodic moments of z' = A z + ξ, where A is block lower triangular and z's first block is 1."""

    def __init__(self, transition: Floats, blocks: Sequence[slice]) -> None:
        self.variance = np.zeros(transition.shape)
        self._transition, self._blocks = transition, blocks
        self._diagonal = [Squares(transition[block, block].copy()) for block in blocks]
        self._means = [np.ones(1)]

    def mean(self, last: int) -> Floats:
        """Of the blocks up to the `last`."""
        for i in range(len(self._means), last + 1):
            rows = self._blocks[i]
            known = self._transition[rows, : rows.start] @ np.concatenate(self._means)
            self._means.append(solve_stein(known, [self._diagonal[i]]))
        return np.concatenate(self._means[: last + 1])

    def solve_variance(self, i: int, noise: Floats) -> None:
        """Solve V = A V A' + Var ξ for block i against those up to it, given those rows of Var ξ.

        The earlier blocks must have been solved.
        """
        a, v, rows = self._transition, self.variance, self._blocks[i]
        earlier = slice(0, rows.start)
        moved = a[rows, earlier] @ v[earlier, : rows.stop]  # these rows of A V, so far as V is known
        for j, columns in enumerate(self._blocks[1 : i + 1], 1):
            if j == i:
                moved[:, rows] = a[rows, earlier] @ v[earlier, rows]
            known = noise[:, columns] + moved[:, : columns.stop] @ a[columns, : columns.stop].T
            v[rows, columns] = block = solve_stein(known, [self._diagonal[i], self._diagonal[j]])
            v[columns, rows] = block.T
            if j < i:
                moved[:, columns] += a[rows, rows] @ block


def multiply_axes(tensors: Floats, matrices: Sequence[Floats]) -> Floats:
    """Each row of `tensors` is a flattened tensor. Multiply each of its axes by a square matrix."""
    return _rotate(tensors, matrices).reshape(tensors.shape[::-1]).T


def solve_stein(constant: Floats, axes: Sequence[Squares]) -> Floats:
    """Solve X = C + A X B', or its like for a tensor with any number of axes.

    Parameters
    ----------
    constant : ndarray
        C, whose last axes, flattened or not, are those that the matrices multiply.
    axes : sequence of Squares
        One matrix for each such axis: A and B above. The product of their spectral radii must be below 1.

    Returns
    -------
    ndarray
        X, in the shape of C.

    Raises
    ------
    ConvergenceError
        If the sum C + A C B' + A² C B'² + ... still changes after 40 doublings of its length.
    """
    return geometric_sum(constant, lambda x, k: _rotate(x, [axis[k] for axis in axes]).reshape(x.shape))


def _rotate(tensor: Floats, matrices: Sequence[Floats]) -> Floats:
    """Multiply the last axes, bringing each to the front in turn, so that each is one matrix product."""
    if tensor.size:
        for matrix in matrices[::-1]:
            tensor = matrix.dot(tensor.reshape(-1, len(matrix)).T)
    return tensor


def geometric_sum(constant: Floats, advance: Callable[[Floats, int], Floats]) -> Floats:
    """C + L(C) + L²(C) + ..., where `advance(X, k)` applies L 2^k times, until no entry changes."""
    total = constant
    for k in range(_MAX_DOUBLINGS):
        longer = total + advance(total, k)
        if not np.count_nonzero(longer != total):
            return total
        total = longer
    raise ConvergenceError(
        "a Sylvester or Lyapunov equation has no finite solution: the model has roots on both sides of the "
        "unit circle and almost on it"
    )
