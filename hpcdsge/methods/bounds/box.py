"""A box of bounds on the states: the first guess at one, checks of the user's, and ways to combine them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from hpcdsge.errors import OptionError, unknown
from hpcdsge.kernels.transition import transition_of
from hpcdsge.methods.bounds.linear import linear_economy
from hpcdsge.methods.bounds.scales import distance_off_constraint, near_linear_ranges, state_scales
from hpcdsge.methods.bounds.signs import is_sign_restricted
from hpcdsge.model.constraints import has_kinks
from hpcdsge.model.model import Model
from hpcdsge.numerics import Floats
from hpcdsge.numerics.axis import Axis
from hpcdsge.simulation.crossings import after_jumps, crossings_of
from hpcdsge.simulation.dynamics import dynamics_of
from hpcdsge.symbolic.expression import Expr

if TYPE_CHECKING:
    import xarray as xr

Box = tuple[Axis, ...]  # one for each state
Bounds = Mapping[str, tuple[float, float]]

DEVIATIONS = 5  # standard deviations either side of the steady state, in the first box
_MARGIN, _LARGEST_LOG_RADIUS = 0.35, 1.0  # of a positive endogenous state, relative to its steady state
_SAFE_RADIUS = 0.5  # an endogenous state that moves by less, relative to its steady state, stays positive
_SMALL_MARGIN = 0.15  # of the near-linear range of a state such as a rate, where `_MARGIN` costs accuracy
# A state with less variation than this is constant. It still gets a margin, since a path may start elsewhere.
_CONSTANT, _CONSTANT_MARGIN = 1e-8, 0.1
_BEYOND_CONSTRAINT = 0.15  # of the range of a state held by a constraint, so that its kink is not at the edge
_TAIL = 0.005  # the probability beyond about 2.6 standard deviations


def check_grid_and_bounds(model: Model, grid: Mapping[str, int], bounds: Bounds) -> None:
    """Raise OptionError for an unknown state, an empty range, or a unit root without bounds."""
    for option, names in (("grid", grid), ("bounds", bounds)):
        for name in names:
            if name not in model.states:
                raise OptionError(unknown("state", name, model.states), key=(option, name))
    for name, (low, high) in bounds.items():
        if not low < high:
            cause = f"the bounds of '{name}' must be (low, high), not ({low:g}, {high:g})"
            raise OptionError(cause, key=("bounds", name))
    for name, has_unit_root in zip(model.states, dynamics_of(model).nonstationary_states, strict=True):
        if has_unit_root and name not in bounds:
            cause = (
                f"the state '{name}' has a unit root, so it has no ergodic set: give its bounds, or, if it "
                'is a nominal level such as a price level, use the method "global", which divides it out'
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
    """The first guess at the bounds: five standard deviations of the linearised economy either way.

    Parameters
    ----------
    model : Model
    given : mapping of str to (float, float)
        The user's bounds, which are kept as they are.
    has_margins : bool
        Whether each positive endogenous state also gets a margin of 35% either side of its steady state. The
        margin is smaller if the model is far from linear over that range.

    Returns
    -------
    Box
        One axis for each state, in its level or its logarithm.
    """
    return tuple(
        Axis(*given[name], is_log and given[name][0] > 0)
        if name in given
        else _first_axis(model, row, is_log, has_margins)
        for row, (name, is_log) in enumerate(zip(model.states, _logarithmic(model), strict=True))
    )


def finite_ranges(model: Model) -> dict[int, Axis]:
    """By position, the whole range of each state that is a Markov chain or a discrete shock."""
    shocks = model.shocks
    values = {shocks.names[j]: shocks.mean[j] + points for j, (points, _) in shocks.points.items()}
    values |= {chain.variable: np.array(chain.levels) for chain in shocks.chains.values()}
    names = enumerate(state.leaf.name for state in model.structure.states)
    return {row: Axis(*values[name][[0, -1]].tolist()) for row, name in names if name in values}


def _after_jumps(model: Model, row: int) -> list[float]:
    """Where a discrete shock or a jump takes an exogenous state: a rare one is many deviations out."""
    if row < model.structure.endogenous_state_count or not (model.shocks.points or crossings_of(model).axes):
        return []
    levels = after_jumps(model, model.steady_state_point[:, None])[row]
    return list(levels[np.isfinite(levels)])


def _first_axis(model: Model, row: int, is_log: bool, has_margins: bool) -> Axis:
    if row in finite_ranges(model):
        return finite_ranges(model)[row]
    steady, size = float(model.steady_state_point[row]), float(state_scales(model)[row])
    deviations = DEVIATIONS * linear_economy(model).state_std
    radius, is_endogenous = deviations[row] / size, row < model.structure.endogenous_state_count
    if is_endogenous and radius > _CONSTANT and (sample := linear_economy(model).sample) is not None:
        # Such a state is skewed, and a little way past its constraint there is no equilibrium.
        return Axis(float(sample[row].min()), float(sample[row].max()), is_log)
    off_constraint = distance_off_constraint(model, row, deviations) if is_endogenous else 0.0
    if radius < _CONSTANT:
        if off_constraint:
            low, high = sorted(steady + share * off_constraint for share in (-_BEYOND_CONSTRAINT, 1))
            return Axis(low, high)
        radius = _CONSTANT_MARGIN * min(1, near_linear_ranges(model)[row])
    if is_endogenous and is_log:  # the linearisation says little so far out; the search may widen the axis
        radius = min(radius, _LARGEST_LOG_RADIUS)
    moves = np.array([-radius, radius, off_constraint / size])
    ends = list(steady * np.exp(moves) if is_log else steady + size * moves)
    ends += [level for level in _after_jumps(model, row) if level > 0 or not is_log]
    if is_endogenous and steady == size and has_margins:
        linear_range = near_linear_ranges(model)[row]
        margin = _MARGIN if linear_range >= _MARGIN else _SMALL_MARGIN * linear_range
        ends += [(1 - margin) * steady, (1 + margin) * steady]
    return Axis(float(min(ends)), float(max(ends)), is_log)


def covering(model: Model, box: Box, given: Bounds, sample: Floats, stretch: float) -> Box:
    """Widen a box to hold a sample of states, with some distance to spare.

    Parameters
    ----------
    model : Model
    box : Box
    given : mapping of str to (float, float)
        The user's bounds. Their axes are not changed.
    sample : ndarray (states, points)
    stretch : float
        Each axis must reach this multiple of the distance from the sample's median to its 0.5% and 99.5%
        quantiles. At an end where the sample piles up, it need only reach the quantile.

    Returns
    -------
    Box
    """
    axes, finite = [], {model.states[row] for row in finite_ranges(model)}
    for name, axis, levels in zip(model.states, box, sample, strict=True):
        low, middle, high = np.nanquantile(axis.share(levels), [_TAIL, 0.5, 1 - _TAIL])
        first, last = (
            end if is_constrained else middle + stretch * (end - middle)
            for end, is_constrained in zip((low, high), piles_up_at_ends(levels), strict=True)
        )
        if name in finite:  # nothing lies beyond its values
            first, last = np.nanquantile(axis.share(levels), [0, 1]).round(9)
        is_kept = name in given or (first >= 0 and last <= 1)
        axes.append(axis if is_kept else axis.between(min(first, 0), max(last, 1)))
    return tuple(axes)


def piles_up_at_ends(levels: Floats) -> tuple[bool, bool]:
    """Whether a sample has a mass point at its low end, and at its high end, as at a binding constraint."""
    least, low, high, most = np.nanquantile(levels, [0, _TAIL, 1 - _TAIL, 1])
    return bool(low - least < 1e-9 * (high - low)), bool(most - high < 1e-9 * (high - low))


def hull(first: Box, second: Box) -> Box:
    """The smallest box that holds both."""
    return tuple(
        replace(a, low=min(a.low, b.low), high=max(a.high, b.high))
        for a, b in zip(first, second, strict=True)
    )


def overlap(first: Box, second: Box) -> Box:
    """The intersection of two boxes."""
    return tuple(
        replace(a, low=max(a.low, b.low), high=min(a.high, b.high))
        for a, b in zip(first, second, strict=True)
    )


def part_way(start: Box, end: Box, share: float) -> Box:
    """The box whose bounds lie a `share` of the way from those of `start` to those of `end`."""
    return tuple(
        replace(b, low=a.low + share * (b.low - a.low), high=a.high + share * (b.high - a.high))
        for a, b in zip(start, end, strict=True)
    )


def state_deviations(model: Model, box: Box, states: Floats) -> Floats:
    """The deviations of (states, points) from the steady state x̄: x − x̄, or x̄ log(x/x̄) on a log axis."""
    return np.array(
        [
            steady * np.log(levels / steady) if axis.is_log else levels - steady
            for axis, levels, steady in zip(box, states, model.steady_state_point, strict=True)
        ]
    )


def linear_guess(model: Model, controls: Sequence[Expr], box: Box, points: Floats) -> Floats:
    """The first-order (controls, points). Positive ones are log-linear, so that corners stay feasible."""
    distances = state_deviations(model, box, points)
    guesses = []
    for control in controls:
        move = linear_economy(model).policy[model.structure.all_variables.index(control.name)] @ distances
        steady = model.steady_value(control)
        guesses.append(steady * np.exp(move / steady) if np.abs(move).max() < 3 * steady else steady + move)
    return np.array(guesses)


def _logarithmic(model: Model) -> list[bool]:
    """Which axes are in logs: endogenous states that stay positive, and processes nearer to log-linear."""
    count, steady = model.structure.endogenous_state_count, model.steady_state_point
    is_log = steady == state_scales(model)
    # Debt may change sign. With a constraint, the linearised economy cannot tell whether it will.
    is_near = DEVIATIONS * linear_economy(model).state_std < _SAFE_RADIUS * steady
    for row, state in enumerate(model.structure.states[:count]):
        is_log[row] &= is_sign_restricted(model.structure, state.leaf) or (
            is_near[row] and not has_kinks(model.structure)
        )
    if len(steady) > count:
        states = model.structure.states[count:]
        # Each process is moved by its own past and by the shocks, a little up and a little down.
        shocks = 0.01 * np.linspace(1, 2, len(model.shocks.names))[:, None] * [-1, 0, 1]
        low, middle, high = transition_of(model)(steady[count:, None] * np.exp([-0.01, 0, 0.01]), shocks).T
        is_curved = np.abs(low * high - middle**2) < np.abs((low + high - 2 * middle) * middle)
        by_leaf = dict(zip((state.leaf for state in states), is_curved, strict=True))
        is_log[count:] &= [by_leaf[state.leaf.at(0)] for state in states]  # a lag follows its process
    return is_log.tolist()
