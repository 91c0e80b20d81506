"""The moves by which a box is found: from milder risk, toward a wider box, and around the ergodic set."""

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
# The 0.5% tails are stretched to about 4.6 standard deviations, and only if 3.6 do not fit.
_STRETCH, LEAST_STRETCH = 1.8, 1.4
CORE_STRETCH, _CORE_DEVIATIONS = 1.2, 3  # the narrowest box that will do, as a stretch of those tails
_SHOCK_STEPS = StepSizes(1.0, growth=1.5, cut=1 / 2, shortest=1 / 32, max_attempts=40)
_WIDENING_STEPS = StepSizes(1.0, growth=1, cut=1 / 2, shortest=1 / 8)
_MOST_WIDENINGS, _MOST_SETBACKS = 6, 2
_LONGEST_WIDENING = 2  # in lengths of an axis: beyond its box, a solution may run away
_SAFE_SHARE = 0.7  # of the way to the widest box that a coarse grid could solve


@dataclass(frozen=True)
class Found(Generic[S]):
    box: Box
    solution: S
    sample: Floats | None = None  # of its ergodic set, if one was drawn
    is_hemmed_in: bool = False  # a wider box was wanted, and could not be solved


class Chart(Protocol):
    """The coordinates in which boxes are drawn, one for each state."""

    origin: Floats  # the steady state
    deviations: float  # standard ones, that the first box spans either way

    def first_box(self, has_margins: bool = True) -> Box: ...

    def coordinates(self, states: Floats) -> Floats: ...


@dataclass(frozen=True, eq=False)
class Search(Generic[S]):
    model: Model
    given: Bounds
    attempt: Attempt[S]
    chart: Chart

    def solved(self, model: Model, box: Box, nearby: S | None) -> Found[S]:
        """With a sample, if any bounds are ours to choose. It is a failure if all paths explode."""
        solution = self.attempt(model, box, nearby)
        is_given = all(name in self.given for name in model.states)
        return Found(box, solution, None if is_given else ergodic_states(solution, _SAMPLE))

    def from_mild_risk(self) -> Found[S]:
        """Let the shocks and a narrow box grow together from nothing, with the box following the economy."""
        model, full = self.model, self.chart.first_box(has_margins=False)
        rests = zip(full, self.chart.origin.tolist(), strict=True)
        point = tuple(replace(axis, low=rest, high=rest) for axis, rest in rests)
        parts = zip(
            model.states, full, part_way(point, full, _CORE_DEVIATIONS / self.chart.deviations), strict=True
        )
        core = tuple(whole if name in self.given else narrow for name, whole, narrow in parts)

        def solve(risk: float, last: Reached[Found[S] | None]) -> Found[S] | ComputationError:
            progress.report(f"shocks at {risk:.0%} of their size")
            milder = replace(
                model, shocks=replace(model.shocks, covariance=risk**2 * model.shocks.covariance)
            )
            box = part_way(point, core, risk) if risk < 1 else core
            if found := last.solution:
                box = self._covering(replace(found, box=box), CORE_STRETCH * risk / last.share)
            return outcome_of(self.solved, model if risk == 1 else milder, box, found and found.solution)

        reached = continuation(solve, None, _SHOCK_STEPS._replace(first=0.5 if core == full else 1.0))
        if reached.solution and reached.share == 1:
            return reached.solution
        raise no_equilibrium(model, reached.share, reached.failed_at, reached.error)

    def toward(self, found: Found[S], box: Box) -> Found[S]:
        """Widen the box to another; or else part of the way, well short of where solving fails."""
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
        return replace(solved[safe], is_hemmed_in=True)

    def holding_economy(self, found: Found[S]) -> Found[S]:
        """Widen the box until it holds the ergodic set of its own solution."""
        setbacks = 0
        for _ in range(_MOST_WIDENINGS):
            if self._covering(found, CORE_STRETCH if found.is_hemmed_in else LEAST_STRETCH) == found.box:
                break
            farthest = tuple(axis.between(-_LONGEST_WIDENING, 1 + _LONGEST_WIDENING) for axis in found.box)
            before, found = found.box, self.toward(found, overlap(self._covering(found, _STRETCH), farthest))
            setbacks += found.is_hemmed_in
            if found.box == before or setbacks == _MOST_SETBACKS:
                break
        return found

    def _covering(self, found: Found[S], stretch: float) -> Box:
        if found.sample is None:
            return found.box
        return covering(self.model, found.box, self.given, self.chart.coordinates(found.sample), stretch)
