"""Weighted particles, of the filter and of the sampler."""

import numpy as np

from hpcdsge.numerics import Floats, Ints


def effective_size(weights: Floats) -> float:
    return float(weights.sum() ** 2 / np.square(weights).sum())


def resampled(weights: Floats, random: np.random.Generator) -> Ints:
    """Systematic resampling: the rising indices of as many equally weighted particles."""
    ends = np.cumsum(weights)
    marks = (np.arange(1, len(weights) + 1) - random.random()) / len(weights) * ends[-1]
    return np.searchsorted(ends, marks)
