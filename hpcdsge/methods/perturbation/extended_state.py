"""Pruned moments up to order 3 for any shocks (Andreasen, Fernández-Villaverde and Rubio-Ramírez, 2013).

With x₁, x₂, x₃ the states' effects of each order, the extended state is

    z = (1 | x₁ | x₁², x₂ | x₁³, x₂ ⊗ x₁, x₃),

where powers hold each monomial once, and x₂ and x₃ only the states that have such effects. Each part of z'
is a sum of terms z_i u^a, with z_i in the same part or an earlier one. So z' = A z + ξ, where A is block
triangular and takes each u^a at its mean. The remainder ξ is unpredictable whatever the shocks' distribution.
"""

from itertools import accumulate, pairwise
from math import comb
from typing import NamedTuple

import numpy as np
from scipy.sparse import csc_array

from hpcdsge.methods.perturbation.shocks import monomial_covariances, monomial_means
from hpcdsge.methods.perturbation.state_space import StateSpace
from hpcdsge.model.shocks import Shocks
from hpcdsge.numerics import Floats, Ints
from hpcdsge.numerics.doubling import BlockAutoregression
from hpcdsge.numerics.taylor import compose

# The parts of z, and those that have each order.
ONE, X1, X1X1, X2, X1X1X1, X2X1, X3 = range(7)
PARTS = {0: [ONE], 1: [X1], 2: [X1X1, X2], 3: [X1X1X1, X2X1, X3]}


class _Terms(NamedTuple):
    """Terms z_i u^a, and the (terms, entries) that sum them to the entries of z' of one order."""

    entry: Ints  # i
    shocks: Ints  # a, among the monomials of u
    coefficients: Floats


def bytes_needed(system: StateSpace) -> int:
    """About twelve square matrices as wide as the terms are many."""
    basis, nonlinear = system.basis, len(system.nonlinear)
    return 8 * 12 * (basis.count(basis.degree) + nonlinear * basis.variables ** (basis.degree - 2)) ** 2


class ExtendedState:
    def __init__(self, system: StateSpace, shocks: Shocks) -> None:
        self.system, self.order = system, system.basis.degree
        self.covariances = monomial_covariances(shocks, self.order)
        n, c = system.states, len(system.nonlinear)
        sizes = [1, n, comb(n + 1, 2), c, comb(n + 2, 3), c * n, c][: PARTS[self.order][-1] + 1]
        self.parts = [slice(*edges) for edges in pairwise([0, *accumulate(sizes)])]

        means, size = monomial_means(shocks, self.order), sum(sizes)
        self.expectations, self.random_terms = {}, {}
        rows = [np.eye(1, size)]
        for order in range(1, self.order + 1):
            terms = _Terms(*self._labels(order), self._coefficients(order))
            count = len(terms.entry)
            expectation = csc_array((means[terms.shocks], terms.entry, np.arange(count + 1)), (size, count))
            rows.append((expectation @ terms.coefficients).T)
            self.expectations[order] = expectation
            self.random_terms[order] = _Terms._make(column[terms.shocks > 0] for column in terms)
        self.transition = np.vstack(rows)
        self.process = BlockAutoregression(self.transition, self.parts)
        for order in self.random_terms:
            self._solve_variance(order)

    def moments(self, outputs: Floats, lags: int) -> tuple[Floats, Floats]:
        """The mean (outputs,) and autocovariances (lags + 1, outputs, outputs) of (monomials, outputs)."""
        effect, carried = self.system.effect, self.system.nonlinear
        weights = np.sum([mean @ effect(outputs, k, carried) for k, mean in self.expectations.items()], 0)
        with_past = self.process.variance @ weights
        autocovariances = [weights.T @ with_past]
        for _ in range(lags):
            with_past = self.transition @ with_past
            autocovariances.append(weights.T @ with_past)
        return self.process.mean(PARTS[self.order][-1]) @ weights, np.array(autocovariances)

    def _solve_variance(self, order: int) -> None:
        """The variance of ξ's entries of one order follows from z's second moments of lower orders."""
        mean = self.process.mean(PARTS[order - 1][-1])
        products = self.process.variance[: len(mean), : len(mean)] + np.outer(mean, mean)
        own = self.random_terms[order]
        noise = [np.zeros((own.coefficients.shape[1], 1))]
        for lower in range(1, order + 1):
            other = self.random_terms[lower]
            shared = self.covariances[own.shocks][:, other.shocks] * products[own.entry][:, other.entry]
            noise.append(own.coefficients.T @ (shared @ other.coefficients))
        edges = [self.parts[part].stop - len(mean) for part in PARTS[order][:-1]]
        for part, rows in zip(PARTS[order], np.vsplit(np.hstack(noise), edges), strict=True):
            self.process.solve_variance(part, rows)

    def _labels(self, order: int) -> tuple[Ints, Ints]:
        """For each term zᵢ u^a of `StateSpace.effect`, the entry i of z and the monomial a of u."""
        basis, n, c = self.system.basis, self.system.states, len(self.system.nonlinear)
        places = [np.arange(part.start, part.stop) for part in self.parts]
        powers = np.concatenate([places[PARTS[k][0]] for k in range(self.order + 1)])
        shock_factors = basis.within(n + 1, basis.variables)
        entry = [powers[basis.within(0, n)[basis.of_degree(order)]]]
        shocks = [shock_factors[basis.of_degree(order)]]
        if order == 3:
            crossed = np.repeat(places[X2][:, None], basis.variables, axis=1)
            crossed[:, :n] = places[X2X1].reshape(c, n)
            entry.append(crossed.ravel())
            shocks.append(np.tile(shock_factors[basis.of_degree(1)], c))
        if order > 1:
            entry.append(places[PARTS[order][-1]])
            shocks.append(np.zeros(c, np.int64))
        return np.concatenate(entry), np.concatenate(shocks)

    def _coefficients(self, order: int) -> Floats:
        system, basis = self.system, self.system.basis
        linear, nonlinear = system.transition[basis.of_degree(0, 1)], system.transition[:, system.nonlinear]
        powers = compose(np.eye(comb(system.states + order - 1, order)), linear, basis, order, lowest=order)
        if order == 1:
            return powers
        own = system.effect(nonlinear, order, system.nonlinear)
        parts = [np.pad(powers, [(0, len(own) - len(powers)), (0, 0)]), own]
        if order == 3:  # each term of x₂' times each of x₁'
            second = system.effect(nonlinear, 2, system.nonlinear)[:, :, None]
            count = len(system.nonlinear)
            carried = len(powers) + np.arange(count * basis.variables).reshape(-1, basis.variables)
            places = np.vstack([basis.times[basis.of_degree(2)] - basis.starts[3], carried])
            crossed = np.zeros((len(own), count, system.states))
            for v in range(basis.variables):
                crossed[places[:, v]] += second * linear[1 + v]
            parts.insert(1, crossed.reshape(len(own), -1))
        return np.hstack(parts)
