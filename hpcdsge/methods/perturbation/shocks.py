"""Future shocks as variables of a polynomial in (states, σ, u), where u are independent and standardised."""

import numpy as np

from hpcdsge.methods.perturbation.rules import DecisionRules
from hpcdsge.model.shocks import Shocks
from hpcdsge.numerics import Floats
from hpcdsge.numerics.monomials import Monomials, monomials
from hpcdsge.numerics.taylor import linear, substitute


def active_shocks(shocks: Shocks) -> np.ndarray:
    """The positions of the u that add some variance. Polynomials leave the others out."""
    return np.flatnonzero(np.diag(shocks.factor))


def monomial_means(shocks: Shocks, order: int) -> Floats:
    """The mean of each monomial of u."""
    moments = shocks.standard_moments(order)[active_shocks(shocks)]
    return moments[np.arange(len(moments)), monomials(len(moments), order).exponents].prod(axis=1)


def monomial_covariances(shocks: Shocks, order: int) -> Floats:
    moments = shocks.standard_moments(2 * order)[active_shocks(shocks)]
    exponents = monomials(len(moments), order).exponents
    products = np.ones((len(exponents), len(exponents)))
    for own, powers in zip(moments, exponents.T, strict=True):
        products *= own[powers[:, None] + powers]
    return products - np.outer(products[0], products[0])


def widened(polynomial: Floats, narrow: Monomials, wide: Monomials) -> Floats:
    """The same polynomial over `wide`, whose variables are those of `narrow` and then some more."""
    result = np.zeros((wide.size, polynomial.shape[1]))
    result[np.arange(narrow.size) + (wide.starts - narrow.starts)[narrow.degrees]] = polynomial
    return result


def transition(rules: DecisionRules) -> tuple[Monomials, Floats]:
    """Next period's states as a polynomial in (states, σ, u)."""
    shocks, states = rules.model.shocks, len(rules.model.states)
    factor, exogenous = shocks.factor[:, active_shocks(shocks)], states - rules.endogenous_count
    basis = monomials(states + 1 + factor.shape[1], rules.order)
    arguments = np.zeros((exogenous + len(factor), basis.variables))
    arguments[:exogenous, rules.endogenous_count : states] = np.eye(exogenous)
    arguments[exogenous:, states + 1 :] = factor
    laws = substitute(rules.laws, linear(arguments), basis)
    return basis, np.hstack([widened(rules.state_policy, rules.basis, basis), laws])


class Expectation:
    """The expectation over u of a homogeneous polynomial in (states, σ, σu): a polynomial in (states, σ).

    Each factor u^a becomes E[u^a] σ^|a|. The monomials that share that factor are a contiguous block. So are
    those without u that have at least the power |a| of σ, which come last. The first block is added to the
    second, with the weight E[u^a].
    """

    def __init__(self, shocks: Shocks, narrow: Monomials, wide: Monomials) -> None:
        means = monomial_means(shocks, wide.degree)
        factors = wide.within(narrow.variables, wide.variables)
        self._narrow = narrow
        self._blocks = {}
        for degree in range(2, wide.degree + 1):
            own = factors[wide.of_degree(degree)]
            edges = np.concatenate([[0], np.flatnonzero(np.diff(own)) + 1, [len(own)]])
            weights = means[own[edges[:-1]]]
            self._blocks[degree] = [
                (int(edges[run]), int(edges[run + 1]), weights[run]) for run in np.flatnonzero(weights)[1:]
            ]

    def __call__(self, polynomial: Floats, degree: int) -> Floats:
        mean = polynomial[: self._narrow.count(degree)].copy()
        for start, stop, weight in self._blocks[degree]:
            mean[start - stop :] += weight * polynomial[start:stop]
        return mean
