"""The fixed point q = S(q): the coefficients that a regression on their own simulation gives back."""

from functools import partial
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

_FIRST_WIDTH, _WIDENING, _WIDEST = 5.0, 1.5, 1e4  # of the moving bounds, in standard deviations
_WIDEN_WITHIN = 3e-3  # the bounds widen once the coefficients are this near to a fixed point
_MEMORY = 6  # of Anderson's acceleration
_PATIENCE = 8  # the most accelerated iterations in a row that bring the fixed point no nearer
_LONGEST_STEP = 1.0  # a longer Newton step is not worth trying
_LOOSE = 1e-3  # the tolerance of a fixed point that serves only as a start
_VARIANCE_STEPS = StepSizes(0.25, growth=2, cut=1 / 4, shortest=1 / 300, shortest_relative=1 / 30)
_DAMPED_RUN, _LEAST_DAMPING = 50, 1e-3


class Fit(NamedTuple):
    coefficients: Floats  # NaN if it failed
    iterations: int
    failure: str  # empty if it converged
    solved_share: float = 1.0  # the largest share of the shocks' size at which a fixed point was found


def fit(stepper: Stepper, options: Options, replication: int) -> Fit:
    """Find one replication's fixed point.

    Parameters
    ----------
    stepper : Stepper
        Simulates and regresses. The iteration begins at its `start`.
    options : Options
    replication : int
        With the seed, it determines the sample.

    Returns
    -------
    Fit
        The coefficients, of shape (expectations, monomials), or the reason for failure. Nothing is raised.

    Notes
    -----
    It takes the Newton steps of `Stepper.trial`, with Anderson's acceleration. If that fails, it tries adding
    one degree at a time, then a homotopy in the shocks' variance, then the damped iteration
    q ← (1 - λ) q + λ S(q). Without `accelerate`, only the last is tried. All of these begin at the
    log-linear solution. If the start has a `guess`, the first of them is tried from there beforehand.

    It stops when the Newton step's root mean square effect on the polynomials is below `tolerance`, and no
    observation met a moving bound or left the model's domain. It gives up after `max_iterations` simulations.
    """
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
        self.iterations, self.failure, self.width = 0, "", _FIRST_WIDTH
        self.solved = 0.0  # as a share of the shocks' variance
        self.directions = stepper.start.stages[-1]

    def run(self) -> Trial | None:
        origin = np.zeros((len(self.stepper.start.coefficients), self.directions))
        accelerated = (self._direct, self._by_degrees, self._by_shocks) if self.options.accelerate else ()
        attempts = [partial(attempt, origin) for attempt in (*accelerated, self._damped)]
        if (guess := self.stepper.start.guess) is not None:
            attempts.insert(0, partial(self._direct if self.options.accelerate else self._damped, guess))
        for attempt in attempts:
            if self._can_go_on() and (found := attempt()):
                return found
        return None

    def _direct(self, origin: Floats) -> Trial | None:
        self._use_shocks(1.0)
        return self._accelerated(self._trial_at(origin), self.options.tolerance)

    def _by_degrees(self, origin: Floats) -> Trial | None:
        """Add the terms one degree at a time, since high degrees fitted too soon make paths explode."""
        *lower, whole = self.stepper.start.stages
        point = origin
        for self.directions in lower:
            self.width = _FIRST_WIDTH
            if self._can_go_on() and (found := self._accelerated(self._trial_at(point), _LOOSE)):
                point = found.point
        self.directions = whole
        if point is origin or not self._can_go_on():
            return None
        return self._accelerated(self._trial_at(point), self.options.tolerance)

    def _use_shocks(self, share: float) -> None:
        self.stepper.simulator.sample.draw(self.replication, share)
        self.width = _FIRST_WIDTH

    def _by_shocks(self, origin: Floats) -> Trial | None:
        """A homotopy in the shocks' variance: solve for smaller shocks first."""

        def solve(variance: float, last: Reached[Trial | None]) -> Trial | None:
            if not self._can_go_on():
                return None
            self._use_shocks(variance**0.5)
            start = self._trial_at(last.solution.point if last.solution else origin)
            return self._accelerated(start, self.options.tolerance if variance == 1 else _LOOSE)

        reached = continuation(solve, None, _VARIANCE_STEPS)
        self.solved = reached.share
        return reached.solution if reached.share == 1 else None

    def _accelerated(self, trial: Trial, tolerance: float) -> Trial | None:
        """Newton steps with Anderson's acceleration. After a bad step, retry the best with half the step."""
        anderson, best, share, stalled = Anderson(_MEMORY), trial, 1.0, 0
        while not trial.is_within(tolerance):
            is_stuck = trial.undefined and trial.distance < min(tolerance, _LOOSE**2)
            if is_stuck or best.distance > _LONGEST_STEP or stalled > _PATIENCE or not self._can_go_on():
                return None
            trial = self._trial_at(anderson.next_point(trial.point, share * trial.newton))
            is_usable = self._is_usable(trial, best) and trial.distance <= 4 * best.distance + tolerance
            stalled = 0 if is_usable and trial.distance < 0.7 * best.distance else stalled + 1
            if not is_usable:
                anderson.restart()
                trial, share = best, share / 2
            elif trial.distance < best.distance or trial.lost < best.lost:
                best = trial
        return trial

    def _damped(self, origin: Floats) -> Trial | None:
        """The papers' damped iteration. Every so often, the accelerated one is tried from where it stands."""
        self._use_shocks(1.0)
        trial = mark = self._trial_at(origin)
        damping, tolerance = self.options.damping, self.options.tolerance
        for iteration in count(1):
            if trial.is_within(tolerance):
                return trial
            if trial.distance == np.inf or damping < _LEAST_DAMPING or not self._can_go_on():
                break
            step = trial.regression()
            if iteration % _DAMPED_RUN == 0:
                if self.options.accelerate and (found := self._accelerated(trial, tolerance)):
                    return found
                is_nearer = not trial.undefined and norm(step) < norm(mark.regression())
                if not (is_nearer or trial.lost < mark.lost) or not self._can_go_on():
                    break
                mark = trial
            following = self._trial_at(trial.point + damping * step)
            if self._is_usable(following, trial):
                trial = following
            else:
                damping /= 2
        return None

    def _can_go_on(self) -> bool:
        return self.iterations < self.options.max_iterations

    def _is_usable(self, trial: Trial, before: Trial) -> bool:
        return trial.distance < np.inf and trial.lost <= 2 * before.lost + 0.02 * self.options.periods

    def _trial_at(self, point: Floats) -> Trial:
        """Simulate at a point, and widen the moving bounds if they are all that keeps it from converging."""
        trial = self.stepper.trial(point, self.width, self.directions)
        self.iterations, self.failure = self.iterations + 1, trial.failure
        if trial.bounded and trial.distance < _WIDEN_WITHIN:
            self.width = min(self.width * _WIDENING, _WIDEST)
        if self.options.replications == 1:
            report("fixed point", self.iterations, trial.distance)
        return trial
