"""The check of a linear model's solution, and its correction by Newton's method.

A QZ decomposition is accurate only in the units that it is given, and no rule for choosing those is safe.
Residuals and Newton's steps take only products of matrices, whose accuracy does not depend on units.
"""

from dataclasses import dataclass

import numpy as np

from hpcdsge.errors import ComputationError
from hpcdsge.numerics import Floats
from hpcdsge.numerics.balancing import balanced_inverse
from hpcdsge.numerics.doubling import Squares, solve_stein
from hpcdsge.numerics.saddle_path import SaddlePath, saddle_path

# Of the residuals, as a share of their terms. The QZ decomposition is more accurate than its residuals show.
_FIRST_TOLERANCE, _TOLERANCE = 1e-11, 1e-13
_LARGEST_LAST_STEP = 1e-5  # as a share of the largest coefficient
_CANCELLING = 100  # a stable transition with such a diagonal entry has terms that offset one another
_MAX_STEPS = 16  # each doubles the length of a chain of blocks that is solved


@dataclass(frozen=True)
class LinearModel:
    """past @ s + present @ y + ahead @ y' = 0, where s' = drift @ s + from_current @ y."""

    past: Floats
    present: Floats
    ahead: Floats
    drift: Floats
    from_current: Floats

    def saddle_path(self, is_forward: np.ndarray, growth: float = 1.0) -> SaddlePath:
        """The verdict, and the estimate that `solution` takes, for paths that grow no faster than `growth`.

        `is_forward` marks the variables that may have a lead. The result's `jumps` are (variables, states).
        Its faults name this model's own equations and variables, and states and laws by negative indices.
        """
        count, jumps = len(self.drift), np.flatnonzero(is_forward)
        order = np.concatenate([jumps, np.flatnonzero(~is_forward)])
        today = np.empty((count + len(order),) * 2)
        today[:count, :count], today[:count, count:] = self.drift, self.from_current[:, order]
        today[count:, :count], today[count:, count:] = self.past, self.present[:, order]
        tomorrow = np.zeros((len(today), count + len(jumps)))
        tomorrow[:count, :count], tomorrow[count:, count:] = -np.eye(count), self.ahead[:, jumps]
        path, expected = saddle_path(growth * tomorrow, today, count), np.zeros(self.past.shape)
        expected[jumps] = path.jumps
        unknowns = np.concatenate([np.arange(-count, 0), order])
        faults = tuple((rows - count, unknowns[columns], verdict) for rows, columns, verdict in path.faults)
        roots = path.eigenvalues.copy()
        roots[np.isfinite(roots)] *= growth
        return SaddlePath(path.verdict, roots, expected, faults)

    def solution(self, expected: Floats) -> tuple[Floats, Floats]:
        """The decision rule y = P s, where past + present P + ahead P (drift + from_current P) = 0.

        Parameters
        ----------
        expected : ndarray, shape (variables, states)
            An estimate of P. Only the rows of variables that appear with a lead matter.

        Returns
        -------
        policy : ndarray, shape (variables, states)
        inverse : ndarray, shape (variables, variables)
            Of the equations' Jacobian in y, present + ahead P from_current.

        Raises
        ------
        LinAlgError
            If that Jacobian is singular.
        ComputationError
            If the last Newton step is still above 1e-5 of the largest coefficient.

        Notes
        -----
        It stops when what the residuals do to each coefficient is within 1e-13 of what their terms do to it.
        That test is the same in any units of the equations, the variables and the states.
        """
        inverted = self._jacobian(expected)
        inverse = balanced_inverse(inverted)
        policy, change = -inverse @ (self.past + self.ahead @ expected @ self.drift), 0.0
        for tolerance in (_FIRST_TOLERANCE, *[_TOLERANCE] * _MAX_STEPS):
            jacobian = self._jacobian(policy)
            if (np.abs(jacobian - inverted) > _TOLERANCE * np.abs(jacobian)).any():
                inverted, inverse = jacobian, balanced_inverse(jacobian)
            transition, size = self.drift + self.from_current @ policy, np.abs(policy)
            residuals = self.past + self.present @ policy + self.ahead @ policy @ transition
            is_cancelling = np.abs(transition.diagonal()).max(initial=0) > _CANCELLING
            if is_cancelling:  # rounding would hide errors that the transition then magnifies
                wide = policy.astype(np.longdouble)
                later = wide @ (self.drift + self.from_current @ wide)
                residuals = (self.past + self.present @ wide + self.ahead @ later).astype(float)
            terms = np.abs(self.past) + np.abs(self.present) @ size
            terms += np.abs(self.ahead) @ size @ np.abs(transition)
            is_solved = (np.abs(inverse) @ (np.abs(residuals) - tolerance * terms) <= 0).all(axis=0)
            is_solved &= not is_cancelling
            if is_solved.all() or not policy.size:
                return policy, inverse
            step = self._step(residuals * ~is_solved, inverse, transition)
            policy, change = policy + step, np.abs(step).max()
        if not change <= _LARGEST_LAST_STEP * np.abs(policy).max():
            raise ComputationError(
                "the linearised model is so nearly singular that rounding spoils its solution; "
                "look for equations that almost repeat one another, or variables in extreme units"
            )
        return policy, inverse

    def _jacobian(self, policy: Floats) -> Floats:
        return self.present + self.ahead @ policy @ self.from_current

    def _step(self, residuals: Floats, inverse: Floats, transition: Floats) -> Floats:
        """Solve X = C + M X T, whose unknowns are in effect the rows of X that appear with a lead."""
        forward = np.flatnonzero(self.ahead.any(axis=0))
        constant, multiplier = -inverse @ residuals, -inverse @ self.ahead[:, forward]
        with np.errstate(all="ignore"):  # a sum that diverges is reported
            own = solve_stein(constant[forward], [Squares(multiplier[forward]), Squares(transition.T)])
        return constant + multiplier @ own @ transition
