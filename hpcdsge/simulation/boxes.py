"""The boxes of states over which solutions are judged and drawn."""

from collections.abc import Mapping

import numpy as np

from hpcdsge.errors import OptionError
from hpcdsge.kernels.steady_values import size_of
from hpcdsge.model.model import Model
from hpcdsge.numerics import Floats
from hpcdsge.simulation.lookup import position_of

Box = Mapping[str, tuple[float, float]]

_BOX_QUANTILE = 0.001


def check_box(model: Model, box: Box) -> None:
    for name, (low, high) in box.items():
        position_of(name, model.states, "state", "box")
        if low > high:
            raise OptionError(f"the range of '{name}' must be (low, high), not {low, high}", key=("box",))


def box_around(model: Model, states: Floats, given: Box) -> Floats:
    """A box (states, 2) that holds 99.8% of each row of `states`, except where `given` sets the range.

    An endogenous state that never moves gets 10% either side, since it could start elsewhere.
    """
    box = np.empty((len(states), 2))
    for row, state in enumerate(model.structure.states):
        low, high = np.quantile(states[row], [_BOX_QUANTILE, 1 - _BOX_QUANTILE])
        size = size_of(model, state.leaf.name)
        if high - low <= 1e-4 * abs(high) + 1e-12 * size and not state.is_exogenous:
            margin = 0.1 * (abs(high) if abs(high) > 1e-9 * size else size)
            low, high = low - margin, high + margin
        box[row] = given.get(state.name, (low, high))
    return box


def slices_through(centre: Floats, box: Floats, count: int) -> Floats:
    """Points (states, states, count). Along `[:, s]`, state s crosses the box; the rest are at `centre`."""
    points = np.empty((len(box), len(box), count))
    points[:] = centre[:, None, None]
    for row, (low, high) in enumerate(box):
        points[row, row] = np.linspace(low, high, count)
    return points


def plane_through(centre: Floats, axes: Mapping[int, Floats]) -> Floats:
    """Points (states, *axes) on a tensor grid of some states, by position. The rest are at `centre`."""
    points = np.multiply.outer(centre, np.ones([len(axis) for axis in axes.values()]))
    for row, values in zip(axes, np.meshgrid(*axes.values(), indexing="ij"), strict=True):
        points[row] = values
    return points


def flattened(points: Floats) -> Floats:
    """Reshape (states, ...) to a contiguous (states, points), even if there are no states."""
    return np.ascontiguousarray(points.reshape(len(points), int(np.prod(points.shape[1:]))))
