"""The steps of the search for bounds: a homotopy in the shocks' size, and widening a box that is solved."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Generic, Protocol, TypeVar

from hpcdsge import progress
from hpcdsge.errors import ComputationError
from hpcdsge.methods.bounds.attempts import no_equilibrium, outcome_of
from hpcdsge.methods.bounds.box import Bounds, Box, covering, overlap, part_way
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
CORE_STRETCH, _CORE_DEVIATIONS = 1.2, 3  # the narrowest acceptable box, as a stretch and in deviations
_SHOCK_STEPS = StepSizes(1.0, growth=1.5, cut=1 / 2, shortest=1 / 32, max_attempts=40)
_WIDENING_STEPS = StepSizes(1.0, growth=1, cut=1 / 2, shortest=1 / 8)
_MOST_WIDENINGS, _MOST_FAILURES = 6, 2
_LONGEST_WIDENING = 2  # in lengths of an axis, since paths may explode where a solution extrapolates
_SAFE_SHARE = 0.7  # of the way to the widest box that a coarse grid could solve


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
    """The steps that `domain.solve_on_domain` combines. It describes the fields."""

    model: Model
    given: Bounds
    attempt: Attempt[S]
    coordinates: Coordinates

    def solved(self, model: Model, box: Box, guess: S | None) -> Found[S]:
        """Solve on a box and, unless all bounds are given, sample the ergodic set.

        Raises ComputationError if the solve fails, or if all simulated paths explode.
        """
        solution = self.attempt(model, box, guess)
        is_given = all(name in self.given for name in model.states)
        return Found(box, solution, None if is_given else ergodic_states(solution, _SAMPLE))

    def homotopy_in_shock_size(self) -> Found[S]:
        """Solve on a narrow box by continuation, scaling the shocks and the box up from zero together.

        The box is widened along the way to follow the ergodic set. Raises ConvergenceError if the shocks
        cannot be brought to their full size.
        """
        model, full = self.model, self.coordinates.first_box(has_margins=False)
        origin = self.coordinates.origin.tolist()
        point = tuple(replace(axis, low=x, high=x) for axis, x in zip(full, origin, strict=True))
        narrow = part_way(point, full, _CORE_DEVIATIONS / self.coordinates.deviations)
        core = tuple(full[i] if name in self.given else narrow[i] for i, name in enumerate(model.states))

        def solve(size: float, last: Reached[Found[S] | None]) -> Found[S] | ComputationError:
            progress.report(f"shocks at {size:.0%} of their size")
            shocks = replace(model.shocks, covariance=size**2 * model.shocks.covariance)
            scaled = model if size == 1 else replace(model, shocks=shocks)
            box = part_way(point, core, size) if size < 1 else core
            if found := last.solution:
                box = self._covering(replace(found, box=box), CORE_STRETCH * size / last.share)
            return outcome_of(self.solved, scaled, box, found and found.solution)

        reached = continuation(solve, None, _SHOCK_STEPS._replace(first=0.5 if core == full else 1.0))
        if reached.solution and reached.share == 1:
            return reached.solution
        raise no_equilibrium(model, reached.share, reached.failed_at, reached.error)

    def widen(self, found: Found[S], box: Box) -> Found[S]:
        """Widen to `box` by continuation. If that fails, stop well short of the widest box solved."""
        if box == found.box:
            return found
        solved: dict[float, Found[S]] = {}

        def solve(share: float, last: Reached[Found[S]]) -> Found[S] | ComputationError:
            solved[last.share] = last.solution
            progress.report("widening the bounds")
            trial = box if share == 1 else part_way(found.box, box, share)
            return outcome_of(self.solved, self.model, trial, last.solution.solution)

        reached = continuation(solve, found, _WIDENING_STEPS)
        if reached.share == 1:
            return reached.solution
        safe = max(share for share in solved if share <= _SAFE_SHARE * reached.share)
        return replace(solved[safe], widening_failed=True)

    def cover_ergodic_set(self, found: Found[S]) -> Found[S]:
        """Widen the box until it holds the ergodic set of its own solution."""
        failures = 0
        for _ in range(_MOST_WIDENINGS):
            if self._covering(found, CORE_STRETCH if found.widening_failed else LEAST_STRETCH) == found.box:
                break
            farthest = tuple(axis.between(-_LONGEST_WIDENING, 1 + _LONGEST_WIDENING) for axis in found.box)
            before, found = found.box, self.widen(found, overlap(self._covering(found, _STRETCH), farthest))
            failures += found.widening_failed
            if found.box == before or failures == _MOST_FAILURES:
                break
        return found

    def _covering(self, found: Found[S], stretch: float) -> Box:
        if found.sample is None:
            return found.box
        sample = self.coordinates.from_states(found.sample)
        return covering(self.model, found.box, self.given, sample, stretch)
