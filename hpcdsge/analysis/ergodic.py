"""Where a solved economy goes."""

from collections.abc import Mapping

import numpy as np

from hpcdsge.analysis.draws import normals
from hpcdsge.analysis.dynamics import dynamics_of
from hpcdsge.analysis.paths import blocks_of, position_of, run_paths
from hpcdsge.errors import ComputationError, OptionError
from hpcdsge.model.model import Model
from hpcdsge.numerics import Floats
from hpcdsge.solution import Solution

Box = Mapping[str, tuple[float, float]]

_POINTS_PER_CHAIN = 8
_BOX_QUANTILE = 0.001


def ergodic_states(solution: Solution, count: int, seed: int = 0) -> Floats:
    """The (states, count) of points from the ergodic distribution; fewer if some chains explode.

    Short chains start at the steady state, burn in for as long as the model's persistence asks, and are
    then sampled at intervals. They come in pairs with mirrored draws, which steadies averages.
    """
    model = solution.model
    burn_in = dynamics_of(model).periods_to_forget()
    spacing = burn_in // 12
    periods = burn_in + spacing * (_POINTS_PER_CHAIN - 1) + 1
    samples = []
    for pairs in blocks_of(model, -(-count // (2 * _POINTS_PER_CHAIN)), 2 * periods):
        draws = normals(len(model.shocks.names), seed, pairs, periods, "ergodic")
        paths = run_paths(solution, model.shocks.from_normals(np.concatenate([draws, -draws])))
        sample = paths.states[:, burn_in::spacing].copy()
        sample[~paths.sound] = np.nan
        samples.append(sample)
    by_date = np.concatenate(samples).swapaxes(0, 1)
    points = by_date.reshape(by_date.shape[0] * by_date.shape[1], -1 if model.states else 0)[:count]
    points = points[np.isfinite(points).all(axis=1)]
    if len(points) == 0:
        raise ComputationError(
            "the solution has no ergodic set: every path exploded or left the model's domain"
        )
    return np.ascontiguousarray(points.T)


def ergodic_mean(solution: Solution, seed: int = 0) -> Floats:
    """The mean of the states. One that has none, because of a unit root, stays at its steady value."""
    model = solution.model
    mean = ergodic_states(solution, 8192, seed).mean(axis=1)
    is_shock = np.array([state.leaf.op == "shock" for state in model.structure.states], bool)
    return np.where(dynamics_of(model).wandering_states | is_shock, model.states_at_rest, mean)


def check_box(model: Model, box: Box, option: str) -> None:
    for name, (low, high) in box.items():
        position_of(name, model.states, "state", option)
        if low > high:
            raise OptionError(f"the range of '{name}' must be (low, high), not {low, high}", key=(option,))


def box_around(model: Model, states: Floats, given: Box) -> Floats:
    """The (states, 2) of a box that holds 99.8% of each row of `states`, where `given` does not say.

    An endogenous state that never moves gets 10% either side, since it could start elsewhere.
    """
    box = np.empty((len(states), 2))
    for row, state in enumerate(model.structure.states):
        low, high = np.quantile(states[row], [_BOX_QUANTILE, 1 - _BOX_QUANTILE])
        if high - low <= 1e-4 * abs(high) + 1e-12 and not state.is_exogenous:
            margin = 0.1 * abs(high) if abs(high) > 1e-9 else 0.1
            low, high = low - margin, high + margin
        box[row] = given.get(state.name, (low, high))
    return box


def slices_through(centre: Floats, box: Floats, count: int) -> Floats:
    """The (states, states, count) of points: along `[:, s]` state s crosses the box, the rest at `centre`."""
    points = np.empty((len(box), len(box), count))
    points[:] = centre[:, None, None]
    for row, (low, high) in enumerate(box):
        points[row, row] = np.linspace(low, high, count)
    return points
