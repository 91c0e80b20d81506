"""Newton's method on many independent equations at once."""

from collections.abc import Callable

import numpy as np

from hpcdsge.numerics import Floats

_ITERATIONS, _TOLERANCE, _LONGEST_STEP = 60, 1e-7, 1.0


def pointwise_roots(function: Callable[[Floats], tuple[Floats, Floats]], start: Floats) -> Floats:
    """The roots near `start` of a function that returns values and slopes; NaN where none is found.

    A step that leaves the domain is halved.
    """
    x, step = start, np.zeros(start.shape)
    with np.errstate(all="ignore"):
        for _ in range(_ITERATIONS):
            newton = -np.divide(*function(x))
            lost = ~np.isfinite(newton)
            step = np.where(lost, step / 2, np.clip(newton, -_LONGEST_STEP, _LONGEST_STEP))
            x = np.where(lost, x - step, x + step)
            moving = np.abs(step) > _TOLERANCE * np.maximum(np.abs(x), 1)
            if not moving.any():
                break
    return np.where(lost | moving, np.nan, x)
