"""The particle filter, for a solution by any method.

Each period, every particle draws its shocks, and is weighted by the density of the measurement errors that
the data then imply. The bootstrap filter draws them from their own distribution, and so wastes nearly all
particles if the errors are small. The optimal proposal draws them given the period's data, from the normal
distribution that Gauss and Newton's method finds for that particle (Doucet, Godsill and Andrieu, 2000).
Either way the weights are exact, so the estimate of the likelihood is unbiased.
"""

from collections.abc import Sequence

import numpy as np
from numba import njit

from hpcdsge.errors import InputError, listed, warn
from hpcdsge.estimation.likelihood.motion import motion_of
from hpcdsge.estimation.likelihood.observations import Observations
from hpcdsge.estimation.likelihood.options import Likelihood
from hpcdsge.estimation.likelihood.resampling import effective_size, resampled
from hpcdsge.model.linearisation import first_order
from hpcdsge.model.timing import timing_of
from hpcdsge.numerics import Floats
from hpcdsge.simulation.dynamics import dynamics_of, nonstationary_states
from hpcdsge.solution import Solution

_BLIND = 0.05  # the share of particles that ignore the data, which bounds the weights where a kink misleads
_STEPS = (1.0, *[1e-3] * 4)  # of the differences in each iteration, in the shocks' standard deviations
_REPLICATES = 8


def require_errors(names: Sequence[str], errors: Floats) -> None:
    if exact := [name for name, variance in zip(names, errors.diagonal(), strict=True) if not variance > 0]:
        raise InputError(
            f"the particle filter needs a measurement error in every observable, and {listed(exact)} has "
            "none; give one in `errors`, or in the file's shocks block"
        )


def warn_of_noise(error: float) -> None:
    if not error <= 2:
        warn(
            f"the log likelihood has a Monte Carlo error of about {error:.2g}, and is then too low on "
            "average; use more particles, or larger measurement errors"
        )


