"""The ergodic moments of the pruned system, in closed form up to order 3."""

import numpy as np

from hpcdsge.methods.perturbation import extended_state, gaussian_moments
from hpcdsge.methods.perturbation.memory import fits
from hpcdsge.methods.perturbation.rules import DecisionRules
from hpcdsge.methods.perturbation.state_space import HIGHEST_CLOSED_FORM, StateSpace
from hpcdsge.numerics import Floats, Ints


def exact_moments(
    rules: DecisionRules, system: StateSpace, lags: int, wanted: Ints
) -> tuple[Floats, Floats] | None:
    """Compute the ergodic mean and autocovariances of the pruned system.

    Gaussian shocks use `gaussian_moments`, and others `extended_state`. At order 1 with Gaussian shocks, a
    variable that is expanded in logarithms is lognormal.

    Parameters
    ----------
    rules : DecisionRules
    system : StateSpace
        The same rules in state-space form.
    lags : int
    wanted : ndarray of int, shape (wanted,)
        The variables' positions.

    Returns
    -------
    mean : ndarray, shape (wanted,)
    autocovariances : ndarray, shape (lags + 1, wanted, wanted)
        Both are in levels, with NaN for a variable that a unit root moves. The result is None if there is no
        closed form, or too little memory for it.

    References
    ----------
    Andreasen, Fernández-Villaverde and Rubio-Ramírez (2013), NBER working paper 18983, section 4.
    """
    shocks, in_logs = rules.model.shocks, rules.variables.in_logs[wanted]
    if rules.order > HIGHEST_CLOSED_FORM or (in_logs.any() and (rules.order > 1 or not shocks.is_gaussian)):
        return None
    scale = rules.variables.scale[wanted]
    if (np.abs(np.log10(np.abs(scale))) > 140).any():  # a variance would overflow or vanish
        return None
    system = system.stationary
    stationary = np.flatnonzero(np.isin(wanted, system.variables))
    outputs = system.outputs[:, np.searchsorted(system.variables, wanted[stationary])]
    if not fits(8 * 4 * (lags + 1) * len(wanted) ** 2):
        return None
    if rules.order == 1 or shocks.is_gaussian:
        if not fits(gaussian_moments.bytes_needed(system, len(stationary))):
            return None
        found = gaussian_moments.moments(system, outputs, lags)
    elif fits(extended_state.bytes_needed(system)):
        found = extended_state.ExtendedState(system, shocks).moments(outputs, lags)
    else:
        return None

    mean = np.full(len(wanted), np.nan)
    autocovariances = np.full((lags + 1, len(wanted), len(wanted)), np.nan)
    mean[stationary], autocovariances[:, stationary[:, None], stationary] = found
    mean = rules.variables.steady[wanted] + scale * mean
    if in_logs.any():  # lognormal
        mean[in_logs] *= np.exp(np.diag(autocovariances[0])[in_logs] / 2)
        np.expm1(autocovariances, out=autocovariances, where=np.outer(in_logs, in_logs))
        scale = np.where(in_logs, mean, scale)
    autocovariances *= np.outer(scale, scale)
    return mean, autocovariances
