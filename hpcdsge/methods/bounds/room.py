"""How far a state can move before the economy is unrecognisable: capital far, a gross rate hardly at all."""

from functools import lru_cache

import numpy as np

from hpcdsge.kernels.period import with_controls
from hpcdsge.kernels.steady_values import SMALLEST_POSITIVE, constants_of, is_positive, size_of
from hpcdsge.model.constraints import constraints_of
from hpcdsge.model.linearisation import first_order
from hpcdsge.model.model import Model
from hpcdsge.numerics import Floats
from hpcdsge.symbolic.calculus import gradient
from hpcdsge.symbolic.evaluation import evaluate
from hpcdsge.symbolic.expression import Expr, variable

_NUDGE = 1e-4
_MOST_BEND = 0.15  # an equation's second-order terms, as a share of its first-order ones


def sizes_of(model: Model) -> Floats:
    """Each state's steady value without its sign, or 1 if that is zero."""
    return np.array([size_of(model, state.leaf.name) for state in model.structure.states])


@lru_cache(maxsize=16)
def rooms_of(model: Model) -> Floats:
    """For each state, the relative change that doubles a positive control, or that bends an equation."""
    structure, steady_value, rest = model.structure, constants_of(model, {}), model.steady_state_point
    moves = linear_moves(model, np.diag(sizes_of(model)))
    controls = [each for each in with_controls(model).controls if is_positive(model, each.name)]
    elasticities = [np.abs(moves[control]) / steady_value(control) for control in controls]
    bends = [_bend(model, equation.residual, moves) / _MOST_BEND for equation in structure.conditions]
    return 1 / np.fmax.reduce([np.full(len(rest), 1e-3), *elasticities, *bends])


def release_of(model: Model, row: int, deviations: Floats) -> float:
    """How far, and which way, a stock may go that a constraint holds in the steady state; or zero.

    That is as far as moves the constraint's multiplier as much as `deviations` of the other states do.
    """
    steady_value, stock = constants_of(model, {}), model.structure.states[row].successor
    for constraint in constraints_of(model):
        slopes = gradient(constraint.slack)
        if constraint.complement is None or stock not in slopes:
            continue
        slack, way = evaluate([constraint.slack, slopes[stock]], steady_value)
        terms = _terms(model, constraint.complement, linear_moves(model, np.eye(len(deviations))))
        swings = np.abs(sum(terms.values(), np.zeros(len(deviations))))
        if abs(slack) < SMALLEST_POSITIVE and swings[row] > 0:
            return float(np.sign(way) * (swings @ deviations) / swings[row])
    return 0.0


def linear_moves(model: Model, steps: Floats) -> dict[Expr, Floats]:
    """To first order, each leaf's expected move for each column of (states, steps)."""
    structure, linear, moves = model.structure, first_order(model), dict[Expr, Floats]()
    for shift, states in enumerate((steps, linear.transition @ steps)):
        leaves = [variable(name, shift) for name in structure.all_variables]
        leaves += [state.successor if shift else state.leaf for state in structure.states]
        moves.update(zip(leaves, [*linear.policy @ states, *states], strict=True))
    return moves


def _terms(model: Model, expression: Expr, moves: dict[Expr, Floats]) -> dict[Expr, Floats]:
    """What each leaf's moves add to an expression."""
    slopes = {leaf: slope for leaf, slope in gradient(expression).items() if leaf in moves}
    levels = evaluate(list(slopes.values()), constants_of(model, {}))
    return {leaf: level * moves[leaf] for leaf, level in zip(slopes, levels, strict=True)}


def _bend(model: Model, residual: Expr, moves: dict[Expr, Floats]) -> Floats:
    """Second-order terms over first-order ones along each move: the less of those in levels and in logs."""
    steady_value, terms = constants_of(model, {}), _terms(model, residual, moves)
    if not terms:
        return np.zeros(len(model.states))
    nudges = _NUDGE * np.array([[-1], [0], [1]])
    (near,) = evaluate([residual], lambda leaf: steady_value(leaf) + nudges * moves.get(leaf, 0))
    in_levels = (near[0] + near[2] - 2 * near[1]) / (2 * _NUDGE**2)
    positive = [leaf for leaf in terms if steady_value(leaf) == size_of(model, leaf.name)]
    in_logs = in_levels + sum(terms[leaf] * moves[leaf] / (2 * steady_value(leaf)) for leaf in positive)
    first = sum(map(np.abs, terms.values()))
    # Where nothing in the equation moves, both are rounding error.
    return np.minimum(np.abs(in_levels), np.abs(in_logs)) / (first + 1e-3 * np.max(first) + 1e-300)
