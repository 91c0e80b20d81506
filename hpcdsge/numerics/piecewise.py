"""Quadrature over a standard normal variable, for integrands that are smooth only between some cuts.

Where the cuts are fixed, each piece gets Gauss's rule. Where they differ from one point to the next, the
nodes stay evenly spaced and the weights move: in each cell between two nodes, they integrate the polynomial
through the nearest nodes of the same piece. That is exact for piecewise cubics.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
from numba import njit
from numpy.polynomial.legendre import leggauss
from scipy import linalg, special

from hpcdsge.numerics import Floats, Ints

_SIDE = 4  # the nodes on each side of a cell through which its polynomial may pass
_CELL_NODES, _CELL_WEIGHTS = leggauss(5)


def gauss_between(cuts: Sequence[float], count: int, reach: float) -> tuple[Floats, Floats]:
    """Gauss's `count` nodes on each piece, which has its exact probability. Tails end at about `reach`."""
    points, masses = leggauss(40 + 2 * count)
    nodes, weights = [], []
    for low, high in zip([-np.inf, *cuts], [*cuts, np.inf], strict=True):
        probability = (
            special.ndtr(-low) - special.ndtr(-high) if low > 0 else np.ptp(special.ndtr([low, high]))
        )
        low, high = max(low, min(-reach, high - 2)), min(high, max(reach, low + 2))
        middle, half = (high + low) / 2, (high - low) / 2
        density = masses * np.exp(-((middle + half * points) ** 2) / 2)
        # Golub and Welsch's Jacobi matrix, in polynomials that are orthonormal on the piece.
        basis = linalg.qr(np.sqrt(density)[:, None] * special.eval_legendre(range(count), points[:, None]))[0]
        own, vectors = linalg.eigh((basis[:, :count].T * points) @ basis[:, :count])
        nodes.append(middle + half * own)
        weights.append(probability * vectors[0] ** 2)
    return np.concatenate(nodes), np.concatenate(weights)


class Lines(NamedTuple):
    """A product of rules on evenly spaced nodes, one for each axis, and of a fixed rule, in C order.

    Each of some functions, the gaps, cuts the lines along one axis wherever it changes sign.
    """

    nodes: Floats  # of each axis
    table: Floats  # (cells, nodes used to the left, to the right, nodes): the weights of a cell with no cut
    axes: Ints  # of each gap
    strides: Ints  # of each axis
    fixed: Floats  # the fixed rule's weight at every node of the product

    @classmethod
    def of(cls, step: float, reach: float, axes: Sequence[int], fixed: Floats) -> Self:
        step *= math.pi / 3.15  # so that no node falls on a round number, where a cut is likely
        half, count = round(reach / step + 0.5), max(axes, default=-1) + 1
        nodes = step * (np.arange(-half, half) + 0.5)
        strides = len(fixed) * len(nodes) ** np.arange(count)[::-1]
        return cls(
            nodes, _table(nodes), np.array(axes, np.int64), strides, np.tile(fixed, len(nodes) ** count)
        )

    def weights(self, gaps: Floats) -> Floats:
        """The (nodes, points) for (gaps, nodes, points). A gap that is NaN cuts nothing."""
        return self.linearised(gaps, np.zeros((0, *gaps.shape[1:])))[0]

    def linearised(self, gaps: Floats, outcomes: Floats) -> tuple[Floats, Floats]:
        """The weights, and the derivatives (integrands, gaps, nodes, points) of the integrals in the gaps."""
        weights, derivatives = np.empty(gaps.shape[1:]), np.zeros((len(outcomes), *gaps.shape))
        _fill(self, np.ascontiguousarray(gaps), np.ascontiguousarray(outcomes), weights, derivatives)
        return weights, derivatives


NO_LINES = Lines(
    np.zeros(0), np.zeros((0, 0, 0, 0)), np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros(0)
)


@njit(cache=True, nogil=True)
def integrate(lines: Lines, fixed: Floats, values: Floats, sums: Floats) -> None:
    """Fill sums (integrands, points) from values (integrands and then gaps, nodes, at least those points).

    If there are no gaps, the weights are `fixed`.
    """
    (count, points), has_gaps = sums.shape, len(lines.axes) > 0
    weights = np.empty((len(fixed), points * has_gaps))
    if has_gaps:
        _fill(lines, values[count:], values[:0], weights, np.empty((0, 0, 0, 0)))
    for row in range(count):
        for node in range(len(fixed)):
            for p in range(points):
                weight = weights[node, p] if has_gaps else fixed[node]
                sums[row, p] = (sums[row, p] if node else 0.0) + weight * values[row, node, p]


