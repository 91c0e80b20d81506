"""Where agents fear that the economy may go.

An expectation weighs each shock by its probability times, say, marginal utility. With much risk aversion
that weight lies on paths which the economy almost never takes. Bounds that leave them out give small Euler
errors and still a wrong policy.
"""

from collections.abc import Sequence

import numpy as np

from hpcdsge.analysis.draws import normals
from hpcdsge.analysis.dynamics import dynamics_of
from hpcdsge.analysis.transition import two_periods
from hpcdsge.kernels.expectations import Expectation
from hpcdsge.model.evaluation import evaluate
from hpcdsge.numerics import Floats
from hpcdsge.solution import Solution

_NODES, _PATHS = 5, 256
_REMEMBERED = 0.3  # of the start, when the paths end: later periods are heavily discounted
_FAINT = 0.05  # standard deviations, of a shift in the shocks


def feared_states(solution: Solution, expectations: Sequence[Expectation]) -> Floats | None:
    """The (states, points) reached under shocks shifted as the most lopsided expectation weighs them.

    None if that shift is faint.
    """
    model = solution.model
    innovations, weights = model.shocks.quadrature(_NODES)
    with np.errstate(all="ignore"):
        values = two_periods(solution, model.states_at_rest[:, None], innovations)
        shifts = [np.zeros(len(model.shocks.names))]
        for outcomes in evaluate([item.integrand for item in expectations], values):
            if np.all(outcomes > 0) or np.all(outcomes < 0):
                tilted = weights * np.ravel(outcomes)
                shifts.append(tilted @ innovations / tilted.sum())
        lengths = np.linalg.norm(np.nan_to_num(shifts / model.shocks.std, posinf=0, neginf=0), axis=1)
    if lengths.max() < _FAINT:
        return None
    draws = normals(
        len(model.shocks.names), 0, range(_PATHS), dynamics_of(model).periods_to_forget(_REMEMBERED), "fears"
    )
    shocks = model.shocks.from_normals(draws) + shifts[lengths.argmax()]
    _, states = solution.paths(shocks, np.tile(model.states_at_rest, (_PATHS, 1)))
    points = states[:, states.shape[1] // 2 :: 4].reshape(-1, len(model.states))
    points = points[np.isfinite(points).all(axis=1)]
    return np.ascontiguousarray(points.T) if len(points) else None
