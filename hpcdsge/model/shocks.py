"""The joint distribution of a model's shocks."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hpcdsge.numerics import Floats


@dataclass(frozen=True, eq=False)
class Shocks:
    """Shocks are `mean + factor @ u`, where u are independent with mean 0 and variance 1.

    An innovation is a shock less its mean.
    """

    names: tuple[str, ...]
    mean: Floats
    covariance: Floats

    @cached_property
    def std(self) -> Floats:
        return np.sqrt(np.diag(self.covariance))

    @cached_property
    def factor(self) -> Floats:
        """The lower Cholesky factor of the covariance, with a zero column where a shock adds no variance."""
        remainder, factor = self.covariance.astype(float), np.zeros(self.covariance.shape)
        for j in range(len(self.names)):
            if remainder[j, j] > 1e-14 * self.covariance[j, j]:
                factor[j:, j] = remainder[j:, j] / np.sqrt(remainder[j, j])
                remainder -= np.outer(factor[:, j], factor[:, j])
        return factor

    @property
    def is_gaussian(self) -> bool:
        return True
