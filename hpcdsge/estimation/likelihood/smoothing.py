"""What the first-order solution makes of the data: smoothed series, their decomposition, and forecasts."""

from typing import NamedTuple

import numpy as np
from scipy import special

from hpcdsge.errors import ComputationError, listed, warn
from hpcdsge.estimation.likelihood import kalman
from hpcdsge.estimation.likelihood.causes import SINGULAR_FORECAST, explained
from hpcdsge.estimation.likelihood.density import Posterior
from hpcdsge.estimation.likelihood.linear_form import Linear
from hpcdsge.model.shocks import Shocks
from hpcdsge.numerics import Floats


class Smoothed(NamedTuple):
    """By period, and in deviations from the steady state and the trend."""

    linear: Linear
    log_likelihood: float
    states: Floats  # (periods, state), given all the data
    updated: Floats  # likewise, given the data so far
    shocks: Floats  # (periods, shocks)
    errors: Floats  # (periods, observables)


def smooth(posterior: Posterior, point: Floats) -> Smoothed:
    linear, observations = posterior.linear(point), posterior.problem.observations
    (periods, observed), (size, shocks) = observations.values.shape, linear.impact.shape
    record = kalman.Record(
        np.zeros((periods, observed, 2, size)), np.zeros((periods, observed, 2)), np.zeros((periods, size))
    )
    data = observations.values - linear.means - linear.slopes * observations.dates
    presample = posterior.problem.options.presample
    value = kalman.run_filter(
        linear.transition, linear.noise, linear.first, linear.diffuse, data, presample, record
    )
    if not np.isfinite(value):
        raise ComputationError(explained(SINGULAR_FORECAST))
    r = kalman.run_smoother(linear.transition, record)
    states = r[:, 0] @ linear.noise
    states[0] = linear.first @ r[0, 0] + linear.diffuse.T @ (linear.diffuse @ r[0, 1])
    for t in range(1, periods):
        states[t] += linear.transition @ states[t - 1, linear.lagged]
    innovations = r[:, 0] @ linear.impact @ linear.covariance[:shocks, :shocks]
    errors = r[:, 0, :observed] @ linear.covariance[shocks:, shocks:]
    return Smoothed(linear, value, states, record.updated, innovations, errors)


def baseline(posterior: Posterior, linear: Linear, periods: Floats) -> Floats:
    """The (variables, periods) that deviations are from, in the data's terms. Periods count from 0."""
    observations = posterior.problem.observations
    found = np.repeat(linear.levels[:, None], len(periods), axis=1)
    rows = [posterior.model.variables.index(name) for name in observations.names]
    trends = linear.slopes * (observations.dates[0] + periods[:, None])
    found[rows] = (linear.means + observations.removed + trends).T
    return found


def propagated(linear: Linear, states: Floats, periods: int) -> Floats:
    """The (periods, variables, ...) that follow from (state, ...), itself the first, with no shocks."""
    found = np.empty((periods, *states[linear.variables].shape))
    for t in range(periods):
        found[t], states = states[linear.variables], linear.transition @ states[linear.lagged]
    return found


def responses(linear: Linear, periods: int) -> Floats:
    """The (periods, variables, shocks) after shocks of one standard deviation, made orthogonal in order."""
    return propagated(linear, _orthogonal_impact(linear), periods)


def _orthogonal_impact(linear: Linear) -> Floats:
    count = linear.impact.shape[1]
    return (
        linear.impact
        @ Shocks(("",) * count, np.zeros(count), linear.covariance[:count, :count].copy()).factor
    )


def variances(linear: Linear) -> Floats:
    """The (variables, shocks) that each shock adds to the ergodic variance; NaN if a unit root moves it."""
    rules, (size, count) = np.hstack([linear.transition, _orthogonal_impact(linear)]), linear.impact.shape
    found = np.empty((size, count))
    for j, alone in enumerate(np.eye(count + len(linear.means))[:count]):
        _, _, first, diffuse = kalman.state_space(
            rules, np.arange(size), np.diag(alone), len(linear.means), kalman.DIFFUSE
        )
        found[:, j] = np.where(
            np.abs(diffuse).max(axis=0, initial=0) < 1e-7, first.diagonal().clip(0), np.nan
        )
    return found[linear.variables]


def _shares(parts: Floats) -> Floats:
    """Along the second axis; NaN for a variable that nothing moves."""
    total = parts.sum(axis=1, keepdims=True)
    return parts / np.where(total > 1e-24 * np.fmax.reduce(total, axis=None), total, np.nan)


