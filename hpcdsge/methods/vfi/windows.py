"""Which rows of the continuation value each block reads, and which blocks send them."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from hpcdsge.methods.vfi.spline import GHOSTS
from hpcdsge.numerics import Ints
from hpcdsge.parallel.interface import Transfer

_NARROWEST = 8  # ghosts are extrapolated from four rows


class Windows:
    """For each block and column, the rows that its decisions have reached, and a margin. They only grow."""

    def __init__(self, edges: Sequence[int]) -> None:
        self.blocks, self.rows = list(pairwise(edges)), edges[-1]
        self._cells = [np.array([[self.rows], [-1]])] * len(self.blocks)
        self.by_first_row: dict[int, tuple[Ints, int]] = {}  # each column's start, and the common width
        self.transfers: list[Transfer] = []

    def widen(self, needs: Sequence[Ints | None]) -> None:
        """Widen each block's windows to its (2, columns) first and last cells, unless it gives None."""
        rows, margin, self.transfers = self.rows, 4 + self.rows // 500, []
        for target, (cells, (first, _)) in enumerate(zip(needs, self.blocks, strict=True)):
            if cells is not None:
                low, high = self._cells[target]
                self._cells[target] = np.array(
                    [np.minimum(low, cells[0] - margin), np.maximum(high, cells[1] + margin)]
                )
            low, high = np.clip(self._cells[target], 0, rows - 2)
            width = min(max(int((high - low).max()) + 2 * GHOSTS + 2, _NARROWEST), rows + 2 * GHOSTS)
            starts = np.minimum(low - GHOSTS, rows + GHOSTS - width)
            self.by_first_row[first] = starts, width
            for source, own in enumerate(self.blocks):
                ranges = np.clip([starts, starts + width], *own)
                if source != target and (ranges[1] > ranges[0]).any():
                    self.transfers.append(Transfer(source, target, ranges))
