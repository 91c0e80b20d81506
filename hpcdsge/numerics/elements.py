"""Linear and quadratic finite elements along one axis, and their products over several.

Beyond an end a function follows the parabola through three nodes far apart, and later its tangent. The last
element's own slope would multiply its error by the number of elements that fit in the distance.
"""

from functools import cache

import numpy as np
from numba import njit
from numpy.polynomial.legendre import leggauss

from hpcdsge.numerics import Floats, Ints
from hpcdsge.numerics.basis import Basis

WIDTH = 3
_gauss_legendre = cache(leggauss)


class Elements(Basis):
    """An element has `order + 1` of the `nodes`. The parabolas' nodes are `stride` nodes apart."""

    def __init__(self, nodes: Floats, order: int, stride: int) -> None:
        self.nodes, self.order, self.stride = np.array(nodes, float), order, stride
        roots, weights = _gauss_legendre(order + 1)
        edges = self.nodes[::order]
        halves = np.diff(edges)[:, None] / 2
        self.points = (edges[:-1, None] + halves * (roots + 1)).ravel()
        self.weights = (halves * weights).ravel()

    @classmethod
    def between(cls, edges: Floats, order: int, reach: float) -> "Elements":
        """`reach` is the share of all nodes that lie between two of a parabola's."""
        count = order * (len(edges) - 1) + 1
        nodes = np.interp(np.arange(count) / order, np.arange(len(edges)), edges)
        return cls(nodes, order, max(round(reach * (count - 1)), 1))

    def stencils(self, shares: Floats) -> tuple[Ints, Floats, Floats]:
        shape = len(shares), WIDTH
        filled = np.empty(shape, np.int64), np.empty(shape), np.empty(shape)
        fill_stencils(self.nodes, self.order, self.stride, np.ascontiguousarray(shares), *filled)
        return filled

    def at_points(self) -> tuple[Ints, Floats]:
        columns, values, _ = self.stencils(self.points)
        return columns[:, : self.order + 1], values[:, : self.order + 1]

    def coarser(self, count: int) -> "Elements":
        edges = self.nodes[:: self.order]
        elements = min(max((count - 1) // self.order, 1), len(edges) - 1)
        kept = np.linspace(0, len(edges) - 1, elements + 1).round().astype(int)
        return Elements.between(edges[kept], self.order, self.stride / (self.count - 1))


@njit(cache=True, nogil=True, error_model="numpy")
def fill_stencils(
    nodes: Floats, order: int, stride: int, shares: Floats, columns: Ints, values: Floats, slopes: Floats
) -> None:
    """Fill (shares, WIDTH) arrays. A line's third entry repeats its second node, with no weight."""
    last, element = len(nodes) - 1, 0
    for point in range(len(shares)):
        x = nearest = shares[point]
        if 0 <= x <= 1 or last == 1:
            if not nodes[element * order] <= x < nodes[(element + 1) * order]:
                element, beyond = 0, last // order
                while beyond - element > 1:
                    middle = (element + beyond) // 2
                    element, beyond = (middle, beyond) if nodes[middle * order] <= x else (element, middle)
            a, b, c = element * order, element * order + 1, (element + 1) * order
        else:
            a, b, c = (0, stride, 2 * stride) if x < 0 else (last - 2 * stride, last - stride, last)
            span = nodes[c] - nodes[a]
            nearest = min(max(x, -span), 1 + span)
        columns[point, 0], columns[point, 1], columns[point, 2] = a, b, c
        # Newton's form of the polynomial through the nodes.
        first = 1 / (nodes[b] - nodes[a])
        on_b, slope_b, on_c, slope_c = (x - nodes[a]) * first, first, 0.0, 0.0
        if c != b:
            rise = 2 * nearest - nodes[a] - nodes[b]
            bend = (nearest - nodes[a]) * (nearest - nodes[b]) + rise * (x - nearest)
            second = 1 / (nodes[c] - nodes[b])
            third = second / (nodes[c] - nodes[a])
            on_b, slope_b = on_b - bend * first * second, first - rise * first * second
            on_c, slope_c = bend * third, rise * third
        values[point, 0], values[point, 1], values[point, 2] = 1 - on_b - on_c, on_b, on_c
        slopes[point, 0], slopes[point, 1], slopes[point, 2] = -slope_b - slope_c, slope_b, slope_c
