"""Persistence, variances and unit roots of the linearised model. They are the same for every method."""

from dataclasses import dataclass
from itertools import compress, count
from math import ceil, log

import numpy as np
from numpy.typing import NDArray
from scipy import linalg

from hpcdsge.errors import ComputationError
from hpcdsge.kernels.steady_values import balanced_units, size_of
from hpcdsge.kernels.transition import transition_of
from hpcdsge.model.constraints import constraints_of
from hpcdsge.model.linearisation import first_order
from hpcdsge.model.model import Model, per_model
from hpcdsge.model.timing import timing_of
from hpcdsge.numerics import Floats
from hpcdsge.simulation.time_series import unit_of

_UNIT_ROOT = 1 - 1e-6 + 1e-9  # so that 0.999999, a common choice, is not left to rounding
_CONSTRAINED_PERSISTENCE = 0.95
LONGEST_BURN_IN = 5000


@dataclass(frozen=True, eq=False)
class Dynamics:
    persistence: float  # the largest modulus of a stable root
    # The ergodic one. What a unit root adds is summed as far as the rest, and over 1024 periods at least.
    state_covariance: Floats
    state_std: Floats  # finite even where its square is not
    nonstationary_states: NDArray[np.bool_]  # those that a unit root moves
    nonstationary_variables: NDArray[np.bool_]
    variable_std: Floats
    rounding: Floats  # for each variable, a standard deviation that may be only rounding error
    # Without its unit roots, the model is w' = decay @ w + impact @ e', in coordinates w of its own.
    decay: Floats
    impact: Floats

    def burn_in_length(self, share: float = 0.01) -> int:
        """The periods after which a path's start has decayed to `share` of itself, up to LONGEST_BURN_IN."""
        # A chain of lags has only zero roots, and still takes a period for each link.
        return min(max(periods_to_decay(self.persistence, share), 16, len(self.state_std)), LONGEST_BURN_IN)


def periods_to_decay(root: float, share: float) -> int:
    return ceil(log(share) / log(max(root, 0.5)))


def largest_stable_root(transition: Floats) -> float:
    moduli = np.abs(np.linalg.eigvals(transition))
    return float(moduli[moduli <= _UNIT_ROOT].max(initial=0))


@per_model
def dynamics_of(model: Model) -> Dynamics:
    if not model.states:
        return _without_linearisation(model, 0.0)
    try:
        linear = first_order(model)
    except ComputationError:  # a global method may solve a model whose linearisation has no solution
        return _without_linearisation(model, 0.99)

    units, variable_units, is_zero = _units(model, balanced_units(model))
    transition, impact = linear.transition * units / units[:, None], linear.impact / units[:, None]
    policy = linear.policy * units / variable_units[:, None]
    triangle, basis, roots = linalg.schur(transition, sort=lambda x, y: np.hypot(x, y) > _UNIT_ROOT)
    decay = triangle[roots:, roots:]

    # The Lyapunov sum doubles its length until nothing is left of the stable roots.
    power, left, covariance = transition, decay, impact @ model.shocks.covariance @ impact.T
    for doublings in count():
        if doublings >= 10 and not np.abs(left).max(initial=0) > 1e-8:
            break
        covariance, power, left = covariance + power @ covariance @ power.T, power @ power, left @ left

    def is_nonstationary(loadings: Floats) -> NDArray[np.bool_]:
        size = np.abs(loadings).max(axis=1)
        return np.abs(loadings @ basis[:, :roots]).max(axis=1, initial=0) > 1e-7 * size + 1e-12

    persistence = largest_stable_root(decay)
    if constraints_of(model):  # the linearisation knows only one of its regimes
        persistence = max(persistence, _CONSTRAINED_PERSISTENCE)
    persistence = max(persistence, _persistence_of_regimes(model))
    is_input = (policy != 0) | ~policy.any(axis=1, keepdims=True)
    std = np.sqrt(np.abs(np.diag(covariance)))
    with np.errstate(over="ignore"):
        in_levels = covariance * units * units[:, None]
    return Dynamics(
        persistence,
        in_levels,
        units * std,
        is_nonstationary(np.eye(len(units))),
        is_nonstationary(policy),
        variable_units * np.sqrt(np.abs(((policy @ covariance) * policy).sum(axis=1))),
        1e-15 * is_zero * variable_units * (is_input * std).max(axis=1),
        decay,
        basis[:, roots:].T @ impact,
    )


def _persistence_of_regimes(model: Model) -> float:
    """The largest simulated autocorrelation of a process with a jump, which the first order misses."""
    states, split = model.structure.states, model.structure.endogenous_state_count
    kinked = {name for name, law in model.structure.processes.items() if law.is_kinked}
    rows = [row for row, state in enumerate(states[split:]) if state.leaf.name in kinked]
    if not rows:
        return 0.0
    draws = model.shocks.from_normals(
        np.random.default_rng(0).standard_normal((500, 64, len(model.shocks.names)))
    )
    start = np.repeat(model.steady_state_point[split:, None], 64, axis=1)
    paths = transition_of(model).paths(start, draws.swapaxes(1, 2))[:, rows]
    with np.errstate(all="ignore"):
        roots = 1 - np.diff(paths, axis=0).var(axis=(0, 2)) / (2 * paths.var(axis=(0, 2)))
    return float(np.fmax.reduce(roots.clip(max=0.999), initial=0))


def _units(model: Model, balanced: Floats) -> tuple[Floats, Floats, NDArray[np.bool_]]:
    """Units of the states and of the variables, so that no verdict depends on the file's own.

    A unit is the size of the steady state. Where that is zero, which the last result tells of each variable,
    it is the unit that balances the equations.
    """
    timing, count = timing_of(model.structure), len(model.states)
    variables = timing.variables_from_states @ balanced[:count]
    variables[timing.endogenous_rows] = balanced[count:]
    leaves, balanced = [*timing.states, *timing.variables], np.concatenate([balanced[:count], variables])
    sizes = np.array([size_of(model, leaf.name) for leaf in leaves])
    is_zero = sizes != np.abs([model.steady_value(leaf) for leaf in leaves])
    ratio = 1 if is_zero.all() else np.median((sizes / balanced)[~is_zero])
    units = unit_of(np.where(is_zero, ratio * balanced, sizes))
    return units[:count], units[count:], is_zero[count:]


def _without_linearisation(model: Model, persistence: float) -> Dynamics:
    sizes, states = np.array([size_of(model, name) for name in model.structure.all_variables]), model.states
    return Dynamics(
        persistence,
        np.zeros((len(states), len(states))),
        np.zeros(len(states)),
        np.zeros(len(states), bool),
        np.zeros(len(sizes), bool),
        0 * sizes,
        1e-15 * sizes,
        np.zeros((0, 0)),
        np.zeros((0, len(model.shocks.names))),
    )


def nonstationary_states(model: Model) -> list[str]:
    """The names of the states that a unit root moves."""
    return list(compress(model.states, dynamics_of(model).nonstationary_states))
