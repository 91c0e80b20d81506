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
_PERSISTENCE = 0.3  # paths end when this share of a deviation is left, as later periods count for little
_NEGLIGIBLE_SHIFT = 0.05  # of the shocks' mean, in standard deviations
_OVERSHOOT = 0.15  # the share of an axis by which next period's state may pass a bound


def cover_next_states(solution: TensorSolution, box: Box, given: Bounds) -> Box:
    """Widen each axis along which the economy goes far out of the box in one period, from some corner.

    An endogenous state with little persistence goes wherever the other states send it, and the solution must
    be accurate there too.
    """
    structure = solution.model.structure
    corners = np.transpose(list(product(*((axis.low, axis.high) for axis in box))))
    variables = dict(zip(structure.all_variables, solution.evaluate(corners), strict=True))
    axes = list(box)
    for row, state in enumerate(structure.states):
        if not state.is_exogenous and state.successor.shift == 0 and state.name not in given:
            shares = np.clip(np.nan_to_num(axes[row].share(variables[state.leaf.name]), nan=0.5), -1, 2)
            first, last = shares.min(), shares.max()
            if first < -_OVERSHOOT or last > 1 + _OVERSHOOT:
                axes[row] = axes[row].between(min(first, 0), max(last, 1))
    return tuple(axes)


def cover_risk_adjusted_paths(solution: TensorSolution, box: Box, given: Bounds) -> Box:
    """Widen the box to hold paths drawn with risk-adjusted probabilities.

    An expectation weighs each shock by its probability times an integrand, such as marginal utility. With
    high risk aversion, that weight lies on paths which the economy almost never takes. Bounds that leave them
    out give small Euler errors and still a wrong policy.
    """
    sample = _risk_adjusted_states(solution)
    return box if sample is None else covering(solution.model, box, given, sample, LEAST_STRETCH)


def _risk_adjusted_states(solution: TensorSolution) -> Floats | None:
    """The (states, points) reached when the shocks have their risk-adjusted mean, or None if it is tiny.

    Each expectation gives such a mean, with its integrand as the weight. The largest is used.
    """
    model, expectations = solution.model, solution.unknowns.expectations.items
    rule = quadrature_for("risk_neutral_drift", model)
    with np.errstate(all="ignore"):
        values = two_periods(solution, model.steady_state_point[:, None], rule.innovations)
        weights = rule.weights_at(values).ravel()
        shifts = [np.zeros(len(model.shocks.names))]
        for outcomes in evaluate([item.integrand for item in expectations], values):
            if np.all(outcomes > 0) or np.all(outcomes < 0):
                tilted = weights * np.ravel(outcomes)
                shifts.append(tilted @ rule.innovations / tilted.sum())
        lengths = np.linalg.norm(np.nan_to_num(shifts / model.shocks.std, posinf=0, neginf=0), axis=1)
    if lengths.max() < _NEGLIGIBLE_SHIFT:
        return None
    periods = dynamics_of(model).burn_in_length(_PERSISTENCE)
    draws = normals(len(model.shocks.names), 0, range(_PATHS), periods, "fears")  # the name seeds the draws
    shocks = model.shocks.from_normals(draws) + shifts[lengths.argmax()]
    _, states = solution.paths(shocks, np.tile(model.steady_state_point, (_PATHS, 1)))
    points = states[:, states.shape[1] // 2 :: 4].reshape(-1, len(model.states))
    points = points[np.isfinite(points).all(axis=1)]
    return np.ascontiguousarray(points.T) if len(points) else None
