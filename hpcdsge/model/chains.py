"""A Markov chain as a random map: next = f(current, e), where e is a discrete shock.

One uniform draw picks the next value from every row of the transition matrix at once. Between two adjacent
cumulative probabilities, of any rows, no row's pick changes. Those intervals are the points of e, so one set
of quadrature weights is exact whatever the current value is.
"""

from itertools import pairwise
from typing import Self

import numpy as np
from pydantic import Field, ValidationInfo, field_validator

from hpcdsge.model.distributions import Discrete, check_probabilities
from hpcdsge.numerics import Floats
from hpcdsge.options import Options
from hpcdsge.symbolic.expression import Expr, apply, symbol

_MOST_VALUES, _ROUNDING = 25, 1e-14
_THRESHOLD = 0.1  # of the way outward from one point of the shock to the next, so a small impulse switches


class Chain(Options):
    """`transition[i][j]` is the probability that `values[j]` follows `values[i]`."""

    values: tuple[float, ...] = Field(min_length=2, max_length=_MOST_VALUES)
    transition: tuple[tuple[float, ...], ...]

    @field_validator("values")
    @classmethod
    def _differ(cls, values: tuple[float, ...]) -> tuple[float, ...]:
        if len(set(values)) < len(values):
            raise ValueError("they must differ, since the value is all that tells the regimes apart")
        return values

    @field_validator("transition")
    @classmethod
    def _is_ergodic(
        cls, rows: tuple[tuple[float, ...], ...], info: ValidationInfo
    ) -> tuple[tuple[float, ...], ...]:
        count = len(info.data.get("values", rows))
        if {len(rows), *map(len, rows)} != {count}:
            raise ValueError(f"it needs {count} rows of {count} probabilities, as there are {count} values")
        for number, row in enumerate(rows, 1):
            check_probabilities(row, f"the probabilities of row {number}")
        if not np.linalg.matrix_power(np.array(rows) > _ROUNDING, count * count).all():
            raise ValueError("each value must be able to lead to every other, and not only in a fixed cycle")
        return rows


class RandomMap(Discrete):
    """The distribution of a chain's shock e, and the map f.

    The shock's mean and variance are such that x = persistence x(-1) + e has the chain's mean, variance and
    first autocorrelation. That is the equation which the steady state and local methods see.
    """

    variable: str
    levels: tuple[float, ...]  # the chain's values, in rising order
    centre: float  # their mean
    persistence: float
    # After level i, the chain goes beyond level j if the shock's innovation exceeds thresholds[i][j].
    thresholds: tuple[tuple[float, ...], ...]

    @classmethod
    def of(cls, variable: str, chain: Chain) -> Self:
        order = np.argsort(chain.values)
        levels, matrix = np.array(chain.values)[order], np.array(chain.transition)[np.ix_(order, order)]
        matrix = matrix.clip(0) / matrix.clip(0).sum(axis=1, keepdims=True)
        balance = np.vstack([(matrix.T - np.eye(len(levels)))[1:], np.ones(len(levels))])
        stationary = np.linalg.solve(balance, np.eye(len(levels))[-1])
        centre = stationary @ levels
        centre *= abs(centre) > 1e-12 * np.ptp(levels)
        variance = stationary @ (levels - centre) ** 2
        persistence = (stationary * (levels - centre)) @ matrix @ (levels - centre) / variance

        cumulative = matrix.cumsum(axis=1)[:, :-1]
        edges = np.unique(np.r_[0, cumulative.ravel(), 1])
        edges = edges[np.r_[True, np.diff(edges) > _ROUNDING]]
        is_beyond = cumulative[:, :, None] < (edges[1:] + edges[:-1]) / 2  # (levels, levels - 1, intervals)
        # A point of the shock is the mean of the rows' picks, so it rises from each interval to the next.
        points, weights = np.diff(levels) @ is_beyond.mean(axis=0), np.diff(edges)
        points -= weights @ points
        points *= np.sqrt((1 - persistence**2) * variance / (weights @ points**2))
        between = [
            max(low, 0) + _THRESHOLD * (high - max(low, 0))
            if abs(low) <= abs(high)
            else min(high, 0) + _THRESHOLD * (low - min(high, 0))
            for low, high in pairwise(points)
        ]
        thresholds = np.r_[-np.inf, between, np.inf][(~is_beyond).sum(axis=2)]
        return cls.model_construct(
            values=tuple((points + (1 - persistence) * centre).tolist()),
            probabilities=tuple(weights.tolist()),
            variable=variable,
            levels=tuple(levels.tolist()),
            centre=float(centre),
            persistence=float(persistence),
            thresholds=tuple(map(tuple, thresholds.tolist())),
        )

    @property
    def mean(self) -> float:
        return (1 - self.persistence) * self.centre

    def scaled(self, size: float) -> Self:
        """The map for innovations of `size` times their own, whose levels are that much nearer their mean."""
        if size == 1:
            return self
        levels = tuple(self.centre + size * (level - self.centre) for level in self.levels)
        thresholds = tuple(tuple(size * each for each in row) for row in self.thresholds)
        return self.model_copy(update={"levels": levels, "thresholds": thresholds})

    def nearest(self, values: Floats) -> Floats:
        levels = np.array(self.levels)
        found = levels[np.searchsorted((levels[1:] + levels[:-1]) / 2, values)]
        return np.where(np.isnan(values), np.nan, found)

    def law(self, current: Expr, shock: Expr) -> tuple[Expr, dict[Expr, float]]:
        """The next value, and the numbers of its symbols. It is linear between and beyond the levels."""
        numbers: dict[Expr, float] = {}

        def constant(value: float) -> Expr:
            numbers[leaf := symbol(f"number {len(numbers)} of the chain {self.variable}")] = value
            return leaf

        levels, picks = list(map(constant, self.levels)), []
        for row in self.thresholds:
            pick = levels[0]
            for threshold, level in zip(row, levels[1:], strict=True):
                pick = apply("select", apply("lt", constant(self.mean + threshold), shock), level, pick)
            picks.append(pick)
        following = None
        for (low, high), (first, last) in zip(pairwise(levels), pairwise(picks), strict=True):
            share = (current - low) / (high - low)
            line = (1 - share) * first + share * last  # exact at both ends
            following = (
                line if following is None else apply("select", apply("lt", low, current), line, following)
            )
        return following or current, numbers
