"""Estimators for many series at once. Time is the last axis."""

import numpy as np

from hpcdsge.numerics import Floats
from hpcdsge.numerics.filters import HodrickPrescott


def centred(series: Floats) -> Floats:
    """Deviations from the mean; exactly zero for a series that is constant up to rounding."""
    mean = series.mean(axis=-1, keepdims=True)
    deviations = series - mean
    return deviations * (np.abs(deviations).max(axis=-1, keepdims=True) > 1e-13 * np.abs(mean))


def unit_of(sizes: Floats) -> Floats:
    """A power of two near each size, or 1. Dividing by it is exact, and keeps powers within range."""
    return np.ldexp(1.0, np.frexp(sizes)[1])


def standardised(series: Floats) -> tuple[Floats, Floats]:
    """The `centred` series in a unit of its own size, and that unit (...,)."""
    deviations = centred(series)
    unit = unit_of(np.abs(deviations).max(axis=-1))
    return deviations / unit[..., None], unit


def inner(a: Floats, b: Floats) -> Floats:
    return np.einsum("...t,...t->...", a, b)


def bin_counts(
    series: Floats, low: float, high: float, bins: int, weights: np.ndarray | None = None
) -> Floats:
    """The (replications, bins + 2) histograms of (replications, periods), with a bin beyond each end."""
    shares = (series - low) / (high - low) if high > low else np.sign(series - low) + 0.5
    places = np.clip(np.nan_to_num(shares * bins) + 1, 0, bins + 1).astype(int)
    places += (bins + 2) * np.arange(len(series))[:, None]
    counts = np.bincount(
        places.ravel(), None if weights is None else weights.ravel(), len(series) * (bins + 2)
    )
    return counts.reshape(len(series), bins + 2).astype(float)


def cross_correlations(x: Floats, y: Floats, shifts: range) -> Floats:
    """The (..., shifts) of corr(x[t + shift], y[t]), with whole-sample means and variances."""
    x, y, length = standardised(x)[0], standardised(y)[0], x.shape[-1]
    products = [
        inner(x[..., max(j, 0) : length + min(j, 0)], y[..., max(-j, 0) : length - max(j, 0)]) for j in shifts
    ]
    return np.stack(products, axis=-1) / np.sqrt(inner(x, x) * inner(y, y))[..., None]


def autoregression(series: Floats, order: int) -> tuple[Floats, Floats, Floats]:
    """Least squares on a constant and lags: (..., 1 + order) coefficients and standard errors, and R²."""
    count = series.shape[-1] - order
    deviations, unit = standardised(series)
    level = (series.mean(axis=-1) / unit)[..., None]
    lagged = np.lib.stride_tricks.sliding_window_view(deviations, count, axis=-1)[..., ::-1, :]
    means = lagged.mean(axis=-1)
    products = (
        np.einsum("...it,...jt->...ij", lagged, lagged) - count * means[..., None] * means[..., None, :]
    )
    inverse = np.linalg.pinv(products[..., 1:, 1:], 1e-14, hermitian=True)
    slopes = np.einsum("...ij,...j->...i", inverse, products[..., 1:, 0])
    total, means = products[..., 0, 0], means + level
    explained = inner(slopes, products[..., 1:, 0])
    intercept = means[..., 0] - inner(slopes, means[..., 1:])
    leverage = 1 / count + np.einsum("...i,...ij,...j->...", means[..., 1:], inverse, means[..., 1:])
    variances = np.concatenate([leverage[..., None], np.einsum("...ii->...i", inverse)], axis=-1)
    errors = np.sqrt(variances * (np.maximum(total - explained, 0) / (count - order - 1))[..., None])
    errors[..., 0] *= unit
    coefficients = np.concatenate([(intercept * unit)[..., None], slopes], axis=-1)
    return np.where(total[..., None] > 0, coefficients, np.nan), errors, explained / total


def hodrick_prescott_cycle(series: Floats, smoothing: float) -> Floats:
    """The series less its Hodrick–Prescott trend; exactly zero if it is constant up to rounding."""
    return HodrickPrescott(smoothing)(centred(series)) if series.size else series


def long_run_covariance(terms: Floats, lags: int) -> Floats:
    """Newey and West's (..., k, k) estimate for (..., k, periods) of terms whose mean is taken as zero."""
    total = terms @ terms.swapaxes(-1, -2)
    for lag in range(1, lags + 1):
        product = terms[..., lag:] @ terms[..., :-lag].swapaxes(-1, -2)
        total += (1 - lag / (lags + 1)) * (product + product.swapaxes(-1, -2))
    return total / terms.shape[-1]
