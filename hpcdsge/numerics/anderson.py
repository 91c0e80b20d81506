"""Anderson's acceleration of a fixed-point iteration."""

from collections import deque

import numpy as np

from hpcdsge.numerics import Floats

_RANK_TOLERANCE = 1e-8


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
        self._points: deque[Floats] = deque(maxlen=memory + 1)
        self._steps: deque[Floats] = deque(maxlen=memory + 1)

    def restart(self) -> None:
        self._points.clear()
        self._steps.clear()

    def next_point(self, point: Floats, step: Floats) -> Floats:
        """The next point to try, given x and g(x). It keeps the two arrays, so do not change them."""
        self._points.append(point.ravel())
        self._steps.append(step.ravel())
        if len(self._points) == 1:
            return point + step
        points, steps = np.array(self._points), np.array(self._steps)
        moves, changes = points[1:] - points[:-1], steps[1:] - steps[:-1]
        # The latest changes are far the smallest, and unscaled would pass for rounding.
        sizes = np.sqrt((changes * changes).sum(axis=1)) + np.finfo(float).tiny
        gamma = np.linalg.lstsq(changes.T / sizes, steps[-1], rcond=_RANK_TOLERANCE)[0] / sizes
        return point + step - (gamma @ (moves + changes)).reshape(point.shape)
