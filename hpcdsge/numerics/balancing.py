"""Balancing: scales for a matrix's rows and columns that undo an unlucky choice of units."""

from contextlib import suppress

import numpy as np

from hpcdsge.numerics import Floats
from hpcdsge.numerics.graphs import diagonal_blocks

SWEEPS = 4
TINY = 1e-6
WELL_CONDITIONED, SINGULAR = 1e5, 1e14
_LARGEST_EXPONENT = 900  # along a chain of equations the scales drift, and would overflow


def balance(matrix: Floats, tiny: float = TINY) -> tuple[Floats, Floats]:
    """Find scales that bring the entries of `rows * matrix * columns` near 1.

    Parameters
    ----------
    matrix : ndarray, shape (m, n)
    tiny : float, optional
        Entries below this share of the largest in both their row and their column are left out of the fit.
        It would otherwise pull rounding noise up to 1, at the expense of the rest.

    Returns
    -------
    rows : ndarray, shape (m, 1)
    columns : ndarray, shape (n,)
        Both hold powers of two, so that scaling adds no rounding error.

    Notes
    -----
    It minimises Σ (log|aᵢⱼ| + log rᵢ + log cⱼ)², which is Ward's scaling, and does not depend on the units
    that the matrix starts in. Four sweeps then even out the sums of the rows and of the columns.
    """
    size = np.abs(matrix)
    significant = _significant(size, tiny)
    columns = _fitted_columns(size, significant)
    # An entry may only have seemed tiny because both its row and its column were in odd units.
    while True:
        scaled = size * columns
        largest = np.where(significant, scaled, 0).max(axis=1, keepdims=True, initial=0)
        missed = ~significant & (scaled > tiny * largest)
        if not missed.any():
            break
        significant |= missed
        columns = _fitted_columns(size, significant)
    rows = _reciprocal(size @ columns)
    for _ in range(SWEEPS):
        columns = _reciprocal(rows @ size)
        rows = _reciprocal(size @ columns)
    return np.exp2(np.round(np.log2(rows)))[:, None], np.exp2(np.round(np.log2(columns)))


def balanced_inverse(matrix: Floats) -> Floats:
    """The inverse, or a LinAlgError if the matrix is singular to working precision in any units.

    In block upper triangular order no pivot is taken from another block. So only the diagonal blocks need
    units, only they can be singular, and an entry that is zero by structure is exactly zero.
    """
    if not matrix.size:
        return matrix
    if blocks := diagonal_blocks(matrix != 0):
        equations, unknowns = (np.concatenate(each) for each in zip(*blocks[::-1], strict=True))
        labels = np.repeat(np.arange(len(blocks)), [len(rows) for rows, _ in blocks[::-1]])
        ordered, is_own = matrix[equations][:, unknowns], labels[:, None] == labels
        own = np.abs(ordered) * is_own
        for tiny, limit in ((None, WELL_CONDITIONED), (TINY, SINGULAR), (0, SINGULAR)):
            rows, columns = (1 / own.max(axis=1)[:, None], 1.0) if tiny is None else balance(own, tiny)
            with suppress(np.linalg.LinAlgError):
                scaled = np.linalg.inv(rows * ordered * columns)
                if np.abs(scaled[is_own]).max() < limit:
                    inverse = np.empty(matrix.shape)
                    inverse[unknowns[:, None], equations] = (scaled.T * columns * rows).T
                    return inverse
    raise np.linalg.LinAlgError("singular matrix")


def _significant(size: Floats, tiny: float) -> np.ndarray:
    """The entries that are not tiny beside the largest of both their row and their column."""
    largest = [size.max(axis=axis, keepdims=True, initial=0) for axis in (0, 1)]
    significant = size > tiny * np.minimum(*largest)
    # A column with one entry can be given any units at no cost to the others, so its row's inputs set them.
    is_alone = (significant.sum(axis=1) == 1) & significant[:, (size > 0).sum(axis=0) == 1].any(axis=1)
    for i in np.flatnonzero(is_alone):
        others = np.where(significant[i], 0, size[i])
        significant[i, others.argmax()] |= others.any()
    return significant


def _fitted_columns(size: Floats, used: np.ndarray) -> Floats:
    """The columns' scales in Ward's least squares, with those of the rows eliminated."""
    held = used.astype(float)
    logs = np.log2(size, out=np.zeros_like(size), where=used)
    shares = held / np.maximum(held.sum(axis=1, keepdims=True), 1)
    laplacian = np.diag(held.sum(axis=0) + 1e-9) - held.T @ shares
    exponents = np.linalg.solve(laplacian, shares.T @ logs.sum(axis=1) - logs.sum(axis=0))
    return np.exp2(np.clip(exponents, -_LARGEST_EXPONENT, _LARGEST_EXPONENT))


def _reciprocal(sums: Floats) -> Floats:
    return 1 / np.where(sums > 0, sums, 1)
