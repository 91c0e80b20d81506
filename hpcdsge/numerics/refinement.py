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

_RESIDUAL_TOLERANCE = 1e-11  # of an equation's largest term
_STEP_TOLERANCE, _LARGEST_LAST_STEP = 1e-9, 1e-5  # as shares of the largest coefficient
_MAX_STEPS = 8


@dataclass(frozen=True)
class LinearModel:
    """past @ s + present @ y + ahead @ y' = 0, where s' = drift @ s + from_current @ y."""

    past: Floats
    present: Floats
    ahead: Floats
    drift: Floats
    from_current: Floats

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
            If the eighth Newton step is still above 1e-5 of the largest coefficient.

        Notes
        -----
        It stops when each residual is within 1e-11 of its equation's largest term, or when a step is within
        1e-9 of the largest coefficient.
        """
        inverse = self._inverse(expected)
        policy = -inverse @ (self.past + self.ahead @ expected @ self.drift)
        change = 0.0
        for _ in range(_MAX_STEPS):
            transition = self.drift + self.from_current @ policy
            residuals = self.past + self.present @ policy + self.ahead @ policy @ transition
            sizes = np.abs(self.past) + (np.abs(self.present) + np.abs(self.ahead)) @ np.abs(policy)
            if (np.abs(residuals) <= _RESIDUAL_TOLERANCE * sizes.max(axis=1, keepdims=True, initial=0)).all():
                return policy, inverse
            step = self._step(residuals, inverse, transition)
            policy = policy + step
            inverse = self._inverse(policy)
            if (change := np.abs(step).max()) <= _STEP_TOLERANCE * np.abs(policy).max():
                return policy, inverse
        if not change <= _LARGEST_LAST_STEP * np.abs(policy).max():
            raise ComputationError(
                "the linearised model is so nearly singular that rounding spoils its solution; "
                "look for equations that almost repeat one another, or variables in extreme units"
            )
        return policy, inverse

    def _inverse(self, policy: Floats) -> Floats:
        return balanced_inverse(self.present + self.ahead @ policy @ self.from_current)

    def _step(self, residuals: Floats, inverse: Floats, transition: Floats) -> Floats:
        """Solve X = C + M X T, whose unknowns are in effect the rows of X that appear with a lead."""
        forward = np.flatnonzero(self.ahead.any(axis=0))
        constant, multiplier = -inverse @ residuals, -inverse @ self.ahead[:, forward]
        with np.errstate(all="ignore"):  # a sum that diverges is reported
            own = solve_stein(constant[forward], [Squares(multiplier[forward]), Squares(transition.T)])
        return constant + multiplier @ own @ transition
