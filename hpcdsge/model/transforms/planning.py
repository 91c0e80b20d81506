"""What optimal policy needs, with commitment or without: the planner's problem, and derivatives of it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from hpcdsge.model.language.equation_set import EquationSet
from hpcdsge.model.language.source import Place
from hpcdsge.numerics import Floats
from hpcdsge.symbolic.calculus import gradient
from hpcdsge.symbolic.expression import Expr, shock, variable
from hpcdsge.symbolic.scalar import ScalarTape

Values = dict[Expr, float]  # of each parameter, and of each shock and variable at date 0


@dataclass(frozen=True)
class Problem:
    """Find the extremum of E Σₜ discountᵗ objective(t), subject to fewer equations than variables."""

    equations: EquationSet
    objective: Expr
    discount: Expr
    place: Place

    def tape(self, outputs: Sequence[Expr]) -> ScalarTape:
        """For their values in the steady state."""

        def key(leaf: Expr) -> Expr:
            if leaf.op == "steady":
                return shock(leaf.name) if leaf.name in self.equations.shocks else variable(leaf.name)
            return leaf.at(0) if leaf.is_dated else leaf

        return ScalarTape(outputs, key)


def with_expectations_as_variables(equations: EquationSet) -> EquationSet:
    """The definition of each EXPECTATION constrains a planner as any other equation does."""
    own = tuple(replace(each, name=f"an expectation in {each.name}") for each in equations.expectations)
    return replace(
        equations,
        variables=(*equations.variables, *(each.left.name for each in own)),
        dynamic=(*equations.dynamic, *own),
        static=(*equations.static, *own),
        expectations=(),
        declared={**equations.declared, **{each.left.name: Place(each.file, each.line) for each in own}},
    )


class Linearised:
    """Some expressions, and their derivatives in dated leaves, in the steady state."""

    def __init__(self, problem: Problem, roots: Sequence[Expr], columns: Sequence[Expr]) -> None:
        column = {leaf: j for j, leaf in reversed(list(enumerate(columns)))}  # the first of equal ones
        cells = {(i, -1): root for i, root in enumerate(roots)}
        for i, root in enumerate(roots):
            cells |= {(i, column[leaf]): each for leaf, each in gradient(root).items() if leaf in column}
        self.derivatives = list(cells.values())[len(roots) :]
        self._cells, self._shape = np.array(list(cells), int).reshape(-1, 2), (len(roots), len(columns) + 1)
        self._tape = problem.tape(list(cells.values()))

    def __call__(self, values: Mapping[Expr, float]) -> Floats:
        """The (roots, columns + 1), with the roots' own values last."""
        matrix = np.zeros(self._shape)
        matrix[*self._cells.T] = self._tape(values)
        return matrix
