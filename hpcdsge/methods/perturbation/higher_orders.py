"""The terms of degree 2 and above, each degree from those below it.

With y = g(s, σ) and s' = h(s, σ, u), the terms X of degree d in g solve

    today X(s, σ) + ahead E[X(h₁(s, σ, u), σ)] = -E[r(s, σ, u)],

where `today` and `ahead` are the equations' Jacobians in y and y' (see `linearisation.Response`), h₁ is the
linear part of h, and r is degree d of the residuals when X is left at zero.
"""

from dataclasses import replace

import numpy as np

from hpcdsge.errors import ComputationError
from hpcdsge.methods.perturbation.rules import DecisionRules, extreme_unit
from hpcdsge.methods.perturbation.series import Series, SeriesGraph
from hpcdsge.methods.perturbation.shocks import Expectation, transition
from hpcdsge.model.linearisation import first_order
from hpcdsge.model.model import Model
from hpcdsge.model.timing import timing_of
from hpcdsge.numerics import Floats
from hpcdsge.numerics.monomials import Monomials
from hpcdsge.numerics.polynomial_sylvester import PolynomialSylvester
from hpcdsge.numerics.taylor import compose
from hpcdsge.progress import report
from hpcdsge.symbolic.equation import Equation
from hpcdsge.symbolic.evaluation import evaluate
from hpcdsge.symbolic.expression import Expr, apply, leaves, number, steady, substitute, walk


def extend(linear_rules: DecisionRules, order: int) -> DecisionRules:
    """Extend first-order decision rules to a higher order, one degree at a time.

    At each degree, the equations are evaluated on the power series found so far. Their expected residual is
    the right side of the linear equation in this module's docstring. That is a Sylvester equation for each
    power of σ, and the powers are solved from the lowest up.

    Parameters
    ----------
    linear_rules : DecisionRules
        Of order 1.
    order : int

    Returns
    -------
    DecisionRules

    Raises
    ------
    ComputationError
        If an equation has no finite derivative of some degree at the steady state.
    """
    rules = replace(linear_rules, order=order)
    policy = np.zeros((rules.basis.size, rules.policy.shape[1]))
    policy[: len(rules.policy)] = rules.policy
    rules = replace(rules, policy=policy, laws=_laws(rules))
    return replace(rules, policy=_Recursion(rules).policy())


def _laws(rules: DecisionRules) -> Floats:
    """Expand the exogenous states' laws of motion. They hold for every shock, so take no expectation."""
    structure, timing = rules.model.structure, timing_of(rules.model.structure)
    arguments = timing.states[rules.endogenous_count :] + timing.innovations
    graph = _graph(rules, timing.laws, arguments + timing.processes)
    if graph.is_linear:
        return rules.laws
    basis, to_states = rules.law_basis, timing.from_processes[rules.endogenous_count :]
    inverse = first_order(rules.model).law_inverse / (rules.states.scale @ timing.from_processes)[:, None]
    laws = np.zeros((basis.size, len(to_states)))
    laws[: len(rules.laws)] = rules.laws
    series = _series(rules, graph, basis)
    series.record(1, (0, np.eye(len(arguments))), (len(arguments), rules.laws[1:] @ to_states))
    for degree in range(2, rules.order + 1):
        processes = -_finite(series.residuals(degree), list(structure.processes.values()), degree) @ inverse.T
        laws[basis.of_degree(degree)] = processes @ to_states.T
        if degree < rules.order:
            series.record(degree, (len(arguments), processes))
    return laws


