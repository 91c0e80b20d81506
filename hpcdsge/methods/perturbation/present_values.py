"""Discounted sums such as welfare, expanded as if the model had the equation W = u + β W(+1) for each."""

from dataclasses import replace
from functools import lru_cache, partial

import numpy as np

from hpcdsge.methods.perturbation.higher_orders import extend
from hpcdsge.methods.perturbation.rules import extreme_units, linear_rules
from hpcdsge.methods.perturbation.shocks import Expectation
from hpcdsge.methods.perturbation.state_space import StateSpace
from hpcdsge.model.model import Model
from hpcdsge.model.restructured import Restructured
from hpcdsge.model.shocks import Shocks
from hpcdsge.model.structure import DECISION_RULE, Structure
from hpcdsge.numerics import Floats
from hpcdsge.numerics.monomials import monomials
from hpcdsge.numerics.polynomial_sylvester import PolynomialSylvester
from hpcdsge.numerics.taylor import compose
from hpcdsge.solution import Sums
from hpcdsge.symbolic.equation import Equation
from hpcdsge.symbolic.evaluation import evaluate
from hpcdsge.symbolic.expression import variable


def present_values(model: Model, logs: tuple[str, ...], sums: Sums, start: Floats, order: int) -> Floats:
    """The (2, sums) of each W's polynomial at `start`, and of its ergodic mean: NaN with a unit root."""
    extended, count = _with_sums(sums, model), len(sums)
    rules = linear_rules(extended, logs, extreme_units(extended, logs))
    rules = extend(rules, order) if order > 1 else rules
    given = dict(zip((state.leaf for state in model.structure.states), start, strict=True))
    states = [given.get(state.leaf, extended.steady_value(state.leaf)) for state in extended.structure.states]
    point = np.r_[rules.states.deviations(np.array(states, float)), 1]

    deviations = np.full((2, rules.policy.shape[1]), np.nan)
    deviations[0] = rules.basis.evaluate(rules.policy, point[:, None])[:, 0]
    system = StateSpace.of(rules, model.negligible_loading).stationary
    is_sum = system.variables >= deviations.shape[1] - count
    deviations[1, system.variables[is_sum]] = _ergodic_means(system, system.outputs[:, is_sum], model.shocks)
    return rules.variables.levels(deviations)[:, -count:]


def _with_sums(sums: Sums, model: Model) -> Model:
    structure = _structure_with(sums, model.structure)
    levels = evaluate([reward / (1 - discount) for reward, discount in sums], model.steady_value)
    added = dict(zip(structure.auxiliaries[-len(sums) :], map(float, levels), strict=True))
    return Restructured.make(partial(_with_sums, sums), model, structure, added)


@lru_cache(maxsize=4)
def _structure_with(sums: Sums, structure: Structure) -> Structure:
    names, first = [f"welfare {number}" for number in range(len(sums))], structure.equations[0]
    equations = [
        Equation(
            variable(name),
            reward + discount * variable(name, 1),
            "the welfare that was asked for",
            first.file,
            first.line,
            {DECISION_RULE: ""},
        )
        for name, (reward, discount) in zip(names, sums, strict=True)
    ]
    auxiliaries = (*structure.auxiliaries, *names)
    return replace(
        structure, auxiliaries=auxiliaries, equations=(*structure.equations, *equations), _derived={}
    )


def _ergodic_means(system: StateSpace, outputs: Floats, shocks: Shocks) -> Floats:
    """The means m(σ) of polynomials f in the pruned system, of any order.

    They solve Poisson's equation φ = f − m + E[φ'], degree by degree. Within a degree each power of σ is a
    Sylvester equation for φ, but for the last, which has no state in it and gives m.
    """
    wide, states, means = system.basis, system.states, np.zeros(outputs.shape[1])
    if wide.degree == 1 or not outputs.size:
        return means
    narrow = monomials(states + 1, wide.degree)
    following = np.hstack([system.transition, np.eye(wide.size, 1, -1 - states)])  # σ' = σ
    linear, expectation = following[wide.of_degree(0, 1)], Expectation(shocks, narrow, wide)
    sylvester = PolynomialSylvester(np.eye(len(means)), system.jacobian, system.units[0], wide.degree)
    potential = np.zeros((narrow.size, len(means)))
    for degree in range(1, wide.degree + 1):
        known, own = outputs[wide.of_degree(degree)][: narrow.count(degree)].copy(), narrow.of_degree(degree)
        if degree > 1:
            known += expectation(compose(potential[1 : own.start], following, wide, degree, lowest=1), degree)
        first = 0
        for power in range(degree if states else 0):
            rows = slice(first, first := first + narrow.counts[degree - power, -2])
            part = np.zeros(known.shape)
            part[rows] = sylvester.solve(known[rows], degree - power)[0]
            potential[own] += part
            if degree > 1:
                known[first:] += expectation(compose(part, linear, wide, degree, lowest=degree), degree)[
                    first:
                ]
        means += known[-1]
    return means
