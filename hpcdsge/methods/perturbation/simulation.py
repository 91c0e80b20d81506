"""Pruned and unpruned paths at any order (Andreasen, Fernández-Villaverde and Rubio-Ramírez, 2013).

Each state is a sum x₁ + x₂ + ... of effects of order 1, 2, ... in the size of the shocks. Pruning puts that
sum into the decision rules, and drops every product whose order is above the solution's. At order 2,

    x₁' = hₓ x₁ + η ε',    x₂' = hₓ x₂ + ½ hₓₓ (x₁ ⊗ x₁) + ½ h_σσ.

An unpruned path takes the same step, but first sums each state's effects into x₁. It is then the whole
polynomial in last period's variables and today's shocks.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from numba import njit

from hpcdsge.methods.perturbation.rules import Coordinates, DecisionRules
from hpcdsge.numerics import Floats, Ints
from hpcdsge.numerics.monomials import Monomials, monomials

# In directions where the exogenous states' transition shrinks by more, today's values do not reveal the past.
SMALLEST_SINGULAR_VALUE = 1e-6


class SparsePolynomial(NamedTuple):
    """A polynomial's terms that are not zero."""

    tree: Ints  # (monomials, 3): parent, last variable, degree
    terms: Ints  # (terms, 2): monomial, power of σ
    coefficients: Floats  # (terms, outputs)


class Simulator:
    def __init__(
        self, rules: DecisionRules, wanted: Ints | slice = slice(None), pruning: bool = True
    ) -> None:
        """Paths hold the `wanted` variables only. `pruning` is that of `step`."""
        self._pruning = pruning
        self._rules, every = rules, rules.variables
        self._variables = Coordinates(every.steady[wanted], every.in_logs[wanted], every.scale[wanted])
        outputs = np.hstack([rules.policy[:, wanted], rules.state_policy])
        self._policy = _sparse(outputs, rules.basis, len(rules.model.states))
        self._laws = _sparse(rules.laws, rules.law_basis, rules.law_basis.variables)

    def paths(self, innovations: Floats, start: Floats, pruning: bool) -> tuple[Floats, Floats]:
        rules, (replications, periods, shocks) = self._rules, innovations.shape
        deviations, width = rules.states.deviations(start), rules.order + 1
        first = np.zeros((replications, deviations.shape[1], width))
        first[:, :, 1] = deviations
        past = np.zeros((replications, rules.laws.shape[1] + shocks, width))
        if not rules.has_linear_laws:
            for i in np.flatnonzero(deviations[:, rules.endogenous_count :].any(axis=1)):
                past[i] = self.past(first[i])
                first[i, rules.endogenous_count :] -= self._advance(past[i])
        variables = np.empty((replications, periods, len(self._variables.steady)))
        states = np.empty((replications, periods, deviations.shape[1]))
        _simulate(
            self._policy,
            self._laws,
            np.array(innovations, float, order="C"),
            first,
            past,
            bool(pruning),
            *_scratch(self._policy, width),
            *_scratch(self._laws, width),
            variables,
            states,
        )
        return self._variables.levels(variables), rules.states.levels(states)

    def carry(self, states: Floats) -> Floats:
        """What `step` takes, from next period's endogenous states and today's exogenous ones, in levels."""
        carried = np.zeros((*states.shape, self._rules.order + 1))
        carried[:, :, 1] = self._rules.states.deviations(states)
        return carried.reshape(len(states), -1)

    def step(self, carried: Floats, innovations: Floats) -> tuple[Floats, Floats]:
        """One period of many paths: their (paths, variables), and the effects that they carry to the next."""
        (count, shocks), width, split = innovations.shape, self._rules.order + 1, self._rules.endogenous_count
        x = carried.reshape(count, -1, width).copy()
        z = np.concatenate([x[:, split:], np.zeros((count, shocks, width))], axis=1)
        x[:, split:] = 0
        variables, states = (
            np.empty((count, 1, len(self._variables.steady))),
            np.empty((count, 1, x.shape[1])),
        )
        scratch = *_scratch(self._policy, width), *_scratch(self._laws, width)
        innovations = np.ascontiguousarray(innovations).reshape(count, 1, shocks)
        _simulate(self._policy, self._laws, innovations, x, z, self._pruning, *scratch, variables, states)
        x[:, split:] = z[:, : x.shape[1] - split]
        return self._variables.levels(variables)[:, 0], x.reshape(count, -1)

    def past(self, states: Floats) -> Floats:
        """Last period's exogenous states, as (arguments of the laws, effects), that lead to `states`.

        `states` is (states, effects), with no shock. Where a law of motion is nonlinear, the effect of
        period 1's shock depends on last period's states.
        """
        rules = self._rules
        count = rules.laws.shape[1]
        past = np.zeros((rules.law_basis.variables, rules.order + 1))
        for effect in range(1, rules.order + 1):
            missing = states[rules.endogenous_count :, effect] - self._advance(past)[:, effect]
            past[:count, effect] = self._inverse_transition @ missing
        return past

    @cached_property
    def _inverse_transition(self) -> Floats:
        """The pseudoinverse of the exogenous states' transition, taken relative to their sizes."""
        rules = self._rules
        sizes = np.maximum(np.abs(rules.states.steady / rules.states.scale), 1)[rules.endogenous_count :]
        left, values, right = np.linalg.svd(rules.laws[1 : 1 + len(sizes)].T * sizes / sizes[:, None])
        kept = values > SMALLEST_SINGULAR_VALUE
        return sizes[:, None] * (right[kept].T / values[kept] @ left[:, kept].T) / sizes

    def _advance(self, past: Floats) -> Floats:
        powers, effects = _scratch(self._laws, past.shape[1])
        _expand(self._laws, past, powers, effects)
        return effects.T


