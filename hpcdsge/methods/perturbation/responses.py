"""Generalised impulse responses of the pruned system, up to order 3.

A response is a gap between two expectations that differ in period 1 alone. With ξ = (x₁, σ, u), the gaps in
the means of ξ, ξ ⊗ ξ, ξ ⊗ ξ ⊗ ξ, x₂, x₂ ⊗ ξ and x₃ follow a linear recursion, in which later shocks matter
only through their variance.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from hpcdsge.methods.perturbation.rules import Rules
from hpcdsge.methods.perturbation.shocks import monomial_means, sources
from hpcdsge.methods.perturbation.simulation import Simulator
from hpcdsge.methods.perturbation.state_space import HIGHEST_CLOSED_FORM, StateSpace
from hpcdsge.model.shocks import Shocks
from hpcdsge.numerics import Floats
from hpcdsge.numerics.doubling import Squares, multiply_axes, solve_stein
from hpcdsge.numerics.monomials import Monomials, monomials
from hpcdsge.numerics.taylor import substitute


class _Gaps(NamedTuple):
    powers: dict[int, Floats]  # by degree, of ξ, as flattened tensors
    effects: dict[int, Floats]  # x₂ and x₃, by order
    crossed: Floats  # x₂ ⊗ ξ, at order 3


def exact_response(
    rules: Rules, system: StateSpace, impulse: Mapping[str, float], start: Floats | None, periods: int
) -> Floats | None:
    """As `Solution.exact_response`. The ergodic mean has no first-order effect, and x₂ at its mean."""
    if rules.logs or rules.order > HIGHEST_CLOSED_FORM:
        return None
    basis, orders = system.basis, range(1, rules.order + 1)
    transition, noise = _linear_part(system)
    every = np.arange(system.states)
    outputs = {order: system.effect(system.outputs, order, every) for order in orders}
    moves = {order: system.effect(system.transition, order, every) for order in orders[1:]}

    powers, effects, crossed = _first_period(rules, system, impulse, start)
    response = np.empty((periods, system.outputs.shape[1]))
    for period in range(periods):
        terms = {1: powers[1]}
        if rules.order > 1:
            terms[2] = np.concatenate([powers[2][basis.tensor_places(2)], effects[2]])
        if rules.order > 2:
            one = np.multiply.outer(noise, powers[1])
            powers[3] += (one + one.transpose(0, 2, 1) + one.transpose(2, 0, 1)).ravel()
            terms[3] = np.concatenate([powers[3][basis.tensor_places(3)], crossed.ravel(), effects[3]])
            with_xi = np.vstack([powers[3].reshape(-1, basis.variables)[basis.tensor_places(2)], crossed])
            crossed = moves[2].T @ with_xi @ transition.T
        response[period] = sum(terms[order] @ outputs[order] for order in orders)
        effects = {order: terms[order] @ moves[order] for order in moves}
        powers = {k: multiply_axes(powers[k][None], [transition] * k)[0] for k in orders}
    return response


def _linear_part(system: StateSpace) -> tuple[Floats, Floats]:
    """ξ' = transition @ ξ + noise, and the noise's variance."""
    basis, risk = system.basis, system.states
    transition = np.zeros((basis.variables, basis.variables))
    transition[:risk], transition[risk, risk] = system.transition[basis.of_degree(1)].T, 1
    return transition, np.diag(np.arange(basis.variables) > risk).astype(float)


def _first_period(
    rules: Rules, system: StateSpace, impulse: Mapping[str, float], start: Floats | None
) -> _Gaps:
    shocks = rules.model.shocks
    basis = monomials(1 + len(sources(shocks)), rules.order)  # of period 1's (σ, u)
    means = monomial_means(shocks, rules.order)[basis.within(1, basis.variables)]
    calm, past = _origin(rules, system, basis, start)

    def expected(known: Mapping[str, float]) -> list[Floats]:
        arguments, states = past.copy(), calm.copy()
        arguments[basis.of_degree(1), rules.laws.shape[1] :] = _given(shocks, known).T
        states[:, rules.stocks :] += substitute(rules.laws, arguments, basis)
        xi = np.zeros((basis.variables, system.basis.variables))
        xi[:, : system.states], xi[0, system.states] = states[basis.of_degree(1)], 1
        results, places = [], np.zeros((), np.int64)
        for degree in range(1, rules.order + 1):
            places = basis.times[places]
            tensor = means[places]
            for _ in range(degree):
                tensor = np.tensordot(tensor, xi, (0, 0))
            own = basis.of_degree(degree)
            results += [tensor.ravel(), means[own] @ states[own]]
        if rules.order < 3:
            return [*results, np.zeros(0)]
        own = basis.of_degree(2)
        return [*results, states[own].T @ means[basis.times[own]] @ xi]

    *gaps, crossed = (struck - usual for struck, usual in zip(expected(impulse), expected({}), strict=True))
    return _Gaps(dict(enumerate(gaps[::2], 1)), dict(enumerate(gaps[3::2], 2)), crossed)


def _origin(
    rules: Rules, system: StateSpace, basis: Monomials, start: Floats | None
) -> tuple[Floats, Floats]:
    """Period 1's states less the laws of motion, and the laws' arguments without the innovations.

    An effect of order k is a polynomial of degree k; before any shock, it is a power of σ.
    """
    effects = np.zeros((system.states, rules.order + 1))
    if start is not None:
        effects[:, 1] = rules.states.deviations(start)
    elif rules.order == 3:  # below that, x₂ cancels from a response, as x₃ always does
        effects[:, 2] = _mean_second_effect(system.stationary)
    calm, past = np.zeros((basis.size, system.states)), np.zeros((basis.size, rules.law_basis.variables))
    calm[basis.starts[:-1]] = effects.T
    if not rules.has_linear_laws:
        past[basis.starts[:-1]] = Simulator(rules).past(effects).T
    calm[:, rules.stocks :] -= substitute(rules.laws, past, basis)
    return calm, past


def _mean_second_effect(system: StateSpace) -> Floats:
    """In the model's states."""
    (transition, noise), basis = _linear_part(system), system.basis
    products = solve_stein(noise, [Squares(transition)] * 2)
    products[system.states, system.states] = 1
    push = products.ravel()[basis.tensor_places(2)] @ system.transition[basis.of_degree(2)]
    return system.to_states @ solve_stein(push, [Squares(system.slopes)])


def _given(shocks: Shocks, impulse: Mapping[str, float]) -> Floats:
    """The innovations as a matrix times (σ, u), given some of them. Only Gaussian shocks are correlated."""
    factor = shocks.factor[:, sources(shocks)]
    named = [shocks.names.index(name) for name in impulse]
    sizes, std = np.array(list(impulse.values()), float), np.where(shocks.std > 0, shocks.std, 1)[named]
    regression = factor @ np.linalg.pinv(factor[named] / std[:, None], 1e-7) / std
    mean, factor = regression @ sizes, factor - regression @ factor[named]
    mean[named], factor[named] = sizes, 0
    return np.column_stack([mean, factor])
