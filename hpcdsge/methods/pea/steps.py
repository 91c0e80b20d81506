"""What one simulation says about where the coefficients should go."""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dgesv

from hpcdsge.methods.pea.options import Options
from hpcdsge.methods.pea.simulation import Simulator
from hpcdsge.methods.pea.start import Start
from hpcdsge.model.model import Model
from hpcdsge.numerics import Floats


class Trial(NamedTuple):
    """Points and steps are (expectations, directions of the basis), counted from the start."""

    point: Floats
    squares: Floats  # with `errors`, the normal equations of the least squares
    errors: Floats
    newton: Floats  # the step that allows for how the simulation will respond
    distance: float  # its root mean square over the sample; infinite if the simulation is of no use
    bounded: int  # observations left out because a state met its bound
    undefined: int  # and because the model has no value there

    @property
    def lost(self) -> int:
        return self.bounded + self.undefined

    @property
    def fault(self) -> str:
        """Why this is not a fixed point, if it is not."""
        if self.undefined:
            return "the simulation leaves the model's domain"
        if self.bounded:
            return "the simulation explodes"
        return "the coefficients do not settle" if self.distance < np.inf else "the regression is singular"

    def is_within(self, tolerance: float) -> bool:
        return self.distance < tolerance and not self.lost

    def regression(self) -> Floats:
        """A Gauss-Newton step of the least squares, with the simulation held fixed."""
        matrices = np.broadcast_to(self.squares, (len(self.errors), *self.squares.shape[1:]))
        return np.array([_solved(*system) for system in zip(matrices, self.errors, strict=True)])


class Stepper:
    """It keeps one replication's history at a time, so each thread needs its own."""

    def __init__(self, model: Model, options: Options, start: Start) -> None:
        self.start, self.simulator, self._periods = start, Simulator(model, options, start), options.periods
        today, tomorrow = self.simulator.feedback(start.coefficients)
        self._weights = np.array([np.eye(len(today)) - today, -tomorrow])

    def coefficients_at(self, point: Floats) -> Floats:
        return self.start.coefficients + point.dot(self.start.basis.T)

    def trial(self, point: Floats, reach: float, directions: int) -> Trial:
        """Stocks stay within `reach` deviations of the steady state. Only the first `directions` move."""
        basis = self.start.basis[:, :directions]
        sums = self.simulator.sums(self.coefficients_at(point), reach)
        moments, errors = basis.T @ sums.moments @ basis, sums.errors.dot(basis)
        # Of the errors in the coefficients, as if each integrand responded as it does in the steady state.
        jacobian = np.einsum("dij,diab->iajb", self._weights, moments).reshape(errors.size, -1)
        newton = np.zeros(point.shape)
        step = newton[:, :directions] = _solved(jacobian, errors.ravel()).reshape(errors.shape)
        distance = math.sqrt(abs(np.einsum("ia,iab,ib", step, moments[0], step)) / self._periods)
        distance = distance if distance < np.inf else np.inf
        return Trial(point, moments[0], errors, newton, distance, sums.bounded, sums.undefined)


def _solved(matrix: Floats, right: Floats) -> Floats:
    *_, solution, is_singular = dgesv(matrix, right)
    return right * np.nan if is_singular else solution
