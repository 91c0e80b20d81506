"""Anderson's acceleration of a fixed-point iteration."""

from collections import deque

import numpy as np

from hpcdsge.numerics import Floats

_RANK_TOLERANCE, _TINY = 1e-8, np.finfo(float).tiny


class Anderson:
    """Anderson's acceleration of the iteration x ← x + g(x).

    The next point is x + g − (ΔX + ΔG) γ, where γ minimises ‖g − ΔG γ‖. The columns of ΔX and ΔG are the
    differences between successive points and between their steps. The caller decides when to stop.

    Parameters
    ----------
    memory : int
        How many of the latest differences are used.
    """

    def __init__(self, memory: int) -> None:
        self._latest: tuple[Floats, Floats, Floats] | None = None  # the point, its step and its error
        self._moves: deque[Floats] = deque(maxlen=memory)  # the columns of ΔX + ΔG
        self._changes: deque[Floats] = deque(maxlen=memory)  # those of the error's differences

    def restart(self) -> None:
        self._latest = None
        self._moves.clear()
        self._changes.clear()

    def next_point(self, point: Floats, step: Floats, error: Floats | None = None) -> Floats:
        """The next point to try, given x and g(x). It keeps the arrays, so do not change them.

        A linear function `error` of g is minimised in its place, if the size of g itself means little.
        """
        before, now = self._latest, (point.ravel(), step.ravel(), (step if error is None else error).ravel())
        self._latest = now
        if before is None:
            return point + step
        self._moves.append((now[0] - before[0]) + (now[1] - before[1]))
        self._changes.append(now[2] - before[2])
        changes = np.array(self._changes)
        # The latest changes are far the smallest, and unscaled would pass for rounding.
        sizes = np.sqrt((changes * changes).sum(axis=1)) + _TINY
        gamma = np.linalg.lstsq(changes.T / sizes, now[2], rcond=_RANK_TOLERANCE)[0] / sizes
        return point + step - (gamma @ np.array(self._moves)).reshape(point.shape)
