"""Optimal policy under commitment: the model's equations, and a planner's first-order conditions."""

from dataclasses import replace

import numpy as np

from hpcdsge.model.language.equation_set import EquationSet
from hpcdsge.model.language.source import Place
from hpcdsge.symbolic.calculus import gradient
from hpcdsge.symbolic.equation import Equation
from hpcdsge.symbolic.expression import ONE, ZERO, Expr, parameter, shifted, variable
from hpcdsge.symbolic.scalar import ScalarTape


class Ramsey:
    """Maximise E Σₜ βᵗ U subject to the equations Fᵢ = 0, whose multipliers λᵢ are named MULT_1 and so on.

    With λ₀F₀ = U, the condition for a variable y is Σᵢ Σₛ β⁻ˢ [λᵢ ∂Fᵢ/∂y(+s)](−s) = 0. The lagged multipliers
    are states, so this is the policy of the timeless perspective.
    """

    def __init__(self, equations: EquationSet, objective: Expr, discount: Expr, place: Place) -> None:
        if equations.expectations or equations.checks or any(each.is_kinked for each in equations.dynamic):
            raise place.error("Ramsey policy cannot be combined with EXPECTATION, [static] or a constraint")
        if len(equations.dynamic) >= len(equations.variables):
            raise place.error("Ramsey policy needs fewer equations than variables, to leave it an instrument")
        names = [f"MULT_{number}" for number in range(1, len(equations.dynamic) + 1)]
        if taken := [name for name in names if name in equations.declared]:
            raise equations.declared[taken[0]].error(f"'{taken[0]}' is the name of a planner's multiplier")
        self._multipliers = list(map(variable, names))
        sums = dict.fromkeys(equations.variables, ZERO)
        terms = [objective, *(each.residual for each in equations.dynamic)]
        for weight, term in zip([ONE, *self._multipliers], terms, strict=True):
            for leaf, derivative in gradient(term).items():
                if leaf.op == "variable":
                    sums[leaf.name] += discount**-leaf.shift * shifted([weight * derivative], -leaf.shift)[0]
        conditions = [Equation(each, ZERO, f"the planner's {name}", *place) for name, each in sums.items()]
        self._conditions = ScalarTape(list(sums.values()), _in_steady_state)
        self.equations = replace(
            equations,
            variables=(*equations.variables, *names),
            dynamic=(*equations.dynamic, *conditions),
            static=(*equations.static, *conditions),
            declared={**equations.declared, **dict.fromkeys(names, place)},
        )

    def guess_multipliers(self, values: dict[Expr, float]) -> None:
        """By least squares, given the variables' guesses: the conditions are linear in them."""
        if all(leaf in values for leaf in self._conditions.leaves):
            points = np.eye(len(self._multipliers) + 1)[:, 1:].tolist()
            constant, *columns = (
                np.array(self._conditions(values | dict(zip(self._multipliers, point, strict=True))))
                for point in points
            )
            if np.isfinite([constant, *columns]).all():
                found = np.linalg.lstsq(np.transpose(columns - constant), -constant)[0]
                values.update(zip(self._multipliers, found.tolist(), strict=True))


def _in_steady_state(leaf: Expr) -> Expr:
    return (
        leaf.at(0) if leaf.is_dated else variable(leaf.name) if leaf.op == "steady" else parameter(leaf.name)
    )
