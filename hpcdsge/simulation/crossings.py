"""The directions in which next period's shocks cross the breaks of an expectation, and where they do."""

from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache

import numpy as np
from scipy import special

from hpcdsge.errors import ComputationError
from hpcdsge.kernels.transition import transition_of
from hpcdsge.model.breaks import Break, breaks_of
from hpcdsge.model.distributions import GivenMoments
from hpcdsge.model.linearisation import first_order
from hpcdsge.model.model import Model
from hpcdsge.model.shocks import Shocks
from hpcdsge.numerics import Floats
from hpcdsge.simulation.dynamics import dynamics_of
from hpcdsge.symbolic.calculus import differentiate
from hpcdsge.symbolic.evaluation import Tape
from hpcdsge.symbolic.expression import ONE, ZERO, Expr, leads, leaves, shifted, shock, variable

_PROBES, _SCAN = 24, np.linspace(-8, 8, 641) + 1e-3
_FAR = 4  # deviations, which take a shock past any moving cut that matters
_STEEP = 2  # the change in a sigmoid's argument, over one deviation, that Gauss's rule no longer follows
_MOST_BESIDE_SIGMOIDS = 3  # shocks; with more, their nodes cost too much, and are left to the accuracy check
_NEW_DIRECTION = 0.2  # the sine of the angle to the earlier axes from which a break gets one of its own
_MOST_MOVING, _MOST_PIECES = 2, 1024  # axes with cuts that move; and pieces in the product of the others


@dataclass
class Axis:
    """A direction among the shocks' independent normal scores, and the breaks that cut it."""

    direction: Floats
    breaks: list[Break]
    cuts: list[float] | None = None  # unless they move with the states or with other shocks
    is_flat: bool = False  # nothing changes between the cuts
    narrowest: float = np.inf  # the usual width of the narrowest piece


@dataclass
class Crossings:
    """The axes along which to integrate piecewise, and the shocks that remain when those are fixed."""

    others: Shocks
    axes: list[Axis] = field(default_factory=list)
    missed: list[Break] = field(default_factory=list)  # for want of room for more axes
    has_other_kinks: bool = False


@lru_cache(maxsize=32)
def crossings_of(
    model: Model, integrands: tuple[Expr, ...] | None = None, moving: tuple[bool, ...] | None = None
) -> Crossings:
    """Find the axes for `breaks_of` the integrands, among the continuous shocks that are `moving`."""
    shocks, found = model.shocks.continuous, breaks_of(model.structure, integrands)
    if moving is not None:
        shocks = replace(shocks, covariance=shocks.covariance * np.outer(moving, moving))
    breaks = [each for each in found if not each.is_constraint]
    result = Crossings(shocks, has_other_kinks=len(breaks) < len(found))
    if np.count_nonzero(shocks.std) <= _MOST_BESIDE_SIGMOIDS:
        breaks += breaks_of(model.structure, integrands, smoothed=True)
    if not breaks or not shocks.std.any():
        return result

    # 1. Each break gets an axis across it, unless an earlier one will do.
    axes, loadings = list[Axis](), list[Floats]()
    for each in breaks:
        probe = _Probe(model, shocks, each.gap)
        if each.is_smoothed and not probe.slope > _STEEP:
            continue
        if not len(normals := probe.normals()):
            continue
        if probe.slope and not probe.is_within_reach(_main(shocks, normals)):
            result.has_other_kinks |= not each.is_smoothed
            continue
        known = np.reshape([axis.direction for axis in axes], (-1, normals.shape[1]))
        beyond = normals - normals @ known.T @ known
        if np.square(beyond).sum(axis=1).mean() > _NEW_DIRECTION**2:
            axes.append(Axis(_main(shocks, beyond), [each]))
        else:
            axes[np.square(normals @ known.T).sum(axis=0).argmax()].breaks.append(each)
        loadings.append(normals)

    # 2. The cuts along each. Across an axis that other breaks lean on, the integrand is steep.
    pieces = 1
    for axis in axes:
        leaning = sum(np.abs(normals @ axis.direction).max() > 1e-6 for normals in loadings)
        _find_cuts(model, shocks, axis, leaning == len(axis.breaks), integrands or ())
        own = 24 if axis.cuts is None else (len(axis.cuts) + 1) * (1 if axis.is_flat else 3)
        count = sum(each.cuts is None for each in (*result.axes, axis))
        if pieces * own > _MOST_PIECES * (1 + count) or count > _MOST_MOVING:
            result.missed += [each for each in axis.breaks if not each.is_smoothed]
        else:
            result.axes.append(axis)
            pieces *= own

    known = np.reshape([axis.direction for axis in result.axes], (-1, len(shocks.names)))
    factor = shocks.factor - shocks.factor @ known.T @ known
    factor[np.linalg.norm(factor, axis=1) < 1e-6 * shocks.std] = 0
    result.others = replace(shocks, covariance=factor @ factor.T)
    result.has_other_kinks |= bool(result.missed)
    return result


