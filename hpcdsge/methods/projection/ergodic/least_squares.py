"""The step towards the least Euler residuals that the linearised model suggests."""

import numpy as np
from scipy import linalg

from hpcdsge.numerics import Floats

_ALIKE = (
    0.3  # roots share a factorisation if they differ by this share of their distance from the unit circle
)


class LinearisedFit:
    """Least squares for R + Z Φ + M Z Φ' ≈ 0 in the coefficients Z, where Φ' is the expected basis tomorrow.

    In the Schur form of M the equations are triangular. Each is then a regression on Φ + μ Φ', where μ is a
    root of M. Slow dynamics thus cost no iterations, where time iteration would take 1 / (1 − μ) of them.

    Parameters
    ----------
    today, tomorrow : ndarray (terms, points)
        Φ and Φ', times the points' weights.
    discounting : ndarray (equations, equations)
        M.
    penalties : ndarray (terms,)
        On the square of each coefficient.
    """

    def __init__(self, today: Floats, tomorrow: Floats, discounting: Floats, penalties: Floats) -> None:
        self._today, self._tomorrow, self._discounting, self._penalties = (
            today,
            tomorrow,
            discounting,
            penalties,
        )
        # Exact zeros let LAPACK see a chain of bond prices, whose roots rounding would scatter.
        cleaned = np.where(np.abs(discounting) > 1e-11, discounting, 0)
        self._triangle, self._vectors = linalg.rsf2csf(*linalg.schur(cleaned))
        own, self._cross, self._later = today @ today.T, today @ tomorrow.T, tomorrow @ tomorrow.T
        self._factors: dict[complex, Floats] = {}
        self._roots = []
        for root in np.diag(self._triangle):
            near = _ALIKE * max(1 - abs(root), 1e-3)
            upper = root.real if abs(root.imag) < near else complex(root.real, abs(root.imag))
            shared = next((known for known in self._factors if abs(known - upper) < near), upper)
            if shared not in self._factors:
                gram = (
                    own
                    + shared * self._cross
                    + np.conj(shared) * self._cross.T
                    + abs(shared) ** 2 * self._later
                )
                gram[np.diag_indices_from(gram)] += penalties + 1e-13 * np.diag(own + self._later)
                self._factors[shared] = linalg.cholesky(
                    gram.T.conj(), lower=True, overwrite_a=True, check_finite=False
                )
            self._roots.append((shared, root.imag < 0))

    def step(self, residuals: Floats, coefficients: Floats) -> tuple[Floats, Floats]:
        """The change in Z (equations, terms), and the part of the residuals that it is expected to remove."""
        turn = self._vectors.conj().T
        on_today, on_tomorrow = (turn @ (residuals @ each.T) for each in (self._today, self._tomorrow))
        pull = turn @ coefficients * self._penalties
        steps = np.zeros(on_today.shape, complex)
        for j in reversed(range(len(steps))):
            (shared, is_lower), ahead = self._roots[j], self._triangle[j, j + 1 :] @ steps[j + 1 :]
            gradient, root = on_today[j] + pull[j], np.conj(shared) if is_lower else shared
            later = on_tomorrow[j]
            if ahead.any():
                gradient, later = gradient + _times(self._cross, ahead), later + _times(self._later, ahead)
            gradient = gradient + np.conj(root) * later
            half = _solved(self._factors[shared], gradient.conj() if is_lower else gradient, "N")
            step = -_solved(self._factors[shared], half, "C")
            steps[j] = step.conj() if is_lower else step
        change = (self._vectors @ steps).real.copy()
        return change, change @ self._today + self._discounting @ change @ self._tomorrow


def _times(matrix: Floats, vector: np.ndarray) -> np.ndarray:
    """A real matrix times a complex vector, without a complex copy of the matrix."""
    return (matrix @ vector.view(float).reshape(-1, 2)).view(complex)[:, 0]


def _solved(factor: np.ndarray, vector: np.ndarray, trans: str) -> np.ndarray:
    right = vector if np.iscomplexobj(factor) else vector.view(float).reshape(-1, 2)
    found = linalg.solve_triangular(factor, right, trans=trans, lower=True, check_finite=False)
    return np.ascontiguousarray(found).view(complex).reshape(-1)
