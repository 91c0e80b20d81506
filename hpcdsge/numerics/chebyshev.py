"""Chebyshev interpolation along one axis, and sums of products of the polynomials over several.

Just beyond the ends of the axis each polynomial is still used, since a break there would spoil the
convergence of a smooth solution. Once it has grown to a given size, a tail takes over: its tangent if the
degree is low, and otherwise a curve that starts along the tangent and levels off.
"""

from functools import lru_cache

import numpy as np
from numba import njit
from numpy.polynomial.chebyshev import chebvander

from hpcdsge.numerics import Floats, Ints
from hpcdsge.numerics.basis import Basis

_FARTHEST = 1.6  # the latest start of a tail, where the ends are -1 and 1
_LANES = 64


class Polynomials(Basis):
    """The polynomials of degree below `count`, with nodes and collocation points at the roots of T_count.

    Parameters
    ----------
    count : int
    limit : float
        The size to which a Chebyshev polynomial may grow beyond the ends before its tail starts.
    degree : int
        The highest degree whose tail is a straight line.
    """

    def __init__(self, count: int, limit: float, degree: int) -> None:
        roots = np.sin(np.pi * (np.arange(count) - (count - 1) / 2) / count)
        self.nodes = self.points = (roots + 1) / 2
        self.weights, self.limit, self.degree = np.full(count, 1 / count), limit, degree
        # The (degrees, nodes) that turns values into coefficients.
        self.transform = chebvander(roots, count - 1).T * np.r_[1, np.full(count - 1, 2)][:, None] / count

        # For each degree: where its tail starts, its value and slope there, and how fast that slope fades.
        degrees = np.arange(count)
        angles = np.minimum(np.arccosh(_FARTHEST), np.arccosh(limit) / np.maximum(degrees, 1))
        values, slopes = np.cosh(degrees * angles), degrees * np.sinh(degrees * angles) / np.sinh(angles)
        fading = np.where(degrees > degree, slopes / values, 0)
        self.tails = np.array([np.cosh(angles), values, slopes, fading])

    def stencils(self, shares: Floats) -> tuple[Ints, Floats, Floats]:
        values, derivatives = np.empty((2, self.count, len(shares)))
        _fill_polynomials(self.tails, self.count, np.ascontiguousarray(shares), values, derivatives)
        columns = np.broadcast_to(np.arange(self.count), values.T.shape)
        return columns, values.T @ self.transform, derivatives.T @ self.transform

    def at_points(self) -> tuple[Ints, Floats]:
        return np.arange(self.count)[:, None], np.ones((self.count, 1))

    def coarser(self, count: int) -> "Polynomials":
        return polynomials(min(max(count, 2), self.count), self.limit, self.degree)

    def through(self, nodes: Floats) -> "Polynomials":
        return _ThroughNodes(nodes, self.limit, self.degree)


class _ThroughNodes(Polynomials):
    def __init__(self, nodes: Floats, limit: float, degree: int) -> None:
        super().__init__(len(nodes), limit, degree)
        self.nodes = self.points = nodes
        self.transform = np.linalg.inv(chebvander(2 * nodes - 1, len(nodes) - 1))

    def coarser(self, count: int) -> Polynomials:
        return self


polynomials = lru_cache(maxsize=256)(Polynomials)


@njit(cache=True, nogil=True, error_model="numpy")
def _fill_polynomials(tails: Floats, count: int, shares: Floats, values: Floats, derivatives: Floats) -> None:
    """Fill the first (count, shares) of `values` and, unless it has no rows, of `derivatives`."""
    points, has_derivatives = len(shares), len(derivatives) > 0
    for point in range(points):
        values[0, point], values[1, point] = 1, 2 * shares[point] - 1
        if has_derivatives:
            derivatives[0, point], derivatives[1, point] = 0, 2
    for j in range(2, count):
        for point in range(points):
            values[j, point] = 2 * values[1, point] * values[j - 1, point] - values[j - 2, point]
        for point in range(points if has_derivatives else 0):
            earlier = 2 * values[1, point] * derivatives[j - 1, point] - derivatives[j - 2, point]
            derivatives[j, point] = 4 * values[j - 1, point] + earlier
    for point in range(points):
        x, j = values[1, point], count - 1
        while j > 1 and abs(x) > tails[0, j]:
            beyond, side = abs(x) - tails[0, j], -1 if x < 0 else 1
            fade, sign = 1 / (1 + beyond * tails[3, j]), side if j % 2 else 1
            values[j, point] = sign * (tails[1, j] + tails[2, j] * beyond * fade)
            if has_derivatives:
                derivatives[j, point] = 2 * side * sign * tails[2, j] * fade * fade
            j -= 1


@njit(error_model="numpy", no_cpython_wrapper=True, no_cfunc_wrapper=True)
def sum_series(coefficients: Floats, counts: Ints, tails: Floats, shares: Floats, out: Floats) -> None:
    """Fill (functions, points) at (axes, points), from (terms, functions) and each axis's `tails`.

    Only compiled code can call it.
    """
    axes, points = shares.shape
    last = axes - 1
    values, sums = np.empty((axes, tails.shape[2], _LANES)), np.zeros((axes + 1, _LANES))
    degrees = np.zeros(axes, np.int64)
    for start in range(0, points, _LANES):
        lanes = min(_LANES, points - start)
        for axis in range(axes):
            part = shares[axis][start : start + lanes]
            _fill_polynomials(tails[axis], counts[axis], part, values[axis], values[axis][:0])
        for function in range(len(out)):
            # sums[axis + 1] gathers the terms of that axis, and is passed up when its degrees run out.
            for term in range(0, len(coefficients), counts[last]):
                for degree in range(counts[last]):
                    coefficient = coefficients[term + degree, function]
                    for lane in range(lanes):
                        sums[axes, lane] += coefficient * values[last, degree, lane]
                for axis in range(last - 1, -1, -1):
                    degree = degrees[axis]
                    for lane in range(lanes):
                        sums[axis + 1, lane] += sums[axis + 2, lane] * values[axis, degree, lane]
                    for lane in range(lanes):
                        sums[axis + 2, lane] = 0
                    degrees[axis] = (degree + 1) % counts[axis]
                    if degrees[axis]:
                        break
            for lane in range(lanes):
                out[function, start + lane], sums[1, lane] = sums[1, lane], 0
