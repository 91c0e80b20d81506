"""Generalised impulse responses of the pruned system, up to order 3.

Let x₁, x₂ and x₃ be the states' effects of each order, and ξ = (x₁, σ, u). A response is the difference
between two expectations that differ in period 1 alone. The differences in the means of ξ, ξ ⊗ ξ, ξ ⊗ ξ ⊗ ξ,
x₂, x₂ ⊗ ξ and x₃ follow a linear recursion, in which later shocks matter only through their variance.
"""

from collections.abc import Mapping

import numpy as np

from hpcdsge.methods.perturbation.rules import DecisionRules
from hpcdsge.methods.perturbation.shocks import active_shocks, monomial_means
from hpcdsge.methods.perturbation.simulation import Simulator
from hpcdsge.methods.perturbation.state_space import HIGHEST_CLOSED_FORM, StateSpace
from hpcdsge.model.shocks import Shocks
from hpcdsge.numerics import Floats
from hpcdsge.numerics.doubling import Squares, multiply_axes, solve_stein
from hpcdsge.numerics.monomials import Monomials, monomials
from hpcdsge.numerics.taylor import substitute


def exact_response(
    rules: DecisionRules, system: StateSpace, impulse: Mapping[str, float], start: Floats | None, periods: int
) -> Floats | None:
    """Compute the response E[y(t) | start, impulse] − E[y(t) | start] of the pruned system.

    Parameters
    ----------
    rules : DecisionRules
    system : StateSpace
        The same rules in state-space form.
    impulse : mapping of str to float
        Period 1's innovations, in their own units.
    start : ndarray of shape (states,), or None
        Its distance from the steady state counts as a first-order effect. None stands for the ergodic mean,
        where x₁ is zero and x₂ is at its mean.
    periods : int

    Returns
    -------
    ndarray of shape (periods, variables), or None
        None above order 3, or if any variable is expanded in logarithms.

    References
    ----------
    Andreasen, Fernández-Villaverde and Rubio-Ramírez (2013), NBER working paper 18983, section 5.
    """
    if rules.logs or rules.order > HIGHEST_CLOSED_FORM:
        return None
    basis, orders = system.basis, range(1, rules.order + 1)
    transition, noise = _linear_part(system)
    every = np.arange(system.states)
    outputs = {order: system.effect(system.outputs, order, every) for order in orders}
    next_states = {order: system.effect(system.transition, order, every) for order in orders[1:]}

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
            crossed = next_states[2].T @ with_xi @ transition.T
        response[period] = sum(terms[order] @ outputs[order] for order in orders)
        effects = {order: terms[order] @ next_states[order] for order in next_states}
        powers = {k: multiply_axes(powers[k][None], [transition] * k)[0] for k in orders}
    return response * rules.variables.scale


def _linear_part(system: StateSpace) -> tuple[Floats, Floats]:
    """The matrix of ξ' = transition @ ξ + noise, and the noise's variance."""
    basis, risk = system.basis, system.states
    transition = np.zeros((basis.variables, basis.variables))
    transition[:risk], transition[risk, risk] = system.transition[basis.of_degree(1)].T, 1
    return transition, np.diag(np.arange(basis.variables) > risk).astype(float)


def _first_period(
    rules: DecisionRules, system: StateSpace, impulse: Mapping[str, float], start: Floats | None
) -> tuple[dict[int, Floats], dict[int, Floats], Floats]:
    """What the impulse adds in period 1 to the means of ξ's powers, by degree; x₂ and x₃; and x₂ ⊗ ξ."""
    shocks = rules.model.shocks
    basis = monomials(1 + len(active_shocks(shocks)), rules.order)  # of period 1's (σ, u)
    means = monomial_means(shocks, rules.order)[basis.within(1, basis.variables)]
    offset, past = _origin(rules, system, basis, start)

    def expected(known: Mapping[str, float]) -> list[Floats]:
        arguments, states = past.copy(), offset.copy()
        arguments[basis.of_degree(1), rules.laws.shape[1] :] = _conditional_innovations(shocks, known).T
        states[:, rules.endogenous_count :] += substitute(rules.laws, arguments, basis)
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

    *gaps, crossed = map(np.subtract, expected(impulse), expected({}))
    return dict(enumerate(gaps[::2], 1)), dict(enumerate(gaps[3::2], 2)), crossed


def _origin(
    rules: DecisionRules, system: StateSpace, basis: Monomials, start: Floats | None
) -> tuple[Floats, Floats]:
    """Period 1's states are offset + laws(past, innovations). Return `offset` and `past`.

    Both are polynomials in (σ, u). An effect of order k has degree k, so before any shock it multiplies σᵏ.
    """
    effects = np.zeros((system.states, rules.order + 1))
    if start is not None:
        effects[:, 1] = rules.states.deviations(start)
    elif rules.order == 3:  # below that, x₂ cancels from a response, as x₃ always does
        effects[:, 2] = _mean_second_order_effect(system.stationary)
    offset, past = np.zeros((basis.size, system.states)), np.zeros((basis.size, rules.law_basis.variables))
    offset[basis.starts[:-1]] = effects.T
    if not rules.has_linear_laws:
        past[basis.starts[:-1]] = Simulator(rules).past(effects).T
    offset[:, rules.endogenous_count :] -= substitute(rules.laws, past, basis)
    return offset, past


def _mean_second_order_effect(system: StateSpace) -> Floats:
    """E[x₂], for the model's own states."""
    (transition, noise), basis = _linear_part(system), system.basis
    products = solve_stein(noise, [Squares(transition)] * 2)
    products[system.states, system.states] = 1
    forcing = products.ravel()[basis.tensor_places(2)] @ system.transition[basis.of_degree(2)]
    return system.to_states @ solve_stein(forcing, [Squares(system.jacobian)])


def _conditional_innovations(shocks: Shocks, impulse: Mapping[str, float]) -> Floats:
    """The innovations as a matrix times (σ, u), given some of them. Only Gaussian shocks are correlated."""
    factor = shocks.factor[:, active_shocks(shocks)]
    named = [shocks.names.index(name) for name in impulse]
    sizes, std = np.array(list(impulse.values()), float), np.where(shocks.std > 0, shocks.std, 1)[named]
    regression = factor @ np.linalg.pinv(factor[named] / std[:, None], 1e-7) / std
    mean, factor = regression @ sizes, factor - regression @ factor[named]
    mean[named], factor[named] = sizes, 0
    return np.column_stack([mean, factor])
