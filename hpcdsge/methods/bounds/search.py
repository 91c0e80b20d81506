"""The search for bounds: the ways to a box that can be solved and that holds the ergodic set."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Generic, Protocol, TypeVar

import numpy as np

from hpcdsge import progress
from hpcdsge.errors import ComputationError, ConvergenceError
from hpcdsge.methods.bounds.box import Bounds, Box, covering, hull, overlap, part_way
from hpcdsge.methods.bounds.linear import linear_economy
from hpcdsge.methods.strategies import outcome_of
from hpcdsge.model.model import Model
from hpcdsge.numerics import Floats
from hpcdsge.numerics.continuation import Reached, StepSizes, continuation
from hpcdsge.simulation.ergodic import ergodic_states
from hpcdsge.solution import Solution

S = TypeVar("S", bound=Solution)
Attempt = Callable[[Model, Box, S | None], S]

_SAMPLE = 2048
# Arguments of `covering`. A box that does not span about 3.6 standard deviations is widened to about 4.6.
_STRETCH, LEAST_STRETCH = 1.8, 1.4
_CORE_STRETCH, _CORE_DEVIATIONS = 1.2, 3  # the narrowest acceptable box, as a stretch and in deviations
_NARROWED = 1.55, 0.2  # a box that is given up: its new stretch, and the least share of each axis that stays
_MUCH_NARROWER = 0.9
_SHOCK_STEPS = StepSizes(0.5, growth=1.5, cut=1 / 2, shortest=1 / 32)
_WIDENING_STEPS = StepSizes(1.0, growth=1, cut=1 / 2, shortest=1 / 8)
_MOST_WIDENINGS = 12
_SAFE_SHARE = 0.7  # of the way to the widest box that a coarse grid could solve
# Shocks are probably in percent if less than this share of them is solved, and a process varies by more.
_SUSPECT_SHARE, _SUSPECT_STD = 0.25, 0.4


@dataclass(frozen=True)
class Found(Generic[S]):
    """A box, and the model's solution on it."""

    box: Box
    solution: S
    sample: Floats | None = None  # (states, points) from the solution's ergodic set, if any were drawn
    widening_failed: bool = False  # a wider box was wanted, and could not be solved


class Coordinates(Protocol):
    """The coordinates in which boxes are drawn, one for each state: the states' own, or rotated ones."""

    origin: Floats  # the steady state
    deviations: float  # the standard deviations that the first box spans either way

    def first_box(self, has_margins: bool = True) -> Box: ...

    def from_states(self, states: Floats) -> Floats: ...


