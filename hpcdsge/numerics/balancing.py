"""Scales for rows and columns that undo an unlucky choice of units."""

from contextlib import suppress

import numpy as np

from hpcdsge.numerics import Floats

SWEEPS = 4
TINY = 1e-6
WELL_CONDITIONED, SINGULAR = 1e5, 1e14


def balance(matrix: Floats, tiny: float = TINY) -> tuple[Floats, Floats]:
    """Powers of two, as a column and a row, that bring `rows * matrix * columns` near unit size.

    A least-squares fit to the logarithms (Ward's scaling) is blind to the units that it starts from,
    however extreme. But it would pull tiny entries, such as rounding noise, up to unit size at the expense
    of the rest, so it leaves out those under `tiny` of their neighbours.
    A few sweeps then even out the norms.
    """
    size = np.abs(matrix)
    telling = _telling(size, tiny)
    columns = _fitted_columns(size, telling)
    # An entry may only have seemed tiny because both its row and its column were in odd units.
    while True:
        scaled = size * columns
        missed = ~telling & (
            scaled > tiny * np.where(telling, scaled, 0).max(axis=1, keepdims=True, initial=0)
        )
        if not missed.any():
            break
        telling |= missed
        columns = _fitted_columns(size, telling)
    rows = _reciprocal(size @ columns)
    for _ in range(SWEEPS):
        columns = _reciprocal(rows @ size)
        rows = _reciprocal(size @ columns)
    return np.exp2(np.round(np.log2(rows)))[:, None], np.exp2(np.round(np.log2(columns)))


def balanced_inverse(matrix: Floats) -> Floats:
    """The inverse, or a LinAlgError if the matrix is singular to working precision in any units."""
    with suppress(np.linalg.LinAlgError):
        inverse = np.asarray(np.linalg.inv(matrix), np.float64)
        if np.abs(inverse).max(initial=0) * np.abs(matrix).max(initial=0) < WELL_CONDITIONED:
            return inverse
    for tiny in (TINY, 0):
        rows, columns = balance(matrix, tiny)
        with suppress(np.linalg.LinAlgError):
            inverse = np.asarray(np.linalg.inv(rows * matrix * columns), np.float64)
            if np.abs(inverse).max(initial=0) < SINGULAR:
                return columns[:, None] * inverse * rows.T
    raise np.linalg.LinAlgError("singular matrix")


def _telling(size: Floats, tiny: float) -> np.ndarray:
    """The entries that are not tiny beside the largest of both their row and their column."""
    largest = [size.max(axis=axis, keepdims=True, initial=0) for axis in (0, 1)]
    telling = size > tiny * np.minimum(*largest)
    # A column with one entry can be given any units at no cost to the others, so its row's inputs set them.
    is_alone = (telling.sum(axis=1) == 1) & telling[:, (size > 0).sum(axis=0) == 1].any(axis=1)
    for i in np.flatnonzero(is_alone):
        others = np.where(telling[i], 0, size[i])
        telling[i, others.argmax()] |= others.any()
    return telling


def _fitted_columns(size: Floats, used: np.ndarray) -> Floats:
    held = used.astype(float)
    logs = np.log2(size, out=np.zeros_like(size), where=used)
    shares = held / np.maximum(held.sum(axis=1, keepdims=True), 1)
    laplacian = np.diag(held.sum(axis=0) + 1e-9) - held.T @ shares
    return np.exp2(np.linalg.solve(laplacian, shares.T @ logs.sum(axis=1) - logs.sum(axis=0)))


def _reciprocal(sums: Floats) -> Floats:
    return 1 / np.where(sums > 0, sums, 1)
