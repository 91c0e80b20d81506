"""The box of a tensor grid: what the user says of it, and what the economy asks of it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from hpcdsge.errors import OptionError, unknown
from hpcdsge.kernels.transition import transition_of
from hpcdsge.methods.bounds.room import release_of, rooms_of, sizes_of
from hpcdsge.methods.bounds.signs import is_guarded
from hpcdsge.model.constraints import has_kinks
from hpcdsge.model.linearisation import first_order
from hpcdsge.model.model import Model
from hpcdsge.numerics import Floats
from hpcdsge.numerics.axis import Axis
from hpcdsge.simulation.dynamics import dynamics_of
from hpcdsge.symbolic.expression import Expr

if TYPE_CHECKING:
    import xarray as xr

Box = tuple[Axis, ...]  # one for each state
Bounds = Mapping[str, tuple[float, float]]

DEVIATIONS = 5
_STOCK_MARGIN, _FARTHEST_STOCK = 0.35, 1.0
_SAFE_REACH = 0.5  # of its steady state, within which any stock is trusted to stay positive
_CRAMPED_SHARE = 0.15  # of its room, for a state such as a rate, whose margin would only cost accuracy
_STILL, _STILL_MARGIN = 1e-8, 0.1  # of a state that no shock moves, since a path may start elsewhere
_BEYOND_WALL = 0.15  # of the range of a state held by a constraint, so that its kink is not at the edge
_TAIL = 0.005  # about 2.6 standard deviations


def check_grid_and_bounds(model: Model, grid: Mapping[str, int], bounds: Bounds) -> None:
    for option, names in (("grid", grid), ("bounds", bounds)):
        for name in names:
            if name not in model.states:
                raise OptionError(unknown("state", name, model.states), key=(option, name))
    for name, (low, high) in bounds.items():
        if not low < high:
            cause = f"the bounds of '{name}' must be (low, high), not ({low:g}, {high:g})"
            raise OptionError(cause, key=("bounds", name))
    for name, wanders in zip(model.states, dynamics_of(model).nonstationary_states, strict=True):
        if wanders and name not in bounds:
            cause = (
                f"the state '{name}' has a unit root, so it has no ergodic set: give its bounds, or write "
                "the model without it (with inflation, say, for a price level)"
            )
            raise OptionError(cause, key=("bounds",))


def bounds_of(model: Model, box: Box) -> dict[str, tuple[float, float]]:
    return {name: (axis.low, axis.high) for name, axis in zip(model.states, box, strict=True)}


def box_dataset(model: Model, box: Box) -> xr.Dataset:
    import xarray as xr

    columns = {
        key: ("state", [float(getattr(axis, key)) for axis in box]) for key in ("low", "high", "is_log")
    }
    return xr.Dataset(columns, {"state": list(model.states)})


def box_from(dataset: xr.Dataset) -> Box:
    columns = (dataset[key].values.tolist() for key in ("low", "high", "is_log"))
    return tuple(Axis(low, high, bool(is_log)) for low, high, is_log in zip(*columns, strict=True))


def first_box(model: Model, given: Bounds, has_margins: bool = True) -> Box:
    """Five standard deviations of the linearised economy either way and, if asked, the margins of stocks."""
    return tuple(
        Axis(*given[name], is_log and given[name][0] > 0)
        if name in given
        else _first_axis(model, row, is_log, has_margins)
        for row, (name, is_log) in enumerate(zip(model.states, _logarithmic(model), strict=True))
    )


def _first_axis(model: Model, row: int, is_log: bool, has_margins: bool) -> Axis:
    rest, size = float(model.steady_state_point[row]), float(sizes_of(model)[row])
    deviations, is_stock = (
        DEVIATIONS * dynamics_of(model).state_std,
        row < model.structure.endogenous_state_count,
    )
    reach, release = deviations[row] / size, release_of(model, row, deviations) if is_stock else 0.0
    if reach < _STILL:
        if release:
            low, high = sorted(rest + share * release for share in (-_BEYOND_WALL, 1))
            return Axis(low, high)
        reach = _STILL_MARGIN * min(1, rooms_of(model)[row])
    if is_stock and is_log:  # so far out the linearisation says little, and the solved economy will tell
        reach = min(reach, _FARTHEST_STOCK)
    moves = np.array([-reach, reach, release / size])
    ends = list(rest * np.exp(moves) if is_log else rest + size * moves)
    if is_stock and rest == size and has_margins:
        room = rooms_of(model)[row]
        margin = _STOCK_MARGIN if room >= _STOCK_MARGIN else _CRAMPED_SHARE * room
        ends += [(1 - margin) * rest, (1 + margin) * rest]
    return Axis(float(min(ends)), float(max(ends)), is_log)


def covering(model: Model, box: Box, given: Bounds, sample: Floats, stretch: float) -> Box:
    """The box, widened to hold (states, points) of the ergodic set with its tails stretched by a factor."""
    axes = []
    for name, axis, levels in zip(model.states, box, sample, strict=True):
        low, middle, high = np.nanquantile(axis.share(levels), [_TAIL, 0.5, 1 - _TAIL])
        first, last = (
            end if is_wall else middle + stretch * (end - middle)
            for end, is_wall in zip((low, high), walls_of(levels), strict=True)
        )
        is_kept = name in given or (first >= 0 and last <= 1)
        axes.append(axis if is_kept else axis.between(min(first, 0), max(last, 1)))
    return tuple(axes)


def walls_of(levels: Floats) -> tuple[bool, bool]:
    """Whether a sample piles up at its low end, and at its high end: a constraint lets nothing past."""
    least, low, high, most = np.nanquantile(levels, [0, _TAIL, 1 - _TAIL, 1])
    return bool(low - least < 1e-9 * (high - low)), bool(most - high < 1e-9 * (high - low))


def hull(first: Box, second: Box) -> Box:
    return tuple(
        replace(a, low=min(a.low, b.low), high=max(a.high, b.high))
        for a, b in zip(first, second, strict=True)
    )


def overlap(first: Box, second: Box) -> Box:
    return tuple(
        replace(a, low=max(a.low, b.low), high=min(a.high, b.high))
        for a, b in zip(first, second, strict=True)
    )


def part_way(start: Box, end: Box, share: float) -> Box:
    return tuple(
        replace(b, low=a.low + share * (b.low - a.low), high=a.high + share * (b.high - a.high))
        for a, b in zip(start, end, strict=True)
    )


def gaps(model: Model, box: Box, states: Floats) -> Floats:
    """The distances of (states, points) from the steady state; along a logarithmic axis, to first order."""
    return np.array(
        [
            rest * np.log(levels / rest) if axis.is_log else levels - rest
            for axis, levels, rest in zip(box, states, model.steady_state_point, strict=True)
        ]
    )


def linear_guess(model: Model, controls: Sequence[Expr], box: Box, points: Floats) -> Floats:
    """First-order (controls, points), in logarithms where they apply, so that far corners stay feasible."""
    distances = gaps(model, box, points)
    guesses = []
    for control in controls:
        move = first_order(model).policy[model.structure.all_variables.index(control.name)] @ distances
        rest = model.steady_value(control)
        guesses.append(rest * np.exp(move / rest) if np.abs(move).max() < 3 * rest else rest + move)
    return np.array(guesses)


def _logarithmic(model: Model) -> list[bool]:
    """Stocks that stay positive, and the positive processes that are nearer to linear in their logarithms."""
    count, rest = model.structure.endogenous_state_count, model.steady_state_point
    is_log = rest == sizes_of(model)
    # Debt may change sign, and beside a constraint the linearised economy cannot tell.
    is_near = DEVIATIONS * dynamics_of(model).state_std < _SAFE_REACH * rest
    for row, state in enumerate(model.structure.states[:count]):
        is_log[row] &= is_guarded(model.structure, state.leaf) or (
            is_near[row] and not has_kinks(model.structure)
        )
    if len(rest) > count:
        states = model.structure.states[count:]
        # Each process is moved by its own past and by the shocks, a little up and a little down.
        kicks = 0.01 * np.linspace(1, 2, len(model.shocks.names))[:, None] * [-1, 0, 1]
        low, middle, high = transition_of(model)(rest[count:, None] * np.exp([-0.01, 0, 0.01]), kicks).T
        is_curved = np.abs(low * high - middle**2) < np.abs((low + high - 2 * middle) * middle)
        own = {
            state.leaf.name: flag
            for state, flag in zip(states, is_curved, strict=True)
            if not state.leaf.shift
        }
        is_log[count:] &= [own[state.leaf.name] for state in states]
    return is_log.tolist()
