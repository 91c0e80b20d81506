"""How far a state can move before the economy is unrecognisable: capital far, a gross rate hardly at all."""

from functools import lru_cache

import numpy as np

from hpcdsge.kernels.period import with_controls
from hpcdsge.kernels.resting import constants_of
from hpcdsge.methods.local import SMALLEST_POSITIVE
from hpcdsge.model.calculus import gradient
from hpcdsge.model.evaluation import evaluate
from hpcdsge.model.expression import Expr, variable
from hpcdsge.model.linearisation import first_order
from hpcdsge.model.model import Model
from hpcdsge.numerics import Floats

_NUDGE = 1e-4
_MOST_BEND = 0.15  # an equation's second-order terms, as a share of its first-order ones


@lru_cache(maxsize=16)
def rooms_of(model: Model) -> Floats:
    """For each state, the relative change that doubles a positive control, or that bends an equation."""
    structure, linear, at_rest = model.structure, first_order(model), constants_of(model, {})
    rest = model.steady_states
    steps = np.diag(np.where(np.abs(rest) > SMALLEST_POSITIVE, np.abs(rest), 1))
    moves: dict[Expr, Floats] = {}
    for shift, states in enumerate((steps, linear.transition @ steps)):
        leaves = [variable(name, shift) for name in structure.all_variables]
        leaves += [state.successor if shift else state.leaf for state in structure.states]
        moves.update(zip(leaves, [*linear.policy @ states, *states], strict=True))

    controls = [each for each in with_controls(model).controls if at_rest(each) > SMALLEST_POSITIVE]
    elasticities = [np.abs(moves[control]) / at_rest(control) for control in controls]
    bends = [_bend(model, equation.residual, moves) / _MOST_BEND for equation in structure.conditions]
    return 1 / np.fmax.reduce([np.full(len(rest), 1e-3), *elasticities, *bends])


def _bend(model: Model, residual: Expr, moves: dict[Expr, Floats]) -> Floats:
    """Second-order terms over first-order ones along each move: the less of those in levels and in logs."""
    at_rest = constants_of(model, {})
    slopes = {leaf: slope for leaf, slope in gradient(residual).items() if leaf in moves}
    if not slopes:
        return np.zeros(len(model.states))
    nudges = _NUDGE * np.array([[-1], [0], [1]])
    (near,) = evaluate([residual], lambda leaf: at_rest(leaf) + nudges * moves.get(leaf, 0))
    in_levels = (near[0] + near[2] - 2 * near[1]) / (2 * _NUDGE**2)
    levels = evaluate(list(slopes.values()), at_rest)
    terms = {leaf: slope * moves[leaf] for leaf, slope in zip(slopes, levels, strict=True)}
    positive = [leaf for leaf in terms if at_rest(leaf) > SMALLEST_POSITIVE]
    in_logs = in_levels + sum(terms[leaf] * moves[leaf] / (2 * at_rest(leaf)) for leaf in positive)
    first = sum(map(np.abs, terms.values()))
    # Where nothing in the equation moves, both are rounding error.
    return np.minimum(np.abs(in_levels), np.abs(in_logs)) / (first + 1e-3 * np.max(first) + 1e-300)
