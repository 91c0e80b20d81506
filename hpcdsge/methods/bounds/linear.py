"""The linear approximation of an economy from which a global method takes its first box and first guess."""

from __future__ import annotations

from functools import lru_cache
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from hpcdsge.errors import ComputationError, StabilityError
from hpcdsge.kernels.expectations import closing_expectations
from hpcdsge.kernels.steady_values import SMALLEST_POSITIVE, unit_for
from hpcdsge.kernels.transition import transition_of
from hpcdsge.methods.period_solution import PeriodSolution
from hpcdsge.model.constraints import constraints_of
from hpcdsge.model.linearisation import first_order
from hpcdsge.model.model import Model
from hpcdsge.numerics import Floats
from hpcdsge.simulation.draws import normals
from hpcdsge.simulation.dynamics import dynamics_of
from hpcdsge.simulation.paths import run_paths
from hpcdsge.symbolic.evaluation import evaluate

if TYPE_CHECKING:
    import xarray as xr

_PATHS, _PERIODS = 128, 16  # short, since with fixed expectations nothing brings a rising stock back


class LinearEconomy(NamedTuple):
    """In deviations from the steady state: variables = policy @ s, and E[s'] = transition @ s."""

    policy: Floats  # (all variables, states)
    transition: Floats
    covariance: Floats  # of the states, around the steady state
    sample: Floats | None = None  # the (states, points) to which it was fitted, if it was

    @property
    def state_std(self) -> Floats:
        return np.sqrt(np.abs(np.diag(self.covariance)))


@lru_cache(maxsize=16)
def linear_economy(model: Model) -> LinearEconomy:
    """The first-order solution or, if that explodes only with a constraint held binding, a regression.

    A collateral limit that depends on a price amplifies every shock while it binds, and it is by going slack
    that it keeps the economy stationary. The linearisation knows only the first regime. So the nonlinear
    economy is simulated with its expectations held at the steady state, and a linear one is fitted to it.

    Raises StabilityError if neither is to be had.
    """
    try:
        linear = first_order(model)
    except StabilityError as error:
        slacks = evaluate(
            [each.slack / unit_for(model, each.slack) for each in constraints_of(model)], model.steady_value
        )
        if not (error.is_explosive and any(abs(slack) < SMALLEST_POSITIVE for slack in slacks)):
            raise
        try:
            return _fitted(_SteadyExpectations(model))
        except ComputationError:
            raise error from None
    return LinearEconomy(linear.policy, linear.transition, dynamics_of(model).state_covariance)


class _SteadyExpectations(PeriodSolution):
    def __init__(self, model: Model) -> None:
        expectations, system = closing_expectations(model)
        super().__init__(model, system, tuple(expectations.symbols), expectations.symbols)
        self._levels = np.array([*expectations.symbols.values()], float)

    def rule(self, states: Floats) -> Floats:
        return np.repeat(self._levels[:, None], states.shape[1], axis=1)

    def to_dataset(self) -> xr.Dataset:
        raise NotImplementedError


def _fitted(solution: PeriodSolution) -> LinearEconomy:
    model = solution.model
    draws = normals(len(model.shocks.names), 0, range(_PATHS), _PERIODS, "ergodic")
    paths = run_paths(solution, model.shocks.from_normals(draws))
    if not paths.is_stable.any():
        raise ComputationError("every path left the model's domain")
    states = np.ascontiguousarray(paths.states[paths.is_stable].reshape(-1, len(model.states)).T)
    variables, endogenous = solution.period(states)
    no_shocks = np.zeros((len(model.shocks.names), states.shape[1]))
    following = np.vstack([endogenous, transition_of(model)(states[len(endogenous) :], no_shocks)])
    centred, deviations = states.T - states.mean(axis=1), states.T - model.steady_state_point
    policy, transition = (
        np.linalg.lstsq(centred, each.T - each.mean(axis=1))[0].T for each in (variables, following)
    )
    return LinearEconomy(policy, transition, deviations.T @ deviations / len(deviations), states)
