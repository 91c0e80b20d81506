"""Smolyak's sparse grid of Chebyshev extrema on [−1, 1]ⁿ, and the polynomials that interpolate on it.

Along one axis, level l has 2ˡ + 1 nodes and degrees; level 0 has one. Nodes are numbered so that each level
only adds to the one before. A term's row in `degrees` is therefore also the numbers of a point's nodes.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np
from numpy.polynomial.chebyshev import chebvander
from scipy import sparse

from hpcdsge.numerics import Floats, Ints
from hpcdsge.numerics.sparse_series import Terms


@dataclass(frozen=True)
class SparseGrid:
    """An anisotropic Smolyak grid, with as many basis functions as points.

    It is the union of the tensor grids whose levels l have lⱼ ≤ `levels[j]` and Σⱼ lⱼ ≤ max(`levels`).

    Parameters
    ----------
    levels : tuple of int
        The highest level of each axis.
    tail_degree : int, optional
        The highest degree that is extrapolated beyond [−1, 1].

    References
    ----------
    Judd, Maliar, Maliar and Valero (2014).
    """

    levels: tuple[int, ...]
    tail_degree: int = 4

    @property
    def size(self) -> int:
        """The number of points, counted without building the grid."""
        by_sum = [1] + [0] * max(self.levels)
        for most in self.levels:
            by_sum = [
                sum(by_sum[total - own] * len(_added(own)) for own in range(min(most, total) + 1))
                for total in range(len(by_sum))
            ]
        return sum(by_sum)

    @cached_property
    def degrees(self) -> Ints:
        """The (points, axes) of each basis function's degrees."""
        choices = _level_choices(self.levels, max(self.levels))
        return np.array([row for levels in choices for row in product(*map(_added, levels))], np.int64)

    @cached_property
    def terms(self) -> Terms:
        return Terms.of(self.degrees, self.tail_degree)

    @cached_property
    def points(self) -> Floats:
        """(axes, points)"""
        return _nodes(max(self.levels))[self.degrees.T]

    def fit(self, values: Floats) -> Floats:
        """The (terms, functions) of coefficients that interpolate (points, functions) of values."""
        for step in self._steps:
            values = step @ values
        return np.ascontiguousarray(values)

    @cached_property
    def _steps(self) -> list[sparse.csr_array]:
        """One axis at a time, values become hierarchical surpluses, and those become coefficients."""
        steps, size = [], len(self.degrees)
        pairs = [self._pairs_along(axis) for axis in range(len(self.levels))]
        for table in _surpluses_and_coefficients(max(self.levels)):
            for own, (rows, columns) in zip(self.degrees.T, pairs, strict=True):
                step = sparse.csr_array((table[own[rows], own[columns]], (rows, columns)), (size, size))
                step.eliminate_zeros()
                steps.append(step)
        return steps

    def _pairs_along(self, axis: int) -> tuple[Ints, Ints]:
        """Every pair of points that differ along no other axis."""
        others, size = self.degrees.astype(np.int16), len(self.degrees)
        others[:, axis] = 0
        _, line = np.unique(others.view(f"V{others[0].nbytes}").ravel(), return_inverse=True)
        membership = sparse.csr_array((np.ones(size), (line, np.arange(size))))
        return (membership.T @ membership).nonzero()


def _added(level: int) -> range:
    """The numbers of the nodes, and the degrees, that a level adds."""
    return range(*{0: (0, 1), 1: (1, 3)}.get(level, (2 ** (level - 1) + 1, 2**level + 1)))


def _level_choices(caps: tuple[int, ...], budget: int) -> Iterator[tuple[int, ...]]:
    if not caps or not budget:
        yield (0,) * len(caps)
        return
    for own in range(min(caps[0], budget) + 1):
        for others in _level_choices(caps[1:], budget - own):
            yield own, *others


def _nodes(level: int) -> Floats:
    added = [np.cos(np.pi * np.arange(1, 2**own, 2) / 2**own) for own in range(2, level + 1)]
    return np.concatenate([[0.0, -1.0, 1.0], *added])[: _added(level).stop]


def _surpluses_and_coefficients(level: int) -> tuple[Floats, Floats]:
    """The two block-triangular factors of the inverse Vandermonde matrix on one axis."""
    nodes = _nodes(level)
    vandermonde = chebvander(nodes, len(nodes) - 1)
    surpluses, coefficients = np.eye(len(nodes)), np.zeros(vandermonde.shape)
    inverse: np.ndarray = np.zeros((0, 0))
    for added in map(_added, range(level + 1)):
        old, new = added.start, added.stop
        surpluses[old:new, :old] = -vandermonde[old:new, :old] @ inverse
        inverse = np.linalg.inv(vandermonde[:new, :new])
        coefficients[:new, old:new] = inverse[:, old:]
    return surpluses, coefficients
