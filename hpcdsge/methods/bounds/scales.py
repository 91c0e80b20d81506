"""The scale of each state: its size, and how far it can move while the model stays nearly linear.

Capital can move far from its steady state in that sense, and a gross interest rate hardly at all.
"""

from functools import lru_cache

import numpy as np

from hpcdsge.kernels.period import with_controls
from hpcdsge.kernels.steady_values import SMALLEST_POSITIVE, constants_of, is_positive, size_of, unit_for
from hpcdsge.methods.bounds.linear import linear_economy
from hpcdsge.model.constraints import constraints_of
from hpcdsge.model.model import Model
from hpcdsge.numerics import Floats
from hpcdsge.symbolic.calculus import gradient
from hpcdsge.symbolic.evaluation import evaluate
from hpcdsge.symbolic.expression import ZERO, Expr, variable

_DIFFERENCE_STEP = 1e-4
_MOST_RATIO = 0.15  # of an equation's second-order terms to its first-order ones


def state_scales(model: Model) -> Floats:
    """The absolute value of each state's steady state, or 1 where that is zero."""
    return np.array([size_of(model, state.leaf.name) for state in model.structure.states])


@lru_cache(maxsize=16)
def near_linear_ranges(model: Model) -> Floats:
    """For each state, the relative change over which the model stays nearly linear.

    It is the least change that doubles a positive control to first order, or that makes an equation's
    second-order terms 15% of its first-order ones.
    """
    steady_value, changes = constants_of(model, {}), first_order_changes(model, np.diag(state_scales(model)))
    controls = [each for each in with_controls(model).controls if is_positive(model, each.name)]
    elasticities = [np.abs(changes[control]) / steady_value(control) for control in controls]
    ratios = [_curvature(model, each.residual, changes) / _MOST_RATIO for each in model.structure.conditions]
    return 1 / np.fmax.reduce([np.full(len(model.states), 1e-3), *elasticities, *ratios])


def distance_off_constraint(model: Model, row: int, deviations: Floats) -> float:
    """How far an endogenous state may move off a constraint that binds on it in the steady state.

    The linearised economy never leaves such a constraint, so it gives the state no variance. The distance
    used instead is the one that changes the constraint's multiplier by as much as the other states do.

    Parameters
    ----------
    model : Model
    row : int
        The state's position in `model.states`.
    deviations : ndarray (states,)
        How far each state moves.

    Returns
    -------
    float
        The distance, signed toward the side where the constraint is slack. Zero if none binds on the state.
    """
    steady_value, state = constants_of(model, {}), model.structure.states[row].successor
    is_held = deviations[row] < SMALLEST_POSITIVE * state_scales(model)[row]
    for sides in ((each.slack, each.complement) for each in constraints_of(model) if each.complement):
        # The equation may not tell which side is the multiplier, but here it is the one that is not zero.
        slack, multiplier = sorted(
            sides, key=lambda side: abs(evaluate([side], steady_value)[0]) / unit_for(model, side)
        )
        level, direction = evaluate([slack, gradient(slack).get(state, ZERO)], steady_value)
        if abs(level) < SMALLEST_POSITIVE * unit_for(model, slack) and (direction or is_held):
            terms = _terms(model, multiplier, first_order_changes(model, np.eye(len(deviations))))
            effects = sum(terms.values(), np.zeros(len(deviations)))
            if effects[row]:  # held through other variables, it is freed by what lowers the multiplier
                return float(
                    np.sign(direction or -effects[row]) * (abs(effects) @ deviations) / abs(effects[row])
                )
    return 0.0


def first_order_changes(model: Model, steps: Floats) -> dict[Expr, Floats]:
    """The first-order changes in today's and tomorrow's variables, for (states, steps) of changes."""
    structure, linear, changes = model.structure, linear_economy(model), dict[Expr, Floats]()
    for shift, states in enumerate((steps, linear.transition @ steps)):
        leaves = [variable(name, shift) for name in structure.all_variables]
        leaves += [state.successor if shift else state.leaf for state in structure.states]
        changes.update(zip(leaves, [*linear.policy @ states, *states], strict=True))
    return changes


def _terms(model: Model, expression: Expr, changes: dict[Expr, Floats]) -> dict[Expr, Floats]:
    """The first-order change in an expression that is due to each variable."""
    derivatives = {leaf: each for leaf, each in gradient(expression).items() if leaf in changes}
    levels = evaluate(list(derivatives.values()), constants_of(model, {}))
    return {leaf: level * changes[leaf] for leaf, level in zip(derivatives, levels, strict=True)}


def _curvature(model: Model, residual: Expr, changes: dict[Expr, Floats]) -> Floats:
    """The ratio of second-order to first-order terms along each change: the lesser of levels and logs."""
    steady_value, terms = constants_of(model, {}), _terms(model, residual, changes)
    if not terms:
        return np.zeros(len(model.states))
    steps = _DIFFERENCE_STEP * np.array([[-1], [0], [1]])
    (near,) = evaluate([residual], lambda leaf: steady_value(leaf) + steps * changes.get(leaf, 0))
    in_levels = (near[0] + near[2] - 2 * near[1]) / (2 * _DIFFERENCE_STEP**2)
    positive = [leaf for leaf in terms if steady_value(leaf) == size_of(model, leaf.name)]
    in_logs = in_levels + sum(terms[leaf] * changes[leaf] / (2 * steady_value(leaf)) for leaf in positive)
    first = sum(map(np.abs, terms.values()))
    # Where nothing in the equation changes, both are rounding error.
    return np.minimum(np.abs(in_levels), np.abs(in_logs)) / (first + 1e-3 * np.max(first) + 1e-300)
