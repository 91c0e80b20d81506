"""The stable solution of a linear system with expectations, by the ordered QZ decomposition (Klein, 2000)."""

from typing import Literal, NamedTuple

import numpy as np
from scipy import linalg

from hpcdsge.numerics import Floats, Ints
from hpcdsge.numerics.balancing import TINY, balance
from hpcdsge.numerics.graphs import diagonal_blocks

# Roots up to this modulus are stable, so that unit roots are.
STABLE_MODULUS = 1 + 1e-6
NEGLIGIBLE = 1e-11

Verdict = Literal["unique", "indeterminate", "explosive", "rank", "singular"]
_DEGENERATE = ("singular", "rank")


class SaddlePath(NamedTuple):
    verdict: Verdict
    eigenvalues: np.ndarray  # complex, one for each state and jump; empty if the system is singular
    jumps: Floats  # (jumps, states), if the verdict is "unique"
    # The equations and unknowns of each block that, taken alone, has no unique stable solution, and why.
    faults: tuple[tuple[Ints, Ints, Verdict], ...] = ()


def saddle_path(ahead: Floats, today: Floats, states: int) -> SaddlePath:
    """Decide whether `ahead` E[x'] + `today` x = 0 has one stable solution, and solve each of its blocks.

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
        Its `jumps` are the F in jumps = F states, but with zeros for the states of other blocks.
        `refinement.LinearModel` completes them.

    Notes
    -----
    The system is put in block triangular order. No choice of units suits a long chain of blocks, and rounding
    would scatter their equal roots, so each is decomposed alone. Blocks are joined only where one has the
    stable roots that another lacks, as when an explosive debt determines inflation.

    A block is balanced, and a QR decomposition removes its static unknowns. The QZ decomposition then puts
    the roots of modulus below 1 + 1e-6 first, and F makes x orthogonal to the remaining Schur vectors.

    References
    ----------
    Klein (2000).
    """
    dynamic = ahead.shape[1]
    jumps, is_held = np.zeros((dynamic - states, states)), today != 0
    is_held[:, :dynamic] |= ahead != 0

    def solve(rows: Ints, columns: Ints) -> SaddlePath:
        own_states, own_dynamic = columns.searchsorted((states, dynamic)).tolist()
        own_ahead, own_today = ahead[rows[:, None], columns[:own_dynamic]], today[rows[:, None], columns]
        path = _one_block(own_ahead, own_today, own_states)
        if path.jumps.size:
            jumps[columns[own_states:own_dynamic, None] - states, columns[:own_states]] = path.jumps
        return path

    blocks = diagonal_blocks(is_held)
    paths = [solve(*block) for block in blocks or ()]
    if blocks is None or any(path.verdict == "singular" for path in paths):
        return SaddlePath("singular", np.zeros(0, complex), jumps)
    eigenvalues = np.concatenate([np.zeros(0, complex), *(path.eigenvalues for path in paths)])
    if not (faulty := [k for k, path in enumerate(paths) if path.verdict != "unique"]):
        return SaddlePath("unique", eigenvalues, jumps)
    if surplus := (np.abs(eigenvalues) < STABLE_MODULUS).sum() - states:
        verdict: Verdict = "indeterminate" if surplus > 0 else "explosive"
    else:
        joined = zip(*blocks[faulty[0] : faulty[-1] + 1], strict=True)
        verdict = solve(*(np.sort(np.concatenate(each)) for each in joined)).verdict
    return SaddlePath(verdict, eigenvalues, jumps, tuple((*blocks[k], paths[k].verdict) for k in faulty))


def _one_block(ahead: Floats, today: Floats, states: int) -> SaddlePath:
    if len(today) == 1:
        roots = [-today.item() / lead if lead else np.inf for lead in ahead[0].tolist()]
        stable = sum(abs(root) < STABLE_MODULUS for root in roots)
        verdict: Verdict = "unique" if stable == states else "indeterminate" if stable else "explosive"
        return SaddlePath(verdict, np.array(roots, complex), np.zeros((len(roots) - states, states)))
    path = _in_balanced_units(ahead, today, states, TINY)
    if path.verdict == "unique":
        return path
    # Entries that were taken for noise may be what makes the system regular, or what closes a long ring.
    other = _in_balanced_units(ahead, today, states, 0)
    is_better = other.verdict == "unique" or (
        path.verdict in _DEGENERATE and other.verdict not in _DEGENERATE
    )
    return other if is_better else path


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
