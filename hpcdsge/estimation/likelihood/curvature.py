"""The posterior's shape at its mode: the Hessian, and what follows from it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import compress

import numpy as np

from hpcdsge import progress
from hpcdsge.errors import ComputationError, listed, warn
from hpcdsge.estimation.likelihood.evaluations import Evaluations
from hpcdsge.estimation.likelihood.parameters import EstimatedParameters
from hpcdsge.numerics import Floats

DROP = 1e-4  # the second difference that a step should make: far above rounding, and still quadratic
_FLAT = (
    1e-5  # an eigenvalue of the Hessian, in units that make its diagonal 1, that differences cannot resolve
)


def difference_steps(height: Callable[[Floats], Floats], x: Floats, value: float, longest: Floats) -> Floats:
    """For each coordinate, a step of about a hundredth of its conditional standard deviation."""
    steps = longest / 10
    for _ in range(4):
        drops = np.abs(
            2 * value - height(x + np.vstack([np.diag(steps), -np.diag(steps)])).reshape(2, -1).sum(axis=0)
        )
        steps = np.minimum(steps * np.sqrt(DROP / (drops + 1e-300)).clip(0.03, 30), longest)
    return steps


@dataclass(frozen=True, eq=False)
class Peak:
    """A point, with minus the Hessian there. Its rows are NaN for a parameter at a bound or at an edge."""

    parameters: EstimatedParameters
    point: Floats
    hessian: Floats

    @cached_property
    def _free(self) -> np.ndarray:
        return ~np.isnan(self.hessian.diagonal())

    @cached_property
    def _spectrum(self) -> tuple[Floats, Floats, Floats]:
        """Of the free parameters' Hessian: their units, and its eigenvalues and eigenvectors in those."""
        own = self.hessian[np.ix_(self._free, self._free)]
        floor = self.parameters.typical_sizes(self.point)[self._free] ** -2.0
        units = np.maximum(np.abs(own.diagonal()), floor) ** -0.5
        return units, *np.linalg.eigh(own * units * units[:, None])

    @cached_property
    def _is_flat(self) -> np.ndarray:
        """Which parameters take part in a direction along which the density does not fall."""
        _, roots, vectors = self._spectrum
        is_flat = np.zeros(len(self.point), bool)
        is_flat[self._free] = np.square(vectors[:, roots < _FLAT]).sum(axis=1) > 1e-3
        return is_flat

    @property
    def is_regular(self) -> bool:
        return bool(self._free.all() and not self._is_flat.any())

    @cached_property
    def covariance(self) -> Floats:
        """The inverse Hessian, with parameters at bounds held there. It is NaN where it has no meaning."""
        units, roots, vectors = self._spectrum
        found, kept = np.full(self.hessian.shape, np.nan), units[:, None] * vectors[:, roots >= _FLAT]
        found[np.ix_(self._free, self._free)] = kept / roots[roots >= _FLAT] @ kept.T
        found[self._is_flat] = found[:, self._is_flat] = np.nan
        return found

    def log_volume(self) -> float:
        """What Laplace's approximation adds to the peak's height, for the marginal density."""
        if not self.is_regular:
            return np.nan
        return float(len(self.point) * np.log(2 * np.pi) - np.linalg.slogdet(self.hessian)[1]) / 2

    def proposal(self) -> Floats:
        """A covariance for steps around the peak. Where the Hessian fails, the priors' spreads stand in."""
        if self.is_regular:
            return self.covariance
        units, roots, vectors = self._spectrum
        precision, scaled = (
            np.diag(np.where(self._free, 1, 100) / self.parameters.spreads**2),
            vectors / units[:, None],
        )
        precision[np.ix_(self._free, self._free)] += scaled * np.abs(roots) @ scaled.T
        return np.asarray(np.linalg.inv(precision), float)

    def warn(self) -> None:
        parameters, x = self.parameters, self.point
        is_bound = (x == parameters.lower) | (x == parameters.upper)
        named = [f"{name} = {value:.6g}" for name, value in parameters.at(x).items()]
        if is_bound.any():
            warn(
                f"the mode is at a bound, with {listed(compress(named, is_bound))}. Such a parameter has no "
                "standard error, and the others' hold it fixed"
            )
        if (is_edge := ~self._free & ~is_bound).any():
            warn(
                "the mode is at the edge of the region in which the model has a solution, in "
                f"{listed(compress(named, is_edge))}. Such a parameter has no standard error"
            )
        if self._is_flat.any():
            warn(
                "the Hessian at the estimate is not positive definite: the density does not fall along "
                f"{listed(compress(parameters.names, self._is_flat))}, so there is no standard error there. "
                "Either the data cannot tell such parameters apart (see `identification`), or this is not "
                "a mode"
            )


