"""Interpolation on a tensor grid, from each axis's nodes and weights. Their products are never stored."""

from typing import NamedTuple

import numpy as np
from numba import njit

from hpcdsge.numerics import Floats, Ints


class Stencils(NamedTuple):
    """For each axis and point, the nodes that interpolation uses and their weights, or zero if unused."""

    counts: Ints  # the nodes of each axis
    columns: Ints  # (axes, points, width)
    weights: Floats  # the same


# Only compiled code calls the next two, and wrappers for Python would take longer to compile than they do.
@njit(no_cpython_wrapper=True, no_cfunc_wrapper=True)
def work_arrays(stencils: Stencils) -> tuple[Ints, Floats]:
    """Arrays for `expand` to fill."""
    most = 1
    for count in stencils.counts:
        most *= min(count, stencils.columns.shape[2])
    return np.empty(most, np.int64), np.empty(most)


@njit(forceinline=True, no_cpython_wrapper=True, no_cfunc_wrapper=True)
def expand(stencils: Stencils, point: int, nodes: Ints, products: Floats) -> int:
    """Fill in a point's nodes on the whole grid, numbered in C order, and their weights. Return how many."""
    counts, columns, weights = stencils
    nodes[0], products[0], terms = 0, 1.0, 1
    for axis in range(len(counts)):
        size = min(columns.shape[2], counts[axis])
        while size > 1 and weights[axis, point, size - 1] == 0:
            size -= 1
        for term in range(terms - 1, -1, -1):
            node, product = nodes[term] * counts[axis], products[term]
            for j in range(size):
                nodes[term * size + j] = node + columns[axis, point, j]
                products[term * size + j] = product * weights[axis, point, j]
        terms *= size
    return terms


def interpolate_densely(table: Floats, stencils: Stencils) -> Floats:
    """As `interpolate_rows`, for stencils that hold every node in order: one axis at a time is far faster."""
    (count, *counts), (first, *others) = stencils.counts, stencils.weights
    sums = first[:, :count] @ table.reshape(count, -1)
    for count, weights in zip(counts, others, strict=True):
        sums = (weights[:, None, :count] @ sums.reshape(len(sums), count, -1))[:, 0]
    return sums


@njit(cache=True, nogil=True)
def interpolate_rows(table: Floats, stencils: Stencils) -> Floats:
    """The (points, functions) interpolated from a table of (nodes, functions)."""
    nodes, products = work_arrays(stencils)
    result = np.zeros((stencils.columns.shape[1], table.shape[1]))
    for point in range(len(result)):
        for term in range(expand(stencils, point, nodes, products)):
            node, product = nodes[term], products[term]
            for function in range(table.shape[1]):
                result[point, function] += product * table[node, function]
    return result