def _sparse(polynomial: Floats, basis: Monomials, arguments: int) -> SparsePolynomial:
    """Keep the nonzero terms. A variable of `basis` beyond the first `arguments` is σ."""
    degree = max(basis.highest_degree(len(polynomial)), 1)
    basis, own = monomials(basis.variables, degree), monomials(arguments, degree)
    used = np.flatnonzero(polynomial.any(axis=1))
    factors = basis.within(0, arguments)[used]
    terms = np.column_stack([factors, basis.degrees[used] - own.degrees[factors]])
    return SparsePolynomial(np.column_stack([own.parent, own.last, own.degrees]), terms, polynomial[used])


def _scratch(polynomial: SparsePolynomial, width: int) -> tuple[Floats, Floats]:
    powers = np.zeros((len(polynomial.tree), width))
    powers[0, 0] = 1
    return powers, np.zeros((width, polynomial.coefficients.shape[1]))


@njit(cache=True, nogil=True)
def _expand(polynomial: SparsePolynomial, x: Floats, powers: Floats, effects: Floats) -> None:
    """The (effects, outputs) of a polynomial of x (variables, effects); `powers` is (monomials, effects)."""
    tree, terms, coefficients = polynomial
    width, outputs = effects.shape
    for m in range(1, len(tree)):
        parent, v, degree = np.uint64(tree[m, 0]), np.uint64(tree[m, 1]), tree[m, 2]
        for k in range(degree, width):
            total = 0.0
            for j in range(1, k - degree + 2):
                total += x[v, np.uint64(j)] * powers[parent, np.uint64(k - j)]
            powers[m, np.uint64(k)] = total
    for k in range(width):
        for i in range(outputs):
            effects[k, i] = 0.0
    for t in range(len(terms)):
        monomial, shift = np.uint64(terms[t, 0]), terms[t, 1]
        for k in range(tree[monomial, 2], width - shift):
            value, effect = powers[monomial, np.uint64(k)], np.uint64(k + shift)
            if value != 0:
                for i in range(outputs):
                    effects[effect, i] += value * coefficients[t, i]


@njit(cache=True, nogil=True)
def _simulate(
    policy: SparsePolynomial,
    laws: SparsePolynomial,
    innovations: Floats,
    first: Floats,
    past: Floats,
    pruning: bool,
    policy_powers: Floats,
    policy_effects: Floats,
    law_powers: Floats,
    law_effects: Floats,
    variables: Floats,
    states: Floats,
) -> None:
    """Fill (replications, periods, ...) `variables` and `states` with deviations.

    Period 1's states are `first` plus the laws at `past`. Both are (replications, ..., effects), and
    are overwritten.
    """
    replications, periods, shocks = innovations.shape
    width, exogenous = law_effects.shape
    count, endogenous = variables.shape[2], states.shape[2] - exogenous
    for r in range(replications):
        x, z = first[r], past[r]
        check = 0.0  # NaN once anything is not finite
        for t in range(periods):
            if check == 0:
                for j in range(shocks):
                    z[exogenous + j, 1] = innovations[r, t, j]
                _expand(laws, z, law_powers, law_effects)
                for i in range(exogenous):
                    for k in range(1, width):
                        x[endogenous + i, k] = law_effects[k, i] + (x[endogenous + i, k] if t == 0 else 0.0)
                _expand(policy, x, policy_powers, policy_effects)
                for i in range(count):
                    total = 0.0
                    for k in range(1, width):
                        total += policy_effects[k, i]
                    variables[r, t, i] = total
                    check += 0.0 * total
                for i in range(endogenous + exogenous):
                    today = carried = 0.0
                    for k in range(width - 1, 0, -1):
                        today += x[i, k]
                        value = policy_effects[k, count + i] if i < endogenous else x[i, k]
                        carried += value
                        if not pruning:
                            value = carried if k == 1 else 0.0
                        if i < endogenous:
                            x[i, k] = value
                        else:
                            z[i - endogenous, k] = value
                    states[r, t, i] = today
            if check != 0:
                for i in range(count):
                    variables[r, t, i] = np.nan
                for i in range(endogenous + exogenous):
                    states[r, t, i] = np.nan
