"""Persistence, variances and unit roots of the linearised model. They are the same for every method."""

from dataclasses import dataclass
from itertools import compress
from math import ceil, log

import numpy as np
from numpy.typing import NDArray
from scipy import linalg

from hpcdsge.errors import ComputationError
from hpcdsge.model.constraints import constraints_of
from hpcdsge.model.linearisation import first_order
from hpcdsge.model.model import Model, per_model
from hpcdsge.numerics import Floats

_UNIT_ROOT = 1 - 1e-6
_CONSTRAINED_PERSISTENCE = 0.95
_LONGEST_BURN_IN = 5000


@dataclass(frozen=True, eq=False)
class Dynamics:
    persistence: float  # the largest modulus of a stable root
    state_covariance: Floats  # 1024 periods after the steady state, so it is finite with unit roots too
    nonstationary_states: NDArray[np.bool_]  # those that a unit root moves
    nonstationary_variables: NDArray[np.bool_]

    @property
    def state_std(self) -> Floats:
        return np.sqrt(np.abs(np.diag(self.state_covariance)))

    def burn_in_length(self, share: float = 0.01) -> int:
        """The periods after which the effect of a path's starting point has decayed to `share` of itself."""
        periods = ceil(log(share) / log(max(self.persistence, 0.5)))
        # A chain of lags has only zero roots, and still takes a period for each link.
        return min(max(periods, 16, len(self.state_std)), _LONGEST_BURN_IN)


@per_model
def dynamics_of(model: Model) -> Dynamics:
    count = len(model.states)
    none = np.zeros(count, bool), np.zeros(len(model.structure.all_variables), bool)
    if count == 0:
        return Dynamics(0.0, np.zeros((0, 0)), *none)
    try:
        linear = first_order(model)
    except ComputationError:  # a global method may solve a model whose linearisation has no solution
        return Dynamics(0.99, np.zeros((count, count)), *none)

    power, covariance = linear.transition, linear.impact @ model.shocks.covariance @ linear.impact.T
    for _ in range(10):
        covariance, power = covariance + power @ covariance @ power.T, power @ power
    triangle, basis, roots = linalg.schur(linear.transition, "complex", sort=lambda x: abs(x) > _UNIT_ROOT)

    def is_nonstationary(loadings: Floats) -> NDArray[np.bool_]:
        size = np.abs(loadings).max(axis=1)
        return np.abs(loadings @ basis[:, :roots]).max(axis=1, initial=0) > 1e-7 * size + 1e-12

    persistence = float(np.abs(np.diag(triangle)[roots:]).max(initial=0))
    if constraints_of(model):  # the linearisation knows only one of its regimes
        persistence = max(persistence, _CONSTRAINED_PERSISTENCE)
    return Dynamics(persistence, covariance, is_nonstationary(np.eye(count)), is_nonstationary(linear.policy))


def nonstationary_states(model: Model) -> list[str]:
    """The names of the states that a unit root moves."""
    return list(compress(model.states, dynamics_of(model).nonstationary_states))
