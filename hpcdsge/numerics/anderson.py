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
        self._errors: deque[Floats] = deque(maxlen=memory + 1)

    def restart(self) -> None:
        self._points.clear()
        self._steps.clear()
        self._errors.clear()

    def next_point(self, point: Floats, step: Floats, error: Floats | None = None) -> Floats:
        """The next point to try, given x and g(x). It keeps the arrays, so do not change them.

        A linear function `error` of g is minimised in its place, if the size of g itself means little.
        """
        self._points.append(point.ravel())
        self._steps.append(step.ravel())
        self._errors.append((step if error is None else error).ravel())
        if len(self._points) == 1:
            return point + step
        moves, changes, errors = (np.diff(each, axis=0) for each in (self._points, self._steps, self._errors))
        # The latest changes are far the smallest, and unscaled would pass for rounding.
        sizes = np.sqrt((errors * errors).sum(axis=1)) + np.finfo(float).tiny
        gamma = np.linalg.lstsq(errors.T / sizes, self._errors[-1], rcond=_RANK_TOLERANCE)[0] / sizes
        return point + step - (gamma @ (moves + changes)).reshape(point.shape)
