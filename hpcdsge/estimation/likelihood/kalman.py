"""Kalman's filter and smoother, one observation at a time (Durbin and Koopman, 2012, sections 5.2 and 6.4).

The state α holds the observables, then the variables x that appear with a lag, then any others:

    α = G x(−1) + u,    Var u = R Q R' + H.

Measurement errors are part of u, so an observation is an element of α, and a missing one is just passed over.
The first α has the variance W + κ A'A, with κ → ∞; the rows of A are the directions that unit roots move.
"""

from typing import NamedTuple

import numpy as np
from numba import njit

from hpcdsge.estimation.likelihood.causes import NONE, NOT_FINITE, SINGULAR_FORECAST
from hpcdsge.estimation.likelihood.decision_rules import Layout, decision_rules
from hpcdsge.numerics import Floats, Ints
from hpcdsge.numerics.lapack import add_product, ordered_qz

STATIONARY, WIDE, DIFFUSE = 1, 2, 3  # Dynare's lik_init
LARGEST_STATIONARY_ROOT = 1 - 1e-6
_WIDE_VARIANCE = 10.0
_LOG_2PI = float(np.log(2 * np.pi))


class Record(NamedTuple):
    """What the smoother needs of the filter. With no periods, nothing is recorded."""

    gains: Floats  # (periods, observables, 2, state): the terms in 1 and in 1/κ
    errors: Floats  # (periods, observables, 2): forecast errors over their variances, likewise
    updated: Floats  # (periods, state): the means given the data so far


@njit(cache=True, nogil=True)
def log_likelihoods(
    layout: Layout,
    rows: Ints,
    numbers: Floats,
    covariances: Floats,
    data: Floats,
    dates: Floats,
    settings: tuple[int, int, float],
    values: Floats,
    causes: Ints,
) -> None:
    """Fill `values` or `causes` for each draw that has no cause yet.

    Parameters
    ----------
    layout : Layout
    rows : ndarray (state,)
        The variable that each element of α is.
    numbers : ndarray (draws, numbers)
        The Jacobian's entries, the observables' means, and their trends' slopes.
    covariances : ndarray (draws, shocks + observables, shocks + observables)
        Of the shocks and the measurement errors.
    data, dates : ndarray (periods, observables)
        NaN is missing. The dates multiply the slopes.
    settings : tuple
        `lik_init`, `presample` and `qz_criterium`.
    """
    (start, presample, stable), (periods, observed) = settings, data.shape
    states, entries = len(layout.lagged), len(layout.cells)
    rules = np.empty((layout.variables, states + covariances.shape[1] - observed))
    deviations = np.empty((periods, observed))
    nothing = Record(np.empty((0, 0, 0, 0)), np.empty((0, 0, 0)), np.empty((0, 0)))
    for draw in range(len(numbers)):
        own = numbers[draw]
        for number in own:
            if not (causes[draw] or np.isfinite(number)):
                causes[draw] = NOT_FINITE
        if not causes[draw]:
            causes[draw] = decision_rules(layout, own, stable, rules)
        if not causes[draw]:
            for t in range(periods):
                for i in range(observed):
                    trend = own[entries + observed + i] * dates[t, i]
                    deviations[t, i] = data[t, i] - own[entries + i] - trend
            transition, noise, first, diffuse = state_space(rules, rows, covariances[draw], observed, start)
            value = run_filter(transition, noise, first, diffuse, deviations, presample, nothing)
            values[draw], causes[draw] = (value, NONE) if np.isfinite(value) else (-np.inf, SINGULAR_FORECAST)


