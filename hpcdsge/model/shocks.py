"""The joint distribution of a model's shocks."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from math import prod, sqrt
from typing import Any, Self

import numpy as np

from hpcdsge.errors import InputError, OptionError, unknown
from hpcdsge.model.chains import RandomMap
from hpcdsge.model.distributions import DISTRIBUTIONS, Discrete, NonGaussian
from hpcdsge.numerics import Floats
from hpcdsge.numerics.quadrature import normal_rule


@dataclass(frozen=True, eq=False)
class Shocks:
    """Shocks are `mean + factor @ u`, where u are independent with mean 0 and variance 1.

    An innovation is a shock less its mean. A shock that is not Gaussian is independent of all others:
    a correlation and two marginal distributions would not say what their joint distribution is.
    """

    names: tuple[str, ...]
    mean: Floats
    covariance: Floats
    distributions: Mapping[str, NonGaussian] = field(default_factory=dict)  # the other shocks are Gaussian

    def __post_init__(self) -> None:
        self.covariance.setflags(write=False)
        for name in self.distributions:
            row = self.covariance[self.names.index(name)]
            if others := [other for other, c in zip(self.names, row, strict=True) if c and other != name]:
                raise OptionError(
                    f"shock '{name}' is correlated with '{others[0]}', so it must be Gaussian; to correlate "
                    "other distributions, let one independent shock enter several equations",
                    key=("shocks", name),
                )

    def with_distributions(self, options: Mapping[str, Any]) -> Self:
        """The same shocks, with distributions such as `{"e": {"distribution": "nig", ...}}`."""
        chosen = dict(self.distributions)
        for name, given in options.items():
            try:
                distribution = self._parse(name, given)
            except OptionError as error:
                raise OptionError(error.cause, key=("shocks", str(name), *error.key)) from None
            chosen.pop(name, None)
            if isinstance(distribution, NonGaussian):
                chosen[name] = distribution
        return replace(self, distributions=chosen)

    def _parse(self, name: str, given: Any) -> object:
        if name not in self.names:
            raise OptionError(unknown("shock", str(name), self.names))
        if isinstance(given, NonGaussian):
            return given
        if not isinstance(given, Mapping) or "distribution" not in given:
            kinds = "gaussian, nig, moments or discrete"
            raise OptionError(f"shock '{name}' needs a table with 'distribution': {kinds}")
        kind = str(given["distribution"])
        if kind not in DISTRIBUTIONS:
            raise OptionError(unknown("distribution", kind, DISTRIBUTIONS), key=("distribution",))
        return DISTRIBUTIONS[kind].parse(given, f"shock '{name}'")

    @cached_property
    def std(self) -> Floats:
        std = np.sqrt(np.diag(self.covariance))
        std.setflags(write=False)
        return std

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
        return not self._non_gaussian

    @cached_property
    def _non_gaussian(self) -> dict[int, NonGaussian]:
        """By position, the distributions that matter: those of shocks with some variance."""
        given = self.distributions
        return {j: given[name] for j, name in enumerate(self.names) if name in given and self.std[j] > 0}

    @cached_property
    def points(self) -> dict[int, tuple[Floats, Floats]]:
        """By position, the innovations that each discrete shock can take, and their probabilities."""
        return {
            j: ((each.support[0] - each.mean) * self._size(j, each), each.support[1])
            for j, each in self._non_gaussian.items()
            if isinstance(each, Discrete)
        }

    @cached_property
    def chains(self) -> dict[str, RandomMap]:
        """The Markov chains, by the shock that draws each."""
        return {
            self.names[j]: each.scaled(self._size(j, each))
            for j, each in self._non_gaussian.items()
            if isinstance(each, RandomMap)
        }

    def _size(self, j: int, declared: Discrete) -> float:
        """Exactly 1, unless a method has made the shocks milder."""
        return sqrt(self.covariance[j, j] / declared.variance)

    @cached_property
    def continuous(self) -> Self:
        """The same shocks, with no variance in the discrete ones."""
        is_kept = np.array([j not in self.points for j in range(len(self.names))], bool)
        return replace(self, covariance=self.covariance * np.outer(is_kept, is_kept)) if self.points else self

    def with_points(self, nodes: Floats, weights: Floats) -> tuple[Floats, Floats]:
        """The product of a rule for the `continuous` shocks with all the points of the discrete ones."""
        for j, points in self.points.items():
            nodes, weights = _product(nodes, weights, j, *points)
        return nodes, weights

    def require_gaussian(self, who: str) -> None:
        """Refuse other distributions on behalf of `who`, a method or an option that cannot honour them."""
        if names := [self.names[j] for j in self._non_gaussian]:
            raise InputError(f"{who} needs Gaussian shocks, but '{names[0]}' has another distribution")

    def standard_moments(self, order: int) -> Floats:
        """The (shocks, order + 1) of E[u_j^p]."""
        normal = [0 if power % 2 else prod(range(1, power, 2)) for power in range(order + 1)]
        table = np.tile(np.array(normal, float), (len(self.names), 1))
        for j, distribution in self._non_gaussian.items():
            known = distribution.moments(order)
            if len(known) <= order:
                raise InputError(
                    f"this needs the moments of shock '{self.names[j]}' up to order {order}, but they are "
                    f"given up to order {len(known) - 1}; add 'kurtosis' (the fourth) and 'higher' (the rest)"
                )
            table[j] = [float(moment) for moment in known]
        return table

    def quadrature(self, count: int, most: int = 400) -> tuple[Floats, Floats]:
        """The innovations (nodes, shocks) and weights of a rule for expectations.

        It has `count` nodes for each independent shock, or fewer to keep to about `most` in all. Discrete
        shocks multiply that by the number of their points.
        """
        if self.points:
            return self.with_points(*self.continuous.quadrature(count, most))
        factor, others = self.factor.copy(), self._non_gaussian
        while others and count > 3 and count ** np.count_nonzero(np.diag(factor)) > most:
            count -= 1
        factor[:, list(others)] = 0
        nodes, weights = normal_rule(factor, count, max(most // count ** len(others), 1))
        for j, distribution in others.items():
            own_nodes, own_weights = distribution.rule(count)
            nodes, weights = _product(nodes, weights, j, self.std[j] * own_nodes, own_weights)
        return nodes, weights

    def from_normals(self, normals: Floats) -> Floats:
        """The innovations that go with (..., shocks) independent standard normal draws."""
        innovations = np.zeros(normals.shape)
        # Not a matrix product, whose rounding would depend on how many draws are in the call.
        for i, j in zip(*np.nonzero(self.factor), strict=True):
            draws = normals[..., j]
            if isinstance(own := self._non_gaussian.get(j), Discrete):
                innovations[..., i] = self.points[j][0][own.picks(draws)]  # not scaled, which would round
            else:
                innovations[..., i] += self.factor[i, j] * (own.from_normals(draws) if own else draws)
        return innovations


def _product(
    nodes: Floats, weights: Floats, j: int, own: Floats, own_weights: Floats
) -> tuple[Floats, Floats]:
    """A rule's product with one for the shock at position `j`."""
    nodes = np.repeat(nodes, len(own), axis=0)
    nodes[:, j] = np.tile(own, len(weights))
    return nodes, np.outer(weights, own_weights).ravel()
