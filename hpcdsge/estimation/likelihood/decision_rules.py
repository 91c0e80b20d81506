"""The first-order solution in compiled code (Klein, 2000), for the many draws of an estimation.

The model is  B y + A x(−1) + D e + C f(+1) = 0,  where x and f are the elements of y that appear with a lag
and with a lead. Its solution is  y = G x(−1) + R e.  `model/linearisation.py` solves the same equations with
more care for extreme units, and says what is wrong with a model; this only says whether something is.
"""

from typing import NamedTuple

import numpy as np
from numba import njit

from hpcdsge.estimation.likelihood.causes import EXPLOSIVE, INDETERMINATE, NONE, SINGULAR_MODEL, UNIT_ROOT
from hpcdsge.numerics import Floats, Ints
from hpcdsge.numerics.lapack import add_product, ordered_qz
from hpcdsge.numerics.saddle_path import NEGLIGIBLE, STABLE_MODULUS


class Layout(NamedTuple):
    """Of the Jacobian [B A D C]. Static variables come first in y."""

    cells: Ints  # (entries, 2): the row and column of each entry
    owners: Ints  # for each column, its variable; or -1 for a shock
    lagged: Ints  # the positions of x in y
    forward: Ints  # those of f
    variables: int
    static: int


@njit(cache=True, nogil=True)
def decision_rules(layout: Layout, entries: Floats, stable: float, rules: Floats) -> int:
    """Fill `rules` with [G R], whose roots are below `stable` in modulus; or return why there are none."""
    n, lagged, forward = layout.variables, layout.lagged, layout.forward
    states, first_lead = len(lagged), n + rules.shape[1]
    jacobian, units = _equilibrated(layout, entries)

    # 1. Remove the static variables from all but the first equations.
    if not _eliminate(jacobian, 0, layout.static):
        return SINGULAR_MODEL

    # 2. The rest is z(+1) ahead = z today, for the row z = [x(-1) f].
    size = states + len(forward)
    today, ahead = np.zeros((size, size)), np.zeros((size, size))
    equations = extra = n - layout.static
    for j in range(states):
        for i in range(equations):
            today[j, i] = -jacobian[layout.static + i, n + j]
            ahead[j, i] = jacobian[layout.static + i, lagged[j]]
    for j in range(len(forward)):
        is_lagged = False
        for k in range(states):
            if lagged[k] == forward[j]:
                is_lagged, ahead[k, extra], today[states + j, extra] = True, 1.0, 1.0
                extra += 1
        for i in range(equations):
            ahead[states + j, i] = jacobian[layout.static + i, first_lead + j]
            today[states + j, i] = 0.0 if is_lagged else -jacobian[layout.static + i, forward[j]]
    moduli, vectors = ordered_qz(today, ahead, 0.0, stable)
    inside = not_outside = 0
    for modulus in moduli:
        if np.isnan(modulus):
            return SINGULAR_MODEL
        inside += modulus < stable
        not_outside += modulus < STABLE_MODULUS
    if inside != states:
        return INDETERMINATE if inside > states else UNIT_ROOT if not_outside == states else EXPLOSIVE

    # 3. On the stable subspace, f(+1) = F x. The equations then give y.
    if not _eliminate(vectors[:states], 0, states):
        return SINGULAR_MODEL
    _substitute(vectors[:states], size)
    for i in range(n):
        for j in range(len(forward)):
            lead = jacobian[i, first_lead + j]
            if lead:
                for k in range(states):
                    jacobian[i, lagged[k]] += lead * vectors[k, states + j]
    if not _eliminate(jacobian, layout.static, n):
        return SINGULAR_MODEL
    _substitute(jacobian, first_lead)
    for j in range(len(forward)):  # y must hold the f that was assumed, or rounding has spoilt it
        gap = scale = 0.0
        for k in range(states):
            gap += abs(jacobian[forward[j], n + k] + vectors[k, states + j])
            scale += abs(vectors[k, states + j])
        if not gap <= 1e-6 * (1 + scale):
            return SINGULAR_MODEL
    for i in range(n):
        for j in range(rules.shape[1]):
            rules[i, j] = -jacobian[i, n + j] * units[i] / (units[lagged[j]] if j < states else 1.0)
    return NONE


@njit(cache=True, nogil=True)
def _equilibrated(layout: Layout, entries: Floats) -> tuple[Floats, Floats]:
    """The Jacobian in units in which each equation's and variable's largest entry is near 1 (Ruiz, 2001)."""
    n, cells, owners = layout.variables, layout.cells, layout.owners
    scales, largest = np.ones(2 * n), np.empty(2 * n)  # of the equations, then of the variables
    for _ in range(8):
        largest.fill(0.0)
        for k in range(len(cells)):
            i, j = cells[k, 0], n + owners[cells[k, 1]]
            if j >= n:
                size = abs(entries[k]) * scales[i] * scales[j]
                largest[i], largest[j] = max(largest[i], size), max(largest[j], size)
        for i in range(2 * n):
            if largest[i]:
                scales[i] /= np.sqrt(largest[i])
    jacobian = np.zeros((n, len(owners)))
    for k in range(len(cells)):
        i, j = cells[k, 0], cells[k, 1]
        jacobian[i, j] = entries[k] * scales[i] * (scales[n + owners[j]] if owners[j] >= 0 else 1.0)
    return jacobian, scales[n:]


@njit(cache=True, nogil=True)
def _eliminate(matrix: Floats, start: int, stop: int) -> bool:
    """Gaussian elimination of some columns, with partial pivoting. It returns False if they are dependent."""
    rows, columns = matrix.shape
    for k in range(start, stop):
        best = k
        for i in range(k + 1, rows):
            if abs(matrix[i, k]) > abs(matrix[best, k]):
                best = i
        pivot = matrix[best, k]
        if not abs(pivot) > NEGLIGIBLE:
            return False
        for j in range(np.uint64(k), np.uint64(columns)):
            moved = matrix[best, j] / pivot
            matrix[best, j] = matrix[k, j]
            matrix[k, j] = moved
        for i in range(k + 1, rows):
            factor = matrix[i, k]
            if factor:
                for j in range(np.uint64(k), np.uint64(columns)):
                    matrix[i, j] -= factor * matrix[k, j]
    return True


@njit(cache=True, nogil=True)
def _substitute(matrix: Floats, stop: int) -> None:
    """After `_eliminate`, replace the right-hand sides, up to column `stop`, by the solutions."""
    n = len(matrix)
    for i in range(n - 2, -1, -1):
        add_product(matrix[i : i + 1, n:stop], -1.0, matrix[i : i + 1, i + 1 : n], matrix[i + 1 :, n:stop])
