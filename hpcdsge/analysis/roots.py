"""Newton's method on many small, independent systems at once."""

from collections.abc import Callable

import numpy as np

from hpcdsge.numerics import Floats

_ITERATIONS = 60


def pointwise_roots(
    system: Callable[[Floats], tuple[Floats, Floats]],
    start: Floats,
    tolerance: float,
    longest: float = np.inf,
) -> Floats:
    """The roots near `start`, which is (unknowns, ...); NaN where none is found.

    `system` returns residuals (unknowns, ...) and their Jacobians (unknowns, unknowns, ...). A step is at
    most `longest`, and one that leaves the domain is halved.
    """
    x, step = start, np.zeros(start.shape)
    with np.errstate(all="ignore"):
        for _ in range(_ITERATIONS):
            newton = _newton_step(*system(x))
            lost = ~np.isfinite(newton).all(axis=0)
            step = np.where(lost, step / 2, np.clip(newton, -longest, longest))
            x = np.where(lost, x - step, x + step)
            moving = (np.abs(step) > tolerance * np.maximum(np.abs(x), 1)).any(axis=0)
            if not moving.any():
                break
    return np.where(lost | moving, np.nan, x)


def _newton_step(residuals: Floats, jacobians: Floats) -> Floats:
    if len(residuals) == 1:
        return -residuals / jacobians[0]
    matrices, vectors = np.moveaxis(jacobians, (0, 1), (-2, -1)), np.moveaxis(residuals, 0, -1)
    regular = np.abs(np.linalg.det(matrices)) > 0
    steps = np.full(vectors.shape, np.nan)
    steps[regular] = -np.linalg.solve(matrices[regular], vectors[regular][..., None])[..., 0]
    return np.moveaxis(steps, -1, 0)
