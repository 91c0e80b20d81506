"""Optimal policy under commitment: the model's equations, and a planner's first-order conditions."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from hpcdsge.errors import listed
from hpcdsge.model.language.source import Place
from hpcdsge.model.transforms.planning import Linearised, Problem, Values
from hpcdsge.symbolic.calculus import gradient
from hpcdsge.symbolic.equation import Equation
from hpcdsge.symbolic.expression import ONE, ZERO, Expr, apply, leaves, parameter, shifted, variable

_SENSE = parameter("planner.sense")  # 1 if the objective is maximised, and -1 if it is a loss


class Ramsey:
    """The extremum of E Σₜ βᵗ U subject to equations Fᵢ = 0, whose multipliers λᵢ are MULT_1 and so on.

    With λ₀F₀ = U, the condition for a variable y is Σᵢ Σₛ β⁻ˢ [λᵢ ∂Fᵢ/∂y(+s)](−s) = 0. The lagged multipliers
    are states, so this is the policy of the timeless perspective.

    A bound G ≥ 0 adds the term ±μG, with min(G, μ) = 0. The sign is that of the sense in which the objective
    has an extremum, which a file does not state.
    """

    def __init__(self, problem: Problem, bounds: Sequence[tuple[str, Expr, Place]]) -> None:
        """`bounds` are each a name, the G that may not be negative, and a place."""
        equations, place, gaps = problem.equations, problem.place, [gap for _, gap, _ in bounds]
        self.multipliers = tuple(f"MULT_{n}" for n in range(1, len(equations.dynamic) + len(gaps) + 1))
        if taken := [name for name in self.multipliers if name in equations.declared]:
            raise equations.declared[taken[0]].error(f"'{taken[0]}' is the name of a planner's multiplier")
        every = list(map(variable, self.multipliers))
        own, wedges = every[: len(equations.dynamic)], every[len(equations.dynamic) :]
        idle = _idle_equations(equations.dynamic, [problem.objective, *gaps])

        sums = dict.fromkeys(equations.variables, ZERO) | {name: own[i] for i, name in idle.items()}
        terms = [(own[i], each.residual) for i, each in enumerate(equations.dynamic) if i not in idle]
        terms += [(_SENSE * wedge, gap) for wedge, gap in zip(wedges, gaps, strict=True)]
        for weight, term in [(ONE, problem.objective), *terms]:
            for leaf, derivative in gradient(term).items():
                if leaf.op == "variable":
                    (dated,) = shifted([weight * derivative], -leaf.shift)
                    sums[leaf.name] += problem.discount**-leaf.shift * dated
        if free := [name for name, each in sums.items() if each is ZERO]:
            raise place.error(
                f"nothing determines {listed(free)}: it affects neither the planner's objective nor any "
                "equation that constrains the planner. Is an equation missing?"
            )
        conditions = [Equation(each, ZERO, f"the planner's {name}", *place) for name, each in sums.items()]
        for (name, gap, where), wedge in zip(bounds, wedges, strict=True):
            conditions.append(Equation(apply("min", gap, wedge), ZERO, name, *where))

        self.derived = (_SENSE,) if bounds else ()
        self.equations = replace(
            equations,
            variables=(*equations.variables, *self.multipliers),
            parameters=(*equations.parameters, *(leaf.name for leaf in self.derived)),
            dynamic=(*equations.dynamic, *conditions),
            static=(*equations.static, *conditions),
            declared={**equations.declared, **dict.fromkeys(self.multipliers, place)},
        )
        smooth = [*sums.values(), *(each.residual for each in equations.dynamic)]
        self._own, self._discount = own, problem.tape([problem.discount])
        self._dated = [leaf for leaf in leaves(*smooth) if leaf.op == "variable" and leaf.at(0) not in wedges]
        unknowns = [*map(variable, equations.variables), *own]
        self._merged = np.array([[leaf.at(0) is each for each in unknowns] for leaf in self._dated], float)
        self._bounded = [unknowns.index(leaf.at(0)) for leaf in leaves(*gaps) if leaf.op == "variable"]
        self._is_multiplier = np.array([leaf.at(0) in own for leaf in self._dated])
        self._in_multipliers = Linearised(
            problem, list(sums.values()), [leaf for leaf in self._dated if leaf.at(0) in own]
        )
        self._whole = Linearised(problem, smooth, self._dated) if bounds else None

    def steady_state(self, values: Values, find: Callable[[], object]) -> None:
        """Turn guesses into the steady state. `find` solves all the equations, starting from `values`."""
        self.guess(values)
        find()
        sense = values.get(_SENSE)
        self.derive(values)
        if sense != values.get(_SENSE):
            find()

    def derive(self, values: Values) -> None:
        """Find the sense, from the curvature of the Lagrangian along paths that satisfy the equations.

        The inverse of the Jacobian of all the conditions, on a cycle of any one frequency, has that
        curvature's sign on its diagonal.
        """
        if self._whole:
            (discount,), shifts = self._discount(values), np.array([leaf.shift for leaf in self._dated])
            jacobian = self._whole(values)[:, :-1] * (np.exp(1j) / np.sqrt(discount)) ** shifts @ self._merged
            if np.isfinite(jacobian).all():
                curvature = np.diag(np.linalg.pinv(jacobian)).real[self._bounded].sum()
                values[_SENSE] = -1.0 if curvature > 0 else 1.0

    def guess(self, values: Values) -> None:
        """The sense, and by least squares the multipliers, in which the conditions are linear."""
        values.update(dict.fromkeys(self._own, 0.0))
        if np.isfinite(matrix := self._in_multipliers(values)).all():
            jacobian = matrix[:, :-1] @ self._merged[self._is_multiplier, -len(self._own) :]
            values.update(zip(self._own, np.linalg.lstsq(jacobian, -matrix[:, -1])[0].tolist(), strict=True))
        self.derive(values)


def _idle_equations(equations: Sequence[Equation], others: Sequence[Expr]) -> dict[int, str]:
    """By position, the equations whose multipliers are always zero, each with the variable that it defines.

    That variable matters to nothing else, as a reported rate does not, nor often the instrument itself.
    Leaving their terms out spares the global methods states that never move.
    """
    uses: dict[str, list[tuple[int, int]]] = {}
    for i, equation in enumerate(equations):
        for leaf in (leaf for leaf in equation.dated if leaf.op == "variable"):
            uses.setdefault(leaf.name, []).append((i, leaf.shift))
    for leaf in (leaf for leaf in leaves(*others) if leaf.op == "variable"):
        uses.pop(leaf.name, None)
    idle: dict[int, str] = {}
    while last := {own[0][0]: name for name, own in uses.items() if len(own) == 1 and not own[0][1]}:
        idle |= last
        uses = {name: [use for use in own if use[0] not in last] for name, own in uses.items()}
    return idle
