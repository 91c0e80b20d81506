"""Arithmetic on truncated power series in many variables, one degree at a time."""

from functools import lru_cache

import numpy as np
from numba import njit
from numpy.typing import NDArray

from hpcdsge.numerics import Floats, Ints
from hpcdsge.numerics.monomials import Monomials, monomials


def compose(outer: Floats, inner: Floats, target: Monomials, degree: int, lowest: int = 0) -> Floats:
    """The terms of one degree in the polynomial outer(inner(x)), by Horner's rule.

    Parameters
    ----------
    outer : ndarray, shape (monomials, outputs)
        Its coefficients, for whole degrees from `lowest` on.
    inner : ndarray, shape (monomials of x, variables of `outer`)
        For whole degrees from 0 on. Its constant must be zero.
    target : Monomials
        The numbering of the monomials of x.
    degree : int
    lowest : int, optional

    Returns
    -------
    ndarray, shape (monomials of x of that degree, outputs)
    """
    result = np.zeros((target.count(degree), outer.shape[1]))
    if result.size and outer.size:
        *layout, rows = _layout(len(outer), inner.shape, target, degree, lowest)
        sums = np.empty((rows, outer.shape[1]))
        _horner(np.ascontiguousarray(outer), np.ascontiguousarray(inner), *layout, sums, result)
    return result


def substitute(outer: Floats, inner: Floats, target: Monomials) -> Floats:
    """All of outer(inner(x)), to the full degree of `target`."""
    return np.vstack([compose(outer, inner, target, degree) for degree in range(target.degree + 1)])


def linear(matrix: Floats) -> Floats:
    """The polynomial x -> matrix @ x."""
    polynomial = np.zeros((1 + matrix.shape[1], len(matrix)))
    polynomial[1:] = matrix.T
    return polynomial


@lru_cache(maxsize=256)
def _layout(
    length: int, inner_shape: tuple[int, int], target: Monomials, degree: int, lowest: int
) -> tuple[Ints, Ints, Ints, Ints, NDArray[np.uint32], int]:
    """`_horner`'s tables. A partial sum keeps the degrees that it can have and that reach the result."""
    source = monomials(inner_shape[1], target.degree)
    highest = min(source.highest_degree(length, lowest), degree)
    inner_degree = target.highest_degree(inner_shape[0])
    levels, rows = [], 0
    for level in range(highest + 1):
        low = max(lowest - level, degree - level * inner_degree, 0)
        high = max(min(degree - level, (highest - level) * inner_degree), low - 1)
        first = source.starts[level] - source.starts[lowest]
        levels.append((low, high, inner_degree, rows - target.starts[low], first))
        rows += target.starts[high + 1] - target.starts[low]
    return np.array(levels), source.counts, target.starts, *target.products, int(rows)


@njit(cache=True, nogil=True)
def _horner(
    outer: Floats,
    inner: Floats,
    levels: Ints,
    counts: Ints,
    starts: Ints,
    row: Ints,
    table: Ints,
    sums: Floats,
    result: Floats,
) -> None:
    """Horner's rule on the tree of monomials, depth first: P(m) = outer[m] + Σ inner[v] P(m v), v ≥ last(m).

    A monomial of degree j is at level j. `levels[j]` has the least and greatest degree of its partial sum P,
    the degree of `inner`, P's origin in `sums` and the level's origin in `outer`. The outputs are the
    innermost loop, and zeros in either polynomial are skipped.
    """
    variables, lanes = inner.shape[1], outer.shape[1]
    # For each level: the monomial's rank in its degree, its next child, and whether a child has added to it.
    stack = np.empty((len(levels), 3), np.int64)
    rank, child, begun = 0, 1, 2
    level = stack[0, rank] = stack[0, child] = stack[0, begun] = 0
    while True:
        v = stack[level, child]
        if level + 1 < len(levels) and v < variables:
            level += 1
            stack[level, rank] = stack[level - 1, rank] + counts[level, v]
            stack[level, child], stack[level, begun] = v, 0
            continue

        # The children are summed. Add this monomial's own coefficient.
        low, here = levels[level, 0], levels[level, 3]
        high = levels[level, 1] if stack[level, begun] else -1
        if low == 0:
            m = levels[level, 4] + stack[level, rank]
            for lane in range(lanes):
                sums[here, lane] = outer[m, lane]
                if high < 0 and outer[m, lane] != 0:
                    high = 0
        if level == 0:
            break

        # Multiply by the variable, and add to the parent's sum.
        level -= 1
        v = stack[level, child]
        stack[level, child] = v + 1
        least, most, there = levels[level, 0], levels[level, 1], levels[level, 3]
        if high < low or most < least:
            continue
        if not stack[level, begun]:
            stack[level, begun] = 1
            for k in range(there + starts[least], there + starts[most + 1]):
                for lane in range(lanes):
                    sums[k, lane] = 0.0
        for j in range(max(least - high, 1), min(most - low, levels[level, 2]) + 1):
            first, stop = starts[max(low, least - j)], starts[min(high, most - j) + 1]
            for a in range(starts[j], starts[j + 1]):
                factor = inner[a, v]
                if factor != 0:
                    for b in range(first, stop):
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
    partials: Floats,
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
    `partials` has p_0. The lower degrees are in `series` (nodes, monomials). Degree d of a node is the row
    of `work` that `slots` names.
    """
    first, width = np.uint64(starts[degree]), work.shape[1]
    for t in range(len(terms)):
        node, argument, partial = terms[t, 0], terms[t, 1], terms[t, 2]
        y, x, p0 = work[slots[node]], work[slots[argument]], partials[t]
        if t == 0 or terms[t - 1, 0] != node:
            for k in range(width):
                y[k] = 0.0
        if partial < 0 and p0 == 0:  # a branch that is not taken may hold anything
            continue
        for k in range(width):
            y[k] += p0 * x[k]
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
