"""Distributions of one shock, standardised to mean 0 and variance 1.

Moments are exact fractions, because the step from moments to a quadrature rule loses a digit or two
for every node in floating point.
"""

from abc import abstractmethod
from collections.abc import Sequence
from fractions import Fraction
from functools import lru_cache
from math import comb, factorial, fsum, sqrt
from typing import Literal

import numpy as np
from pydantic import Field, ValidationInfo, field_validator
from scipy import special

from hpcdsge.numerics import Floats, Ints
from hpcdsge.options import Options

_SUPPORT = 101  # points of the distribution from which a shock given by its moments is drawn


class Gaussian(Options):
    distribution: Literal["gaussian", "normal"] = "gaussian"


class NonGaussian(Options):
    @abstractmethod
    def moments(self, order: int) -> list[Fraction]:
        """E[u^p] for p from 0 to `order`, or as far as they are known."""

    @abstractmethod
    def from_normals(self, normals: Floats) -> Floats:
        """The quantiles that match these standard normal draws, so fixed draws suit any parameters."""

    def rule(self, count: int) -> tuple[Floats, Floats]:
        """Gauss's nodes and weights (Golub and Welsch, 1969), exact to degree 2 * count - 1."""
        return _gauss_rule(self, count)


class NormalInverseGaussian(NonGaussian):
    """With α = tail, β = skew and γ² = α² − β², skewness is 3β/γ² and kurtosis 3 + 3(α² + 4β²)/γ⁴."""

    distribution: Literal["nig"] = "nig"
    skew: float
    tail: float = Field(gt=0)

    @field_validator("tail")
    @classmethod
    def _exceeds_skew(cls, tail: float, info: ValidationInfo) -> float:
        if tail <= abs(info.data.get("skew", 0.0)):
            raise ValueError("it must exceed the absolute value of 'skew'")
        return tail

    def moments(self, order: int) -> list[Fraction]:
        alpha, beta = Fraction(self.tail), Fraction(self.skew)
        gamma2 = alpha**2 - beta**2
        # Past its linear term, the cumulant generating function is −(γ⁴/α²) √(1 − (2βt + t²)/γ²).
        root = [Fraction(1), -beta / gamma2]
        for n in range(2, order + 1):
            square = -1 / gamma2 if n == 2 else Fraction(0)
            root.append((square - sum(root[i] * root[n - i] for i in range(1, n))) / 2)
        cumulants = [-(gamma2**2) / alpha**2 * factorial(n) * term for n, term in enumerate(root)]
        moments = [Fraction(1)]
        for n in range(1, order + 1):
            terms = (comb(n - 1, j - 1) * cumulants[j] * moments[n - j] for j in range(2, n + 1))
            moments.append(sum(terms, Fraction(0)))
        return moments

    def from_normals(self, normals: Floats) -> Floats:
        return np.interp(normals, *_quantile_table(self.tail, self.skew))


class GivenMoments(NonGaussian):
    """E[u³] = skewness, E[u⁴] = kurtosis, and `higher` holds E[u⁵], E[u⁶] and so on.

    Draws and quadrature need a whole distribution. They use the one whose orthogonal polynomials have
    the recurrence that these moments imply, continued as the normal distribution's is.
    """

    distribution: Literal["moments"] = "moments"
    skewness: float
    kurtosis: float | None = None
    higher: tuple[float, ...] = Field((), max_length=30)

    @field_validator("kurtosis")
    @classmethod
    def _is_possible(cls, kurtosis: float | None, info: ValidationInfo) -> float | None:
        least = 1 + info.data.get("skewness", 0.0) ** 2
        if kurtosis is not None and kurtosis < least * (1 - 1e-12):
            raise ValueError(f"no distribution has a kurtosis below 1 + skewness² = {least:g} (normal: 3)")
        return kurtosis

    @field_validator("higher")
    @classmethod
    def _are_possible(cls, higher: tuple[float, ...], info: ValidationInfo) -> tuple[float, ...]:
        if higher and info.data.get("kurtosis") is None:
            raise ValueError("it starts at the fifth moment, so give 'kurtosis' too")
        if higher and "skewness" in info.data:
            given = [1, 0, 1, info.data["skewness"], info.data["kurtosis"], *higher]
            nodes, weights = _rule_of([Fraction(moment) for moment in given], len(given))
            for power, moment in enumerate(given):
                if abs(weights @ nodes**power - moment) > 1e-7 * (weights @ np.abs(nodes) ** power):
                    raise ValueError(f"no distribution has these moments up to order {power}")
        return higher

    def moments(self, order: int) -> list[Fraction]:
        given = [1, 0, 1, self.skewness, self.kurtosis, *self.higher]
        return [Fraction(moment) for moment in given[: order + 1] if moment is not None]

    @property
    def support(self) -> tuple[Floats, Floats]:
        """The values that are drawn, and their probabilities."""
        return self.rule(_SUPPORT)

    def from_normals(self, normals: Floats) -> Floats:
        nodes, weights = self.support
        return nodes[np.searchsorted(np.cumsum(weights)[:-1], special.ndtr(normals))]