def after_jumps(model: Model, states: Floats, are_fixed: bool = False) -> Floats:
    """The (states, points × outcomes) with the exogenous ones a period on, after each discrete outcome.

    Those are the points of the discrete shocks, and both sides of each cut, however rare. If the cuts
    `are_fixed`, those that move are left out.
    """
    shocks, split = model.shocks, model.structure.endogenous_state_count
    scores = [np.zeros(len(shocks.names))]
    for axis in crossings_of(model).axes:
        ends = (
            [-_FAR, _FAR] * (not are_fixed)
            if axis.cuts is None
            else np.add.outer([cut for cut in axis.cuts if abs(cut) < 5], [-1e-3, 1e-3]).flat
        )
        scores += [end * axis.direction for end in ends]
    nodes, _ = shocks.with_points(shocks.continuous.from_normals(np.array(scores)), np.ones(len(scores)))
    following = states.repeat(len(nodes), axis=1)
    following[split:] = transition_of(model)(following[split:], np.tile(nodes.T, states.shape[1]))
    return following


def _main(shocks: Shocks, normals: Floats) -> Floats:
    """The direction nearest to all the rows. Only Gaussian shocks can be turned and stay independent."""
    direction = np.linalg.svd(normals, full_matrices=False)[2][0]
    direction /= direction[largest := np.abs(direction).argmax()]
    is_kept = ~np.isin(shocks.names, [*shocks.distributions]) & (np.abs(direction) > 1e-7)
    direction = np.where(is_kept, direction, 0) if is_kept[largest] else np.eye(len(direction))[largest]
    return direction / np.linalg.norm(direction)


def _find_cuts(
    model: Model, shocks: Shocks, axis: Axis, is_alone: bool, integrands: tuple[Expr, ...]
) -> None:
    probes = [_Probe(model, shocks, each.gap) for each in axis.breaks]
    by_gap = [probe.cuts(axis.direction) for probe in probes]
    by_probe = [_distinct(np.concatenate(cuts)) for cuts in zip(*by_gap, strict=True)]
    widths = [np.diff(cuts[np.abs(cuts) < 4]).min(initial=np.inf) for cuts in by_probe]
    smoothed = [4 / probe.slope for probe, each in zip(probes, axis.breaks, strict=True) if each.is_smoothed]
    axis.narrowest = min([float(np.quantile(widths, 0.2, method="lower")), *smoothed])

    moved = [name for name, load in zip(shocks.names, shocks.factor @ axis.direction, strict=True) if load]
    is_same = all(
        len(cuts) == len(by_probe[0]) and np.allclose(cuts, by_probe[0], 0, 1e-6) for cuts in by_probe
    )
    if isinstance(given := shocks.distributions.get(moved[0]), GivenMoments):  # it has only so many values
        cuts = special.ndtri(np.cumsum(given.support[1]).clip(0, 1))
        axis.cuts, axis.is_flat = cuts[np.abs(cuts) < 5].tolist(), True
    elif is_alone and is_same and not smoothed and not any(probe.holds_today for probe in probes):
        roots = [*(each.residual for each in model.structure.equations), *integrands]
        seeds = (leaf for leaf in leaves(*roots) if leaf.op == "shock" and leaf.name in moved)
        axis.cuts = by_probe[0].tolist()
        axis.is_flat = all(each is ZERO for leaf in seeds for each in differentiate(roots, {leaf: ONE}))


def _distinct(cuts: Floats) -> Floats:
    return np.sort(cuts)[np.diff(np.sort(cuts), prepend=-np.inf) > 1e-7]


