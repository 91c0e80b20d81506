"""Prior distributions, given as in Dynare: by a shape, a mean, a standard deviation and two ends."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import optimize, special

from hpcdsge.errors import InputError, unknown
from hpcdsge.numerics import Floats

SHAPES = ("beta", "gamma", "normal", "inv_gamma", "inv_gamma1", "inv_gamma2", "uniform", "weibull")


@dataclass(frozen=True)
class Prior:
    """With z = (x − origin) / scale, one of three families.

    "normal": z is standard normal. "beta": z has the shapes a and b. "gamma": z to the power b is gamma with
    the shape a, which also gives both inverse gammas and Weibull's.
    """

    shape: str
    mean: float
    std: float
    family: str
    origin: float
    scale: float
    a: float = 1.0
    b: float = 1.0

    @classmethod
    def of(
        cls, shape: str, mean: float, std: float, lower: float = math.nan, upper: float = math.nan
    ) -> "Prior":
        """What is not given is NaN. It raises InputError, whose message follows the parameter's name."""
        shape = shape.lower().removesuffix("_pdf")
        if shape not in SHAPES:
            raise InputError(f"has an {unknown('prior', shape, SHAPES)}")
        if shape == "uniform":
            if math.isnan(lower + upper):
                lower, upper = mean - math.sqrt(3) * std, mean + math.sqrt(3) * std
            if not 0 < (width := upper - lower) < math.inf:
                raise InputError("has a uniform prior, which needs its two ends, or a mean and a deviation")
            return cls(shape, lower + width / 2, width / math.sqrt(12), "beta", lower, width)
        if not (math.isfinite(mean) and std > 0 and (std < math.inf or shape.startswith("inv_"))):
            raise InputError(
                f"has a {shape} prior, which needs a finite mean and a positive standard deviation"
            )
        if shape == "normal":
            return cls(shape, mean, std, "normal", mean, std)
        origin = 0.0 if math.isnan(lower) else lower
        if shape == "beta":
            width = (1.0 if math.isnan(upper) else upper) - origin
            if not 0 < mean - origin < width < math.inf:
                raise InputError(
                    f"has a beta prior whose mean {mean:g} is not between {origin:g} and {origin + width:g}"
                )
            if std >= (most := math.sqrt((mean - origin) * (origin + width - mean))):
                raise InputError(
                    f"has a beta prior with the mean {mean:g}, whose deviation must be below {most:.4g}"
                )
            share, size = (mean - origin) / width, (most / std) ** 2 - 1
            return cls(shape, mean, std, "beta", origin, width, share * size, (1 - share) * size)
        if not -math.inf < origin < mean:
            raise InputError(f"has a {shape} prior whose mean {mean:g} is not above its lower end {origin:g}")
        a, b = _gamma_shapes(shape, std / (mean - origin))
        return cls(shape, mean, std, "gamma", origin, (mean - origin) / special.poch(a, 1 / b), a, b)

    def quantile(self, share: Floats | float) -> Floats:
        with np.errstate(all="ignore"):
            if self.family == "gamma":
                z = (special.gammaincinv if self.b > 0 else special.gammainccinv)(self.a, share) ** (
                    1 / self.b
                )
            else:
                z = (
                    special.betaincinv(self.a, self.b, share)
                    if self.family == "beta"
                    else special.ndtri(share)
                )
        return self.origin + self.scale * z

    def share_below(self, x: float) -> float:
        z = np.float64(x - self.origin) / self.scale
        if self.family != "gamma":
            return (
                special.betainc(self.a, self.b, np.clip(z, 0, 1))
                if self.family == "beta"
                else special.ndtr(z)
            )
        with np.errstate(all="ignore"):
            return (special.gammainc if self.b > 0 else special.gammaincc)(self.a, np.maximum(z, 0) ** self.b)

    @property
    def terms(self) -> tuple[float, ...]:
        """Of log p = c + p log z + q log(1 − z) − w |z|^r: the origin, the scale, c, p, q, w and r."""
        a, b = self.a, self.b
        constant, *others = {
            "normal": (-math.log(2 * math.pi) / 2, 0, 0, 0.5, 2),
            "beta": (-special.betaln(a, abs(b)), a - 1, b - 1, 0, 1),
            "gamma": (math.log(abs(b)) - math.lgamma(a), a * b - 1, 0, 1, b),
        }[self.family]
        return self.origin, self.scale, constant - math.log(self.scale), *others


def _gamma_shapes(shape: str, variation: float) -> tuple[float, float]:
    """The a and b at which the standard deviation is `variation` times the mean."""
    if shape in ("gamma", "inv_gamma2"):
        return (variation**-2, 1.0) if shape == "gamma" else (2 + variation**-2, -1.0)
    spread = math.log1p(variation**2)  # log E[z²] − 2 log E[z]
    if shape == "weibull":
        inverse = optimize.brentq(
            lambda t: math.lgamma(1 + 2 * t) - 2 * math.lgamma(1 + t) - spread, 0, 500, xtol=1e-15
        )
        return 1.0, 1 / inverse
    if variation > 1e12:
        return 1.0, -2.0
    excess = optimize.brentq(
        lambda t: t + 2 * math.log(special.poch(1 + math.exp(t), -0.5)) + spread, -80, 30, xtol=1e-14
    )
    return 1 + math.exp(excess), -2.0


class Densities:
    """Several priors' log densities at once."""

    def __init__(self, priors: Sequence[Prior]) -> None:
        self._terms = np.array([prior.terms for prior in priors], float).reshape(-1, 7).T.copy()

    def __call__(self, points: Floats) -> Floats:
        """For (..., parameters) within the priors' supports."""
        origin, scale, constant, left, right, weight, power = self._terms
        z = (points - origin) / scale
        with np.errstate(all="ignore"):
            return (
                constant + special.xlogy(left, z) + special.xlog1py(right, -z) - weight * np.abs(z) ** power
            )
