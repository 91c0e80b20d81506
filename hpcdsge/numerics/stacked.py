"""The LU decomposition of a system that repeats one sparse pattern in every period.

Unknowns are eliminated period by period, so fill-in stays within a period's leads and lags, and time and
memory grow in proportion to the periods. A pivot may come from the equations of another period. That keeps
the elimination stable where the recursion of Laffargue, Boucekkine and Juillard would meet a singular block.

An unknown that has no pivot gets a step of zero, and an equation is left over. So a singular system is solved
if it is consistent.
"""

from typing import NamedTuple

import numpy as np
from numba import njit

from hpcdsge.numerics import Floats, Ints

_SMALLEST_PIVOT = 0.1  # as a share of the largest entry in its column
_ROUNDING = 1e-14  # a column that elimination has cut to this share of itself has no pivot


class Factors(NamedTuple):
    """Column c has U's entries from `ends[2c]` to `ends[2c + 1]`, and L's from there to `ends[2c + 2]`."""

    order: Ints  # of a period's unknowns
    scales: Floats  # of the equations: (equations, periods)
    pivot_rows: np.ndarray
    pivots: Floats
    ends: np.ndarray
    indices: np.ndarray
    entries: Floats

    @property
    def undetermined(self) -> tuple[int, int] | None:
        """The first unknown that has no pivot, and its period, from 0."""
        period, place = divmod(first := int(self.pivots.argmax()), len(self.order))
        return (int(self.order[place]), period) if self.pivots[first] == np.inf else None

    def solve(self, right: Floats) -> Floats:
        """The (unknowns, periods) for a right-hand side (equations, periods)."""
        solution = np.empty(right.shape)
        _substitute(*self, np.zeros(right.size + 1), np.empty(right.size), right, solution)
        return solution


