"""The moments of observed or simulated series, and their sampling covariance. Time is the last axis."""

import math
from collections.abc import Mapping, Sequence
from functools import reduce

import numpy as np

from hpcdsge.analysis.time_series import long_run_covariance
from hpcdsge.estimation.statistics import Factor, Moment
from hpcdsge.numerics import Floats

_USUAL_LAGS = 10


class Sample:
    def __init__(self, series: Mapping[str, Floats]) -> None:
        self._levels = series
        self._deviations = {name: values - values.mean() for name, values in series.items()}
        self._std = {name: np.sqrt(np.mean(gaps * gaps)) for name, gaps in self._deviations.items()}
        self.length = next(iter(series.values())).shape[-1]

    def value(self, moment: Moment) -> float:
        mean = self._product(moment, moment.factors).mean()
        if moment.kind == "standardised":
            return mean / self._spread(moment)
        return np.sqrt(mean) if moment.kind == "std" else mean

    def influence(self, moment: Moment) -> Floats:
        """Terms, one for each period, whose mean is the moment's sampling error to first order."""
        product = self._product(moment, moment.factors)
        terms = np.pad(product - product.mean(), (moment.lag, 0)) * self.length / len(product)
        if moment.kind == "raw":
            return terms
        for i, (name, _) in enumerate(moment.factors):  # the means are estimated too
            if len(others := moment.factors[:i] + moment.factors[i + 1 :]) > 1:
                terms -= self._product(moment, others).mean() * self._deviations[name]
        if moment.kind == "std":
            return terms / (2 * self.value(moment))
        if moment.kind == "standardised":
            excess = sum((self._deviations[name] / self._std[name]) ** 2 - 1 for name in moment.variables)
            return terms / self._spread(moment) - self.value(moment) * excess / 2
        return terms

    def _product(self, moment: Moment, factors: Sequence[Factor]) -> Floats:
        series = self._levels if moment.kind == "raw" else self._deviations
        return reduce(
            np.multiply, (series[x][..., moment.lag - lag : self.length - lag] for x, lag in factors)
        )

    def _spread(self, moment: Moment) -> float:
        return math.prod(self._std[name] for name in moment.variables)


def sampling_covariance(terms: Floats, lags: int) -> Floats:
    """Of the means of (moments, periods) of terms, by Newey and West (1987)."""
    return long_run_covariance(terms, lags) / terms.shape[1]


def lags_needed(terms: Floats) -> int:
    """Andrews's (1991) rule for the Bartlett kernel, from an AR(1) for each of the standardised terms."""
    rho = np.einsum("it,it->i", terms[:, 1:], terms[:, :-1]) / np.einsum("it,it->i", terms, terms)
    rho = np.clip(rho, -0.97, 0.97)
    weights = ((1 + rho) / (1 - rho)) ** 2
    alpha = np.average((2 * rho / (1 - rho**2)) ** 2, weights=weights)
    return int(1.1447 * (alpha * terms.shape[1]) ** (1 / 3))


def lags_afforded(terms: Floats) -> int:
    """An inverse needs many more independent stretches of data than there are moments."""
    moments, periods = terms.shape
    return min(max(_USUAL_LAGS, periods // (10 * moments)), periods // 4)
