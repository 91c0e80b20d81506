"""The inner loops of assembly. They know no model.

Points are numbered with the exogenous states slowest. Tomorrow's exogenous states depend on those and on the
node of the shocks alone, and tomorrow's endogenous states do not depend on that node, so each sum over a
tensor product is taken in two short stages.
"""

import numpy as np
from numba import njit

from hpcdsge.methods.projection.tensor.space import Points
from hpcdsge.numerics import Floats
from hpcdsge.numerics.stencils import Stencils, expand, work_arrays


@njit(cache=True, nogil=True, fastmath={"contract"})
def gather(outlook: Floats, stencils: Stencils) -> Floats:
    """The (functions, shocks' nodes, points) at tomorrow's endogenous states.

    `outlook` is (exogenous points, shocks' nodes, endogenous nodes, functions).
    """
    groups, shocks, size, functions = outlook.shape
    points, width = stencils.columns.shape[1], functions * shocks
    nodes, products = work_arrays(stencils)
    later, rows, sums = np.empty((width, points)), np.empty((size, width)), np.empty(width)
    for group in range(groups):
        # With the shocks and functions adjacent, the innermost loop is vectorised.
        for shock in range(shocks):
            for node in range(size):
                for function in range(functions):
                    rows[node, function * shocks + shock] = outlook[group, shock, node, function]
        for point in range(group * (points // groups), (group + 1) * (points // groups)):
            terms = expand(stencils, point, nodes, products)
            odd = terms % 2
            first, weight = np.uint64(nodes[0]), products[0] * odd
            for lane in range(width):
                sums[lane] = weight * rows[first, lane]
            for term in range(odd, terms, 2):
                i, j, a, b = (
                    np.uint64(nodes[term]),
                    np.uint64(nodes[term + 1]),
                    products[term],
                    products[term + 1],
                )
                for lane in range(width):
                    sums[lane] += a * rows[i, lane] + b * rows[j, lane]
            for lane in range(width):
                later[lane, point] = sums[lane]
    return later.reshape(functions, shocks, points)


@njit(cache=True, nogil=True, fastmath={"contract"})
def scatter(
    entries: Floats,
    stride: int,
    offset: int,
    inner: Points,
    outer: Points,
    own: Floats,
    on_tomorrow: Floats,
    endogenous: Stencils,
    exogenous: Stencils,
) -> None:
    """Add to a `Band`'s entries the Jacobian of the points `outer` (exogenous) by `inner` (endogenous)."""
    count, _, shocks, _ = on_tomorrow.shape
    width = 1
    for nodes_of_axis in exogenous.counts:
        width *= nodes_of_axis
    nodes, products = work_arrays(endogenous)
    outer_nodes, outer_products = work_arrays(exogenous)
    reached, slots = np.empty(width, np.int64), np.empty(width, np.int64)
    spread, pulls = np.empty((shocks, width)), np.empty(width)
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
                        spread[each, used] = 0
                    used += 1
                spread[shock, slots[node]] += outer_products[term]

        for place in range(len(inner.nodes)):
            point = group * len(inner.nodes) + place
            terms = expand(endogenous, point, nodes, products)
            for pair in range(count * count):
                i, j = divmod(pair, count)
                # 2. The residual's response to each of them.
                for slot in range(used):
                    pulls[slot] = 0
                for shock in range(shocks):
                    pull = on_tomorrow[i, j, shock, point]
                    for slot in range(used):
                        pulls[slot] += pull * spread[shock, slot]
                # 3. Its share in the equation of each node nearby.
                for a in range(inner.nodes.shape[1]):
                    for b in range(outer.nodes.shape[1]):
                        row = (inner.nodes[place, a] * width + outer.nodes[group, b]) * count + i
                        first, test = row * stride + offset + j, inner.tests[place, a] * outer.tests[group, b]
                        for term in range(terms):
                            start, weight = first + nodes[term] * width * count, test * products[term]
                            for slot in range(used):
                                entries[np.uint64(start + reached[slot])] += weight * pulls[slot]
                        for c in range(inner.nodes.shape[1]):
                            start = first + inner.nodes[place, c] * width * count
                            weight = test * own[i, j, point] * inner.trials[place, c]
                            for d in range(outer.nodes.shape[1]):
                                column = np.uint64(start + outer.nodes[group, d] * count)
                                entries[column] += weight * outer.trials[group, d]
