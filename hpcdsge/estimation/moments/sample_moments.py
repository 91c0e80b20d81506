"""The moments of observed or simulated series, and their sampling covariance. Time is the last axis."""

from collections.abc import Mapping, Sequence
from functools import reduce

import numpy as np

from hpcdsge.estimation.moments.statistics import Factor, Moment
from hpcdsge.numerics import Floats
from hpcdsge.simulation.time_series import long_run_covariance

_USUAL_LAGS = 10


class Sample:
    """Observed or simulated series, from which moments are computed.

    Parameters
    ----------
    series : mapping
        An array (..., periods) for each variable.
    is_pooled : bool, optional
        If true, the leading axes hold replications that are pooled into one sample. Otherwise they hold
        separate samples.
    """

    def __init__(self, series: Mapping[str, Floats], is_pooled: bool = False) -> None:
        self._levels, self._axis = series, None if is_pooled else -1
        self._deviations = {name: values - self._mean(values) for name, values in series.items()}
        self._std = {name: np.sqrt(self._mean(gaps * gaps)) for name, gaps in self._deviations.items()}
        self.length = next(iter(series.values())).shape[-1]

    def values(self, moments: Sequence[Moment]) -> Floats:
        """The sample moments, as (..., moments), or (moments,) if the sample is pooled."""
        values = np.concatenate([self._value(moment) for moment in moments], axis=-1)
        return values.ravel() if self._axis is None else values

    def influence(self, moments: Sequence[Moment]) -> Floats:
        """Each observation's influence on each moment, as (..., moments, periods).

        To first order, a moment's sampling error is the time average of its influence function, so the
        long-run covariance of these series gives the covariance of the moments.
        """
        return np.stack([self._influence(moment) for moment in moments], axis=-2)

    def _value(self, moment: Moment) -> Floats:
        mean = self._mean(self._product(moment, moment.factors))
        if moment.kind == "standardised":
            return mean / self._std_product(moment)
        return np.sqrt(mean) if moment.kind == "std" else mean

    def _influence(self, moment: Moment) -> Floats:
        product = self._product(moment, moment.factors)
        terms = np.zeros((*product.shape[:-1], self.length))
        terms[..., moment.lag :] = (product - self._mean(product)) * self.length / product.shape[-1]
        if moment.kind == "raw":
            return terms
        for i, (name, _) in enumerate(moment.factors):  # the means are estimated too
            if len(others := moment.factors[:i] + moment.factors[i + 1 :]) > 1:
                terms -= self._mean(self._product(moment, others)) * self._deviations[name]
        if moment.kind == "std":
            return terms / (2 * self._value(moment))
        if moment.kind == "standardised":
            excess = sum((self._deviations[name] / self._std[name]) ** 2 - 1 for name in moment.variables)
            return terms / self._std_product(moment) - self._value(moment) * excess / 2
        return terms

    def _mean(self, values: Floats) -> Floats:
        return values.mean(axis=self._axis, keepdims=True)

    def _product(self, moment: Moment, factors: Sequence[Factor]) -> Floats:
        series = self._levels if moment.kind == "raw" else self._deviations
        return reduce(
            np.multiply, (series[x][..., moment.lag - lag : self.length - lag] for x, lag in factors)
        )

    def _std_product(self, moment: Moment) -> Floats:
        return reduce(np.multiply, (self._std[name] for name in moment.variables))


def newey_west(terms: Floats, lags: int) -> Floats:
    """Estimate the covariance of the time average of hₜ, by Newey and West (1987).

        Ω = (1/T) [Γ₀ + Σⱼ (1 − j/(L + 1)) (Γⱼ + Γⱼ′)],    Γⱼ = (1/T) Σₜ hₜ hₜ₋ⱼ′,    j = 1, ..., L

    Parameters
    ----------
    terms : ndarray (..., moments, periods)
        The series h, whose mean is taken to be zero.
    lags : int
        L.

    Returns
    -------
    ndarray (..., moments, moments)
    """
    return long_run_covariance(terms, lags) / terms.shape[-1]


def andrews_lags(terms: Floats) -> int:
    """Andrews's (1991) number of lags for the Bartlett kernel, from an AR(1) for each standardised series."""
    rho = np.einsum("it,it->i", terms[:, 1:], terms[:, :-1]) / np.einsum("it,it->i", terms, terms)
    rho = np.clip(rho, -0.97, 0.97)
    weights = ((1 + rho) / (1 - rho)) ** 2
    alpha = np.average((2 * rho / (1 - rho**2)) ** 2, weights=weights)
    return int(1.1447 * (alpha * terms.shape[1]) ** (1 / 3))


def max_lags(terms: Floats) -> int:
    """A cap on the lags: Ω can be inverted well only if independent stretches far outnumber the moments."""
    moments, periods = terms.shape
    return min(max(_USUAL_LAGS, periods // (10 * moments)), periods // 4)
