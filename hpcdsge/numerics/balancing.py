"""Scales for rows and columns that undo an unlucky choice of units."""

from contextlib import suppress

import numpy as np

from hpcdsge.numerics import Floats

SWEEPS = 4
WELL_CONDITIONED, SINGULAR = 1e5, 1e14


def balance(matrix: Floats) -> tuple[Floats, Floats]:
    """Powers of two, as a column and a row, that bring `rows * matrix * columns` near unit size.

    A least-squares fit to the logarithms (Ward's scaling) is blind to the units that it starts from,
    however extreme. It is misled by entries that are rounding noise, so a few sweeps then even out the norms.
    """
    size = np.abs(matrix)
    held = (size > 0).astype(float)
    logs = np.log2(size, out=np.zeros_like(size), where=size > 0)
    shares = held / np.maximum(held.sum(axis=1, keepdims=True), 1)
    laplacian = np.diag(held.sum(axis=0) + 1e-9) - held.T @ shares
    columns = np.exp2(np.linalg.solve(laplacian, shares.T @ logs.sum(axis=1) - logs.sum(axis=0)))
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
    rows, columns = balance(matrix)
    inverse = np.asarray(np.linalg.inv(rows * matrix * columns), np.float64)
    if not np.abs(inverse).max(initial=0) < SINGULAR:
        raise np.linalg.LinAlgError("singular matrix")
    return columns[:, None] * inverse * rows.T


def _reciprocal(sums: Floats) -> Floats:
    return 1 / np.where(sums > 0, sums, 1)