class ParticleFilter:
    def __init__(
        self, solution: Solution, observations: Observations, errors: Floats, options: Likelihood
    ) -> None:
        self._solution, self._model = solution, solution.model
        self._data, self._errors, self._options = observations.values, errors, options
        require_errors(observations.names, errors)
        if names := nonstationary_states(self._model):
            raise InputError(
                f"the particle filter needs an ergodic distribution, but a unit root moves {listed(names)}"
            )
        rows = np.array([self._model.variables.index(name) for name in observations.names], np.int64)
        self._motion, shocks = motion_of(solution, rows, options.pruning), self._model.shocks
        is_guided = shocks.continuous.factor.any(axis=0) & (options.proposal == "optimal")
        self._guided = np.flatnonzero(is_guided)

    def error(self, particles: int, seed: Sequence[int]) -> float:
        """The standard deviation of `run`, from the spread of several smaller filters."""
        fewer = max(particles // _REPLICATES, 16)
        values = np.array([self.run(fewer, (*seed, k + 1)) for k in range(_REPLICATES)])
        return float(values.std(ddof=1) * np.sqrt(fewer / particles)) if np.isfinite(values).all() else np.inf

    def run(self, particles: int, seed: Sequence[int]) -> float:
        """The log likelihood, which is -inf if every particle leaves the model's domain."""
        random, shocks = np.random.default_rng(seed), self._model.shocks
        carried, total = self._first(particles, random), 0.0
        weights = np.full(particles, 1 / particles)
        for t, data in enumerate(self._data):
            if effective_size(weights) < particles / 2:
                carried, weights = carried[resampled(weights, random)], np.full(particles, 1 / particles)
            present = np.flatnonzero(~np.isnan(data))
            factor = np.linalg.cholesky(self._errors[np.ix_(present, present)])
            whitening = np.zeros((len(data), len(present)))
            whitening[present] = np.linalg.inv(factor).T
            target = np.nan_to_num(data) @ whitening
            normals, logs = random.standard_normal((particles, len(shocks.names))), np.zeros(particles)
            with np.errstate(all="ignore"):
                if len(self._guided) and len(present):
                    logs = self._guide(carried, normals, whitening, target, random)
                observed, carried = self._motion.step(carried, shocks.from_normals(normals))
                gaps = observed @ whitening - target
                logs += np.log(weights) - np.einsum("ij,ij->i", gaps, gaps) / 2
            logs[np.isnan(logs)] = -np.inf
            if (top := logs.max()) == -np.inf:
                return -np.inf
            weights = np.exp(logs - top)
            if t >= self._options.presample:
                constant = np.log(np.sqrt(2 * np.pi) * factor.diagonal()).sum()
                total += top + np.log(weights.sum()) - constant
            weights /= weights.sum()
        return float(total)

    def _first(self, particles: int, random: np.random.Generator) -> Floats:
        """Period 0: the end of a burn-in, or as in Dynare, normal with the first-order covariance."""
        model, dynamics = self._model, dynamics_of(self._model)
        steady, shocks = model.steady_state_point, model.shocks
        if self._options.first_state == "normal":
            timing, split = timing_of(model.structure), model.structure.endogenous_state_count
            std = np.where(dynamics.state_std > 0, dynamics.state_std, 1)
            roots, vectors = np.linalg.eigh(
                dynamics.state_covariance / std / std[:, None]
            )  # it may be singular
            states = (
                random.standard_normal((particles, len(std))) @ (vectors * np.sqrt(roots.clip(0))).T * std
            )
            risk = self._solution.evaluate(steady[:, None])[:, 0] - [
                model.steady_value(x) for x in timing.variables
            ]
            following = (
                states @ first_order(model).transition.T + timing.from_current @ risk[timing.endogenous_rows]
            )
            states[:, :split] = following[:, :split]
            return self._motion.carry(steady + states)
        carried = self._motion.carry(np.tile(steady, (particles, 1)))
        for _ in range(dynamics.burn_in_length(0.05)):
            innovations = shocks.from_normals(random.standard_normal((particles, len(shocks.names))))
            observed, carried = self._motion.step(carried, innovations)
            if not (is_alive := np.isfinite(observed).all(axis=1)).all() and is_alive.any():
                carried = carried[resampled(is_alive / is_alive.sum(), random)]
        return carried

    def _guide(
        self, carried: Floats, normals: Floats, whitening: Floats, target: Floats, random: np.random.Generator
    ) -> Floats:
        """Change `normals` into draws from the proposal. Return the log ratio of their own density to its."""
        guided, (particles, shocks) = self._guided, normals.shape
        centres, factors = np.zeros((particles, len(guided))), np.empty((particles, len(guided), len(guided)))
        copies, moves = np.tile(carried, (len(guided) + 1, 1)), np.zeros((len(guided) + 1, 1, shocks))
        moves[np.arange(len(guided)) + 1, 0, guided] = 1
        at = normals.copy()
        for step in _STEPS:
            at[:, guided] = centres
            innovations = self._model.shocks.from_normals(at + step * moves).reshape(-1, shocks)
            gaps = self._motion.step(copies, innovations)[0] @ whitening - target
            if (
                _gauss_newton(gaps.reshape(len(moves), particles, -1), step, centres, factors)
                < particles / 10
            ):
                break
        draws = np.ascontiguousarray(normals[:, guided])
        logs = _propose(centres, factors, random.random(particles) < _BLIND, draws)
        normals[:, guided] = draws
        return logs


@njit(cache=True, nogil=True)
def _gauss_newton(gaps: Floats, step: float, centres: Floats, factors: Floats) -> int:
    """One iteration towards each particle's likeliest shocks u, which minimise |u|² + |gaps(u)|².

    `gaps` is (1 + shocks, particles, observables): at the `centres`, and with each shock moved by `step`.
    `factors` get the Cholesky factors of the precisions. It counts the centres that moved far.
    """
    (particles, count), observed, far = centres.shape, gaps.shape[2], 0
    jacobian, change = np.empty((count, observed)), np.empty(count)
    for p in range(particles):
        distance = 0.0
        for i in range(count):
            change[i] = -centres[p, i]
            for k in range(observed):
                jacobian[i, k] = (gaps[i + 1, p, k] - gaps[0, p, k]) / step
                change[i] -= jacobian[i, k] * gaps[0, p, k]
            for j in range(i + 1):
                entry = 1.0 * (i == j)
                for k in range(observed):
                    entry += jacobian[i, k] * jacobian[j, k]
                for k in range(j):
                    entry -= factors[p, i, k] * factors[p, j, k]
                factors[p, i, j] = np.sqrt(max(entry, 1.0)) if i == j else entry / factors[p, j, j]
            for k in range(i):
                change[i] -= factors[p, i, k] * change[k]
            change[i] /= factors[p, i, i]
            distance += change[i] ** 2
        for i in range(count - 1, -1, -1):
            for k in range(i + 1, count):
                change[i] -= factors[p, k, i] * change[k]
            change[i] /= factors[p, i, i]
        for i in range(count):
            if distance < np.inf:
                centres[p, i] += change[i]
            else:  # it has left the model's domain
                centres[p, i] /= 2
                for j in range(i + 1):
                    factors[p, i, j] = i == j
        far += distance > 1
    return far


@njit(cache=True, nogil=True)
def _propose(centres: Floats, factors: Floats, is_blind: np.ndarray, draws: Floats) -> Floats:
    """Turn standard normal `draws` into the mixture's, and give the log ratios of the two densities."""
    particles, count = centres.shape
    logs, deviation = np.empty(particles), np.empty(count)
    for p in range(particles):
        ratio = 0.0  # the guided density's over the standard normal's, in logs
        for i in range(count - 1, -1, -1):
            later = 0.0
            for k in range(i + 1, count):
                later += factors[p, k, i] * deviation[k]
            if not is_blind[p]:
                draws[p, i] = centres[p, i] + (draws[p, i] - later) / factors[p, i, i]
            deviation[i] = draws[p, i] - centres[p, i]
            standard = later + factors[p, i, i] * deviation[i]
            ratio += np.log(factors[p, i, i]) + (draws[p, i] ** 2 - standard**2) / 2
        logs[p] = -np.logaddexp(np.log(_BLIND), np.log1p(-_BLIND) + ratio)
    return logs
