"""Gaussian elimination of a sparse system, planned once and then replayed on many systems of its pattern."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from hpcdsge.numerics import Floats, Ints
from hpcdsge.numerics.balancing import balance

_SMALLEST_PIVOT = 0.05  # as a share of the largest entry in its column, unless it is alone in its row


class Plan(NamedTuple):
    """Operations on slots v. Each row (t, a, b) is v[t] −= v[a] v[b], or v[t] /= v[a] if b < 0."""

    operations: Ints
    solution: Ints  # the slot in which each unknown ends
    slots: int  # how many there are. Those that held no entry at first must start at zero.


def plan_elimination(
    matrix: Floats, entries: Mapping[tuple[int, int], int], right: Sequence[int], slots: int, last: int = 0
) -> Plan:
    """Plan the solution of A x = b, with pivots chosen on one typical A by Markowitz's rule.

    Parameters
    ----------
    matrix : ndarray (n, n)
        The typical A.
    entries : mapping
        The slot of each entry (row, column) of A that may ever differ from zero.
    right : sequence of int
        The slot of each entry of b.
    slots : int
        The number of slots in use. Entries that the elimination fills in get further ones.
    last : int
        So many of the last diagonal entries are the last pivots. Their rows may differ much from `matrix`.

    Raises
    ------
    numpy.linalg.LinAlgError
        If `matrix` is singular.
    """
    size = len(matrix)
    row_scales, column_scales = balance(matrix)
    values, slot = matrix * row_scales * column_scales, np.full((size, size + 1), -1)
    slot[:, size] = right
    for place, number in entries.items():
        slot[place] = number
    rows, columns = np.arange(size), np.arange(size)
    forward, backward, solution = list[Ints](), list[Ints](), np.zeros(size, np.int64)
    pivots = []
    while len(rows):
        i, j = _pivot(values[np.ix_(rows, columns)], slot[np.ix_(rows, columns)] >= 0, last)
        (row, rows), (column, columns) = (rows[i], np.delete(rows, i)), (columns[j], np.delete(columns, j))
        beside = np.append(columns[slot[row, columns] >= 0], size)
        below = rows[slot[rows, column] >= 0]
        values[below] -= np.outer(values[below, column] / values[row, column], values[row])
        block = slot[np.ix_(below, beside)]
        is_new = block < 0
        block[is_new], slots = slots + np.arange(is_new.sum()), slots + int(is_new.sum())
        slot[np.ix_(below, beside)] = block
        forward.append(_table(slot[row, beside], slot[row, column], -1))
        forward.append(_table(block, slot[below, column][:, None], slot[row, beside]))
        solution[column] = slot[row, size]
        pivots.append((row, beside[:-1]))
    for row, beside in reversed(pivots):
        backward.append(_table(slot[row, size], slot[row, beside], solution[beside]))
    return Plan(np.concatenate([np.zeros((0, 3), np.int64), *forward, *backward]), solution, slots)


def _pivot(values: Floats, pattern: np.ndarray, last: int) -> tuple[int, int]:
    """Of the entries that are large enough, the one that fills in least."""
    free = len(values) - last
    if free <= 0:
        return 0, 0
    sizes = np.abs(values[:free, :free])
    in_row, in_column = pattern[:free].sum(axis=1)[:, None] - 1, pattern[:, :free].sum(axis=0) - 1
    with np.errstate(invalid="ignore"):
        shares = np.where(in_row == 0, 1, sizes / sizes.max(axis=0))
    costs = np.where((shares >= _SMALLEST_PIVOT) & (sizes > 1e-13), in_row * in_column - shares / 2, np.inf)
    if not np.isfinite(costs.min()):
        raise np.linalg.LinAlgError("the matrix is singular")
    i, j = np.unravel_index(costs.argmin(), costs.shape)
    return int(i), int(j)


def _table(*columns: Ints | int) -> Ints:
    return np.stack(np.broadcast_arrays(*columns), axis=-1).reshape(-1, 3).astype(np.int64)