class _Recursion:
    """The polynomials g (of the endogenous variables) and h (with σ' = σ last), filled in degree by degree.

    g is over the `narrow` monomials, of (s, σ), and h over the `wide` ones, of (s, σ, u).
    """

    def __init__(self, rules: DecisionRules) -> None:
        self.rules, self.timing = rules, timing_of(rules.model.structure)
        timing, states = self.timing, len(rules.model.states)
        self.narrow = rules.basis
        self.wide, h = transition(rules)
        self.h = np.hstack([h, np.zeros((len(h), 1))])
        self.h[1 + states, states] = 1
        self.h1 = self.h[self.wide.of_degree(0, 1)]
        self.g = rules.policy[:, timing.endogenous_rows]
        self.forward = np.flatnonzero(timing.is_forward)
        self.expectation = Expectation(rules.model.shocks, self.narrow, self.wide)

        response, scale = first_order(rules.model).response, rules.variables.scale[timing.endogenous_rows]
        self.today, self.ahead = response.today * scale, response.ahead * scale
        equations, variables = timing.core
        self.core_solver = -response.core_inverse / scale[variables, None]
        self.is_jump = timing.is_forward[variables]
        self.multiplier = self.core_solver @ self.ahead[equations][:, variables[self.is_jump]]
        self.sylvester = PolynomialSylvester(
            self.multiplier[self.is_jump], self.h1[1 : 1 + states, :states].T, rules.units[0], rules.order
        )

    def policy(self) -> Floats:
        rules, timing, states = self.rules, self.timing, len(self.timing.states)
        leads = [timing.leads[j] for j in self.forward]
        processes = [i for i, successor in enumerate(timing.successors) if successor.shift > 0]
        inputs = timing.states + timing.current + leads + [timing.successors[i] for i in processes]
        series = _series(rules, _graph(rules, timing.conditions, inputs), self.wide)

        def future(degree: int, known: int) -> tuple[int, Floats]:
            """The inputs dated next period, from g up to the degree `known`."""
            g = self.g[self.narrow.of_degree(1, known)][:, self.forward]
            y = compose(g, self.h, self.wide, degree, lowest=1)
            return states + len(timing.current), np.hstack(
                [y, self.h[self.wide.of_degree(degree)][:, processes]]
            )

        series.record(1, (0, np.eye(states)), (states, self.g[self.narrow.of_degree(1)]), future(1, 1))
        for degree in range(2, rules.order + 1):
            report("perturbation", degree)
            residuals = series.residuals(degree, future(degree, degree - 1))
            residuals = _finite(residuals, list(rules.model.structure.conditions), degree)
            x = self._solve(self.expectation(residuals, degree), degree)
            self.g[self.narrow.of_degree(degree)] = x
            if degree < rules.order:
                self.h[self.wide.of_degree(degree)][: len(x), :states] += x @ timing.from_current.T
                series.record(degree, (states, x), future(degree, degree))
        policy = rules.policy.copy()
        policy[:, timing.endogenous_rows] = self.g
        return policy

    def _solve(self, residuals: Floats, degree: int) -> Floats:
        """Solve for X: first the core's simultaneous equations, then each recursive stage."""
        x, expected = np.zeros((2, len(residuals), self.g.shape[1]))
        equations, variables = self.timing.core
        constant = residuals[:, equations] @ self.core_solver.T
        expected[:, variables[self.is_jump]] = jumps = self._expected_jumps(constant[:, self.is_jump], degree)
        x[:, variables] = constant + jumps @ self.multiplier.T
        for equations, variables in self.timing.recursive:
            known = residuals[:, equations] + x @ self.today[equations].T + expected @ self.ahead[equations].T
            x[:, variables] = known / -self.today[equations, variables]
            if len(forward := variables[self.timing.is_forward[variables]]):
                expected[:, forward] = self._expected(x[:, forward], degree)
        return x

    def _expected_jumps(self, constant: Floats, degree: int) -> Floats:
        """E[X'] where X = constant + multiplier E[X'], one power of σ at a time.

        Each power is a Sylvester equation in the states, and adds to the constant of the higher powers.
        """
        expected, start = np.zeros(constant.shape), 0
        for power in range(degree + 1):
            rows = slice(start, start := start + self.narrow.counts[degree - power, -2])
            known = constant[rows] + expected[rows] @ self.multiplier[self.is_jump].T
            if known.any():
                x = np.zeros(constant.shape)
                x[rows], moved = self.sylvester.solve(known, degree - power)
                expected[rows] += moved
                expected[rows.stop :] += self._expected(x, degree)[rows.stop :]
        return expected

    def _expected(self, x: Floats, degree: int) -> Floats:
        return self.expectation(compose(x, self.h1, self.wide, degree, lowest=degree), degree)


def _graph(rules: DecisionRules, residuals: list[Expr], inputs: list[Expr]) -> SeriesGraph:
    """The residuals' graph, in which a variable that is expanded in logs stands for its log deviation."""

    def build() -> SeriesGraph:
        dated = [leaf for leaf in leaves(*residuals) if leaf.is_dated]
        levels = {leaf: steady(leaf.name) * apply("exp", leaf) for leaf in dated if leaf.name in rules.logs}
        levels |= {leaf: units[leaf.name] * leaf for leaf in dated if leaf.name in units}
        return SeriesGraph(substitute(residuals, levels), inputs, rules.order)

    if units := rules.own_units or {}:
        residuals = _with_bases_near_one(rules.model, residuals)
        return build()
    return rules.model.structure.derived((SeriesGraph, rules.order, rules.logs, *residuals), build)


def _with_bases_near_one(model: Model, residuals: list[Expr]) -> list[Expr]:
    """Write xᵖ as uᵖ (x/u)ᵖ where x is extreme, and the like, since xᵖ⁻³ would overflow or vanish."""
    nodes, new = walk(residuals), dict[Expr, Expr]()
    levels = dict(zip(nodes, evaluate(nodes, model.steady_value), strict=True))
    for node in nodes:
        args = [new[arg] for arg in node.args]
        new[node] = apply(node.op, *args) if args else node
        if node.op in ("pow", "sqrt", "log", "div"):
            place = int(node.op == "div")
            if (unit := extreme_unit(levels[node.args[place]])) != 1:
                args[place] = args[place] * (1 / unit)
                scaled, factor = (
                    apply(node.op, *args),
                    apply(node.op, *[number(1)] * place, unit, *args[place + 1 :]),
                )
                new[node] = scaled + factor if node.op == "log" else scaled * factor
    return [new[residual] for residual in residuals]


def _series(rules: DecisionRules, graph: SeriesGraph, basis: Monomials) -> Series:
    def value_of(leaf: Expr) -> float:
        if not leaf.is_dated:
            return rules.model.steady_value(leaf)
        unit = (rules.own_units or {}).get(leaf.name, 1)
        return 0.0 if leaf.name in rules.logs else rules.model.steady_value(leaf) / unit

    return Series(graph, value_of, basis)


def _finite(residuals: Floats, equations: list[Equation], degree: int) -> Floats:
    if len(faulty := np.flatnonzero(~np.isfinite(residuals).all(axis=0))):
        equation = equations[faulty[0]]
        raise ComputationError(
            f"{equation.file}, line {equation.line}: {equation.name} has no finite derivative of order "
            f"{degree} at the steady state; look for a fractional power of zero, or use order {degree - 1}"
        )
    return residuals