@njit(cache=True, nogil=True)
def state_space(
    rules: Floats, rows: Ints, covariance: Floats, observed: int, start: int
) -> tuple[Floats, Floats, Floats, Floats]:
    """G, Var u, W and A, from the decision rules and the covariance of the shocks and measurement errors."""
    size, shocks = len(rows), len(covariance) - observed
    states = rules.shape[1] - shocks
    transition, impact = np.empty((size, states)), np.zeros((size, shocks + observed))
    for i in range(size):
        for j in range(states):
            transition[i, j] = rules[rows[i], j]
        for j in range(shocks):
            impact[i, j] = rules[rows[i], states + j]
        if i < observed:
            impact[i, shocks + i] = 1.0
    noise = np.zeros((size, size))
    _add_sandwich(noise, impact, covariance)
    if start == WIDE:
        first = np.zeros((size, size))
        for i in range(size):
            for j in range(size):
                error = covariance[shocks + i, shocks + j] if max(i, j) < observed else 0.0
                first[i, j] = error + _WIDE_VARIANCE * (rows[i] == rows[j])
        return transition, noise, first, np.zeros((0, size))

    # In the Schur basis of x, the unit roots come first, and the other coordinates are stationary.
    own, basis, roots = transition[observed : observed + states], np.eye(states), 0
    if start == DIFFUSE:
        moduli, basis = ordered_qz(own.T.copy(), basis, LARGEST_STATIONARY_ROOT, np.inf)
        for modulus in moduli:
            roots += modulus >= LARGEST_STATIONARY_ROOT
    count = states - roots
    loadings, diffuse = np.zeros((size, count)), np.zeros((roots, size))
    add_product(loadings, 1.0, transition, basis[roots:].T)
    add_product(diffuse, 1.0, basis[:roots], transition.T)
    decay, variance = np.zeros((count, count)), np.zeros((count, count))
    add_product(decay, 1.0, basis[roots:], loadings[observed : observed + states])
    _add_sandwich(variance, basis[roots:], noise[observed : observed + states, observed : observed + states])
    first = noise.copy()
    _add_sandwich(first, loadings, _lyapunov(decay, variance))
    _orthonormalise(diffuse, observed, observed + states)
    return transition, noise, first, diffuse


@njit("void(f8[:, :], f8[:, :], f8[:, :])", cache=True, nogil=True)
def _add_sandwich(c: Floats, a: Floats, b: Floats) -> None:
    """c += a b a'."""
    half = np.zeros((len(a), len(b)))
    add_product(half, 1.0, a, b)
    add_product(c, 1.0, half, a.T)


@njit(cache=True, nogil=True)
def _lyapunov(decay: Floats, variance: Floats) -> Floats:
    """Overwrite V with V + D V D' + D² V D'² + ..., doubling the length of the sum at each step."""
    n = len(decay)
    for _ in range(40):
        term, square, is_done = np.zeros((n, n)), np.zeros((n, n)), True
        _add_sandwich(term, decay, variance)
        for i in range(n):
            is_done &= abs(term[i, i]) <= 1e-16 * abs(variance[i, i])
            for j in range(n):
                variance[i, j] += term[i, j]
        if is_done:
            break
        add_product(square, 1.0, decay, decay)
        decay = square
    return variance


@njit(cache=True, nogil=True)
def _orthonormalise(directions: Floats, start: int, stop: int) -> None:
    """Over the columns of x. This fixes the constant in a diffuse likelihood, as Dynare does."""
    for k in range(len(directions)):
        for other in range(k + 1):
            product = 0.0
            for i in range(start, stop):
                product += directions[k, i] * directions[other, i]
            for i in range(directions.shape[1]):
                if other < k:
                    directions[k, i] -= product * directions[other, i]
                else:
                    directions[k, i] /= np.sqrt(product)


