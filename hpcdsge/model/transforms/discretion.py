"""Optimal policy under discretion: the model's processes, and the linear rules of its Markov equilibrium."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from hpcdsge.errors import ComputationError, StabilityError, SteadyStateError, listed
from hpcdsge.model.standard_form import StandardForm
from hpcdsge.model.structure import DECISION_RULE
from hpcdsge.model.timing import timing_of
from hpcdsge.model.transforms.planning import Linearised, Problem, Values
from hpcdsge.numerics import Floats
from hpcdsge.numerics.markov_perfect import markov_perfect
from hpcdsge.numerics.saddle_path import STABLE_MODULUS
from hpcdsge.symbolic.calculus import gradient
from hpcdsge.symbolic.equation import Equation
from hpcdsge.symbolic.expression import ZERO, looks_ahead, moves, parameter, steady, total, variable


class Discretion:
    """Each endogenous variable y gets the equation y = ȳ + Σ y.s × (s − s̄), over the states s.

    The coefficients y.s are parameters that follow from all the others. The planner's first-order conditions
    would not do in their place: with those, a model often has further equilibria that are not Markov.
    """

    multipliers = ()

    def __init__(self, problem: Problem) -> None:
        equations, objective, self._place = problem.equations, problem.objective, problem.place
        if looks_ahead(objective):
            raise problem.place.error("under discretion the planner's objective can hold no lead")
        # These stand for the missing equations, and make states of the objective's lags.
        gaps = [Equation(variable(name, 1), objective, "", *problem.place) for name in equations.variables]
        square = (*equations.dynamic, *gaps[len(equations.dynamic) :])
        form = StandardForm(replace(equations, dynamic=square, static=square))
        self._structure = structure = form.structure
        self._timing = timing = timing_of(structure)
        self._auxiliaries = {variable(x): problem.tape([term]) for x, term in form.auxiliary_terms.items()}

        today, first = [*timing.states, *timing.current], gradient(objective)
        residuals = [each.residual for each in structure.conditions if each.name]
        self._conditions = Linearised(problem, residuals, [*today, *timing.leads, *timing.successors])
        self._laws = Linearised(problem, timing.laws, [*timing.states, *timing.processes])
        self._gradient = Linearised(problem, [first.get(leaf, ZERO) for leaf in today], today)
        self._discount = problem.tape([problem.discount])
        parts = self._conditions, self._laws, self._gradient
        self._is_linear_quadratic = not any(moves(each) for part in parts for each in part.derivatives)

        self._names = [name for name in structure.endogenous if name in equations.variables]
        rows = [[parameter(f"{name}.{state.name}") for state in structure.states] for name in self._names]
        self.derived = tuple(leaf for row in rows for leaf in row)
        deviations = [leaf - steady(leaf.name) for leaf in timing.states]
        rules = [
            Equation(
                variable(name),
                steady(name) + total(a * b for a, b in zip(row, deviations, strict=True)),
                f"the rule for {name}",
                *problem.place,
                {DECISION_RULE: ""},
            )
            for name, row in zip(self._names, rows, strict=True)
        ]
        solved = (*structure.processes.values(), *rules)
        parameters = (*equations.parameters, *(leaf.name for leaf in self.derived))
        self.equations = replace(equations, parameters=parameters, dynamic=solved, static=solved, checks={})

    def steady_state(self, values: Values, find: Callable[[], object]) -> None:
        """Move guesses to where the rules that hold around them come to rest, until they stay there."""
        timing, count = self._timing, len(self._timing.states)
        for _ in range(50):
            rule, transition = self.derive(values)
            gaps, constants = np.eye(count) - transition[:, :-1], transition[:, -1]
            states = np.linalg.lstsq(gaps, constants, 1e-12)[0]
            drifts = np.abs(gaps @ states - constants) > 1e-8 * (1 + np.abs(constants).max(initial=0))
            step = timing.variables_from_states @ states
            step[timing.endogenous_rows] = rule @ np.r_[states, 1]
            levels = np.array([values[leaf] for leaf in timing.variables])
            if (np.abs(step) <= 1e-10 * (1 + np.abs(levels))).all() and not drifts.any():
                return self._require_accuracy(values, transition[:, :-1])
            if drifts.any() and self._is_linear_quadratic:
                break
            is_zero = np.abs(levels + step) < 1e-13 * np.abs(step).max()
            values.update(zip(timing.variables, np.where(is_zero, 0, levels + step).tolist(), strict=True))
        names = listed(dict.fromkeys(timing.states[j].name for j in np.flatnonzero(drifts)))
        cause = f"there is a drift in {names}" if names else "give it in steady_state_model"
        raise SteadyStateError(f"{self._place}: no steady state was found under discretion; {cause}")

    def derive(self, values: Values) -> tuple[Floats, Floats]:
        """Set the coefficients. Returns the rules for y and for s', in deviations s and a constant 1."""
        timing, count, split = self._timing, len(self._timing.states), self._timing.endogenous_state_count
        for leaf, tape in self._auxiliaries.items():
            (values[leaf],) = tape(values)
        conditions, laws, slopes = self._conditions(values), self._laws(values), self._gradient(values)
        if not all(np.isfinite(each).all() for each in (conditions, laws, slopes)):
            raise SteadyStateError(
                f"{self._place}: the equations or the objective have no finite derivatives at the guess of "
                "the steady state; give it in steady_state_model or initval"
            )
        width = count + len(timing.current)

        # 1. The problem in x = (s, 1, y).
        to_processes = -timing.from_processes @ np.linalg.pinv(laws[:, count:-1])
        drift = timing.from_states + to_processes @ laws[:, :count]
        following = np.column_stack([drift, to_processes @ laws[:, -1], timing.from_current])
        today, ahead, on_successors = np.hsplit(conditions[:, :-1], [width, width + len(timing.leads)])
        constraints = np.insert(today, count, conditions[:, -1], axis=1) + on_successors @ following
        hessian = np.insert(slopes[:, :-1], count, slopes[:, -1], axis=1)
        hessian = np.insert(hessian, count, np.insert(slopes[:, -1], count, 0), axis=0)
        every = np.vstack([following, np.eye(1, width + 1, count)])

        # 2. Its solution.
        with np.errstate(all="ignore"):
            rule, free = markov_perfect(hessian, constraints, ahead, every, self._discount(values)[0], split)
        if free.any():
            names = listed(timing.current[j].name for j in np.flatnonzero(abs(free) > 1e-6 * abs(free).max()))
            raise StabilityError(
                f"{self._place}: the planner has no unique best policy, since the equations and the "
                f"objective leave {names} undetermined"
            )
        rule[np.abs(rule) < 1e-14 * np.abs(rule).max(axis=0)] = 0
        values.update(zip(self.derived, rule[: len(self._names), :-1].ravel().tolist(), strict=True))
        return rule, following @ np.vstack([np.eye(count + 1), rule])

    def _require_accuracy(self, values: Values, transition: Floats) -> None:
        if (root := np.abs(np.linalg.eigvals(transition)).max(initial=0)) > STABLE_MODULUS:
            raise StabilityError(
                f"{self._place}: the economy explodes under the best time-consistent policy, with a root of "
                f"{root:.6g}. The objective may ignore the variable that grows, or discount it too heavily"
            )
        slopes, timing = np.abs(self._gradient(values)), self._timing
        today, split = [*timing.states, *timing.current], timing.endogenous_state_count
        is_steep = slopes[:, -1] > 1e-8 * slopes[:, :-1] @ [1 + abs(values[leaf.at(0)]) for leaf in today]
        is_steep[split : len(timing.states)] = False
        if is_steep.any() and not self._is_linear_quadratic:
            raise ComputationError(
                f"{self._place}: the objective has a slope in "
                f"{listed(today[j].name for j in np.flatnonzero(is_steep))} at the steady state, so the "
                "linearised model would give the wrong policy under discretion. Write a quadratic loss in "
                "deviations from the steady state, or a linear model"
            )
