"""Chebyshev interpolation along one axis, and sums of products of the polynomials over several.

Beyond the ends a polynomial is followed, since any break would spoil the convergence of a smooth solution,
but only until it has grown by a given factor; there it levels off. Low degrees go on as straight lines.
"""

from functools import lru_cache

import numpy as np
from numba import njit
from numpy.polynomial.chebyshev import chebvander

from hpcdsge.numerics import Floats, Ints
from hpcdsge.numerics.basis import Basis

_FARTHEST = 1.6  # where the ends are -1 and 1
_LANES = 64


class Polynomials(Basis):
    """The nodes are the roots of the polynomial of degree `count`, and residuals are taken there.

    `limit` is the size to which a polynomial may grow beyond the ends. Those up to `degree` then go on.
    """

    def __init__(self, count: int, limit: float, degree: int) -> None:
        roots = np.sin(np.pi * (np.arange(count) - (count - 1) / 2) / count)
        self.nodes = self.points = (roots + 1) / 2
        self.weights, self.limit, self.degree = np.full(count, 1 / count), limit, degree
        # The (degrees, nodes) that turns values into coefficients.
        self.transform = chebvander(roots, count - 1).T * np.r_[1, np.full(count - 1, 2)][:, None] / count

        # For each degree: where it is left, its value and slope there, and how fast that slope fades.
        degrees = np.arange(count)
        angles = np.minimum(np.arccosh(_FARTHEST), np.arccosh(limit) / np.maximum(degrees, 1))
        values, slopes = np.cosh(degrees * angles), degrees * np.sinh(degrees * angles) / np.sinh(angles)
        self.tails = np.array(
            [np.cosh(angles), values, slopes, np.where(degrees > degree, slopes / values, 0)]
        )

    def stencils(self, shares: Floats) -> tuple[Ints, Floats, Floats]:
        values, slopes = np.empty((2, self.count, len(shares)))
        _fill_polynomials(self.tails, self.count, np.ascontiguousarray(shares), values, slopes)
        columns = np.broadcast_to(np.arange(self.count), values.T.shape)
        return columns, values.T @ self.transform, slopes.T @ self.transform

    def at_points(self) -> tuple[Ints, Floats]:
        return np.arange(self.count)[:, None], np.ones((self.count, 1))

    def coarser(self, count: int) -> "Polynomials":
        return polynomials(min(max(count, 2), self.count), self.limit, self.degree)


polynomials = lru_cache(maxsize=256)(Polynomials)


@njit(cache=True, nogil=True, error_model="numpy")
def _fill_polynomials(tails: Floats, count: int, shares: Floats, values: Floats, slopes: Floats) -> None:
    """Fill the first (count, shares) of `values` and, unless it has no rows, of `slopes`."""
    points, has_slopes = len(shares), len(slopes) > 0
    for point in range(points):
        values[0, point], values[1, point] = 1, 2 * shares[point] - 1
        if has_slopes:
            slopes[0, point], slopes[1, point] = 0, 2
    for j in range(2, count):
        for point in range(points):
            values[j, point] = 2 * values[1, point] * values[j - 1, point] - values[j - 2, point]
        for point in range(points if has_slopes else 0):
            turn = 2 * values[1, point] * slopes[j - 1, point] - slopes[j - 2, point]
            slopes[j, point] = 4 * values[j - 1, point] + turn
    for point in range(points):
        x, j = values[1, point], count - 1
        while j > 1 and abs(x) > tails[0, j]:
            beyond, side = abs(x) - tails[0, j], -1 if x < 0 else 1
            fade, sign = 1 / (1 + beyond * tails[3, j]), side if j % 2 else 1
            values[j, point] = sign * (tails[1, j] + tails[2, j] * beyond * fade)
            if has_slopes:
                slopes[j, point] = 2 * side * sign * tails[2, j] * fade * fade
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
