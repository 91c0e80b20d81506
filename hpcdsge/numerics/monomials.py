"""The numbering of monomials, by which a polynomial is an array (monomials, outputs) of coefficients.

Monomials come by degree, and within a degree by their highest variable, then their next highest, and so on:
1, x, y, z, x², xy, y², xz, yz, z², x³, ... Within a degree, those of the first few variables therefore
come first, in the order that they have by themselves. Each is held once, where a Kronecker power would hold
it once for each order of its factors.
"""

from bisect import bisect_left
from functools import cached_property, lru_cache
from math import comb

import numpy as np
from numpy.typing import NDArray

from hpcdsge.numerics import Floats, Ints

CHUNK = 1 << 16  # monomials × points at a time, to stay in the cache


class Monomials:
    """All monomials in some variables, up to a degree. Get one from `monomials`."""

    def __init__(self, variables: int, degree: int) -> None:
        self.variables, self.degree = variables, degree
        # counts[d, n] monomials have degree d in the first n variables.
        self.counts = np.array(
            [[comb(n + d - 1, d) if d else 1 for n in range(variables + 1)] for d in range(degree + 1)]
        )
        self.starts = np.concatenate([[0], np.cumsum(self.counts[:, -1])])
        self._starts: list[int] = self.starts.tolist()
        self.size = self._starts[-1]

    def of_degree(self, low: int, high: int | None = None) -> slice:
        """The monomials of one degree, or of the degrees from `low` to `high`."""
        return slice(self._starts[low], self._starts[(low if high is None else high) + 1])

    def count(self, degree: int) -> int:
        """The number of monomials of exactly this degree."""
        return self._starts[degree + 1] - self._starts[degree]

    def highest_degree(self, length: int, lowest: int = 0) -> int:
        """The degree of a polynomial with `length` coefficients from degree `lowest` on."""
        return max(bisect_left(self._starts, self._starts[lowest] + length) - 1, 0)

    @cached_property
    def degrees(self) -> Ints:
        return np.repeat(np.arange(self.degree + 1), self.counts[:, -1])

    @cached_property
    def last(self) -> Ints:
        """Each monomial's highest variable."""
        variables = np.tile(np.arange(self.variables), self.degree)
        return np.concatenate([[0], np.repeat(variables, np.diff(self.counts[1:]).ravel())])

    @cached_property
    def parent(self) -> Ints:
        """Each monomial without its highest variable."""
        rank = np.arange(self.size) - self.starts[self.degrees] - self.counts[self.degrees, self.last]
        return np.concatenate([[0], (self.starts[self.degrees - 1] + rank)[1:]])

    @cached_property
    def exponents(self) -> NDArray[np.int8]:
        """The (monomials, variables) of each variable's power."""
        table = np.zeros((self.size, self.variables), np.int8)
        for degree in range(1, self.degree + 1):
            rows = self.of_degree(degree)
            table[rows] = table[self.parent[rows]]
            table[np.arange(rows.start, rows.stop), self.last[rows]] += 1
        return table

    @cached_property
    def times(self) -> Ints:
        """times[m, v] is monomial m, of less than the full degree, multiplied by variable v."""
        table = np.zeros((self._starts[-2], self.variables), np.int64)
        variables = np.arange(self.variables)
        table[:1] = 1 + variables
        for degree in range(1, self.degree):
            rows = self.of_degree(degree)
            last = self.last[rows, None]
            own = np.arange(rows.start, rows.stop)[:, None]
            lower = np.where(variables >= last, own, table[self.parent[rows]])
            table[rows] = lower + self.count(degree) + self.counts[degree + 1, np.maximum(variables, last)]
        return table

    @cached_property
    def products(self) -> tuple[Ints, NDArray[np.uint32]]:
        """`(row, table)`: monomial a times monomial b is `table[row[a] + b]`, within the full degree."""
        row = np.concatenate([[0], np.cumsum(self.starts[self.degree - self.degrees + 1])])
        table = np.empty(row[-1], np.uint32)
        block = table[: self.size].reshape(1, -1)
        block[:] = np.arange(self.size)
        for degree in range(1, self.degree + 1):
            rows, width = self.of_degree(degree), self._starts[self.degree - degree + 1]
            parents = block[self.parent[rows] - self._starts[degree - 1], :width]
            block = table[row[rows.start] : row[rows.stop]].reshape(-1, width)
            block[:] = self.times[parents, self.last[rows, None]]
        return row, table

    def tensor_places(self, degree: int) -> Ints:
        """For each monomial of a degree, an entry that stands for it in a flattened symmetric tensor."""
        return self._tensor_places[self.of_degree(degree)]

    @cached_property
    def _tensor_places(self) -> Ints:
        places = np.zeros(self.size, np.int64)
        for degree in range(1, self.degree + 1):
            rows = self.of_degree(degree)
            places[rows] = places[self.parent[rows]] * self.variables + self.last[rows]
        return places

    def within(self, first: int, stop: int) -> Ints:
        """Each monomial's factor in the variables from `first` to `stop`, numbered among those variables'."""
        return _factors(self, first, stop)

    def evaluate(self, coefficients: Floats, points: Floats) -> Floats:
        """The (outputs, points) of a polynomial at (variables, points)."""
        result = np.empty((coefficients.shape[1], points.shape[1]))
        step = max(CHUNK // self.size, 16)
        for start in range(0, points.shape[1], step):
            chunk = points[:, start : start + step]
            values = np.ones((self.size, chunk.shape[1]))
            for degree in range(1, self.degree + 1):
                rows = self.of_degree(degree)
                np.multiply(values[self.parent[rows]], chunk[self.last[rows]], out=values[rows])
            result[:, start : start + step] = coefficients.T @ values
        return result


@lru_cache(maxsize=32)
def monomials(variables: int, degree: int) -> Monomials:
    return Monomials(variables, degree)


@lru_cache(maxsize=32)
def _factors(whole: Monomials, first: int, stop: int) -> Ints:
    part = monomials(stop - first, whole.degree)
    factors = np.zeros(whole.size, np.int64)
    for degree in range(1, whole.degree + 1):
        rows = whole.of_degree(degree)
        factor, last = factors[whole.parent[rows]], whole.last[rows]
        inside = (first <= last) & (last < stop)
        factor[inside] = part.times[factor[inside], last[inside] - first]
        factors[rows] = factor
    return factors
