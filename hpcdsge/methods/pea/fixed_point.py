"""The coefficients that a regression on their own simulation gives back."""

from itertools import count
from typing import NamedTuple

import numpy as np
from numpy.linalg import norm

from hpcdsge.methods.pea.options import Options
from hpcdsge.methods.pea.simulation import Simulator
from hpcdsge.methods.pea.start import Start
from hpcdsge.model.model import Model
from hpcdsge.numerics import Floats
from hpcdsge.numerics.anderson import Anderson
from hpcdsge.progress import report

_FIRST_REACH, _WIDENING = 5.0, 1.5  # of the moving bounds, in standard deviations
_MEMORY = 6
_PATIENCE = 8  # accelerated iterations that bring it no nearer
_FARTHEST = 1.0  # a longer Newton step is not worth trying
_ROUGH, _SHORTEST_STRIDE = 1e-3, 1 / 300  # of the continuation in the shocks' variance
_DAMPED_RUN, _LEAST_DAMPING = 50, 1e-3


class Fit(NamedTuple):
    coefficients: Floats  # NaN if it failed
    iterations: int
    failure: str  # empty if it converged


class _Trial(NamedTuple):
    """Points and steps are (expectations, directions of the basis), counted from the start."""

    point: Floats
    regression: Floats  # a Gauss-Newton step of the least squares, with the simulation held fixed
    newton: Floats  # the step that allows for how the simulation will respond
    distance: float  # its root mean square over the sample; infinite if the simulation is of no use
    lost: int  # observations

    def is_within(self, tolerance: float) -> bool:
        return self.distance < tolerance and not self.lost


class Fitter:
    """What all replications of one solve share."""

    def __init__(self, model: Model, options: Options, start: Start) -> None:
        self.options, self.start = options, start
        self.simulator = Simulator(model, options, start)
        today, tomorrow = self.simulator.feedback(start.coefficients)
        self.on_today, self.on_tomorrow = np.eye(len(today)) - today, tomorrow

    def fit(self, replication: int) -> Fit:
        search = _Search(self, replication)
        with np.errstate(all="ignore"):
            found = search.run()
        if found is None:
            return Fit(np.full(self.start.coefficients.shape, np.nan), search.iterations, search.failure)
        return Fit(self.coefficients_at(found.point + found.newton), search.iterations, "")

    def coefficients_at(self, point: Floats) -> Floats:
        return self.start.coefficients + point @ self.start.basis.T


class _Search:
    def __init__(self, fitter: Fitter, replication: int) -> None:
        self.fitter, self.options, self.replication = fitter, fitter.options, replication
        self.iterations, self.failure = 0, ""
        self.origin = np.zeros((len(fitter.on_today), fitter.start.basis.shape[1]))

    def run(self) -> _Trial | None:
        if self.options.accelerate and (found := self._continued()):
            return found
        return self._damped() if self._has_time() else None

    def _use_shocks(self, share: float) -> None:
        self.given, self.reach = self.fitter.simulator.samples.of(self.replication, share), _FIRST_REACH

    def _continued(self) -> _Trial | None:
        """Accelerate; and where that fails, solve for smaller shocks first."""
        solved, point, stride = 0.0, self.origin, 1.0
        while stride >= _SHORTEST_STRIDE and self._has_time():
            variance = min(solved + stride, 1.0)  # as a share of the shocks' own
            self._use_shocks(variance**0.5)
            tolerance = self.options.tolerance if variance == 1 else _ROUGH
            found = self._accelerated(self._tried(point), tolerance)
            if found is None:
                stride = (variance - solved) / 4
            elif variance == 1:
                return found
            else:
                solved, point, stride = variance, found.point, 2 * stride
        return None

    def _accelerated(self, trial: _Trial, tolerance: float) -> _Trial | None:
        anderson, best, share, stalled = Anderson(_MEMORY), trial, 1.0, 0
        while not trial.is_within(tolerance):
            if best.distance > _FARTHEST or stalled > _PATIENCE or not self._has_time():
                return None
            trial = self._tried(anderson.after(trial.point, share * trial.newton))
            stalled = 0 if trial.distance < 0.7 * best.distance else stalled + 1
            if not self._is_usable(trial, best) or trial.distance > 4 * best.distance + tolerance:
                anderson.forget()
                trial, share = best, share / 2
            elif trial.distance < best.distance or trial.lost < best.lost:
                best = trial
        return trial

    def _damped(self) -> _Trial | None:
        """The papers' iteration, from which an accelerated one sets out now and then."""
        self._use_shocks(1.0)
        trial = mark = self._tried(self.origin)
        damping, tolerance = self.options.damping, self.options.tolerance
        for turn in count(1):
            if trial.is_within(tolerance):
                return trial
            if trial.distance == np.inf or damping < _LEAST_DAMPING or not self._has_time():
                break
            if turn % _DAMPED_RUN == 0:
                if self.options.accelerate and (found := self._accelerated(trial, tolerance)):
                    return found
                if trial.lost >= mark.lost and norm(trial.regression) >= norm(mark.regression):
                    break
                mark = trial
            following = self._tried(trial.point + damping * trial.regression)
            trial, damping = (
                (following, damping) if self._is_usable(following, trial) else (trial, damping / 2)
            )
        return None

    def _has_time(self) -> bool:
        return self.iterations < self.options.max_iterations

    def _is_usable(self, trial: _Trial, before: _Trial) -> bool:
        return trial.distance < np.inf and trial.lost <= 2 * before.lost + 0.02 * self.options.periods

    def _tried(self, point: Floats) -> _Trial:
        fitter, basis = self.fitter, self.fitter.start.basis
        sums = fitter.simulator.sums(self.given, fitter.coefficients_at(point), self.reach)
        self.iterations += 1
        if sums.bounded:
            self.reach *= _WIDENING
        squares, lagged, errors = (
            basis.T @ sums.squares @ basis,
            basis.T @ sums.lagged @ basis,
            sums.errors @ basis,
        )
        jacobian = (
            fitter.on_today[:, None, :, None] * squares[:, :, None]
            - fitter.on_tomorrow[:, None, :, None] * lagged[:, :, None]
        )
        regression = _solved(squares, errors[..., None])[..., 0]
        newton = _solved(jacobian.reshape(point.size, -1), errors.ravel()).reshape(point.shape)
        distance = float(
            np.sqrt(abs(np.sum(newton[:, None] @ squares @ newton[..., None])) / self.options.periods)
        )
        if self.options.replications == 1:
            report("fixed point", self.iterations, distance)

        if sums.undefined:
            self.failure = "the simulation leaves the model's domain"
        elif sums.bounded:
            self.failure = "the simulation explodes"
        elif not distance < np.inf:
            self.failure = "the regression is singular"
        else:
            self.failure = "the coefficients do not settle"
        return _Trial(
            point,
            regression,
            newton,
            distance if distance < np.inf else np.inf,
            sums.bounded + sums.undefined,
        )


def _solved(matrix: Floats, right: Floats) -> Floats:
    try:
        return np.asarray(np.linalg.solve(matrix, right), float)
    except np.linalg.LinAlgError:
        return right * np.nan
