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

RESIDUAL = 1e-11  # of an equation's largest term
SETTLED, TOLERABLE = 1e-9, 1e-5  # a last step, over the largest coefficient
MOST_STEPS = 8


@dataclass(frozen=True)
class LinearModel:
    """past @ s + present @ y + ahead @ y' = 0, where s' = drift @ s + carried @ y."""

    past: Floats
    present: Floats
    ahead: Floats
    drift: Floats
    carried: Floats

    def solution(self, expected: Floats) -> tuple[Floats, Floats]:
        """The P of y = P s, from an estimate of its rows that appear with a lead.

        Also the inverse of the equations' slopes in y, with what y does through s'. LinAlgError if singular.
        """
        inverse = self._inverse(expected)
        policy = -inverse @ (self.past + self.ahead @ expected @ self.drift)
        change = 0.0
        for _ in range(MOST_STEPS):
            transition = self.drift + self.carried @ policy
            residuals = self.past + self.present @ policy + self.ahead @ policy @ transition
            sizes = np.abs(self.past) + (np.abs(self.present) + np.abs(self.ahead)) @ np.abs(policy)
            if (np.abs(residuals) <= RESIDUAL * sizes.max(axis=1, keepdims=True, initial=0)).all():
                return policy, inverse
            step = self._step(residuals, inverse, transition)
            policy = policy + step
            inverse = self._inverse(policy)
            if (change := np.abs(step).max()) <= SETTLED * np.abs(policy).max():
                return policy, inverse
        if not change <= TOLERABLE * np.abs(policy).max():
            raise ComputationError(
                "the linearised model is so nearly singular that rounding spoils its solution; "
                "look for equations that almost repeat one another, or variables in extreme units"
            )
        return policy, inverse

    def _inverse(self, policy: Floats) -> Floats:
        return balanced_inverse(self.present + self.ahead @ policy @ self.carried)

    def _step(self, residuals: Floats, inverse: Floats, transition: Floats) -> Floats:
        """Solve X = C + M X T, whose unknowns are in effect the rows of X that appear with a lead."""
        forward = np.flatnonzero(self.ahead.any(axis=0))
        constant, multiplier = -inverse @ residuals, -inverse @ self.ahead[:, forward]
        with np.errstate(all="ignore"):  # a sum that diverges is reported
            own = solve_stein(constant[forward], [Squares(multiplier[forward]), Squares(transition.T)])
        return constant + multiplier @ own @ transition