class Discrete(NonGaussian):
    """It alone is declared in the shock's own units, so it sets the mean and the variance too."""

    distribution: Literal["discrete"] = "discrete"
    values: tuple[float, ...] = Field(min_length=1, max_length=1000)
    probabilities: tuple[float, ...]

    @field_validator("probabilities")
    @classmethod
    def _fit(cls, probabilities: tuple[float, ...], info: ValidationInfo) -> tuple[float, ...]:
        if len(probabilities) != len(values := info.data.get("values", probabilities)):
            raise ValueError(f"it needs one for each of the {len(values)} values")
        check_probabilities(probabilities, "probabilities")
        return probabilities

    @property
    def support(self) -> tuple[Floats, Floats]:
        """The distinct values that can occur, in rising order, and their probabilities."""
        values, places = np.unique(self.values, return_inverse=True)
        weights = np.bincount(places, self.probabilities)
        return values[weights > 0], weights[weights > 0] / weights[weights > 0].sum()

    @property
    def mean(self) -> float:
        values, weights = self.support
        mean = fsum(weights * values)
        # Rounding error left in a mean of zero would pass for a tiny positive steady state.
        return mean if abs(mean) > 1e-12 * (weights @ np.abs(values)) else 0.0

    @property
    def variance(self) -> float:
        values, weights = self.support
        return fsum(weights * (values - self.mean) ** 2)

    def moments(self, order: int) -> list[Fraction]:
        nodes, weights = self.rule(order)
        return [Fraction(fsum(weights * nodes**p) if p > 2 else 1 - p % 2) for p in range(order + 1)]

    def rule(self, count: int) -> tuple[Floats, Floats]:
        values, weights = self.support
        return (values - self.mean) / sqrt(self.variance), weights

    def from_normals(self, normals: Floats) -> Floats:
        return self.rule(0)[0][self.picks(normals)]

    def picks(self, normals: Floats) -> Ints:
        """The places in `support` of the quantiles that match standard normal draws."""
        return np.searchsorted(special.ndtri(np.cumsum(self.support[1])[:-1].clip(0, 1)), normals)


def check_probabilities(probabilities: Sequence[float], what: str) -> None:
    if min(probabilities, default=0) < -1e-14:  # rounding, as in 1 - p - q
        raise ValueError(f"{what} cannot be negative")
    if abs(fsum(probabilities) - 1) > 1e-9:
        raise ValueError(f"{what} must sum to 1, not {fsum(probabilities):.10g}")


DISTRIBUTIONS: dict[str, type[Options]] = {
    "gaussian": Gaussian,
    "normal": Gaussian,
    "nig": NormalInverseGaussian,
    "moments": GivenMoments,
    "discrete": Discrete,
}


@lru_cache(maxsize=64)
def _gauss_rule(distribution: NonGaussian, count: int) -> tuple[Floats, Floats]:
    return _rule_of(distribution.moments(2 * count - 1), count)


def _rule_of(moments: list[Fraction], count: int) -> tuple[Floats, Floats]:
    """Chebyshev's algorithm gives the Jacobi matrix, whose eigenvalues are the nodes."""
    diagonal, squares = np.zeros(count), np.arange(count, dtype=float)  # Hermite's, until replaced
    before, current, centre, ratio = [Fraction(0)] * len(moments), moments, Fraction(0), Fraction(0)
    for k in range(1, count):
        # current[j] is E[u^j p(u)] for the monic orthogonal polynomial p of degree k.
        following = [
            current[j + 1] - centre * current[j] - ratio * before[j] for j in range(len(current) - 1)
        ]
        before, current = current, following
        if len(current) <= k:
            break
        squares[k] = ratio = current[k] / before[k - 1]
        if ratio < 1e-9:  # the distribution has only k points
            count = k
            break
        if len(current) > k + 1:
            diagonal[k] = centre = current[k + 1] / current[k] - before[k] / before[k - 1]
    jacobi = np.diag(diagonal[:count]) + np.diag(np.sqrt(squares[1:count]), -1)
    nodes, vectors = np.linalg.eigh(jacobi)
    return nodes, vectors[0] ** 2


@lru_cache(maxsize=16)
def _quantile_table(alpha: float, beta: float) -> tuple[Floats, Floats]:
    """Normal scores and the normal-inverse-Gaussian quantiles that go with them."""
    gamma = np.sqrt(alpha**2 - beta**2)
    delta, mode = gamma**3 / alpha**2, np.arctanh(beta / alpha)
    # In s, where u = δ(sinh s − β/γ), the density falls doubly exponentially; it is cut off at e⁻⁶⁰.
    edges = mode + np.arccosh(1 + 60 / (delta * gamma)) * np.linspace(-1, 1, 20_001)
    s = (edges[1:] + edges[:-1]) / 2
    mass = special.k1e(alpha * delta * np.cosh(s)) * np.exp(-2 * delta * gamma * np.sinh((s - mode) / 2) ** 2)
    mass /= mass.sum()
    below, above = np.cumsum(mass)[:-1], np.cumsum(mass[::-1])[::-1][1:]
    scores = np.sign(above - below) * special.ndtri(np.minimum(below, above))
    return scores, delta * (np.sinh(edges[1:-1]) - beta / gamma)