class _Probe:
    """A gap at some states around the ergodic set. Processes are exact, and all else is of first order."""

    def __init__(self, model: Model, shocks: Shocks, gap: Expr) -> None:
        self._model, self._shocks, self._gap, self._tape = model, shocks, gap, Tape([gap])
        structure, random = model.structure, np.random.default_rng(0)
        self._split, self._steady = structure.endogenous_state_count, model.steady_state_point[:, None]
        try:
            self._policy = first_order(model).policy
        except ComputationError:  # a global method may solve the model all the same
            self._policy = np.zeros((len(structure.all_variables), len(model.states)))
        variances, vectors = np.linalg.eigh(dynamics_of(model).state_covariance)
        draws = random.standard_normal((len(variances), _PROBES))
        self._states = self._steady + vectors * np.sqrt(np.abs(variances)) @ draws
        self._scores, earlier, discrete = random.standard_normal((3, _PROBES, len(shocks.names)))
        self._discrete = model.shocks.from_normals(discrete) * (shocks.std == 0)
        self._states = self._following(self._states, model.shocks.from_normals(2 * earlier))

    @property
    def holds_today(self) -> bool:
        """Whether anything but tomorrow's continuous shocks can move the gap."""
        model, seen, waiting = self._model, set[Expr](), leaves(self._gap)
        discrete = {model.shocks.names[j] for j in model.shocks.points}
        while waiting:
            if (leaf := waiting.pop()).is_dated and leaf not in seen:
                if leaf.shift < 1 or leaf.name in discrete or leaf.name in model.structure.endogenous:
                    return True
                seen.add(leaf)
                law = model.structure.processes.get(leaf.name)
                waiting += leaves(*shifted([law.residual], 1)) if law else []
        return False

    @cached_property
    def _gradients(self) -> Floats:
        steps = 1e-4 * np.eye(self._scores.shape[1])
        up, down = (self._values(self._scores[:, None] + sign * steps) for sign in (1, -1))
        rounding = 1e-13 * max(abs(self._model.steady_value(x)) for x in leaves(self._gap) if x.is_dated)
        changes = np.nan_to_num(up - down, posinf=0, neginf=0)
        return np.where(np.abs(changes) > rounding, changes / 2e-4, 0)

    @property
    def slope(self) -> float:
        """The gap's usual change over one deviation of the shocks."""
        return float(np.median(np.linalg.norm(self._gradients, axis=1)))

    def normals(self) -> Floats:
        """The gap's gradients in the scores, of length one, as (probes, shocks). Zeros are left out."""
        gradients = self._gradients.copy()
        if not gradients.any() and any(x.name in self._model.structure.endogenous for x in leads(self._gap)):
            gradients += np.diag(self._shocks.factor) > 0  # the first order may miss how a variable moves
        lengths = np.linalg.norm(gradients, axis=1, keepdims=True)
        return (gradients / np.where(lengths, lengths, 1))[lengths[:, 0] > 0]

    def is_within_reach(self, direction: Floats) -> bool:
        """False for a guard, such as max(c(+1), 1e-8), that no shock comes near."""
        values = self._along(direction, np.tile(_SCAN[::40], (_PROBES, 1)))
        low, high = np.nanmin(values), np.nanmax(values)
        return bool(min(abs(low), abs(high)) * np.sign(low * high) < high - low)

    def cuts(self, direction: Floats) -> list[Floats]:
        """For each probe, where the gap changes sign along the direction."""
        values = self._along(direction, np.tile(_SCAN, (_PROBES, 1)))
        rows, cells = np.nonzero(np.diff(values > 0) & np.isfinite(np.diff(values)))
        low, width = _SCAN[cells], _SCAN[1] - _SCAN[0]
        for _ in range(8 if len(rows) else 0):
            signs = self._along(direction, low[:, None] + np.linspace(0, width, 33), rows) > 0
            low, width = low + np.diff(signs).argmax(axis=1) * width / 32, width / 32
        return [low[rows == row] for row in range(_PROBES)]

    def _along(self, direction: Floats, places: Floats, rows: slice | np.ndarray = slice(None)) -> Floats:
        across = self._scores - np.outer(self._scores @ direction, direction)
        return self._values(across[rows, None] + places[..., None] * direction, rows)

    def _values(self, scores: Floats, rows: slice | np.ndarray = slice(None)) -> Floats:
        """The gap (probes, draws) after scores (probes, draws, shocks)."""
        model, values = self._model, dict[Expr, Floats]()
        innovations = (self._shocks.from_normals(scores) + self._discrete[rows, None]).reshape(
            -1, scores.shape[2]
        )
        today = self._states[:, rows].repeat(scores.shape[1], axis=1)
        for shift, states in enumerate((today, self._following(today, innovations))):
            for state, row in zip(model.structure.states, states, strict=True):
                values.setdefault(state.successor if shift else state.leaf, row)
            for leaf in leaves(self._gap):
                if leaf.op == "variable" and leaf.shift == shift:
                    values.setdefault(leaf, self._variable(leaf.name, states))
        for name, row in zip(model.shocks.names, (innovations + model.shocks.mean).T, strict=True):
            values[shock(name, 1)] = row
        # A lag that is no state, which only a user's integrand can hold, is taken at the steady state.
        (gap,) = self._tape(lambda leaf: values[leaf] if leaf in values else model.steady_value(leaf))
        return np.reshape(gap, scores.shape[:2])

    def _variable(self, name: str, states: Floats) -> Floats:
        row = self._policy[self._model.structure.all_variables.index(name)]
        return self._model.steady_value(variable(name)) + row @ (states - self._steady)

    def _following(self, states: Floats, innovations: Floats) -> Floats:
        following, model = states.copy(), self._model
        known = [state.leaf for state in model.structure.states]
        for row, state in zip(following, model.structure.states[: self._split], strict=False):
            is_lag = state.successor in known
            row[:] = (
                states[known.index(state.successor)] if is_lag else self._variable(state.leaf.name, states)
            )
        following[self._split :] = transition_of(model)(states[self._split :], innovations.T)
        return following
