"""Exact covariances of polynomials of a Gaussian autoregression, and of linear filters of them.

Such a process splits into Hermite (Wick) polynomials of each degree, its chaoses, and different chaoses are
uncorrelated at every lag. Within one, Isserlis's theorem gives the covariances of the plain powers, so that
no matrix over two cubes is ever formed.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from hpcdsge.numerics import Floats
from hpcdsge.numerics.doubling import Squares, multiply_axes, solve_stein

# One (outputs, entries) matrix for each block of a chaos: either the weights that give some outputs from
# the block's entries, or the outputs' covariances with them. A block is a flattened tensor.
Blocks = list[Floats]


@dataclass(frozen=True)
class Chaos:
    """The part of a process that has one Hermite degree, as a list of blocks.

    In expectation, block k next period is itself with each axis multiplied by a matrix of `decays[k]`, plus
    `drives[k]` of the earlier blocks.
    """

    decays: list[list[Squares]]
    drives: list[Callable[[Blocks], Floats | float]]
    covary: Callable[[Blocks], Blocks]  # from weights, symmetric in the axes of a power, to covariances

    def autocovariances(self, weights: Blocks, lags: int) -> Floats:
        """[lag, i, j] is the covariance of output i with output j `lag` periods earlier."""
        covariances = self.covary(weights)
        result = [_pair(weights, covariances)]
        for _ in range(lags):
            covariances = [self._ahead(covariances, k) for k in range(len(covariances))]
            result.append(_pair(weights, covariances))
        return np.array(result)

    def with_filter(self, decay: list[Squares], weights: Blocks) -> tuple[Chaos, Blocks, Floats]:
        """Add a block r' = decay(r) + weights · blocks. Also return its covariances and its variance."""
        matrices = [axis[0] for axis in decay]

        def decayed(covariance: Floats) -> Floats:
            return multiply_axes(covariance.T, matrices).T

        own = self.covary(weights)
        crossed: Blocks = []
        next_period = list(own)  # the covariances of r' with today's blocks, so far as they are known
        for k, axes in enumerate(self.decays):
            crossed.append(solve_stein(self._ahead(next_period, k), decay + axes))
            next_period[k] = own[k] + decayed(crossed[k])
        half = _pair(next_period, weights) - _pair(own, weights) / 2
        variance = solve_stein(half + half.T, decay + decay)

        def covary(given: Blocks) -> Blocks:
            *earlier, last = given
            with_earlier = [a + last @ b for a, b in zip(self.covary(earlier), crossed, strict=True)]
            return [*with_earlier, _pair(earlier, crossed) + last @ variance]

        drives = [*self.drives, lambda covariances: _pair(covariances, weights)]
        return Chaos([*self.decays, decay], drives, covary), crossed, variance

    def _ahead(self, covariances: Blocks, k: int) -> Floats:
        """Covariances with block k a period later."""
        decayed = multiply_axes(covariances[k], [axis[0] for axis in self.decays[k]])
        return decayed + self.drives[k](covariances[:k])


def powers(transition: Squares, variance: Floats, degree: int) -> Chaos:
    """The Wick power of a Gaussian x' = transition @ x + noise."""
    permutations = (1, 1, 2, 6)[degree]
    return Chaos(
        [[transition] * degree],
        [lambda _: 0.0],
        lambda weights: [permutations * multiply_axes(weights[0], [variance] * degree)],
    )


def _pair(left: Sequence[Floats], right: Sequence[Floats]) -> Floats:
    return np.sum([a @ b.T for a, b in zip(left, right, strict=True)], axis=0)
