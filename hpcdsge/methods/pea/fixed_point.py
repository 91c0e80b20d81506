"""The coefficients that a regression on their own simulation gives back."""

from itertools import count
from typing import NamedTuple

import numpy as np
from numpy.linalg import norm

from hpcdsge.methods.pea.options import Options
from hpcdsge.methods.pea.steps import Stepper, Trial
from hpcdsge.numerics import Floats
from hpcdsge.numerics.anderson import Anderson
from hpcdsge.numerics.continuation import Reached, StepSizes, continuation
from hpcdsge.progress import report

_FIRST_REACH, _WIDENING, _WIDEST = 5.0, 1.5, 1e4  # of the moving bounds, in standard deviations
_NEARLY = 3e-3  # they move once the coefficients are this near to a fixed point within them
_MEMORY = 6
_PATIENCE = 8  # accelerated iterations that bring it no nearer
_FARTHEST = 1.0  # a longer Newton step is not worth trying
_ROUGH = 1e-3  # the tolerance of a fixed point that serves only as a start
_VARIANCE_STEPS = StepSizes(0.25, growth=2, cut=1 / 4, shortest=1 / 300, shortest_relative=1 / 30)
_DAMPED_RUN, _LEAST_DAMPING = 50, 1e-3


class Fit(NamedTuple):
    coefficients: Floats  # NaN if it failed
    iterations: int
    failure: str  # empty if it converged
    solved_share: float = 1.0  # the largest share of the shocks' size at which a fixed point was found


def fit(stepper: Stepper, options: Options, replication: int) -> Fit:
    search = _Search(stepper, options, replication)
    with np.errstate(all="ignore"):
        found = search.run()
    if found is None:
        nothing = np.full(stepper.start.coefficients.shape, np.nan)
        return Fit(nothing, search.iterations, search.failure, search.solved**0.5)
    return Fit(stepper.coefficients_at(found.point + found.newton), search.iterations, "")


class _Search:
    def __init__(self, stepper: Stepper, options: Options, replication: int) -> None:
        self.stepper, self.options, self.replication = stepper, options, replication
        self.iterations, self.failure, self.reach = 0, "", _FIRST_REACH
        self.solved = 0.0  # as a share of the shocks' variance
        self.directions = stepper.start.stages[-1]
        self.origin = np.zeros((len(stepper.start.coefficients), self.directions))

    def run(self) -> Trial | None:
        accelerated = (self._direct, self._by_degrees, self._by_shocks) if self.options.accelerate else ()
        for attempt in (*accelerated, self._damped):
            if self._has_time() and (found := attempt()):
                return found
        return None

    def _direct(self) -> Trial | None:
        self._use_shocks(1.0)
        return self._accelerated(self._tried(self.origin), self.options.tolerance)

    def _by_degrees(self) -> Trial | None:
        """Free the terms of one degree at a time. High ones, fitted too soon, make paths explode."""
        *lower, whole = self.stepper.start.stages
        point = self.origin
        for self.directions in lower:
            self.reach = _FIRST_REACH
            if self._has_time() and (found := self._accelerated(self._tried(point), _ROUGH)):
                point = found.point
        self.directions = whole
        if point is self.origin or not self._has_time():
            return None
        return self._accelerated(self._tried(point), self.options.tolerance)

    def _use_shocks(self, share: float) -> None:
        self.stepper.simulator.sample.draw(self.replication, share)
        self.reach = _FIRST_REACH

    def _by_shocks(self) -> Trial | None:
        """Solve for smaller shocks first."""

        def solve(variance: float, last: Reached[Trial | None]) -> Trial | None:
            if not self._has_time():
                return None
            self._use_shocks(variance**0.5)
            start = self._tried(last.solution.point if last.solution else self.origin)
            return self._accelerated(start, self.options.tolerance if variance == 1 else _ROUGH)

        reached = continuation(solve, None, _VARIANCE_STEPS)
        self.solved = reached.share
        return reached.solution if reached.share == 1 else None

    def _accelerated(self, trial: Trial, tolerance: float) -> Trial | None:
        anderson, best, share, stalled = Anderson(_MEMORY), trial, 1.0, 0
        while not trial.is_within(tolerance):
            is_settled_in_vain = trial.undefined and trial.distance < min(tolerance, _ROUGH**2)
            if is_settled_in_vain or best.distance > _FARTHEST or stalled > _PATIENCE or not self._has_time():
                return None
            trial = self._tried(anderson.next_point(trial.point, share * trial.newton))
            is_usable = self._is_usable(trial, best) and trial.distance <= 4 * best.distance + tolerance
            stalled = 0 if is_usable and trial.distance < 0.7 * best.distance else stalled + 1
            if not is_usable:
                anderson.restart()
                trial, share = best, share / 2
            elif trial.distance < best.distance or trial.lost < best.lost:
                best = trial
        return trial

    def _damped(self) -> Trial | None:
        """The papers' iteration, from which an accelerated one sets out now and then."""
        self._use_shocks(1.0)
        trial = mark = self._tried(self.origin)
        damping, tolerance = self.options.damping, self.options.tolerance
        for turn in count(1):
            if trial.is_within(tolerance):
                return trial
            if trial.distance == np.inf or damping < _LEAST_DAMPING or not self._has_time():
                break
            step = trial.regression()
            if turn % _DAMPED_RUN == 0:
                if self.options.accelerate and (found := self._accelerated(trial, tolerance)):
                    return found
                is_nearer = not trial.undefined and norm(step) < norm(mark.regression())
                if not (is_nearer or trial.lost < mark.lost) or not self._has_time():
                    break
                mark = trial
            following = self._tried(trial.point + damping * step)
            if self._is_usable(following, trial):
                trial = following
            else:
                damping /= 2
        return None

    def _has_time(self) -> bool:
        return self.iterations < self.options.max_iterations

    def _is_usable(self, trial: Trial, before: Trial) -> bool:
        return trial.distance < np.inf and trial.lost <= 2 * before.lost + 0.02 * self.options.periods

    def _tried(self, point: Floats) -> Trial:
        trial = self.stepper.trial(point, self.reach, self.directions)
        self.iterations, self.failure = self.iterations + 1, trial.fault
        if trial.bounded and trial.distance < _NEARLY:
            self.reach = min(self.reach * _WIDENING, _WIDEST)
        if self.options.replications == 1:
            report("fixed point", self.iterations, trial.distance)
        return trial
