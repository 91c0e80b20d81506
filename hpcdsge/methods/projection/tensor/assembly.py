"""The compiled loops that assemble residuals and the Jacobian. They know no model.

Points are numbered with the exogenous states slowest. Tomorrow's exogenous states depend only on today's and
on the quadrature node of the shocks, and tomorrow's endogenous states do not depend on that node. So each sum
over a tensor product is taken in two short stages: over the exogenous axes, and then the endogenous ones.
"""

import numpy as np
from numba import njit

from hpcdsge.methods.projection.tensor.space import QuadraturePoints
from hpcdsge.numerics import Floats
from hpcdsge.numerics.stencils import Stencils, expand, work_arrays


@njit(cache=True, nogil=True, fastmath={"contract"})
def interpolate_next_values(table: Floats, stencils: Stencils) -> Floats:
    """Interpolate the functions at tomorrow's endogenous states.

    Parameters
    ----------
    table : ndarray (exogenous points, quadrature nodes, endogenous nodes, functions)
        The functions, already interpolated at tomorrow's exogenous states.
    stencils : Stencils
        The basis functions at each point's next endogenous states.

    Returns
    -------
    ndarray (functions, quadrature nodes, points)
    """
    groups, shocks, size, functions = table.shape
    points, width = stencils.columns.shape[1], functions * shocks
    nodes, products = work_arrays(stencils)
    next_values, rows, sums = np.empty((width, points)), np.empty((size, width)), np.empty(width)
    for group in range(groups):
        # With the shocks and functions adjacent, the innermost loop is vectorised.
        for shock in range(shocks):
            for node in range(size):
                for function in range(functions):
                    rows[node, function * shocks + shock] = table[group, shock, node, function]
        for point in range(group * (points // groups), (group + 1) * (points // groups)):
            terms = expand(stencils, point, nodes, products)
            odd = terms % 2
            first, weight = np.uint64(nodes[0]), products[0] * odd
            for lane in range(width):
                sums[lane] = weight * rows[first, lane]
            for term in range(odd, terms, 2):
                i, j = np.uint64(nodes[term]), np.uint64(nodes[term + 1])
                a, b = products[term], products[term + 1]
                for lane in range(width):
                    sums[lane] += a * rows[i, lane] + b * rows[j, lane]
            for lane in range(width):
                next_values[lane, point] = sums[lane]
    return next_values.reshape(functions, shocks, points)


@njit(cache=True, nogil=True, fastmath={"contract"})
def add_to_jacobian(
    entries: Floats,
    stride: int,
    offset: int,
    inner: QuadraturePoints,
    outer: QuadraturePoints,
    on_today: Floats,
    on_tomorrow: Floats,
    endogenous: Stencils,
    exogenous: Stencils,
) -> None:
    """Add the contribution of some points to the Jacobian of the Galerkin equations.

    Parameters
    ----------
    entries, stride, offset
        The Jacobian, laid out as a `Band` describes.
    inner, outer : QuadraturePoints
        Of the endogenous and the exogenous states. The points are all their combinations.
    on_today : ndarray (conditions, functions, points)
    on_tomorrow : ndarray (conditions, functions, quadrature nodes, points)
        The residuals' derivatives in today's values and in tomorrow's.
    endogenous, exogenous : Stencils
        The basis functions at tomorrow's states.
    """
    count, _, shocks, _ = on_tomorrow.shape
    width = 1
    for nodes_of_axis in exogenous.counts:
        width *= nodes_of_axis
    nodes, products = work_arrays(endogenous)
    outer_nodes, outer_products = work_arrays(exogenous)
    reached, slots = np.empty(width, np.int64), np.empty(width, np.int64)
    node_weights, derivatives = np.empty((shocks, width)), np.empty(width)
    for group in range(len(outer.nodes)):
        # 1. The exogenous nodes that any shock reaches, and their weights under each.
        used = 0
        for node in range(width):
            slots[node] = -1
        for shock in range(shocks):
            for term in range(expand(exogenous, group * shocks + shock, outer_nodes, outer_products)):
                node = outer_nodes[term]
                if slots[node] < 0:
                    slots[node], reached[used] = used, node * count
                    for each in range(shocks):
                        node_weights[each, used] = 0
                    used += 1
                node_weights[shock, slots[node]] += outer_products[term]

        for place in range(len(inner.nodes)):
            point = group * len(inner.nodes) + place
            terms = expand(endogenous, point, nodes, products)
            for pair in range(count * count):
                i, j = divmod(pair, count)
                # 2. The residual's derivative in the value at each of those nodes.
                for slot in range(used):
                    derivatives[slot] = 0
                for shock in range(shocks):
                    derivative = on_tomorrow[i, j, shock, point]
                    for slot in range(used):
                        derivatives[slot] += derivative * node_weights[shock, slot]
                # 3. Its part in the Galerkin equation of each node whose basis function covers the point.
                for a in range(inner.nodes.shape[1]):
                    for b in range(outer.nodes.shape[1]):
                        row = (inner.nodes[place, a] * width + outer.nodes[group, b]) * count + i
                        first = row * stride + offset + j
                        galerkin = inner.galerkin_weights[place, a] * outer.galerkin_weights[group, b]
                        for term in range(terms):
                            start, weight = first + nodes[term] * width * count, galerkin * products[term]
                            for slot in range(used):
                                entries[np.uint64(start + reached[slot])] += weight * derivatives[slot]
                        for c in range(inner.nodes.shape[1]):
                            start = first + inner.nodes[place, c] * width * count
                            weight = galerkin * on_today[i, j, point] * inner.basis_values[place, c]
                            for d in range(outer.nodes.shape[1]):
                                column = np.uint64(start + outer.nodes[group, d] * count)
                                entries[column] += weight * outer.basis_values[group, d]
