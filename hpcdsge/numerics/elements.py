"""Linear and quadratic finite elements along one axis.

Beyond an end, a function is extrapolated by the polynomial through a few nodes far apart, and further out by
that polynomial's tangent. Extending the last element instead would multiply its error by the number of
elements that fit in the distance.
"""

from functools import cache

import numpy as np
from numba import njit
from numpy.polynomial.legendre import leggauss

from hpcdsge.numerics import Floats, Ints
from hpcdsge.numerics.basis import Basis

WIDTH = 4
_gauss_legendre = cache(leggauss)


class Elements(Basis):
    """Piecewise polynomials on [0, 1], with residuals taken at each element's Gauss–Legendre points.

    Parameters
    ----------
    nodes : ndarray, shape (order × elements + 1,)
    order : int
        The degree within an element, which has `order + 1` nodes and as many points.
    degree, stride : int
        Extrapolation uses the polynomial of this degree through every `stride`-th node from the end.
    """

    def __init__(self, nodes: Floats, order: int, degree: int, stride: int) -> None:
        self.nodes, self.order, self.degree, self.stride = np.array(nodes, float), order, degree, stride
        roots, weights = _gauss_legendre(order + 1)
        edges = self.nodes[::order]
        halves = np.diff(edges)[:, None] / 2
        self.points = (edges[:-1, None] + halves * (roots + 1)).ravel()
        self.weights = (halves * weights).ravel()

    @classmethod
    def between(cls, edges: Floats, order: int, degree: int, reach: float) -> "Elements":
        """The elements between `edges`. `reach` is the stride as a share of all the nodes."""
        last = order * (len(edges) - 1)
        nodes = np.interp(np.arange(last + 1) / order, np.arange(len(edges)), edges)
        degree = min(degree, last)
        return cls(nodes, order, degree, min(max(round(reach * last), 1), last // degree))

    def stencils(self, shares: Floats) -> tuple[Ints, Floats, Floats]:
        shape, outside = (len(shares), max(self.order, self.degree) + 1), np.array([self.degree, self.stride])
        filled = np.empty(shape, np.int64), np.empty(shape), np.empty(shape)
        fill_stencils(self.nodes, self.order, outside, np.ascontiguousarray(shares), *filled)
        return filled

    def at_points(self) -> tuple[Ints, Floats]:
        columns, values, _ = self.stencils(self.points)
        return columns[:, : self.order + 1], values[:, : self.order + 1]

    def coarser(self, count: int) -> "Elements":
        edges = self.nodes[:: self.order]
        elements = min(max((count - 1) // self.order, 1), len(edges) - 1)
        kept = np.linspace(0, len(edges) - 1, elements + 1).round().astype(int)
        return Elements.between(edges[kept], self.order, self.degree, self.stride / (self.count - 1))

    def through(self, nodes: Floats) -> "Elements":
        return _ThroughNodes(Elements.between(nodes, self.order, 1, 0).nodes, self.order)


class _ThroughNodes(Elements):
    def __init__(self, nodes: Floats, order: int) -> None:
        super().__init__(nodes, order, 1, 1)
        self.points, self.weights = self.nodes, np.full(len(nodes), 1 / len(nodes))

    def coarser(self, count: int) -> Elements:
        return self


@njit(cache=True, nogil=True, error_model="numpy")
def fill_stencils(
    nodes: Floats, order: int, outside: Ints, shares: Floats, columns: Ints, values: Floats, slopes: Floats
) -> None:
    """Evaluate the basis functions that are not zero at each share x, into the arrays of `Basis.stencils`.

    For order 1 they are the tents (xᵢ₊₁ − x) / (xᵢ₊₁ − xᵢ) and (x − xᵢ) / (xᵢ₊₁ − xᵢ) of the element that
    holds x. `outside` has the degree and the stride of the extrapolation beyond the ends. Spare entries
    repeat the last node, with no weight.
    """
    last, element = len(nodes) - 1, 0
    for point in range(len(shares)):
        x = nearest = shares[point]
        if 0 <= x <= 1:
            if not nodes[element * order] <= x < nodes[(element + 1) * order]:
                element, beyond = 0, last // order
                while beyond - element > 1:
                    middle = (element + beyond) // 2
                    element, beyond = (middle, beyond) if nodes[middle * order] <= x else (element, middle)
            first, degree, stride = element * order, order, 1
        else:
            degree, stride = outside[0], outside[1]
            first = 0 if x < 0 else last - degree * stride
            span = nodes[first + degree * stride] - nodes[first]
            nearest = min(max(x, -span), 1 + span)
        for j in range(columns.shape[1]):
            own = first + min(j, degree) * stride
            value, slope, divisor = 1.0 * (j <= degree), 0.0, 1.0
            for i in range(degree + 1 if j <= degree else 0):
                if i != j:
                    other = nodes[first + i * stride]
                    value, slope = value * (nearest - other), slope * (nearest - other) + value
                    divisor *= nodes[own] - other
            columns[point, j] = own
            values[point, j], slopes[point, j] = (value + slope * (x - nearest)) / divisor, slope / divisor
