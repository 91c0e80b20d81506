"""States that a box should hold besides the ergodic set."""

from itertools import product

import numpy as np

from hpcdsge.methods.bounds.box import Bounds, Box, covering
from hpcdsge.methods.bounds.search import LEAST_STRETCH
from hpcdsge.methods.projection.tensor.solution import TensorSolution
from hpcdsge.numerics import Floats
from hpcdsge.simulation.draws import normals
from hpcdsge.simulation.dynamics import dynamics_of
from hpcdsge.simulation.quadrature import quadrature_for
from hpcdsge.simulation.transition import two_periods
from hpcdsge.symbolic.evaluation import evaluate

_PATHS = 256
_REMEMBERED = 0.3  # of the start, when the paths end: later periods are heavily discounted
_FAINT = 0.05  # standard deviations, of a shift in the shocks
_LEAP = 0.15  # of an axis


def holding_leaps(solution: TensorSolution, box: Box, given: Bounds) -> Box:
    """Widen each axis that the economy leaves by a leap from some corner of the box.

    A stock that adjusts at once goes wherever the other states send it, and there it must be known.
    """
    structure = solution.model.structure
    corners = np.transpose(list(product(*((axis.low, axis.high) for axis in box))))
    variables = dict(zip(structure.all_variables, solution.evaluate(corners), strict=True))
    axes = list(box)
    for row, state in enumerate(structure.states):
        if not state.is_exogenous and state.successor.shift == 0 and state.name not in given:
            shares = np.clip(np.nan_to_num(axes[row].share(variables[state.leaf.name]), nan=0.5), -1, 2)
            first, last = shares.min(), shares.max()
            if first < -_LEAP or last > 1 + _LEAP:
                axes[row] = axes[row].between(min(first, 0), max(last, 1))
    return tuple(axes)


def holding_fears(solution: TensorSolution, box: Box, given: Bounds) -> Box:
    """Widen the box to where agents fear that the economy may go.

    An expectation weighs each shock by its probability times, say, marginal utility. With much risk aversion
    that weight lies on paths which the economy almost never takes. Bounds that leave them out give small
    Euler errors and still a wrong policy.
    """
    feared = _feared_states(solution)
    return box if feared is None else covering(solution.model, box, given, feared, LEAST_STRETCH)


def _feared_states(solution: TensorSolution) -> Floats | None:
    """The (states, points) reached under shocks shifted as the most lopsided expectation weighs them.

    None if that shift is faint.
    """
    model, expectations = solution.model, solution.unknowns.expectations.items
    innovations, weights = quadrature_for("risk_neutral_drift", model)
    with np.errstate(all="ignore"):
        values = two_periods(solution, model.steady_state_point[:, None], innovations)
        shifts = [np.zeros(len(model.shocks.names))]
        for outcomes in evaluate([item.integrand for item in expectations], values):
            if np.all(outcomes > 0) or np.all(outcomes < 0):
                tilted = weights * np.ravel(outcomes)
                shifts.append(tilted @ innovations / tilted.sum())
        lengths = np.linalg.norm(np.nan_to_num(shifts / model.shocks.std, posinf=0, neginf=0), axis=1)
    if lengths.max() < _FAINT:
        return None
    draws = normals(
        len(model.shocks.names), 0, range(_PATHS), dynamics_of(model).burn_in_length(_REMEMBERED), "fears"
    )
    shocks = model.shocks.from_normals(draws) + shifts[lengths.argmax()]
    _, states = solution.paths(shocks, np.tile(model.steady_state_point, (_PATHS, 1)))
    points = states[:, states.shape[1] // 2 :: 4].reshape(-1, len(model.states))
    points = points[np.isfinite(points).all(axis=1)]
    return np.ascontiguousarray(points.T) if len(points) else None
