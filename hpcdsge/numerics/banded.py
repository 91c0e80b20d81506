"""A square matrix stored for LAPACK's LU: by its band, or whole where that is no larger."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from hpcdsge.numerics import Floats


@dataclass(frozen=True)
class Band:
    """Entry (row, column) lies at `row * stride + column + offset` of a flat array of `length` numbers.

    Rows are adjacent in memory, so LAPACK sees the transpose.
    """

    size: int
    below: int  # diagonals
    above: int

    @property
    def _width(self) -> int:
        return min(2 * self.above + self.below + 1, self.size)

    @property
    def _is_whole(self) -> bool:
        return self._width == self.size

    @property
    def length(self) -> int:
        return self.size * self._width

    @property
    def stride(self) -> int:
        return self.size if self._is_whole else self._width - 1

    @property
    def offset(self) -> int:
        return 0 if self._is_whole else self.above + self.below

    @property
    def operations(self) -> float:
        """Of the factorisation."""
        return 2 / 3 * self.size**3 if self._is_whole else 2.0 * self.size * self.above * self.offset

    def solver(self, entries: Floats) -> Callable[[Floats], Floats]:
        """Factorise in place. If the matrix is singular, solutions are not finite."""
        stored = entries.reshape(self.size, self._width).T
        if self._is_whole:
            factors, pivots, _ = lapack.dgetrf(stored, overwrite_a=True)
            return lambda right: lapack.dgetrs(factors, pivots, right.ravel(), 1)[0].reshape(right.shape)
        sides = self.above, self.below
        factors, pivots, _ = lapack.dgbtrf(stored, *sides, overwrite_ab=True)
        return lambda right: np.reshape(
            lapack.dgbtrs(factors, *sides, right.ravel(), pivots, 1)[0], right.shape
        )
