"""Which rows of the continuation value each block reads, and which blocks send them."""

from collections.abc import Sequence

import numpy as np

from hpcdsge.methods.vfi.spline import GHOSTS
from hpcdsge.numerics import Ints
from hpcdsge.parallel.interface import Transfer

_NARROWEST = 8  # ghosts are extrapolated from four rows

Window = tuple[Ints, int]  # each column's first row, and the common width


class Reach:
    """For each of a block's columns, the cells that decisions have reached, and a margin. They only grow."""

    def __init__(self, rows: int, own_rows: int) -> None:
        # A margin that did not shrink with the block would outweigh it, once there are hundreds.
        self._rows, self._margin = rows, 4 + min(rows // 500, own_rows // 8)
        self._low, self._high = np.array([rows]), np.array([-1])

    def widened(self, cells: Ints) -> Window:
        """The window that also holds these (2, columns) first and last cells."""
        rows = self._rows
        self._low = np.minimum(self._low, cells[0] - self._margin)
        self._high = np.maximum(self._high, cells[1] + self._margin)
        low, high = np.clip([self._low, self._high], 0, rows - 2)
        width = min(max(int((high - low).max()) + 2 * GHOSTS + 2, _NARROWEST), rows + 2 * GHOSTS)
        return np.minimum(low - GHOSTS, rows + GHOSTS - width), width


def ranges_in(key: bytes) -> Ints:
    """A transfer's (2, columns) ranges of rows. Keys are bytes, which pickle far faster than arrays."""
    return np.frombuffer(key, np.int64).reshape(2, -1)


def transfers_for(edges: Sequence[int], windows: Sequence[Window]) -> list[Transfer]:
    """What fills each block's windows with other blocks' rows."""
    transfers, bounds = [], np.array(edges)
    for target, (starts, width) in enumerate(windows):
        wanted = np.array([starts, starts + width])
        first, last = np.searchsorted(bounds[1:-1], [starts.min(), starts.max() + width], "right")
        ranges = np.clip(
            wanted, bounds[first : last + 1, None, None], bounds[first + 1 : last + 2, None, None]
        )
        for index in np.flatnonzero((ranges[:, 1] > ranges[:, 0]).any(axis=1)).tolist():
            if first + index != target:
                transfers.append(Transfer(int(first + index), target, ranges[index].tobytes()))
    return transfers
