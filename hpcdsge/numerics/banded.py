"""A square matrix stored for LAPACK's LU: by its band, or whole where that is no larger."""

from collections.abc import Callable
from dataclasses import dataclass

from scipy.linalg import lapack

from hpcdsge.numerics import Floats


@dataclass(frozen=True)
class Band:
    """Entry (row, column) lies at `row * stride + column + offset` of a flat array of `length` numbers.

    Rows are adjacent in memory, so LAPACK sees the transpose.
    """

    size: int
    below: int  # the number of diagonals below the main one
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
        """Roughly how many floating-point operations the factorisation takes."""
        return 2 / 3 * self.size**3 if self._is_whole else 2.0 * self.size * self.above * self.offset

    def solver(self, entries: Floats) -> Callable[[Floats], Floats]:
        """Factorise in place. If the matrix is singular, solutions are not finite."""
        stored = entries.reshape(self.size, self._width).T
        if self._is_whole:
            factors, pivots, _ = lapack.dgetrf(stored, overwrite_a=True)
            return lambda b: lapack.dgetrs(factors, pivots, b.ravel(), 1)[0].reshape(b.shape)
        sides = self.above, self.below
        factors, pivots, _ = lapack.dgbtrf(stored, *sides, overwrite_ab=True)
        return lambda b: lapack.dgbtrs(factors, *sides, b.ravel(), pivots, 1)[0].reshape(b.shape)