@dataclass(frozen=True, eq=False)
class Search(Generic[S]):
    """The ways to a solved box. Each `from_…` is one strategy, and raises ComputationError if it fails.

    Parameters
    ----------
    model : Model
    given : mapping of str to (float, float)
        The user's bounds.
    attempt : callable
        `attempt(model, box, guess)` solves cheaply, and raises ComputationError if it fails. `guess` is a
        solution to start from, or None for the first-order one. `model` may have smaller shocks than the true
        model, and must then stay in this process.
    coordinates : Coordinates
        In which the boxes are drawn.
    widenings : sequence of callable
        Each takes a solution, its box and `given`, and returns a wider box that the method would prefer.
    """

    model: Model
    given: Bounds
    attempt: Attempt[S]
    coordinates: Coordinates
    widenings: Sequence[Callable[[S, Box, Bounds], Box]] = ()

    @property
    def has_free_bounds(self) -> bool:
        return any(name not in self.given for name in self.model.states)

    def from_wide_box(self) -> Found[S]:
        """Solve on the first box, with its margins, and widen it as far as is needed."""
        return self._widened(self._solved(self.model, self.coordinates.first_box(), None))

    def from_narrow_box(self) -> Found[S]:
        """Solve on a box of three standard deviations, and let it grow for as long as it can be solved."""
        return self._grown(self._solved(self.model, self._narrow_box(), None))

    def from_small_shocks(self) -> Found[S]:
        """Like `from_narrow_box`, by a homotopy that scales the shocks and the box up from zero together.

        Its error says how far it came, which tells a model with no equilibrium from a solver's failure.
        """
        model, point, narrow = self.model, self._point(), self._narrow_box()

        def solve(size: float, last: Reached[Found[S] | None]) -> Found[S] | ComputationError:
            progress.report(f"shocks at {size:.0%} of their size")
            shocks = replace(model.shocks, covariance=size**2 * model.shocks.covariance)
            scaled = model if size == 1 else replace(model, shocks=shocks)
            box = part_way(point, narrow, size) if size < 1 else narrow
            if found := last.solution:
                box = self._covering(replace(found, box=box), _CORE_STRETCH * size / last.share)
            return outcome_of(self._solved, scaled, box, found and found.solution)

        reached = continuation(solve, None, _SHOCK_STEPS)
        if reached.solution and reached.share == 1:
            return self._grown(reached.solution)
        raise _no_equilibrium(model, reached.share, reached.failed_at, reached.error)

    def narrowed(self, found: Found[S]) -> Found[S] | None:
        """The same solution with a box of about four standard deviations, if that is much narrower.

        A fine grid has points nearer to the corners than a coarse one, and there may be no equilibrium there.
        """
        if found.sample is None:
            return None
        (stretch, kept), least = _NARROWED, []
        sample = self.coordinates.from_states(found.sample)
        for name, axis, levels in zip(self.model.states, found.box, sample, strict=True):
            low = float(np.clip(axis.share(np.median(levels)), 0, 1)) * (1 - kept)
            least.append(axis if name in self.given else axis.between(low, low + kept))
        box = overlap(found.box, self._covering(replace(found, box=tuple(least)), stretch))
        return replace(found, box=box, widening_failed=True) if _is_much_narrower(box, found.box) else None

    def wider_box(self, box: Box, solution: S) -> Box | None:
        """The box that a solution needs, if it was solved on one that is much narrower."""
        found = self._sampled(box, solution)
        wider = box if self._covering(found, _CORE_STRETCH) == box else self._covering(found, _STRETCH)
        for widening in self.widenings if self.has_free_bounds else ():
            wider = widening(solution, wider, self.given)
        return wider if _is_much_narrower(box, wider) else None

    def _point(self) -> Box:
        axes = zip(self.coordinates.first_box(), self.coordinates.origin.tolist(), strict=True)
        return tuple(replace(axis, low=origin, high=origin) for axis, origin in axes)

    def _narrow_box(self) -> Box:
        full = self.coordinates.first_box(has_margins=False)
        narrow = part_way(self._point(), full, _CORE_DEVIATIONS / self.coordinates.deviations)
        return tuple(full[i] if name in self.given else narrow[i] for i, name in enumerate(self.model.states))

    def _solved(self, model: Model, box: Box, guess: S | None) -> Found[S]:
        return self._sampled(box, self.attempt(model, box, guess))

    def _sampled(self, box: Box, solution: S) -> Found[S]:
        """Sample the ergodic set, unless all bounds are given. Raises ComputationError if it explodes."""
        return Found(box, solution, ergodic_states(solution, _SAMPLE) if self.has_free_bounds else None)

    def _grown(self, found: Found[S]) -> Found[S]:
        plain = self.coordinates.first_box(has_margins=False)
        return self._widened(self._widen(found, hull(found.box, plain)))

    def _widened(self, found: Found[S]) -> Found[S]:
        """Widen the box until it holds the ergodic set of its own solution, and then as `widenings` ask."""
        for _ in range(_MOST_WIDENINGS):
            if self._covering(found, _CORE_STRETCH if found.widening_failed else LEAST_STRETCH) == found.box:
                break
            found = self._widen(found, self._covering(found, _STRETCH))
            if found.widening_failed:
                break
        for widening in self.widenings if self.has_free_bounds else ():
            if not found.widening_failed:
                found = self._widen(found, widening(found.solution, found.box, self.given))
        return found

    def _widen(self, found: Found[S], box: Box) -> Found[S]:
        """Widen to `box` by continuation. If that fails, stop well short of the widest box solved."""
        if box == found.box:
            return found
        solved: dict[float, Found[S]] = {}

        def solve(share: float, last: Reached[Found[S]]) -> Found[S] | ComputationError:
            solved[last.share] = last.solution
            progress.report("widening the bounds")
            trial = box if share == 1 else part_way(found.box, box, share)
            return outcome_of(self._solved, self.model, trial, last.solution.solution)

        reached = continuation(solve, found, _WIDENING_STEPS)
        if reached.share == 1:
            return reached.solution
        safe = max(share for share in solved if share <= _SAFE_SHARE * reached.share)
        return replace(solved[safe], widening_failed=True)

    def _covering(self, found: Found[S], stretch: float) -> Box:
        if found.sample is None:
            return found.box
        sample = self.coordinates.from_states(found.sample)
        return covering(self.model, found.box, self.given, sample, stretch)


def _is_much_narrower(inner: Box, outer: Box) -> bool:
    return any(b.share(a.high) - b.share(a.low) < _MUCH_NARROWER for a, b in zip(inner, outer, strict=True))


def _no_equilibrium(
    model: Model, reached: float, failed: float, failure: ComputationError | None
) -> ConvergenceError:
    """The error for a model that was solved with its shocks scaled by `reached`, but not by `failed`."""
    # A shock that is itself a state is often standard normal, and scaled in the equations.
    is_process = [state.is_exogenous and state.leaf.op != "shock" for state in model.structure.states]
    stds = linear_economy(model).state_std
    relative = stds * is_process / np.maximum(np.abs(model.steady_state_point), 1)
    if reached:
        what = (
            f"the model was solved with its shocks and bounds at {reached:.0%} of their size, but no "
            "equilibrium was found beyond. There may be none with shocks so large, or none in the "
            "corners of the domain"
        )
    else:
        what = f"the model was not solved even with its shocks and bounds at {failed:.0%} of their size"
    if reached < _SUSPECT_SHARE and relative.max() > _SUSPECT_STD:
        row = relative.argmax()
        what += (
            f". '{model.states[row]}' has a standard deviation of {stds[row]:.3g}: if the shocks are given "
            "in percent, divide them by 100, since a global method needs their true size"
        )
    return ConvergenceError(f"{what}. The last attempt: {failure}")
