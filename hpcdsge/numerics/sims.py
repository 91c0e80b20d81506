"""The stability conditions of Γ₀ y = Γ₁ y(-1) + Ψ ε + Π η, by the ordered QZ decomposition (Sims, 2002).

ε are innovations and η are expectation errors, which the solution determines.
"""

from typing import Literal, NamedTuple

import numpy as np
from scipy import linalg

from hpcdsge.numerics import Floats
from hpcdsge.numerics.balancing import balance
from hpcdsge.numerics.graphs import diagonal_blocks
from hpcdsge.numerics.saddle_path import NEGLIGIBLE

# On the singular values of parts of orthogonal matrices, which are at most 1.
_RANK_TOLERANCE = 1e-9
_DOUBLE_ROOT_ERROR = 1e-7  # how far rounding moves a double root from zero, or its reciprocal

Verdict = Literal["unique", "indeterminate", "explosive"]


class Stability(NamedTuple):
    verdict: Verdict
    eigenvalues: np.ndarray  # complex, by rising modulus; infinite where Γ₀ is singular
    conditions: Floats  # (unstable roots, y): on a stable path, conditions @ y = 0
    errors: Floats  # (η, ε): on a stable path, η = errors @ ε
    unabsorbed: list[int]  # the innovations that no errors keep off the unstable roots
    undetermined: list[int]  # the errors that stability leaves free, and that matter


def stability(gamma0: Floats, gamma1: Floats, psi: Floats, pi: Floats, bound: float) -> Stability:
    """Find the conditions on y, and the errors η, that keep Γ₀ y = Γ₁ y(-1) + Ψ ε + Π η on a stable path.

    Parameters
    ----------
    gamma0, gamma1 : ndarray, shape (n, n)
    psi : ndarray, shape (n, innovations)
    pi : ndarray, shape (n, expectation errors)
    bound : float
        Roots of this modulus or more are unstable.

    Returns
    -------
    Stability

    Raises
    ------
    LinAlgError
        If an equation repeats others.

    Notes
    -----
    Let Q₂ be the rows of the QZ decomposition's Q that belong to the unstable roots, and Q₁ the others. A
    solution exists if the columns of Q₂Π span those of Q₂Ψ, and is unique if the rows of Q₂Π span those of
    Q₁Π. Then η = −(Q₂Π)⁺ Q₂Ψ ε.

    References
    ----------
    Sims (2002).
    """

    def is_stable(alpha: np.ndarray, beta: Floats) -> np.ndarray:
        return np.abs(alpha) < bound * np.abs(beta)

    rows, columns = balance(np.abs(gamma0) + np.abs(gamma1))
    gamma0, gamma1 = rows * gamma0 * columns, rows * gamma1 * columns
    eigenvalues = generalised_eigenvalues(gamma0, gamma1)
    try:
        *_, alpha, beta, left, right = linalg.ordqz(gamma1, gamma0, sort=is_stable, check_finite=False)
    except ValueError:
        raise np.linalg.LinAlgError("the roots cannot be ordered") from None
    stable = int(is_stable(alpha, beta).sum())
    (psi, psi_sizes), (pi, pi_sizes) = _unit_columns(rows * psi), _unit_columns(rows * pi)
    q1, q2 = left[:, :stable].T, left[:, stable:].T
    stable_pi, unstable_pi, unstable_psi = q1 @ pi, q2 @ pi, q2 @ psi

    reached, sizes, used = np.linalg.svd(unstable_pi)
    rank = int((sizes > _RANK_TOLERANCE).sum())
    unabsorbed = _nonzero_columns(reached[:, rank:].T @ unstable_psi)
    undetermined = _nonzero_columns(stable_pi @ used[rank:].T @ used[rank:])
    errors = -(used[:rank].T / sizes[:rank]) @ reached[:, :rank].T @ unstable_psi
    return Stability(
        "explosive" if unabsorbed else "indeterminate" if undetermined else "unique",
        eigenvalues,
        right[:, stable:].T / columns,
        errors * psi_sizes / pi_sizes[:, None],
        unabsorbed,
        undetermined,
    )


def generalised_eigenvalues(gamma0: Floats, gamma1: Floats) -> np.ndarray:
    """The roots of det(Γ₁ − λ Γ₀), block by block, since rounding scatters the equal roots of a chain."""
    size, pairs = np.abs(gamma0) + np.abs(gamma1), []
    if (blocks := diagonal_blocks(size != 0)) is None:
        raise np.linalg.LinAlgError("singular pencil")
    for block in (np.ix_(*block) for block in blocks):
        if size[block].size == 1:
            pairs.append(np.array([gamma1[block][0], gamma0[block][0]], complex) / size[block])
        else:
            rows, columns = balance(size[block])
            pencil = (rows * gamma[block] * columns for gamma in (gamma1, gamma0))
            pairs.append(linalg.eigvals(*pencil, homogeneous_eigvals=True))
    alpha, beta = np.hstack(pairs)
    if (np.maximum(np.abs(alpha), np.abs(beta)) < NEGLIGIBLE).any():
        raise np.linalg.LinAlgError("singular pencil")
    is_finite = np.abs(beta) > _DOUBLE_ROOT_ERROR * np.abs(alpha)
    roots = np.divide(alpha, beta, out=np.full(len(alpha), np.inf, complex), where=is_finite)
    roots[np.abs(roots) < _DOUBLE_ROOT_ERROR] = 0
    return roots[np.lexsort((roots.imag, np.abs(roots)))]


def _unit_columns(matrix: Floats) -> tuple[Floats, Floats]:
    sizes = np.linalg.norm(matrix, axis=0)
    sizes[sizes == 0] = 1
    return matrix / sizes, sizes


def _nonzero_columns(matrix: Floats) -> list[int]:
    return np.flatnonzero(np.linalg.norm(matrix, axis=0) > _RANK_TOLERANCE).tolist()
