"""Arithmetic on truncated power series in many variables, one degree at a time."""

import numpy as np
from numba import njit

from hpcdsge.numerics import Floats, Ints
from hpcdsge.numerics.monomials import Monomials, monomials


def compose(outer: Floats, inner: Floats, target: Monomials, degree: int, lowest: int = 0) -> Floats:
    """The terms of one degree in outer(inner(x)), where `target` numbers the monomials of x.

    `outer` is (monomials, outputs), for whole degrees from `lowest` on. `inner` is (monomials of x, variables
    of `outer`), for whole degrees from 0 on, and has no constant.
    """
    source = monomials(inner.shape[1], target.degree)
    highest = min(source.highest_degree(len(outer), lowest), degree)
    inner_degree = target.highest_degree(len(inner))
    lanes = outer.shape[1]
    result = np.zeros((target.count(degree), lanes))
    if result.size and outer.size and lowest <= highest:
        _horner(
            np.ascontiguousarray(outer),
            np.ascontiguousarray(inner),
            (lowest, highest, inner_degree, degree),
            source.counts,
            target.starts,
            *target.products,
            np.empty((degree + 1, 5), np.int64),
            np.empty((len(result) + target.starts[: degree + 1].sum(), lanes)),
            result,
        )
    return result


def substitute(outer: Floats, inner: Floats, target: Monomials) -> Floats:
    """All of outer(inner(x)), to the full degree of `target`."""
    return np.vstack([compose(outer, inner, target, degree) for degree in range(target.degree + 1)])


def linear(matrix: Floats) -> Floats:
    """The polynomial x -> matrix @ x."""
    polynomial = np.zeros((1 + matrix.shape[1], len(matrix)))
    polynomial[1:] = matrix.T
    return polynomial


@njit(cache=True, nogil=True)
def _horner(
    outer: Floats,
    inner: Floats,
    degrees: tuple[int, int, int, int],
    counts: Ints,
    starts: Ints,
    row: Ints,
    table: Ints,
    stack: Ints,
    sums: Floats,
    result: Floats,
) -> None:
    """Horner's rule on the tree of monomials, depth first: P(m) = outer[m] + Σ inner[v] P(m v), v ≥ last(m).

    A monomial of degree j has a partial sum in `sums` at level j, with just the degrees that reach `result`.
    The outputs are the innermost loop. Zeros in either polynomial are skipped.
    """
    lowest, highest, inner_degree, degree = degrees
    variables, lanes = inner.shape[1], outer.shape[1]
    # For each level: the monomial's rank in its degree, its next child, whether its sum has begun,
    # the row in `sums` and the first row in `outer`.
    rank, child, begun, origin, first = 0, 1, 2, 3, 4
    stack[0, origin], stack[0, first] = -starts[degree], 0
    for j in range(1, highest + 1):
        stack[j, origin] = stack[j - 1, origin] + starts[degree - j + 2]
        stack[j, first] = stack[j - 1, first] + (counts[j - 1, variables] if j > lowest else 0)
    stack[0, rank] = stack[0, child] = stack[0, begun] = 0
    level = 0
    while True:
        v = stack[level, child]
        if level < highest and v < variables:
            level += 1
            stack[level, rank] = stack[level - 1, rank] + counts[level, v]
            stack[level, child], stack[level, begun] = v, 0
            continue

        # The children are summed. Add this monomial's own coefficient.
        low = max(lowest - level, degree - level * inner_degree, 0)
        high = min(degree - level, (highest - level) * inner_degree)
        here = stack[level, origin]
        if low == 0:
            m = stack[level, first] + stack[level, rank]
            for lane in range(lanes):
                sums[here, lane] = outer[m, lane]
            if not stack[level, begun]:
                high = -1
                for lane in range(lanes):
                    if outer[m, lane] != 0:
                        high = 0
                        break
        elif not stack[level, begun]:
            high = -1
        if level == 0:
            break

        # Multiply by the variable, and add to the parent's sum.
        level -= 1
        v = stack[level, child]
        stack[level, child] = v + 1
        if high < low:
            continue
        there = stack[level, origin]
        least = max(lowest - level, degree - level * inner_degree, 1)
        most = min(degree - level, (highest - level) * inner_degree)
        if not stack[level, begun]:
            stack[level, begun] = 1
            for k in range(there + starts[least], there + starts[max(most + 1, least)]):
                for lane in range(lanes):
                    sums[k, lane] = 0.0
        for j in range(max(least - high, 1), min(most - low, inner_degree) + 1):
            b_first, b_stop = starts[max(low, least - j)], starts[min(high, most - j) + 1]
            for a in range(starts[j], starts[j + 1]):
                factor = inner[a, v]
                if factor != 0:
                    for b in range(b_first, b_stop):
                        into, term = np.uint64(there + table[np.uint64(row[a] + b)]), np.uint64(here + b)
                        for lane in range(lanes):
                            sums[into, lane] += factor * sums[term, lane]
    if high >= low:
        for k in range(len(result)):
            for lane in range(lanes):
                result[k, lane] = sums[k, lane]


@njit(cache=True, nogil=True)
def chain_rule(
    degree: int,
    terms: Ints,
    slopes: Floats,
    series: Floats,
    work: Floats,
    slots: Ints,
    starts: Ints,
    row: Ints,
    table: Ints,
) -> None:
    """One degree d of each node y of a graph, from its arguments x and its partial derivatives p in them:

        y_d = Σ_x (p_0 x_d + Σ_{0<j<d} (j/d) x_j p_{d-j})

    `terms` has a row (y, x, p) for each argument, in the order of evaluation, with p = -1 for a constant;
    `slopes` has p_0. The lower degrees are in `series` (nodes, monomials). Degree d of a node is the row
    of `work` that `slots` names.
    """
    first, width = np.uint64(starts[degree]), work.shape[1]
    for t in range(len(terms)):
        node, argument, partial = terms[t, 0], terms[t, 1], terms[t, 2]
        y, x, slope = work[slots[node]], work[slots[argument]], slopes[t]
        if t == 0 or terms[t - 1, 0] != node:
            for k in range(width):
                y[k] = 0.0
        if partial < 0 and slope == 0:  # a branch that is not taken may hold anything
            continue
        for k in range(width):
            y[k] += slope * x[k]
        if partial < 0:
            continue
        for j in range(1, degree):
            # The shorter series leads, so that the inner loop is the long one.
            short, long, k = (argument, partial, j) if 2 * j <= degree else (partial, argument, degree - j)
            others = series[long, starts[degree - k] : starts[degree - k + 1]]
            for a in range(starts[k], starts[k + 1]):
                factor = series[short, a] * (j / degree)
                if factor != 0:
                    places = table[row[a] + starts[degree - k] :]
                    for b in range(len(others)):
                        y[places[b] - first] += factor * others[b]
