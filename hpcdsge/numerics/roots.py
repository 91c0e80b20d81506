"""Newton's method on many independent equations at once."""

from collections.abc import Callable

import numpy as np

from hpcdsge.numerics import Floats

_ITERATIONS, _TOLERANCE, _LONGEST_STEP = 60, 1e-7, 1.0


def pointwise_roots(function: Callable[[Floats], tuple[Floats, Floats]], start: Floats) -> Floats:
    """Solve f(x) = 0 for each entry of x by itself, where `function` returns f and f'. NaN where it fails.

    Steps are at most 1 long, and one that leaves the domain is halved. It stops when every step is within
    1e-7 max(|x|, 1), or after 60 steps.
    """
    x, step = start, np.zeros(start.shape)
    with np.errstate(all="ignore"):
        for _ in range(_ITERATIONS):
            newton = -np.divide(*function(x))
            is_undefined = ~np.isfinite(newton)
            step = np.where(is_undefined, step / 2, np.clip(newton, -_LONGEST_STEP, _LONGEST_STEP))
            x = np.where(is_undefined, x - step, x + step)
            moving = np.abs(step) > _TOLERANCE * np.maximum(np.abs(x), 1)
            if not moving.any():
                break
    return np.where(is_undefined | moving, np.nan, x)
