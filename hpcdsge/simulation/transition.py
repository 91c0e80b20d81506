"""From today's states to the values of everything that an equation can hold, today and tomorrow."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from hpcdsge.kernels.transition import transition_of
from hpcdsge.model.model import Model
from hpcdsge.numerics import Floats
from hpcdsge.simulation.paths import BLOCK_NUMBERS
from hpcdsge.simulation.quadrature import quadrature_for
from hpcdsge.solution import Solution
from hpcdsge.symbolic.evaluation import Tape
from hpcdsge.symbolic.expression import Expr, shock, variable

_NEGLIGIBLE = 1e-4


class Values(dict[Expr, Any]):
    """The number or array of each leaf, as a Tape asks for it. Parameters come from the model."""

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

    def add_next_shocks(self, innovations: Floats) -> None:
        """Add tomorrow's shocks, from their innovations (shocks, ...)."""
        for name, mean, row in zip(self.model.shocks.names, self.model.shocks.mean, innovations, strict=True):
            self[shock(name, 1)] = mean + row


def one_period(solution: Solution, states: Floats) -> Values:
    """Today's values, each (points,)."""
    values = Values(solution.model)
    values.add_period(0, states, solution.evaluate(np.ascontiguousarray(states)))
    return values


def two_periods(
    solution: Solution, states: Floats, innovations: Floats, weights: Floats | None = None
) -> Values:
    """Evaluate a solution today, and tomorrow at each quadrature node.

        y = g(s),    s' = h(s, y, ε'),    y' = g(s')

    Parameters
    ----------
    solution : Solution
    states : ndarray, shape (states, points)
    innovations : ndarray, shape (nodes, shocks)
        The values of ε'.
    weights : ndarray, shape (nodes,), optional
        If given, `fill_tails` is applied.

    Returns
    -------
    Values
        Today's are each (points,), and tomorrow's (nodes, points). y' is NaN where s' is not finite.
    """
    model = solution.model
    shape = (len(innovations), states.shape[1])
    values = one_period(solution, states)
    values.add_next_shocks(innovations.T[:, :, None])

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
    if weights is not None:
        fill_tails(model, variables, weights)
    values.add_period(1, following, variables)
    return values


def fill_tails(model: Model, values: Floats, weights: Floats) -> None:
    """Where (rows, nodes, points) is undefined only at nodes of negligible weight, copy the likeliest node.

    A normal shock has no bounds, so most models are undefined somewhere in its tails. A discrete shock's
    points all count, however unlikely.
    """
    is_lost = ~np.isfinite(values).all(axis=0)
    if is_lost.any() and not model.shocks.points:
        nodes, points = np.nonzero(is_lost & (np.abs(weights) @ is_lost <= _NEGLIGIBLE))
        values[:, nodes, points] = values[:, weights.argmax(), points]


def expected(outcomes: Floats, weights: Floats) -> Floats:
    """The weighted mean of (nodes, points) over the nodes. Outcomes known today are returned as they are."""
    if np.ndim(outcomes) < 2:
        return outcomes
    return weights @ outcomes if weights.ndim == 1 else (weights * outcomes).sum(axis=0)


def conditional_means(
    solution: Solution, integrands: list[Expr], states: Floats, known: dict[Expr, Floats], nodes: int | None
) -> Floats:
    """Today's expectations (integrands, points) at (states, points), by quadrature.

    `known` gives the (points,) of any leaves that are not to come from the decision rules, such as long lags.
    """
    rule = quadrature_for("analysis", solution.model, nodes, integrands=tuple(integrands))
    tape, means = Tape(integrands), np.empty((len(integrands), states.shape[1]))
    for part in point_blocks(solution.model, states.shape[1], len(rule.weights)):
        values = two_periods(solution, states[:, part], rule.innovations)
        values.update({leaf: row[part] for leaf, row in known.items()})
        weights = rule.weights_at(values)
        for row, outcomes in zip(means, tape(values), strict=True):
            row[part] = expected(outcomes, weights)
    return means


def point_blocks(model: Model, points: int, nodes: int) -> list[slice]:
    """Divide points into blocks small enough for their values at every quadrature node to fit in memory."""
    size = max(BLOCK_NUMBERS // (nodes * (len(model.structure.all_variables) + 16)), 1)
    return [slice(first, first + size) for first in range(0, points, size)]
