"""Anderson's acceleration of a fixed-point iteration."""

from collections import deque

import numpy as np

from hpcdsge.numerics import Floats

_RANK_CUT = 1e-8


class Anderson:
    """Speeds up x ← x + step(x) by a secant model of `step`, made from the last `memory` moves."""

    def __init__(self, memory: int) -> None:
        self._points: deque[Floats] = deque(maxlen=memory + 1)
        self._steps: deque[Floats] = deque(maxlen=memory + 1)

    def restart(self) -> None:
        self._points.clear()
        self._steps.clear()

    def next_point(self, point: Floats, step: Floats) -> Floats:
        """The next point to try. It keeps the two arrays, so do not change them."""
        self._points.append(point.ravel())
        self._steps.append(step.ravel())
        if len(self._points) == 1:
            return point + step
        points, steps = np.array(self._points), np.array(self._steps)
        moves, changes = points[1:] - points[:-1], steps[1:] - steps[:-1]
        # The latest changes are far the smallest, and unscaled would pass for rounding.
        sizes = np.sqrt((changes * changes).sum(axis=1)) + np.finfo(float).tiny
        shares = np.linalg.lstsq(changes.T / sizes, steps[-1], rcond=_RANK_CUT)[0] / sizes
        return point + step - (shares @ (moves + changes)).reshape(point.shape)
