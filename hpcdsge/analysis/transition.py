"""From today's states to the values of everything that an equation can hold, today and tomorrow."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from hpcdsge.analysis.paths import BLOCK_NUMBERS
from hpcdsge.analysis.roots import pointwise_roots
from hpcdsge.model.calculus import differentiate
from hpcdsge.model.evaluation import Tape
from hpcdsge.model.expression import ONE, Expr, leaves, shifted, shock, variable
from hpcdsge.model.model import Model
from hpcdsge.model.structure import Structure
from hpcdsge.numerics import Floats
from hpcdsge.numerics.graphs import ordered_components
from hpcdsge.solution import Solution


class Values(dict[Expr, Any]):
    """The number or array of each leaf. Call it from a Tape."""

    def __init__(self, model: Model) -> None:
        super().__init__()
        self.model = model

    def __call__(self, leaf: Expr) -> Any:
        return self[leaf] if leaf.is_dated else self.model.at_rest(leaf)

    def add_period(self, shift: int, states: Floats, variables: Floats) -> None:
        """Add the (states, ...) and (all variables, ...) of today (0) or tomorrow (1)."""
        structure = self.model.structure
        for state, row in zip(structure.states, states, strict=True):
            self.setdefault(state.leaf.at(state.leaf.shift + shift), row)
        for name, row in zip(structure.all_variables, variables, strict=True):
            self.setdefault(variable(name, shift), row)

    def replacing(self, leaf: Expr, value: Floats) -> Callable[[Expr], Any]:
        return lambda other: value if other is leaf else self(other)


def two_periods(solution: Solution, states: Floats, innovations: Floats) -> Values:
    """Today's values, each (points,), and tomorrow's, each (nodes, points), for (nodes, shocks)."""
    model = solution.model
    shape = (len(innovations), states.shape[1])
    values = Values(model)
    values.add_period(0, states, solution.evaluate(np.ascontiguousarray(states)))
    for name, mean, column in zip(model.shocks.names, model.shocks.mean, innovations.T, strict=True):
        values[shock(name, 1)] = mean + column[:, None]
    for law in model.structure.derived(_Law, lambda: _laws_of(model.structure)):
        law.advance(values, shape)

    following = np.empty((len(states), *shape))
    for row, state in zip(following, model.structure.states, strict=True):
        row[:] = values[state.successor]
    # Kernels index grids by the states, so they are never given one that is not a number.
    undefined = ~np.isfinite(following).all(axis=0)
    following[:, undefined] = model.steady_states[:, None]
    variables = solution.evaluate(following.reshape(len(states), undefined.size)).reshape(-1, *shape)
    variables[:, undefined] = np.nan
    values.add_period(1, following, variables)
    return values


def expected(outcomes: Floats, weights: Floats) -> Floats:
    """The mean over nodes, of something that may not depend on them."""
    if np.ndim(outcomes) < 2:
        return outcomes
    return weights @ outcomes


def point_runs(model: Model, points: int, nodes: int) -> list[slice]:
    """Runs of points small enough that their values at every node fit in a block."""
    size = max(BLOCK_NUMBERS // (nodes * (len(model.structure.all_variables) + 16)), 1)
    return [slice(first, first + size) for first in range(0, points, size)]


@dataclass(frozen=True, eq=False)
class _Law:
    """The equations that together give tomorrow's value of some exogenous processes."""

    unknowns: list[Expr]
    tape: Tape  # the value itself if `is_explicit`, else the residuals and then their Jacobian
    is_explicit: bool

    def advance(self, values: Values, shape: tuple[int, int]) -> None:
        if self.is_explicit:
            values[self.unknowns[0]] = self.tape(values)[0]
            return
        count = len(self.unknowns)

        def system(guess: Floats) -> tuple[Floats, Floats]:
            values.update(zip(self.unknowns, guess, strict=True))
            outputs = np.array([np.broadcast_to(output, shape) for output in self.tape(values)])
            return outputs[:count], outputs[count:].reshape(count, count, *shape)

        today = np.array([np.broadcast_to(values[leaf.at(0)], shape) for leaf in self.unknowns])
        values.update(zip(self.unknowns, pointwise_roots(system, today, 1e-10), strict=True))


def _laws_of(structure: Structure) -> list[_Law]:
    equations = list(structure.processes.values())
    unknowns = [variable(name) for name in structure.processes]
    needs = [[unknowns.index(leaf) for leaf in law.dated if leaf in unknowns] for law in equations]
    laws = []
    for block in ordered_components(needs):
        tomorrow = [unknowns[j].at(1) for j in block]
        first, unknown = equations[block[0]], unknowns[block[0]]
        if len(block) == 1 and first.left is unknown and unknown not in leaves(first.right):
            laws.append(_Law(tomorrow, Tape(shifted([first.right], 1)), True))
            continue
        residuals = shifted([equations[j].residual for j in block], 1)
        slopes = [differentiate([residual], {leaf: ONE})[0] for residual in residuals for leaf in tomorrow]
        laws.append(_Law(tomorrow, Tape([*residuals, *slopes]), False))
    return laws