class Stacked:
    """Entry k is the derivative of equation `rows[k]` in the unknown `columns[k]`, `shifts[k]` periods on."""

    def __init__(self, size: int, rows: Ints, columns: Ints, shifts: Ints) -> None:
        self._order = _elimination_order(size, rows, columns, shifts)
        places = np.argsort(self._order)[columns]
        slots = np.argsort(places, kind="stable")
        starts = np.searchsorted(places[slots], np.arange(size + 1))
        self._pattern = starts, rows[slots], shifts[slots], slots, np.bincount(rows, minlength=size)
        self._room = 4 * len(rows) + size  # entries of the factors in a period; it grows as needed

    def factorise(self, values: Floats, scales: Floats) -> Factors:
        """`values` are (entries, periods). Pivots are chosen as if the equations were times `scales`."""
        count = scales.size
        pivot_rows, pivots = np.empty(count, np.uint32), np.empty(count)
        ends = np.zeros(2 * count + 1, np.uint64)
        while True:
            room = self._room * (scales.shape[1] + 1)
            indices, entries = np.empty(room, np.uint32), np.empty(room)
            work = (
                np.zeros(count + 1),
                np.full(count, -1),
                np.zeros(count, np.int64),
                np.empty(count, np.uint32),
            )
            factors = Factors(self._order, scales, pivot_rows, pivots, ends, indices, entries)
            if (done := _eliminate(values, *self._pattern, *work, *factors[1:])) == count:
                return factors
            self._room = 2 * max(self._room, room // (done // len(self._order) + 1))


def _elimination_order(size: int, rows: Ints, columns: Ints, shifts: Ints) -> Ints:
    """First the unknowns that follow one by one from the past, which fill nothing in. Then the sparsest."""
    order, is_open = list[int](), shifts >= 0
    while True:
        is_alone = is_open & (shifts == 0) & (np.bincount(rows[is_open], minlength=size)[rows] == 1)
        if not is_alone.any():
            break
        order += np.unique(columns[is_alone]).tolist()
        is_open &= (shifts != 0) | ~np.isin(columns, columns[is_alone])
    others = np.argsort(np.bincount(columns, 1 + np.abs(shifts).clip(max=1), size), kind="stable")
    return np.array(list(dict.fromkeys([*order, *others.tolist()])), np.int64)


@njit(cache=True, nogil=True, error_model="numpy")
def _eliminate(
    values: Floats,
    starts: Ints,
    rows: Ints,
    shifts: Ints,
    slots: Ints,
    row_lengths: Ints,
    column: Floats,  # the one being eliminated, by row
    pivoted_at: Ints,  # by row: the column whose pivot it is, or -2 while it is a candidate, or -1 before
    lengths: Ints,  # by row: a bound on the entries that it has left
    candidates: np.ndarray,
    scales: Floats,
    pivot_rows: np.ndarray,
    pivots: Floats,
    ends: np.ndarray,
    indices: np.ndarray,
    entries: Floats,
) -> int:
    """Left-looking elimination. It returns the columns done, which are not all if it lacks room."""
    size, periods = scales.shape
    used = waiting = 0
    for current in range(size * periods):
        # 1. The column of the matrix.
        period, place, first, original = current // size, current % size, current, 0.0
        for k in range(starts[place], starts[place + 1]):
            date = period - shifts[k]
            if 0 <= date < periods:
                row = date * size + rows[k]
                column[row] = values[slots[k], date] * scales[rows[k], date]
                if pivoted_at[row] == -1:
                    pivoted_at[row], lengths[row], candidates[waiting] = -2, row_lengths[rows[k]], row
                    waiting += 1
                if pivoted_at[row] < 0:
                    original = max(original, abs(column[row]))
                else:
                    first = min(first, pivoted_at[row])
        if used + current - first + waiting > len(entries):
            return current

        # 2. What the earlier pivots do to it.
        for earlier in range(np.uint64(first), np.uint64(current)):
            value = column[pivot_rows[earlier]]
            if value != 0:
                column[pivot_rows[earlier]], indices[used], entries[used] = 0, earlier, value
                used += 1
                middle = earlier + earlier + np.uint64(1)
                for at in range(ends[middle], ends[middle + np.uint64(1)]):
                    column[indices[at]] -= entries[at] * value
        ends[2 * current + 1] = used

        # 3. The pivot: of the entries that are large enough, that of the shortest row.
        largest, best, shortest = 0.0, -1, 1 << 60
        for k in range(waiting):
            largest = max(largest, abs(column[candidates[k]]))
        if not _ROUNDING * original < largest < np.inf:
            for k in range(waiting):
                column[candidates[k]] = 0
            # The spare row at the end is always zero.
            pivot_rows[current], pivots[current], ends[2 * current + 2] = size * periods, np.inf, used
            continue
        for k in range(waiting):
            if abs(column[candidates[k]]) >= _SMALLEST_PIVOT * largest and lengths[candidates[k]] < shortest:
                best, shortest = k, lengths[candidates[k]]
        chosen, waiting = candidates[best], waiting - 1
        candidates[best], pivoted_at[chosen], pivot_rows[current] = candidates[waiting], current, chosen
        pivot = pivots[current] = column[chosen]
        column[chosen] = 0

        # 4. The multipliers.
        for k in range(waiting):
            other = candidates[k]
            if column[other] != 0:
                indices[used], entries[used], column[other] = other, column[other] / pivot, 0
                lengths[other] = min(lengths[other] + shortest - 2, 2 * size)
                used += 1
        ends[2 * current + 2] = used
    return size * periods


@njit(cache=True, nogil=True, error_model="numpy")
def _substitute(
    order: Ints,
    scales: Floats,
    pivot_rows: np.ndarray,
    pivots: Floats,
    ends: np.ndarray,
    indices: np.ndarray,
    entries: Floats,
    by_row: Floats,
    by_column: Floats,
    right: Floats,
    solution: Floats,
) -> None:
    size, periods = scales.shape
    for row in range(size):
        for period in range(periods):
            by_row[period * size + row] = right[row, period] * scales[row, period]
    for current in range(size * periods):
        value = by_column[current] = by_row[pivot_rows[current]]
        for at in range(ends[2 * current + 1], ends[2 * current + 2]):
            by_row[indices[at]] -= entries[at] * value
    for current in range(size * periods - 1, -1, -1):
        value = by_column[current] = by_column[current] / pivots[current]
        for at in range(ends[2 * current], ends[2 * current + 1]):
            by_column[indices[at]] -= entries[at] * value
    for place in range(size):
        for period in range(periods):
            solution[order[place], period] = by_column[period * size + place]