@njit(cache=True, nogil=True, fastmath={"contract", "reassoc"})
def run_filter(
    transition: Floats,
    noise: Floats,
    first: Floats,
    diffuse: Floats,
    data: Floats,
    presample: int,
    record: Record,
) -> float:
    """The log likelihood of `data` after `presample` periods; or -inf if they break an identity of the model.

    Once the variances stop changing, to 12 digits, only the means are computed until the pattern of missing
    observations changes.
    """
    (periods, observed), (size, states) = data.shape, transition.shape
    variance, diffuse, unresolved, loadings = first.copy(), diffuse.copy(), len(diffuse), transition.T.copy()
    mean, carried, half = np.zeros(size), np.empty(states), np.empty((states, size))
    gains, pivots, logs = np.zeros((observed, size)), np.zeros(observed), np.zeros(observed)
    own, previous = (
        variance[observed : observed + states, observed : observed + states],
        np.full(states, -1.0),
    )
    own_gains, own_rows = (
        gains[:, observed : observed + states].T,
        variance[:observed, observed : observed + states],
    )
    scales, total, is_steady = np.empty(size), 0.0, False
    for t in range(periods):
        # 1. Predict.
        if t:
            for j in range(states):
                carried[j] = mean[observed + j]
            mean.fill(0.0)
            for j in range(states):
                for k in range(size):
                    mean[k] += carried[j] * loadings[j, k]
            for i in range(observed):
                is_steady &= np.isnan(data[t, i]) == np.isnan(data[t - 1, i])
            if not is_steady:
                half.fill(0.0)
                add_product(half, 1.0, own, loadings)
                for i in range(size):
                    for k in range(size):
                        variance[i, k] = noise[i, k]
                add_product(variance, 1.0, transition, half)
            if unresolved:
                moved = np.zeros(diffuse.shape)
                add_product(moved, 1.0, diffuse[:, observed : observed + states], loadings)
                diffuse = moved
        # The variance of x is updated for all observations at once, unless a unit root needs it sooner.
        updated_rows = size if unresolved else observed
        for i in range(0 if is_steady else size):
            scales[i] = variance[i, i]

        # 2. Update.
        for i in range(observed):
            error = data[t, i] - mean[i]
            if not is_steady:
                pivots[i] = 0.0
                for k in range(size):
                    gains[i, k] = 0.0
            if np.isnan(error):
                continue
            spread = _resolve(variance, diffuse, gains, i, error, t, record) if unresolved else 0.0
            if spread:
                unresolved, term = unresolved - 1, np.log(spread)
            else:
                if not is_steady and variance[i, i] > max(1e-11 * scales[i], 1e-14 * first[i, i], 0.0):
                    pivots[i], logs[i] = 1 / variance[i, i], np.log(variance[i, i])
                    for k in range(size):
                        gains[i, k] = variance[i, k] * pivots[i]
                    for j in range(i + 1, updated_rows):
                        factor = variance[i, j]
                        for k in range(size):
                            variance[j, k] -= factor * gains[i, k]
                if not pivots[i]:  # the model knows this observation already
                    if error * error > 1e-10 * first[i, i]:
                        return -np.inf
                    continue
                term = logs[i] + error * error * pivots[i]
                if len(record.updated):
                    record.errors[t, i, 0] = error * pivots[i]
            for k in range(size):
                mean[k] += gains[i, k] * error
            for k in range(size if len(record.updated) else 0):
                record.gains[t, i, 0, k] = gains[i, k]
            total -= (_LOG_2PI + term) / 2 if t >= presample else 0.0
        for k in range(size if len(record.updated) else 0):
            record.updated[t, k] = mean[k]

        if not is_steady:
            is_steady = updated_rows == observed
            if is_steady:
                add_product(own, -1.0, own_gains, own_rows)
            for j in range(states):
                is_steady &= abs(own[j, j] - previous[j]) <= 1e-12 * abs(scales[observed + j])
                previous[j] = own[j, j]
                for k in range(j):  # or rounding would feed the part that is not symmetric
                    own[j, k] = own[k, j]
    return total


@njit(cache=True, nogil=True)
def _resolve(
    variance: Floats, diffuse: Floats, gains: Floats, i: int, error: float, t: int, record: Record
) -> float:
    """If observation i has an infinite variance, update the variances and its gain. Return that over κ."""
    size, spread = len(variance), 0.0
    for d in range(len(diffuse)):
        spread += diffuse[d, i] ** 2
    if spread < 1e-14:
        return 0.0
    loads, row = diffuse[:, i].copy(), variance[i].copy()
    for k in range(size):
        for d in range(len(diffuse)):
            gains[i, k] += loads[d] * diffuse[d, k] / spread
        for d in range(len(diffuse)):
            diffuse[d, k] -= loads[d] * gains[i, k]
    for j in range(size):
        for k in range(size):
            variance[j, k] += gains[i, j] * (row[i] * gains[i, k] - row[k]) - row[j] * gains[i, k]
    if len(record.updated):
        record.errors[t, i, 1] = error / spread
        for k in range(size):
            record.gains[t, i, 1, k] = (row[k] - gains[i, k] * row[i]) / spread
    return spread


@njit(cache=True, nogil=True)
def run_smoother(transition: Floats, record: Record) -> Floats:
    """The (periods, 2, state) of r, where E[u] = (Var u) r[t, 0], and E[α₁] = W r[0, 0] + A'A r[0, 1]."""
    (periods, observed, _, size), states = record.gains.shape, transition.shape[1]
    r = np.zeros((periods, 2, size))
    for t in range(periods - 1, -1, -1):
        if t + 1 < periods:
            add_product(r[t, :, observed : observed + states], 1.0, r[t + 1], transition)
        for i in range(observed - 1, -1, -1):
            gains, finite, vanishing = record.gains[t, i], record.errors[t, i, 0], record.errors[t, i, 1]
            for k in range(size):
                finite -= gains[0, k] * r[t, 0, k]
                vanishing -= gains[0, k] * r[t, 1, k] + gains[1, k] * r[t, 0, k]
            r[t, 0, i] += finite
            r[t, 1, i] += vanishing
    return r
