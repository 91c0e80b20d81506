"""Interpolation on evenly spaced nodes, by the polynomial through the nearest few.

Positions are in units of the spacing, from 0 at the first node. Near an end the stencil narrows, and beyond
it a parabola through nodes far apart is used, because one-sided polynomials of high degree swing wildly.
"""

from collections.abc import Sequence

import numpy as np
from numba import njit
from scipy.sparse import csr_array

from hpcdsge.numerics import Floats, Ints
from hpcdsge.numerics.basis import sparse_rows

_NARROWEST = 6
_EXTRAPOLATION_REACH = 16  # the parabola's nodes are a sixteenth of the axis apart


def weight_matrix(positions: Floats, counts: Sequence[int], widths: Sequence[int]) -> csr_array:
    """The (points, nodes) matrix that interpolates at (axes, points), with nodes in C order."""
    points = positions.shape[1]
    columns, weights = np.zeros((points, 1), np.int64), np.ones((points, 1))
    for along, count, width in zip(positions, counts, widths, strict=True):
        nodes, own = _stencils(np.ascontiguousarray(along), count, width)
        columns = (columns[:, :, None] * count + nodes[:, None, :]).reshape(points, -1)
        weights = (weights[:, :, None] * own[:, None, :]).reshape(points, -1)
    matrix = sparse_rows(columns, weights, int(np.prod(counts)))
    matrix.eliminate_zeros()
    return matrix


def interpolate(table: Floats, positions: Floats, widths: Sequence[int]) -> Floats:
    """The (functions, points) at (axes, points), from a table of (*nodes of each axis, functions)."""
    flat = np.asarray(table).reshape(-1, table.shape[-1])
    return _interpolate(flat, np.array(table.shape[:-1]), np.array(widths), np.ascontiguousarray(positions))


@njit(cache=True, nogil=True, error_model="numpy")
def _stencil(position: float, count: int, width: int, weights: Floats) -> tuple[int, int, int]:
    """Fill in the weights, and give the first node, the step between nodes and their number."""
    if not abs(position) < np.inf:
        weights[0] = np.nan
        return 0, 1, 1
    if -0.5 < position < count - 0.5 and abs(position - round(position)) <= 4e-16 * count:
        weights[0] = 1
        return round(position), 1, 1
    if 0 < position < count - 1:
        cell, step = int(position), 1
        size = min(width, count, max(2 * min(cell + 1, count - 1 - cell), _NARROWEST))
        first = min(max(cell + 1 - size // 2, 0), count - size)
    else:
        step, size = max(count // _EXTRAPOLATION_REACH, 1), min(count, 3)
        first = 0 if position < 0 else count - 1 - step * (size - 1)
    offset, product = (position - first) / step, 1.0
    for j in range(size):
        weights[j] = product
        product *= (offset - j) / (j + 1)
    product = 1.0
    for j in range(size - 1, -1, -1):
        weights[j] *= product
        product *= (j - offset) / (size - j)
    return first, step, size


@njit(cache=True, nogil=True)
def _stencils(positions: Floats, count: int, width: int) -> tuple[Ints, Floats]:
    nodes, weights = np.zeros((len(positions), width), np.int64), np.zeros((len(positions), width))
    for point in range(len(positions)):
        first, step, size = _stencil(positions[point], count, width, weights[point])
        for j in range(size):
            nodes[point, j] = first + j * step
    return nodes, weights


@njit(cache=True, nogil=True)
def _interpolate(table: Floats, counts: Ints, widths: Ints, positions: Floats) -> Floats:
    most = 1
    for width in widths:
        most *= width
    rows, products, weights = np.empty(most, np.int64), np.empty(most), np.empty(most)
    result = np.empty((table.shape[1], positions.shape[1]))
    for point in range(positions.shape[1]):
        rows[0], products[0], terms = 0, 1.0, 1
        for axis in range(len(counts)):
            first, step, size = _stencil(positions[axis, point], counts[axis], widths[axis], weights)
            for term in range(terms - 1, -1, -1):
                row, product = rows[term] * counts[axis] + first, products[term]
                for j in range(size):
                    rows[term * size + j], products[term * size + j] = row + j * step, product * weights[j]
            terms *= size
        for function in range(table.shape[1]):
            total = 0.0
            for term in range(terms):
                total += products[term] * table[rows[term], function]
            result[function, point] = total
    return result
