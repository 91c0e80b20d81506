"""Filters that take the business cycle out of a series. Time is the last axis."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from hpcdsge.numerics import Floats

BAXTER_KING_LEADS = 12


class Filter(ABC):
    @abstractmethod
    def power(self, frequencies: Floats) -> Floats:
        """The factor by which it multiplies a spectral density, at frequencies from 0 to π."""

    @abstractmethod
    def __call__(self, series: Floats) -> Floats:
        """The cycle of a sample."""

    @property
    def band(self) -> tuple[float, float]:
        """The frequencies that it lets through. Between them its power is smooth."""
        return 0.0, np.pi


@dataclass(frozen=True)
class HodrickPrescott(Filter):
    smoothing: float

    def __str__(self) -> str:
        return f"HP filter, lambda = {self.smoothing:g}"

    def power(self, frequencies: Floats) -> Floats:
        curvature = 16 * self.smoothing * np.sin(frequencies / 2) ** 4
        return (curvature / (1 + curvature)) ** 2

    def __call__(self, series: Floats) -> Floats:
        """D'(DD' + I/λ)⁻¹D x, with D the second difference."""
        length = series.shape[-1]
        if series.size == 0:
            return series
        bands = np.tile([[6 + 1 / self.smoothing], [-4.0], [1.0]], length - 2)
        curvature = np.diff(series, 2).reshape(-1, length - 2)
        weights = linalg.solveh_banded(bands, curvature.T, lower=True, check_finite=False).T
        return np.diff(np.pad(weights, [(0, 0), (2, 2)]), 2).reshape(series.shape)


@dataclass(frozen=True)
class OneSidedHodrickPrescott(Filter):
    """The last point of the HP cycle of an ever longer past: θ₂(1 − L)² x / θ(L) (Stock and Watson, 1999)."""

    smoothing: float

    def __str__(self) -> str:
        return f"one-sided HP filter, lambda = {self.smoothing:g}"

    @property
    def _polynomials(self) -> tuple[Floats, Floats]:
        roots = np.roots([1, -4, 6 + 1 / self.smoothing, -4, 1])
        theta = np.poly(roots[np.abs(roots) < 1]).real.astype(float)
        return theta[2] * np.array([1.0, -2.0, 1.0]), theta

    def power(self, frequencies: Floats) -> Floats:
        above, below = (np.polyval(each, np.exp(1j * frequencies)) for each in self._polynomials)
        return np.abs(above / below) ** 2

    def __call__(self, series: Floats) -> Floats:
        from scipy.signal import lfilter

        return lfilter(*self._polynomials, series - series[..., :1])


@dataclass(frozen=True)
class BandPass(Filter):
    """The ideal filter for periods in a range. A sample gets Baxter and King's (1999), and loses its ends."""

    shortest: float
    longest: float

    def __str__(self) -> str:
        return f"band-pass filter, {self.shortest:g} to {self.longest:g} periods"

    @property
    def band(self) -> tuple[float, float]:
        return 2 * np.pi / self.longest, 2 * np.pi / self.shortest

    def power(self, frequencies: Floats) -> Floats:
        low, high = self.band
        return np.where((frequencies >= low * (1 - 1e-12)) & (frequencies <= high * (1 + 1e-12)), 1.0, 0.0)

    def __call__(self, series: Floats) -> Floats:
        lags, (low, high) = (
            np.arange(-BAXTER_KING_LEADS, BAXTER_KING_LEADS + 1),
            np.divide(self.band, np.pi),
        )
        weights = high * np.sinc(high * lags) - low * np.sinc(low * lags)
        return np.lib.stride_tricks.sliding_window_view(series, len(lags), axis=-1) @ (
            weights - weights.mean()
        )
