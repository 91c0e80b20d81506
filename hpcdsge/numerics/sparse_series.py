"""Sums of products of Chebyshev polynomials in many variables, where each term holds only a few of them.

Beyond [−1, 1], a polynomial of low degree is extrapolated by its second-order expansion at the edge. Higher
degrees would magnify the error of the approximation, so they keep their value at the edge.
A point's result does not depend, by one bit, on the other points in a call.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numba import njit

from hpcdsge.numerics import Floats, Ints

_LANES = 64
_AT_ONCE = 4  # terms that share one pass over the sums


class Terms(NamedTuple):
    """The basis functions Πⱼ T_{dⱼ}(xⱼ), one for each row d of a table of degrees."""

    # (terms, most factors): rows of a table that has `width` degrees for each axis. Row 0 holds ones.
    factors: Ints
    width: int
    tail_degree: int  # the highest degree that is extrapolated beyond [−1, 1]

    @classmethod
    def of(cls, degrees: Ints, tail_degree: int) -> Terms:
        """From (terms, axes) of degrees."""
        width, most = max(int(degrees.max()) + 1, 2), max(int((degrees > 0).sum(axis=1).max()), 2)
        rows = np.where(degrees > 0, degrees + width * np.arange(degrees.shape[1]), 0)
        factors = np.sort(np.pad(rows, ((0, 0), (0, 1))))[:, ::-1][:, :most]
        return cls(np.ascontiguousarray(factors), width, tail_degree)

    def values(self, coefficients: Floats, points: Floats) -> Floats:
        """The (functions, points) for (terms, functions) of coefficients, at (axes, points)."""
        spare = ((0, -len(coefficients) % _AT_ONCE), (0, 0))
        factors, coefficients = np.pad(self.factors, spare), np.ascontiguousarray(np.pad(coefficients, spare))
        return _values(factors, self.width, self.tail_degree, coefficients, np.ascontiguousarray(points))

    def basis(self, points: Floats) -> Floats:
        """The (terms, points) of the basis functions themselves, at (axes, points)."""
        return _basis(*self, np.ascontiguousarray(points))

    def derivatives(self, coefficients: Floats, points: Floats) -> Floats:
        """The (axes, functions, points) of first derivatives."""
        return _derivatives(*self, np.ascontiguousarray(coefficients), np.ascontiguousarray(points))


@njit(cache=True, nogil=True)
def _tabulate(
    points: Floats, first: int, width: int, tail_degree: int, table: Floats, slopes: Floats
) -> None:
    """Each axis's polynomials and their derivatives, for the lanes of points from `first` on."""
    inside, beyond = np.zeros(_LANES), np.zeros(_LANES)
    for axis in range(len(points)):
        for lane in range(min(_LANES, points.shape[1] - first)):
            x = points[axis, first + lane]
            inside[lane] = min(max(x, -1.0), 1.0)
            beyond[lane] = x - inside[lane]
        row = axis * width
        for lane in range(_LANES):
            table[row, lane], table[row + 1, lane] = 1.0, inside[lane]
            slopes[row, lane], slopes[row + 1, lane] = 0.0, 1.0
        for n in range(row + 2, row + width):
            for lane in range(_LANES):
                table[n, lane] = 2 * inside[lane] * table[n - 1, lane] - table[n - 2, lane]
                slopes[n, lane] = 2 * (table[n - 1, lane] + inside[lane] * slopes[n - 1, lane])
                slopes[n, lane] -= slopes[n - 2, lane]
        for n in range(row + tail_degree + 1, row + width):
            for lane in range(_LANES):
                slopes[n, lane] *= beyond[lane] == 0
        for degree in range(1, min(width, tail_degree + 1)):
            n, curvature = row + degree, degree**2 * (degree**2 - 1) / 3
            for lane in range(_LANES):
                change = curvature * table[n, lane] * beyond[lane]
                table[n, lane] += (slopes[n, lane] + change / 2) * beyond[lane]
                slopes[n, lane] += change


@njit(cache=True, nogil=True, fastmath={"contract"})
def _values(factors: Ints, width: int, tail_degree: int, coefficients: Floats, points: Floats) -> Floats:
    functions, count = coefficients.shape[1], points.shape[1]
    out, sums = np.empty((functions, count)), np.empty((functions, _LANES))
    table, slopes = np.empty((len(points) * width, _LANES)), np.empty((len(points) * width, _LANES))
    products = np.empty((_AT_ONCE, _LANES))
    for first in range(0, count, _LANES):
        _tabulate(points, first, width, tail_degree, table, slopes)
        sums.fill(0.0)
        for term in range(0, len(factors), _AT_ONCE):
            for own in range(_AT_ONCE):
                i, j = factors[term + own, 0], factors[term + own, 1]
                for lane in range(_LANES):
                    products[own, lane] = table[i, lane] * table[j, lane]
                for place in range(2, factors.shape[1]):
                    k = factors[term + own, place]
                    if k:
                        for lane in range(_LANES):
                            products[own, lane] *= table[k, lane]
            for f in range(functions):
                a, b = coefficients[term, f], coefficients[term + 1, f]
                c, d = coefficients[term + 2, f], coefficients[term + 3, f]
                for lane in range(_LANES):
                    partial = sums[f, lane] + a * products[0, lane] + b * products[1, lane]
                    sums[f, lane] = partial + c * products[2, lane] + d * products[3, lane]
        for f in range(functions):
            for lane in range(min(_LANES, count - first)):
                out[f, first + lane] = sums[f, lane]
    return out


@njit(cache=True, nogil=True)
def _basis(factors: Ints, width: int, tail_degree: int, points: Floats) -> Floats:
    count = points.shape[1]
    out = np.ones((len(factors), count))
    table, slopes = np.empty((len(points) * width, _LANES)), np.empty((len(points) * width, _LANES))
    for first in range(0, count, _LANES):
        _tabulate(points, first, width, tail_degree, table, slopes)
        for term in range(len(factors)):
            target = out[term, first : first + _LANES]
            for row in factors[term]:
                for lane in range(len(target) if row else 0):
                    target[lane] *= table[row, lane]
    return out


@njit(cache=True, nogil=True, fastmath={"contract"})
def _derivatives(factors: Ints, width: int, tail_degree: int, coefficients: Floats, points: Floats) -> Floats:
    functions, (axes, count) = coefficients.shape[1], points.shape
    out, sums = np.empty((axes, functions, count)), np.empty((axes, functions, _LANES))
    table, slopes = np.empty((axes * width, _LANES)), np.empty((axes * width, _LANES))
    product = np.empty(_LANES)
    for first in range(0, count, _LANES):
        _tabulate(points, first, width, tail_degree, table, slopes)
        sums.fill(0.0)
        for term in range(len(factors)):
            for place in range(factors.shape[1]):
                row = factors[term, place]
                if row == 0:
                    break
                for lane in range(_LANES):
                    product[lane] = slopes[row, lane]
                for other in factors[term]:
                    if other and other != row:
                        for lane in range(_LANES):
                            product[lane] *= table[other, lane]
                for f in range(functions):
                    weight, target = coefficients[term, f], sums[row // width, f]
                    for lane in range(_LANES):
                        target[lane] += weight * product[lane]
        for axis in range(axes):
            for f in range(functions):
                for lane in range(min(_LANES, count - first)):
                    out[axis, f, first + lane] = sums[axis, f, lane]
    return out
