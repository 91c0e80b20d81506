"""From the steady state to the ergodic distribution: how long that takes, and a way that is shorter."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from hpcdsge.kernels.steady_values import size_of
from hpcdsge.model.linearisation import first_order
from hpcdsge.model.model import Model
from hpcdsge.numerics import Floats
from hpcdsge.numerics.doubling import Squares, solve_stein
from hpcdsge.simulation.draws import innovations, normals
from hpcdsge.simulation.dynamics import LONGEST_BURN_IN, dynamics_of, largest_stable_root, periods_to_decay
from hpcdsge.simulation.paths import Paths, run_paths
from hpcdsge.solution import Solution

_TEST_PATHS = 16


@dataclass(frozen=True)
class BurnIn:
    """The periods that are dropped. If they are too few for the slowest root, the shocks in them drift."""

    periods: int
    has_drift: bool = False
    is_enough: bool = True

    def innovations(
        self, model: Model, seed: int, block: range, more: int, purpose: str, is_antithetic: bool = False
    ) -> Floats:
        """The (paths, burn-in and `more` periods, shocks). Antithetic paths follow all the others."""

        def drawn(width: int, periods: int, purpose: str) -> Floats:
            draws = normals(width, seed, block, periods, purpose)
            return np.concatenate([draws, -draws]) if is_antithetic else draws

        shocks = model.shocks.from_normals(drawn(len(model.shocks.names), self.periods + more, purpose))
        if self.has_drift:
            drifts = _drifts(model, self.periods)
            weights = drawn(len(drifts), 1, f"drift of {purpose}")[:, 0]
            shocks[:, : self.periods] += np.einsum("rd,dts->rts", weights, drifts)
        return shocks


def linear_burn_in(model: Model, share: float = 0.01) -> BurnIn:
    """The burn-in after which `share` of a start is left in the linearised model."""
    dynamics = dynamics_of(model)
    periods = dynamics.burn_in_length(share)
    return BurnIn(periods, periods < periods_to_decay(dynamics.persistence, share))


def burn_in_of(solution: Solution, share: float = 0.01, pruning: bool = True) -> BurnIn:
    """Find a burn-in after which only `share` of a path's start is left.

    It begins with the linearised model's. That is doubled for as long as paths differ from others that have
    the same shocks but began twice as long ago (Propp and Wilson's coupling from the past). So it suits a
    stock that is more persistent away from the steady state, as wealth is off a borrowing limit.

    A root too slow to wait for is dealt with by `_drifts`. That is exact for a linear solution, and for an
    exogenous process with continuous shocks. Other slow roots get up to ten times the usual longest burn-in.
    """
    model, dynamics = solution.model, dynamics_of(solution.model)
    first = linear_burn_in(model, share)
    if first.has_drift:
        is_linear = solution.method == "perturbation" and solution.options["order"] == 1
        slow = 0 if is_linear else model.structure.endogenous_state_count
        root = largest_stable_root(first_order(model).transition[:slow, :slow])
        root = dynamics.persistence if model.shocks.points else root
        periods = min(max(periods_to_decay(root, share), first.periods), 10 * LONGEST_BURN_IN)
        return BurnIn(periods, True, root**periods < 0.1)
    if dynamics.nonstationary_states.any():  # such paths need never meet
        return first
    sizes = np.array([size_of(model, state.leaf.name) for state in model.structure.states])
    periods = first.periods
    while True:
        early, late = _coupled(solution, periods, periods, pruning)
        is_stable = early.is_stable & late.is_stable
        gaps, spreads = _gaps_and_spreads(early.states[is_stable, -1], late.states[is_stable, -1])
        is_enough = is_stable.sum() < 2 or (gaps <= 5 * share * spreads + 1e-6 * sizes).all()
        if is_enough or periods >= LONGEST_BURN_IN:
            return BurnIn(periods, False, bool(is_enough or (gaps <= 0.1 * spreads + 1e-6 * sizes).all()))
        periods = min(2 * periods, LONGEST_BURN_IN)


def nonstationary_variables(solution: Solution, pruning: bool = True) -> NDArray[np.bool_]:
    """Which of all the variables a unit root moves, if only through nonlinear terms.

    The linearisation misses a nominal variable whose steady state is zero. But such a variable never forgets
    old shocks, so it differs between paths that have long had the same ones.
    """
    dynamics = dynamics_of(solution.model)
    if not dynamics.nonstationary_states.any():
        return dynamics.nonstationary_variables
    periods = dynamics.burn_in_length(1e-3)
    early, late = _coupled(solution, periods, 3 * periods, pruning)
    is_stable = early.is_stable & late.is_stable
    gaps, spreads = _gaps_and_spreads(early.variables[is_stable, -1], late.variables[is_stable, -1])
    least = max(1e-4, 100 * dynamics.persistence ** (3 * periods)) * spreads
    rounding = 1e-12 * np.abs(early.variables[is_stable, -1]).max(axis=0, initial=0) + 1e3 * dynamics.rounding
    return dynamics.nonstationary_variables | (gaps > least + rounding)


def _coupled(solution: Solution, before: int, together: int, pruning: bool) -> tuple[Paths, Paths]:
    """Paths from the steady state, and others that start `before` periods later and have the same shocks."""
    drawn = innovations(solution.model.shocks, 0, range(_TEST_PATHS), before + together, "burn-in")
    return run_paths(solution, drawn, pruning=pruning), run_paths(
        solution, drawn[:, before:], pruning=pruning
    )


def _gaps_and_spreads(early: Floats, late: Floats) -> tuple[Floats, Floats]:
    """Of two (paths, series): the mean distance between them, and between neighbouring paths of the first."""
    gaps, spreads = np.abs([early - late, early - np.roll(early, 1, axis=0)]).sum(axis=1) / max(len(early), 1)
    return gaps, spreads


@lru_cache(maxsize=4)
def _drifts(model: Model, periods: int) -> Floats:
    """Drifts of the innovations, (directions, periods, shocks), to be added with standard normal weights.

    After T periods of w' = A w + B e', the variance still lacks Aᵀ Σ Aᵀ' of the ergodic Σ. These are the
    smallest drifts that supply it. They are a small part of each shock, and unlike a start drawn from Σ they
    pass through the nonlinear laws of motion.
    """
    dynamics, covariance = dynamics_of(model), model.shocks.continuous.covariance
    decay, impact = dynamics.decay, dynamics.impact
    ergodic = solve_stein(impact @ covariance @ impact.T, [Squares(decay)] * 2)
    std = np.sqrt(np.abs(np.diag(ergodic)))
    inverse = np.divide(1, std, out=np.zeros(len(std)), where=std > 0)
    variances, axes = np.linalg.eigh(ergodic * inverse * inverse[:, None])
    whitening = inverse[:, None] * axes[:, variances > 1e-9] / np.sqrt(variances[variances > 1e-9])
    remains = whitening.T @ np.linalg.matrix_power(decay, periods)
    lacking, directions = np.linalg.eigh(remains @ ergodic @ remains.T)
    loadings, lacking = (whitening @ directions[:, lacking > 1e-6]).T, lacking[lacking > 1e-6]
    drifts = np.empty((len(lacking), periods, len(covariance)))
    for period in reversed(range(periods)):
        drifts[:, period], loadings = loadings @ impact @ covariance, loadings @ decay
    # The floor keeps a drift within half a standard deviation of the shocks.
    return drifts * (np.sqrt(lacking) / np.maximum(1 - lacking, 4 / periods))[:, None, None]