def peak_near(evaluations: Evaluations, point: Floats, may_move: bool) -> Peak:
    """The peak at a point; or at the end of Newton's steps from it, if it `may_move`."""
    parameters = evaluations.posterior.problem.parameters
    value = evaluations(point[None])[0]
    nearest = np.where(
        point - parameters.lower < parameters.upper - point, parameters.lower, parameters.upper
    )
    for j in np.flatnonzero(may_move & (np.abs(nearest - point) < 0.01 * parameters.typical_sizes(point))):
        trial = np.where(np.arange(len(point)) == j, nearest, point)
        if (height := evaluations(trial[None])[0]) > value - 1e-9:
            point, value = trial, height
    for step in range(9):
        progress.report("the Hessian at the mode", step + 1)
        gradient, hessian = _derivatives(evaluations, point, value)
        peak = Peak(parameters, point, hessian)
        change = np.nan_to_num(peak.covariance) @ gradient
        if not may_move or (promised := change @ gradient / 2) < 1e-7:
            return peak
        trials = np.clip(point + np.outer(0.5 ** np.arange(6), change), parameters.lower, parameters.upper)
        if (heights := evaluations(trials)).max() <= value:
            break
        point, value = trials[heights.argmax()], heights.max()
    if promised > 1e-3:
        warn(
            f"the search for the mode has not converged: its slope promises a gain of {promised:.2g} in logs"
        )
    return peak


def _derivatives(evaluations: Evaluations, x: Floats, value: float) -> tuple[Floats, Floats]:
    """The gradient, and minus the Hessian, by central differences."""
    parameters = evaluations.posterior.problem.parameters
    room = np.minimum(x - parameters.lower, parameters.upper - x)
    longest = np.minimum(room / 2, parameters.typical_sizes(x) / 100)
    steps = difference_steps(evaluations, x, value, longest)
    moves, (rows, columns) = np.diag(steps), np.triu_indices(len(x), 1)
    moves = np.vstack([moves, moves[rows] + moves[columns]])
    up, down = evaluations(np.vstack([x + moves, x - moves])).reshape(2, -1)
    with np.errstate(all="ignore"):
        drops = 2 * value - up - down
        hessian = np.diag(drops[: len(x)])
        hessian[rows, columns] = hessian[columns, rows] = (drops[len(x) :] - drops[rows] - drops[columns]) / 2
        hessian, gradient = hessian / steps / steps[:, None], (up - down)[: len(x)] / (2 * steps)
    # A step that an edge has cut short shows only rounding error.
    is_lost = ~np.isfinite(hessian.diagonal()) | ((steps < longest) & (np.abs(drops[: len(x)]) < DROP / 100))
    is_lost |= ~np.isfinite(hessian[:, ~is_lost]).all(axis=1)
    hessian[is_lost] = hessian[:, is_lost] = np.nan
    return np.where(is_lost, 0, gradient), hessian


def noisy_peak(evaluations: Evaluations, guess: Peak, seed: int) -> Peak:
    """The peak of a density that is only estimated, as by a particle filter, where differences are useless.

    A quadratic is fitted to draws around the guess, and the guess moves to its top, until that is near.
    """
    parameters, point, factor = guess.parameters, guess.point, np.linalg.cholesky(guess.proposal())
    count, (rows, columns) = len(point), np.triu_indices(len(point))
    for attempt in range(12):
        progress.report("searching for the mode by particles", attempt + 1)
        draws = np.random.default_rng([seed, 1, attempt]).standard_normal(
            (4 * (len(rows) + count + 1), count)
        )
        points = np.clip(point + draws @ factor.T, parameters.lower, parameters.upper)
        heights, draws = evaluations(points), np.linalg.solve(factor, (points - point).T).T
        is_kept = heights > np.median(heights[heights > -np.inf].tolist() or [0]) - 10 * count
        if is_kept.sum() < len(heights) / 2:
            factor = factor / 2
            continue
        terms = np.column_stack([np.ones(len(draws)), draws, draws[:, rows] * draws[:, columns]])
        fitted, quadratic = np.linalg.lstsq(terms[is_kept], heights[is_kept])[0], np.zeros((count, count))
        quadratic[rows, columns] = -fitted[count + 1 :]
        roots, vectors = np.linalg.eigh(quadratic + quadratic.T)
        turn = vectors / np.sqrt(roots.clip(0.3))  # the draws say little about what lies far beyond them
        change, factor = turn.T @ fitted[1 : count + 1], factor @ turn
        distance = np.sqrt(np.mean(change**2))
        point = np.clip(point + factor @ change / max(distance / 1.5, 1), parameters.lower, parameters.upper)
        if distance < 0.5 and roots[0] > 0.3:
            return Peak(parameters, point, np.linalg.inv(factor @ factor.T))
    if evaluations(point[None])[0] == -np.inf:
        raise ComputationError(
            f"the density is zero around the first-order mode: {evaluations.posterior.cause(point)}"
        )
    warn("the search for the mode has not converged, as the particle filter is too noisy; use more particles")
    return Peak(parameters, point, np.linalg.inv(factor @ factor.T))
