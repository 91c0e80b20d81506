"""One step of the iteration: from a simulation to a change in the coefficients."""

import math
from typing import NamedTuple

import numpy as np
from numba import njit
from scipy.linalg.lapack import dgesv

from hpcdsge.methods.pea.options import Options
from hpcdsge.methods.pea.simulation import Simulator
from hpcdsge.methods.pea.start import Start
from hpcdsge.model.model import Model
from hpcdsge.numerics import Floats


class Trial(NamedTuple):
    """The outcome of one simulation. A point is the change from the start, as (expectations, directions)."""

    point: Floats
    squares: Floats  # XᵀX, which with Xᵀe in `errors` makes the regression's normal equations
    errors: Floats
    newton: Floats  # the step that allows for how the simulation will respond
    distance: float  # its root mean square over the sample; infinite if the simulation is of no use
    bounded: int  # observations left out because a state met its bound
    undefined: int  # observations left out because the model is not defined there

    @property
    def lost(self) -> int:
        return self.bounded + self.undefined

    @property
    def failure(self) -> str:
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
    """Simulates and regresses. It keeps one replication's history at a time, so each thread needs its own."""

    def __init__(self, model: Model, options: Options, start: Start) -> None:
        self.start, self.simulator, self._periods = start, Simulator(model, options, start), options.periods
        today, tomorrow = self.simulator.feedback(start.coefficients)
        self._weights = np.array([np.eye(len(today)) - today, -tomorrow])
        self._basis = np.ascontiguousarray(start.basis)

    def coefficients_at(self, point: Floats) -> Floats:
        return self.start.coefficients + point.dot(self.start.basis.T)

    def trial(self, point: Floats, width: float, directions: int) -> Trial:
        """Simulate at a point, and take an approximate Newton step on the regression's normal equations.

        At a fixed point Σ xₜ eₜ = 0, where x are the basis polynomials and e the errors φ' - ψ, relative to ψ
        where it is an exponential. The step Δ, of shape (expectations, directions), solves

            (I - A) Δ Σ xₜ xₜᵀ - B Δ Σ xₜ₊₁ xₜᵀ = Σ eₜ xₜᵀ,

        where A and B are the responses of φ' to today's and tomorrow's polynomials (`Simulator.feedback`).
        With A = B = 0 it would be the plain regression. `width` is that of the moving bounds, in standard
        deviations, and only the first `directions` of the basis may move.
        """
        sums = self.simulator.sums(self.coefficients_at(point), width)
        moments, errors, jacobian = _normal_equations(
            sums.moments, sums.errors, self._basis, directions, self._weights
        )
        newton = np.zeros(point.shape)
        step = newton[:, :directions] = _solved(jacobian, errors.ravel()).reshape(errors.shape)
        distance = math.sqrt(abs(np.einsum("ia,iab,ib", step, moments[0], step)) / self._periods)
        distance = distance if distance < np.inf else np.inf
        return Trial(point, moments[0], errors, newton, distance, sums.bounded, sums.undefined)


@njit(cache=True)
def _normal_equations(
    moments: Floats, errors: Floats, basis: Floats, directions: int, weights: Floats
) -> tuple[Floats, Floats, Floats]:
    """The `Sums` in the first directions of the basis, and the Jacobian of Xᵀe in the coefficients.

    The Jacobian is as if the integrands responded as in the steady state. On such small arrays NumPy would
    spend its time in the interpreter, for which other threads wait.
    """
    (count, size), weightings = errors.shape, moments.shape[1]
    squares, projected = np.zeros((2, weightings, directions, directions)), np.zeros((count, directions))
    for lead in range(2):
        for i in range(weightings):
            for a in range(directions):
                for n in range(size):
                    total = 0.0
                    for m in range(size):
                        total += basis[m, a] * moments[lead, i, m, n]
                    for b in range(directions):
                        squares[lead, i, a, b] += total * basis[n, b]
    jacobian = np.zeros((count * directions, count * directions))
    for i in range(count):
        own = min(i, weightings - 1)
        for a in range(directions):
            for m in range(size):
                projected[i, a] += errors[i, m] * basis[m, a]
            for j in range(count):
                for b in range(directions):
                    jacobian[i * directions + a, j * directions + b] = (
                        weights[0, i, j] * squares[0, own, a, b] + weights[1, i, j] * squares[1, own, a, b]
                    )
    return squares, projected, jacobian


def _solved(matrix: Floats, right: Floats) -> Floats:
    *_, solution, is_singular = dgesv(matrix, right)
    return right * np.nan if is_singular else solution
