"""From today's states to the values of everything that an equation can hold, today and tomorrow."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from hpcdsge.kernels.transition import transition_of
from hpcdsge.model.model import Model
from hpcdsge.numerics import Floats
from hpcdsge.simulation.paths import BLOCK_NUMBERS
from hpcdsge.solution import Solution
from hpcdsge.symbolic.expression import Expr, shock, variable


class Values(dict[Expr, Any]):
    """The number or array of each leaf. Call it from a Tape."""

    def __init__(self, model: Model, symbols: Mapping[Expr, Any] | None = None) -> None:
        super().__init__(symbols or {})
        self.model = model

    def __call__(self, leaf: Expr) -> Any:
        return self[leaf] if leaf.is_dated or leaf in self else self.model.steady_value(leaf)

    def add_period(self, shift: int, states: Floats, variables: Floats) -> None:
        """Add the (states, ...) and (all variables, ...) of today (0) or tomorrow (1)."""
        structure = self.model.structure
        for state, row in zip(structure.states, states, strict=True):
            self.setdefault(state.leaf.at(state.leaf.shift + shift), row)
        for name, row in zip(structure.all_variables, variables, strict=True):
            self.setdefault(variable(name, shift), row)


def one_period(solution: Solution, states: Floats) -> Values:
    """Today's values, each (points,)."""
    values = Values(solution.model)
    values.add_period(0, states, solution.evaluate(np.ascontiguousarray(states)))
    return values


def two_periods(solution: Solution, states: Floats, innovations: Floats) -> Values:
    """Today's values, each (points,), and tomorrow's, each (nodes, points), for (nodes, shocks)."""
    model = solution.model
    shape = (len(innovations), states.shape[1])
    values = one_period(solution, states)
    for name, mean, column in zip(model.shocks.names, model.shocks.mean, innovations.T, strict=True):
        values[shock(name, 1)] = mean + column[:, None]

    split, following = model.structure.endogenous_state_count, np.empty((len(states), *shape))
    for row, state in zip(following[:split], model.structure.states, strict=False):
        row[:] = values[state.successor]
    if split < len(states):
        following[split:] = transition_of(model).at_nodes(states[split:], innovations).swapaxes(1, 2)
    # Kernels index grids by the states, so they are never given one that is not a number.
    undefined = ~np.isfinite(following).all(axis=0)
    following[:, undefined] = model.steady_state_point[:, None]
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
