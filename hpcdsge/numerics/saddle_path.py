"""The stable solution of a linear system with expectations, by the ordered QZ decomposition (Klein, 2000)."""

from typing import Literal, NamedTuple

import numpy as np
from scipy import linalg

from hpcdsge.numerics import Floats
from hpcdsge.numerics.balancing import TINY, balance

# Roots up to this modulus are stable, so that unit roots are.
STABLE_MODULUS = 1 + 1e-6
NEGLIGIBLE = 1e-11

Verdict = Literal["unique", "indeterminate", "explosive", "rank", "singular"]


class SaddlePath(NamedTuple):
    verdict: Verdict
    eigenvalues: np.ndarray  # complex, one for each state and jump; empty if the system is singular
    jumps: Floats  # (jumps, states), if the verdict is "unique"


def saddle_path(ahead: Floats, today: Floats, states: int) -> SaddlePath:
    """Find the stable solution, jumps = F states, of `ahead` E[x'] + `today` x = 0.

    Parameters
    ----------
    ahead : ndarray, shape (n, states + jumps)
    today : ndarray, shape (n, n)
        x holds the states, then the jumps, then static unknowns, which have no column in `ahead`.
    states : int
        Their number.

    Returns
    -------
    SaddlePath
        Its verdict is "indeterminate" with more stable roots than states, and "explosive" with fewer. It is
        "rank" if Blanchard and Kahn's rank condition fails, and "singular" if the equations are dependent.

    Notes
    -----
    The system is balanced, and a QR decomposition removes the static unknowns. The QZ decomposition then puts
    the roots of modulus below 1 + 1e-6 first, and F makes x orthogonal to the remaining Schur vectors.

    References
    ----------
    Klein (2000).
    """
    path = _in_balanced_units(ahead, today, states, TINY)
    if path.verdict not in ("singular", "rank"):
        return path
    # In extreme units, entries that were taken for noise may be what makes the system regular.
    other = _in_balanced_units(ahead, today, states, 0)
    return other if other.verdict == "unique" else path


def _in_balanced_units(ahead: Floats, today: Floats, states: int, tiny: float) -> SaddlePath:
    dynamic = ahead.shape[1]
    size = np.abs(today)
    size[:, :dynamic] += np.abs(ahead)
    rows, columns = balance(size, tiny)
    ahead, today = rows * ahead * columns[:dynamic], rows * today * columns
    unsolved = np.zeros((dynamic - states, states))
    singular = SaddlePath("singular", np.zeros(0, complex), unsolved)

    if static := len(today) - dynamic:
        rotation, triangle = np.linalg.qr(today[:, dynamic:], mode="complete")
        if np.abs(np.diag(triangle)).min() < NEGLIGIBLE:
            return singular
        free_of_static = rotation[:, static:].T
        ahead, today = free_of_static @ ahead, free_of_static @ today[:, :dynamic]
    if not dynamic:
        return SaddlePath("unique", np.zeros(0, complex), unsolved)

    try:
        *_, alpha, beta, _, vectors = linalg.ordqz(-today, ahead, sort=_is_stable, check_finite=False)
    except ValueError:  # roots of the form 0/0 cannot be ordered
        return singular
    if (np.maximum(np.abs(alpha), np.abs(beta)) < NEGLIGIBLE).any():
        return singular
    is_finite = np.abs(beta) > 1e-14 * np.abs(alpha)
    eigenvalues = np.divide(alpha, beta, out=np.full(dynamic, np.inf, complex), where=is_finite)

    stable = int(_is_stable(alpha, beta).sum())
    if stable != states:
        return SaddlePath("indeterminate" if stable > states else "explosive", eigenvalues, unsolved)
    if not unsolved.size:
        return SaddlePath("unique", eigenvalues, unsolved)
    # The stable subspace is orthogonal to the last Schur vectors.
    on_states, on_jumps = vectors[:states, states:].T, vectors[states:, states:].T
    if np.linalg.svd(on_jumps, compute_uv=False)[-1] < NEGLIGIBLE:
        return SaddlePath("rank", eigenvalues, unsolved)
    jumps = -np.linalg.solve(on_jumps, on_states)
    return SaddlePath("unique", eigenvalues, columns[states:dynamic, None] * jumps / columns[:states])


def _is_stable(alpha: np.ndarray, beta: Floats) -> np.ndarray:
    return np.abs(alpha) < STABLE_MODULUS * np.abs(beta)
