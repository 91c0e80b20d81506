"""The responses and second moments of a linear state-space system."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import linalg

from hpcdsge.errors import ConvergenceError
from hpcdsge.numerics import Floats
from hpcdsge.numerics.doubling import Squares, solve_stein
from hpcdsge.numerics.filters import Filter

_PANEL_NODES, _MOST_PANELS = 32, 4096


class Moments(NamedTuple):
    autocovariances: Floats  # (lags + 1, outputs, outputs): entry [l, i, j] is Cov(yᵢ(t), yⱼ(t − l))
    by_shock: Floats  # (outputs, shocks): the variance that each shock causes


@dataclass(frozen=True, eq=False)
class LinearSystem:
    """y = loadings @ x and x = transition @ x(−1) + impact @ u, for uncorrelated u of variance 1."""

    transition: Floats
    impact: Floats
    loadings: Floats
    is_left_out: np.ndarray  # the outputs that this system does not describe, whose moments are NaN
    stationary: LinearSystem | None = None  # without the unit roots, if any, and the outputs that they move

    @property
    def means(self) -> Floats:
        """Zero, or NaN for an output that a unit root moves."""
        return np.where((self.stationary or self).is_left_out, np.nan, 0.0)

    def responses(self, periods: int) -> Floats:
        """The (shocks, outputs, periods) after a shock of 1 in the first period."""
        found, states = np.empty((self.impact.shape[1], len(self.loadings), periods)), self.impact
        for period in range(periods):
            found[:, :, period], states = (self.loadings @ states).T, self.transition @ states
        return found

    def moments(self, lags: int) -> Moments:
        """Those of the ergodic distribution, from Lyapunov's equation."""
        if self.stationary:
            return self.stationary.moments(lags)
        squares, loadings = [Squares(self.transition)] * 2, self.loadings
        total, by_shock = np.zeros(self.transition.shape), np.zeros((len(loadings), self.impact.shape[1]))
        for shock, column in enumerate(self.impact.T):
            if column.any():
                total += (own := solve_stein(np.outer(column, column), squares))
                by_shock[:, shock] = ((loadings @ own) * loadings).sum(axis=1)
        carried, autocovariances = total @ loadings.T, np.empty((lags + 1, len(loadings), len(loadings)))
        for lag in range(lags + 1):
            autocovariances[lag], carried = loadings @ carried, self.transition @ carried
        return self._marked(autocovariances, by_shock)

    def filtered_moments(self, cycle: Filter, lags: int, grid: int | None = None) -> Moments:
        """The moments of the filtered outputs. A filter may remove a unit root.

            Cov(y(t), y(t − l)) = 1/π ∫ power(ω) Re[H(ω) H(ω)* exp(iωl)] dω,  from 0 to π

        where H(ω) = loadings (I − transition exp(−iω))⁻¹ impact. Gauss's rule is refined until the variances
        settle, unless a `grid` asks for so many equally spaced frequencies around the circle.
        """
        triangle, basis = linalg.schur(self.transition.astype(complex), "complex")
        roots = np.diag(triangle)
        if self.stationary and (cycle.power(np.abs(np.angle(roots[np.abs(roots) > 1 - 1e-6]))) > 1e-9).any():
            return self.stationary.filtered_moments(cycle, lags, grid)
        rotated = LinearSystem(
            triangle, basis.conj().T @ self.impact, self.loadings @ basis, self.is_left_out
        )
        if grid:
            steps = np.arange(grid // 2 + 1)
            weights = np.where((steps == 0) | (2 * steps == grid), 1.0, 2.0) / grid
            return rotated._integrated(cycle, 2 * np.pi * steps / grid, weights, lags)
        (low, high), (nodes, weights) = cycle.band, np.polynomial.legendre.leggauss(_PANEL_NODES)
        panels, before = 4, np.inf
        while panels <= _MOST_PANELS:
            # The nodes crowd toward the lowest frequency, where persistent series have their peak.
            shares = ((np.arange(panels)[:, None] + (nodes + 1) / 2) / panels).ravel()
            sizes = np.tile(weights, panels) * shares * (high - low) / (panels * np.pi)
            found = rotated._integrated(cycle, low + (high - low) * shares**2, sizes, lags)
            variances, panels = found.by_shock.sum(axis=1), 2 * panels
            if not (
                np.abs(variances - before) > 1e-9 * variances + 1e-24 * np.fmax.reduce(variances, initial=0)
            ).any():
                return found
            before = variances
        raise ConvergenceError("the filtered moments do not converge: a root is too near the unit circle")

    def _integrated(self, cycle: Filter, frequencies: Floats, weights: Floats, lags: int) -> Moments:
        """The transition must be upper triangular."""
        count, (states, shocks) = len(self.loadings), self.impact.shape
        weights = weights * cycle.power(frequencies)
        frequencies, weights = frequencies[weights > 1e-30], weights[weights > 1e-30]
        autocovariances, by_shock = np.zeros((lags + 1, count, count)), np.zeros((count, shocks))
        for first in range(0, len(weights), _PANEL_NODES):
            own, turns = (
                slice(first, first + _PANEL_NODES),
                np.exp(1j * frequencies[first : first + _PANEL_NODES]),
            )
            solved = [
                linalg.solve_triangular(np.eye(states) - self.transition / z, self.impact) for z in turns
            ]
            gains = np.moveaxis(self.loadings @ np.array(solved), 0, 2) * np.sqrt(weights[own])
            by_shock += (np.abs(gains) ** 2).sum(axis=2)
            for lag in range(lags + 1):
                later = (gains * turns**lag).reshape(count, -1)
                autocovariances[lag] += (later @ gains.reshape(count, -1).conj().T).real
        return self._marked(autocovariances, by_shock)

    def _marked(self, autocovariances: Floats, by_shock: Floats) -> Moments:
        autocovariances[:, self.is_left_out] = autocovariances[:, :, self.is_left_out] = np.nan
        by_shock[self.is_left_out] = np.nan
        return Moments(autocovariances, by_shock)
