"""The ergodic moments of the pruned system, in closed form up to order 3."""

import numpy as np

from hpcdsge.methods.perturbation import extended_state, gaussian_moments
from hpcdsge.methods.perturbation.memory import fits
from hpcdsge.methods.perturbation.rules import Rules
from hpcdsge.methods.perturbation.state_space import HIGHEST_CLOSED_FORM, StateSpace
from hpcdsge.numerics import Floats, Ints


def exact_moments(rules: Rules, system: StateSpace, lags: int, wanted: Ints) -> tuple[Floats, Floats] | None:
    """As `Solution.exact_moments`, for some variables; None without a closed form, or the memory for it."""
    shocks, in_logs = rules.model.shocks, rules.variables.in_logs[wanted]
    if rules.order > HIGHEST_CLOSED_FORM or (in_logs.any() and (rules.order > 1 or not shocks.is_gaussian)):
        return None
    system = system.stationary
    still = np.flatnonzero(np.isin(wanted, system.variables))
    outputs = system.outputs[:, np.searchsorted(system.variables, wanted[still])]
    if rules.order == 1 or shocks.is_gaussian:
        if not fits(gaussian_moments.bytes_needed(system, len(still))):
            return None
        found = gaussian_moments.moments(system, outputs, lags)
    elif fits(extended_state.bytes_needed(system)):
        found = extended_state.ExtendedState(system, shocks).moments(outputs, lags)
    else:
        return None

    mean = np.full(len(wanted), np.nan)
    autocovariances = np.full((lags + 1, len(wanted), len(wanted)), np.nan)
    mean[still], autocovariances[:, still[:, None], still] = found
    mean += rules.variables.steady[wanted]
    if in_logs.any():  # lognormal
        mean[in_logs] *= np.exp(np.diag(autocovariances[0])[in_logs] / 2)
        np.expm1(autocovariances, out=autocovariances, where=np.outer(in_logs, in_logs))
        slopes = np.where(in_logs, mean, 1)
        autocovariances *= np.outer(slopes, slopes)
    return mean, autocovariances
