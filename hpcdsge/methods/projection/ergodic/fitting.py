"""The coefficients with the least Euler residuals at one set of points."""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from hpcdsge import progress
from hpcdsge.errors import ConvergenceError
from hpcdsge.methods.projection.ergodic.block import Scaling
from hpcdsge.methods.projection.ergodic.effort import Effort
from hpcdsge.methods.projection.ergodic.form import Controls
from hpcdsge.methods.projection.ergodic.least_squares import LinearisedFit
from hpcdsge.methods.projection.ergodic.rebasing import penalties, point_weights
from hpcdsge.methods.projection.ergodic.rule import Rule
from hpcdsge.numerics import Floats, Ints
from hpcdsge.numerics.anderson import Anderson
from hpcdsge.parallel.interface import Blocks
from hpcdsge.simulation.quadrature import Quadrature
from hpcdsge.simulation.residuals import evenly_among

PILOT_POINTS = 32
_REMOVABLE = 0.05  # a fit has converged when a step is expected to remove only this share of the residuals


class _Trial(NamedTuple):
    z: Floats  # (equations, columns): the coefficients, in units of the residuals that they make
    residuals: Floats  # (equations, points), not finite where the model is not defined


class Fit:
    """Minimises Σ (weight × residual)² over the points and equations.

    Parameters
    ----------
    controls : Controls
    rule : Rule
        Where it starts. The basis stays as it is.
    blocks : Blocks
    states : ndarray (states, points)
        Those at or just after which the model is not defined are left out.
    quadratures : tuple of Quadrature
        The one to use, and a finer one. The mean gap between them at a few points is added to the residuals,
        which removes most of the first one's error.
    floor : float
        Residuals whose root mean square is below this count as zero.
    effort : Effort
        Is charged for the work.
    """

    def __init__(
        self,
        controls: Controls,
        rule: Rule,
        blocks: Blocks,
        states: Floats,
        quadratures: tuple[Quadrature, Quadrature],
        floor: float,
        effort: Effort,
    ) -> None:
        self._controls, self._form, self._rule, self._blocks = controls, controls.form, rule, blocks
        self._floor, self._effort, self._states = floor, effort, states
        self._nodes, self.evaluations, form = len(quadratures[0].weights), 0, controls.form
        effort.spent += effort.regression(rule.size)
        pilot = [self._sides(rule, evenly_among(states, PILOT_POINTS), each) for each in quadratures]
        sides = self._sides(rule, states, quadratures[0])
        self._design = np.concatenate(blocks.call("design", rule), axis=2)
        is_used = np.isfinite(sides).all(axis=(0, 1)) & np.isfinite(self._design).all(axis=(0, 1))
        if is_used.mean() < 0.5:
            where = form.describe(states[:, is_used.argmin()])
            raise ConvergenceError(f"the model is not defined within a period of most points, as at {where}")

        # The logarithm of a ratio is far nearer to linear than a difference of powers.
        is_ratio = (sides[..., is_used] > 0).all(axis=(0, 2)) & (form.steady_sides > 0.5 * form.sizes)
        self._scaling = Scaling(np.where(is_ratio, form.steady_sides, 1) / form.sizes, is_ratio)
        cheap, fine = map(self._scaling.residuals, pilot)
        self._bias = np.median(np.nan_to_num(fine - cheap), axis=1, keepdims=True)
        residuals = self._scaling.residuals(sides) + self._bias

        # Next to the edge of the model's domain a residual can be of any size, and must not decide the fit.
        worst = np.where(is_used, np.abs(residuals).max(axis=0), np.inf)
        large = max(10 * np.quantile(worst[is_used], 0.9), 1e-3)
        self._design[..., ~is_used] = 0
        self._weights = point_weights(self._design[0, : rule.size]) * large / np.maximum(worst, large)
        self._design *= self._weights
        self._penalties = penalties(rule.basis, self._design.shape[1])
        self._start = controls.residuals @ np.hstack(
            [rule.coefficients, *rule.slopes * form.wedge_units[:, None, None]]
        )
        self._best = _Trial(self._start, residuals)

    @property
    def rule(self) -> Rule:
        """The best so far."""
        return self._rule_at(self._best.z)

    def failure(self) -> ConvergenceError:
        """The error that says where the best rule is worst."""
        sizes = np.abs(self._weighted(self._best, self._form.groups[0]))
        row, point = np.unravel_index(sizes.argmax(), sizes.shape)
        equation = self._form.model.structure.expectational[number := self._form.groups[0][row]]
        return ConvergenceError(
            f"the fit did not converge: {equation.name} (line {equation.line}) misses by "
            f"{abs(self._best.residuals[number, point]):.1g} at {self._form.describe(self._states[:, point])}"
        )

    def iterate(self, equations: Ints, patience: int, terms: int | None = None) -> bool:
        """Take the steps of `LinearisedFit` with Anderson's acceleration, and say whether they converged.

        It gives up when more than `patience` steps have brought little progress. It changes the coefficients
        of only the first `terms`, if that is given.
        """
        discounting, own = self._form.discounting[np.ix_(equations, equations)], slice(terms)
        linearised = LinearisedFit(
            self._design[0, own], self._design[1, own], discounting, self._penalties[own]
        )
        anderson, trial, least, smallest = Anderson(12), self._best, np.inf, np.inf
        while (loss := self._loss(trial, equations)) < np.inf:
            z = trial.z[equations]
            step, removed = linearised.step(
                self._weighted(trial, equations), (z - self._start[equations])[:, own]
            )
            removable = float(np.linalg.norm(removed))
            is_converged = (removable**2 < _REMOVABLE**2 * loss and loss < 2 * least) or loss < self._floor**2
            if loss < least or is_converged:
                self._best, least = trial, loss
            patience, smallest = patience - (not removable < 0.7 * smallest), min(smallest, removable)
            if is_converged or patience < 0:
                return is_converged
            z[:, own] = anderson.next_point(z[:, own].copy(), step, removed)
            trial = self._trial(equations, z)
        return False

    def complete(self, terms: int | None) -> None:
        """Fit the equations that feed back into nothing, on the first `terms` or on all.

        A chain of bond prices magnifies what the linearisation misses, the more so the higher the degree. So
        the linear terms go first, and the next few are given many steps that may seem to gain nothing.
        """
        equations = self._form.groups[1]
        if terms:
            self.iterate(equations, 4, 1 + len(self._rule.basis.axes))
        self.iterate(equations, 10 if terms else 1, terms)

    def systematic(self, equations: Ints) -> float:
        """The share of the residuals, by their size, that the terms of the first degrees could stand for."""
        residuals, terms = (
            self._weighted(self._best, equations),
            self._design[0, : 2 * len(self._rule.basis.axes) + 2],
        )
        explained = linalg.lstsq(terms.T, residuals.T)[0].T @ terms
        return float(np.linalg.norm(explained)) / max(float(np.linalg.norm(residuals)), 10 * self._floor)

    def minimise(self, equations: Ints, jacobians: int) -> None:
        """The Levenberg–Marquardt method. Each exact Jacobian is used for as long as its steps succeed."""
        loss, damping, gram, is_fresh = self._loss(self._best, equations), 1e-9, None, False
        own = np.tile(self._penalties, len(equations))
        for _ in range(5 * jacobians):
            if gram is None:
                if not jacobians:
                    break
                gram = sum(self._blocks.call("jacobian", self.rule, self._scaling, self._weights, equations))
                self._effort.spent += self._effort.jacobian(self._rule.size, self._nodes, len(equations))
                is_fresh, jacobians = True, jacobians - 1
            gradient = sum(self._blocks.call("gradient", self._weighted(self._best, equations)))
            gradient += own * (self._best.z - self._start)[equations].ravel()
            factor = linalg.cho_factor(gram + np.diag(own + damping + 1e-13 * np.diag(gram)))
            step = -linalg.cho_solve(factor, gradient)
            expected = damping * step @ step - gradient @ step
            if loss < self._floor**2 or (
                expected < (2 * _REMOVABLE) ** 2 * loss and (is_fresh or damping < 1e-7)
            ):
                break
            trial = self._trial(equations, self._best.z[equations] + step.reshape(len(equations), -1))
            gain = (loss - (found := self._loss(trial, equations))) / expected
            if gain < 0.5 and not is_fresh:
                gram = None
            elif gain < 0.25:
                damping = max(10 * damping, 1e-5)
            elif gain > 0.6:
                damping /= 10
            if gain > 0:
                self._best, loss, is_fresh = trial, found, False

    def _rule_at(self, z: Floats) -> Rule:
        own, size = self._controls.responses @ z, self._rule.size
        slopes = own[:, size:].reshape(len(own), -1, self._rule.basis.slope_terms).swapaxes(0, 1)
        slopes = np.ascontiguousarray(slopes / self._form.wedge_units[:, None, None])
        return self._rule._replace(coefficients=own[:, :size].copy(), slopes=slopes)

    def _sides(self, rule: Rule, *place: Floats | Quadrature) -> Floats:
        if place:
            self._blocks.call("place", *place)
        return np.concatenate(self._blocks.call("sides", rule), axis=2)

    def _trial(self, equations: Ints, own: Floats) -> _Trial:
        z = self._best.z.copy()
        z[equations] = own
        self.evaluations += 1
        self._effort.spent += (
            len(self._weights) * (self._nodes + 1) * self._effort.evaluation(self._rule.size)
        )
        return _Trial(z, self._scaling.residuals(self._sides(self._rule_at(z))) + self._bias)

    def _weighted(self, trial: _Trial, equations: Ints) -> Floats:
        found = trial.residuals[equations]
        return np.where(np.isfinite(found), found, 0) * self._weights

    def _loss(self, trial: _Trial, equations: Ints) -> float:
        """The objective. A point at which the model is no longer defined must not pass for an improvement."""
        lost = (~np.isfinite(trial.residuals[equations]).all(axis=0) & (self._weights > 0)).sum()
        with np.errstate(over="ignore"):
            loss = np.square(self._weighted(trial, equations)).sum()
            loss += (np.square((trial.z - self._start)[equations]) @ self._penalties).sum()
        progress.report(
            f"{self._rule.size:,} terms on {len(self._weights):,} points", self.evaluations, loss**0.5
        )
        return float(loss * (1 + lost / 20)) if lost < len(self._weights) / 50 and loss < np.inf else np.inf
