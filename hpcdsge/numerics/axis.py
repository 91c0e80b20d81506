"""The range of one state, in its level or its logarithm."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from hpcdsge.numerics import Floats


@dataclass(frozen=True)
class Axis:
    """An interval. A point's share is its place in it, from 0 to 1, measured in logs if `is_log`."""

    low: float
    high: float
    is_log: bool = False

    def share(self, levels: Floats | float) -> Floats:
        """0 at `low` and 1 at `high`. On a logarithmic axis, a negative level gives NaN."""
        if not self.is_log:
            return (np.asarray(levels) - self.low) / (self.high - self.low)
        with np.errstate(all="ignore"):
            return np.log(np.asarray(levels) / self.low) / np.log(self.high / self.low)

    def derivative(self, levels: Floats) -> Floats:
        """The derivative of the share with respect to the level."""
        if not self.is_log:
            return np.full(levels.shape, 1 / (self.high - self.low))
        with np.errstate(all="ignore"):
            return 1 / (levels * np.log(self.high / self.low))

    def level(self, shares: Floats | float) -> Floats:
        """The inverse of `share`."""
        if self.is_log:
            return self.low * (self.high / self.low) ** np.asarray(shares)
        return self.low + np.asarray(shares) * (self.high - self.low)

    def nodes(self, count: int, start: int = 0, stop: int | None = None) -> Floats:
        """The levels of `count` evenly spaced shares, both ends included, or those from `start` to `stop`."""
        nodes = self.level(np.arange(start, stop or count) / (count - 1))
        if (stop or count) == count:
            nodes[-1] = self.high
        return nodes

    def between(self, first: float, last: float) -> Self:
        """The axis from one share of this one to another."""
        return replace(self, low=float(self.level(first)), high=float(self.level(last)))