@njit(cache=True, nogil=True, error_model="numpy")
def _fill(lines: Lines, gaps: Floats, outcomes: Floats, weights: Floats, derivatives: Floats) -> None:
    x, size = lines.nodes, len(lines.fixed)
    count, own, line = len(x), np.empty(len(x)), np.empty(len(x))
    factors, cuts = np.empty((len(lines.strides), size)), np.empty(count)
    owners, ends = np.empty(count, np.int64), np.empty((count, 2), np.int64)
    for p in range(weights.shape[1]):
        # The derivatives along one axis need the weights along all the others, and so a second round.
        for is_second in range(1 + (len(outcomes) > 0)):
            for axis, stride in enumerate(lines.strides):
                for number in range(size // count):
                    first = number // stride * stride * count + number % stride
                    for i in range(count):
                        owners[i] = -1
                    for gap in range(len(gaps)):
                        if lines.axes[gap] == axis:
                            for i in range(count):
                                line[i] = gaps[gap, first + i * stride, p]
                            _locate(x, line, gap, owners, ends, cuts)
                    if not is_second:
                        _line_weights(x, lines.table, owners, cuts, own)
                        for i in range(count):
                            factors[axis, first + i * stride] = own[i]
                        continue
                    for i in range(count):
                        own[i] = lines.fixed[first]
                        for other in range(len(factors)):
                            own[i] *= factors[other, first + i * stride] if other != axis else 1.0
                    on_line = outcomes[:, first::stride, p], derivatives[:, :, first::stride, p]
                    _line_derivatives(x, gaps[:, first::stride, p], owners, ends, cuts, own, *on_line)
        for node in range(size):
            weights[node, p] = lines.fixed[node]
            for axis in range(len(factors)):
                weights[node, p] *= factors[axis, node]


@njit(cache=True, nogil=True, error_model="numpy")
def _locate(x: Floats, gap: Floats, number: int, owners: Ints, ends: Ints, cuts: Floats) -> None:
    """Cut each free cell in which the gap changes sign, at the root of a cubic that spans no earlier cut."""
    for i in range(len(x) - 1):
        if owners[i] >= 0 or (gap[i] > 0) == (gap[i + 1] > 0) or not math.isfinite(gap[i] - gap[i + 1]):
            continue
        first = i - (i > 0 and (owners[i - 1] < 0 or owners[i - 1] == number) and math.isfinite(gap[i - 1]))
        last = i + 1 + (i + 2 < len(x) and owners[i + 1] < 0 and math.isfinite(gap[i + 2]))
        # A slack is flat where its bound binds, so its root is extrapolated from the other side.
        flat = 1e-6 * abs(gap[i + 1] - gap[i])
        if i + 4 < len(x) and first < i and abs(gap[first]) + abs(gap[i]) < flat:
            first, last = i + 1, i + 4
        elif i >= 3 and last > i + 1 and abs(gap[last]) + abs(gap[i + 1]) < flat:
            first, last = i - 3, i
        a, b = x[i], x[i + 1]
        at_a, at_b = _polynomial(x, gap, first, last, a), _polynomial(x, gap, first, last, b)
        if not at_a * at_b < 0:  # the root is at a node
            owners[i], cuts[i], ends[i, 0], ends[i, 1] = (
                number,
                a if abs(gap[i]) < abs(gap[i + 1]) else b,
                i,
                i + 1,
            )
            continue
        for _ in range(20):  # the Illinois method
            c = b - at_b * (b - a) / (at_b - at_a)
            at_c = _polynomial(x, gap, first, last, c)
            a, at_a = (b, at_b) if (at_c > 0) != (at_b > 0) else (a, at_a / 2)
            b, at_b = c, at_c
            if abs(at_c) < 1e-14 * abs(gap[i + 1] - gap[i]):
                break
        owners[i], cuts[i], ends[i, 0], ends[i, 1] = number, b, first, last


@njit(cache=True, nogil=True, error_model="numpy")
def _line_weights(x: Floats, table: Floats, owners: Ints, cuts: Floats, weights: Floats) -> None:
    for i in range(len(x)):
        weights[i] = 0.0
    tail, start = math.erfc(x[-1] / 2**0.5) / 2, 0
    weights[0], weights[-1] = tail * (owners[0] >= 0), tail * (owners[-2] >= 0)
    for end in range(len(x)):
        if owners[end] < 0 and end < len(x) - 1:
            continue
        for i in range(start, end):
            left, right = min(i + 1 - start, _SIDE), min(end - i, _SIDE)
            for j in range(left + right):
                weights[i + 1 - left + j] += table[i, left - 1, right - 1, j]
        if start:
            _add_integral(x[start : min(start + _SIDE, end + 1)], cuts[start - 1], x[start], weights[start:])
        if end < len(x) - 1:
            first = max(end + 1 - _SIDE, start)
            _add_integral(x[first : end + 1], x[end], cuts[end], weights[first:])
        start = end + 1


@njit(cache=True, nogil=True, error_model="numpy")
def _line_derivatives(
    x: Floats,
    gaps: Floats,
    owners: Ints,
    ends: Ints,
    cuts: Floats,
    factors: Floats,
    outcomes: Floats,
    derivatives: Floats,
) -> None:
    """Leibniz's rule: the integrand's jump at each cut, times the density and the cut's move."""
    for i in range(len(x) - 1):
        if owners[i] < 0:
            continue
        cut, gap, first, last, start, end = cuts[i], gaps[owners[i]], ends[i, 0], ends[i, 1], i, i + 1
        while start > max(i + 1 - _SIDE, 0) and owners[start - 1] < 0:
            start -= 1
        while end < min(i + _SIDE, len(x) - 1) and owners[end] < 0:
            end += 1
        rise = _polynomial(x, gap, first, last, cut + 1e-5) - _polynomial(x, gap, first, last, cut - 1e-5)
        for row, outcome in enumerate(outcomes):
            jump = 0.0
            for j in range(start, i + 1):
                jump -= factors[j] * outcome[j] * _lagrange(x, start, i, j, cut)
            for j in range(i + 1, end + 1):
                jump += factors[j] * outcome[j] * _lagrange(x, i + 1, end, j, cut)
            for j in range(first, last + 1):
                move = _lagrange(x, first, last, j, cut) * 2e-5 / rise
                derivatives[row, owners[i], j] += jump * _density(cut) * move


@njit(cache=True, nogil=True)
def _table(x: Floats) -> Floats:
    table, step = np.zeros((len(x) - 1, _SIDE, _SIDE, 2 * _SIDE)), x[1] - x[0]
    tail = int(3.5 / step)
    for i in range(len(table)):
        for left in range(min(i + 1, _SIDE)):
            for right in range(min(len(table) - i, _SIDE)):
                # The first and the last cell take in the tails.
                for cell in range(i - tail * (i == 0), i + 1 + tail * (i == len(table) - 1)):
                    low, high = x[0] + cell * step, x[0] + (cell + 1) * step
                    _add_integral(x[i - left : i + 2 + right], low, high, table[i, left, right])
    return table


@njit(cache=True, nogil=True, error_model="numpy")
def _add_integral(x: Floats, low: float, high: float, weights: Floats) -> None:
    """Add the weights at the nodes x that integrate their polynomial, times the density, over an interval."""
    for q in range(len(_CELL_NODES)):
        point = (high + low + (high - low) * _CELL_NODES[q]) / 2
        mass = _density(point) * _CELL_WEIGHTS[q] * (high - low) / 2
        for j in range(len(x)):
            weights[j] += mass * _lagrange(x, 0, len(x) - 1, j, point)


@njit(cache=True, nogil=True, error_model="numpy")
def _polynomial(x: Floats, values: Floats, first: int, last: int, point: float) -> float:
    total = 0.0
    for j in range(first, last + 1):
        total += values[j] * _lagrange(x, first, last, j, point)
    return total


@njit(cache=True, nogil=True, error_model="numpy")
def _lagrange(x: Floats, first: int, last: int, j: int, point: float) -> float:
    above = below = 1.0
    for k in range(first, last + 1):
        if k != j:
            above, below = above * (point - x[k]), below * (x[j] - x[k])
    return above / below


@njit(cache=True, nogil=True)
def _density(point: float) -> float:
    return math.exp(-point * point / 2) / math.sqrt(2 * math.pi)