def forecast_of(linear: Linear, state: Floats, periods: int) -> tuple[Floats, Floats]:
    """The (variables, horizons) expected from a state, and the standard deviations that later shocks add."""
    variances = np.square(responses(linear, periods)).sum(axis=2).cumsum(axis=0)
    return propagated(linear, state, periods + 1)[1:].T, np.sqrt(variances).T


def contributions(smoothed: Smoothed) -> Floats:
    """The (variables, shocks + 1, periods) that sum to the smoothed deviations; the start's is last."""
    linear = smoothed.linear
    states, found = np.zeros(linear.impact.shape), []
    for shocks, whole in zip(smoothed.shocks, smoothed.states[:, linear.variables], strict=True):
        states = linear.transition @ states[linear.lagged] + linear.impact * shocks
        found.append(
            np.column_stack([states[linear.variables], whole - states[linear.variables].sum(axis=1)])
        )
    return np.stack(found, axis=-1)


def arrays_at(posterior: Posterior, point: Floats) -> dict[str, Floats]:
    """What a result holds of one draw. Periods and horizons are the last axis."""
    smoothed, options = smooth(posterior, point), posterior.problem.options
    linear, periods = smoothed.linear, len(smoothed.states)
    levels = baseline(posterior, linear, np.arange(periods + options.forecast + 1.0))
    ahead = smoothed.updated[:, linear.lagged] @ linear.transition[linear.variables].T
    arrays = {
        "smoothed": smoothed.states[:, linear.variables].T + levels[:, :periods],
        "updated": smoothed.updated[:, linear.variables].T + levels[:, :periods],
        "filtered": ahead.T + levels[:, 1 : periods + 1],
        "smoothed_shock": smoothed.shocks.T,
        "smoothed_error": smoothed.errors.T,
    }
    if options.forecast:
        path, arrays["forecast_std"] = forecast_of(linear, smoothed.states[-1], options.forecast)
        arrays["forecast"] = path + levels[:, periods:-1]
    if options.moments:
        parts = variances(linear)
        arrays |= {"std": np.sqrt(parts.sum(axis=1)), "variance_share": _shares(parts)}
    if options.horizons:
        parts = np.square(responses(linear, max(options.horizons))).cumsum(axis=0)[
            np.array(options.horizons) - 1
        ]
        arrays["conditional_variance_share"] = _shares(parts.transpose(1, 2, 0))
    if options.irf:
        arrays["irf"] = responses(linear, options.irf).T
    return arrays


def mixture_quantile(means: Floats, std: Floats, share: float) -> Floats:
    """Of an equal mixture, along the first axis, of normal distributions. It is found by bisection."""
    own = means + special.ndtri(share) * std
    low, high = own.min(axis=0), own.max(axis=0)
    for _ in range(30 * (len(means) > 1)):
        middle = (low + high) / 2
        is_low = special.ndtr((middle - means) / (std + 1e-150)).mean(axis=0) < share
        low, high = np.where(is_low, middle, low), np.where(is_low, high, middle)
    return (low + high) / 2


def warn_of_distant_means(posterior: Posterior, point: Floats) -> None:
    """Data that were not demeaned, or are in other units, force the estimates to explain a constant."""
    linear, observations = posterior.linear(point, kalman.DIFFUSE), posterior.problem.observations
    gaps = observations.values - linear.means - linear.slopes * observations.dates
    periods, observed = gaps.shape
    autocovariances, column = np.empty((periods, observed)), linear.first[:, :observed]
    for lag in range(periods):
        autocovariances[lag], column = column.diagonal(), linear.transition @ column[linear.lagged]
    weights = np.r_[1, 2 * (1 - np.arange(1, periods) / periods)] / periods
    shift, error = np.nanmean(gaps, axis=0), np.sqrt(np.abs(weights @ autocovariances))
    # An estimate may have made the model persistent enough for any mean, so the data's own spread counts too.
    spread = np.nanstd(gaps, axis=0) + np.where(np.isfinite(gaps).sum(axis=0) < 20, np.inf, 0)
    is_far = (
        np.abs(shift)
        > 5 * np.minimum(error * np.sqrt(periods / np.isfinite(gaps).sum(axis=0)), spread) + 1e-12
    )
    is_far &= np.abs(linear.diffuse[:, :observed]).max(axis=0, initial=0) < 1e-7
    if is_far.any():
        means = np.nanmean(observations.values, axis=0)
        texts = [
            f"{observations.names[i]} ({means[i]:.4g} against {means[i] - shift[i]:.4g})"
            for i in np.flatnonzero(is_far)
        ]
        warn(
            f"the mean of the data is far from the model's in {listed(texts)}; check their units, give the "
            "observation equations their constants, or demean the data with prefilter"
        )
