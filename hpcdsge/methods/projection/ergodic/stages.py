"""One round of the method: fit a rule on simulated points, then simulate it and measure its errors."""

import logging
from typing import NamedTuple

import numpy as np

from hpcdsge import progress
from hpcdsge.errors import ConvergenceError
from hpcdsge.methods.projection.ergodic.basis import principal_axes
from hpcdsge.methods.projection.ergodic.effort import Effort, points_for
from hpcdsge.methods.projection.ergodic.fitting import PILOT_POINTS, Fit
from hpcdsge.methods.projection.ergodic.form import Controls, Form
from hpcdsge.methods.projection.ergodic.rebasing import rebased
from hpcdsge.methods.projection.ergodic.rule import Rule
from hpcdsge.methods.projection.ergodic.solution import ErgodicSolution
from hpcdsge.methods.projection.ergodic.taylor import gaussian_deviations
from hpcdsge.numerics import Floats
from hpcdsge.parallel.interface import Blocks
from hpcdsge.simulation.dynamics import dynamics_of
from hpcdsge.simulation.quadrature import Quadrature, across_kinks, quadrature_for
from hpcdsge.simulation.residuals import evenly_among

log = logging.getLogger(__name__)

_PATHS, _TEST_PATHS, _DATES = 512, 128, 32
# The fitted paths have shocks up to this multiple of the model's, so that they cover the test paths' tails.
_WIDENING = 1.25
_SECONDS = 1.0  # nominal, for one simulation or one test


class Stage(NamedTuple):
    """A rule, with what its own simulation shows of it."""

    rule: Rule
    starts: Floats  # (states, paths)
    paths: Floats  # (dates, states, paths), not finite throughout where a path was lost
    quadrature: Quadrature  # the cheapest that is accurate enough to improve on the rule
    mean: float  # of the worst equation's Euler errors, on the test paths
    largest: float
    lost: float  # the share of the test paths that exploded, and of their points that have no Euler error
    wedge: float  # the mean size of the kinks' wedges there, each in units of its gap's standard deviation
    binding: float  # the share of the points at which some wedge is not zero

    @property
    def score(self) -> float:
        """What is to be made small."""
        return float(np.sqrt(self.mean * self.largest) * (1 + 100 * self.lost) ** 2)

    def points(self, paths: slice, count: int) -> Floats:
        """About `count` (states, points) from some paths, at dates as far apart as may be."""
        own = self.paths[..., paths]
        own = own[..., np.isfinite(own[0, 0])]
        dates = np.linspace(len(own) - 1, 0, -(-count // own.shape[2])).round().astype(int)
        return np.hstack(own[np.unique(dates)])

    def test_points(self, count: int) -> Floats:
        """Points of the ergodic set to which no rule is fitted."""
        return self.points(slice(_TEST_PATHS), count)

    @property
    def ends(self) -> Floats:
        """Where the paths end. One that was lost is replaced by another."""
        is_kept = np.isfinite(self.paths[0, 0])
        return self.paths[-1][
            :, np.where(is_kept, np.arange(_PATHS), np.resize(np.flatnonzero(is_kept), _PATHS))
        ]


class Stages:
    """Makes each stage from the last. Each simulation has the same draws, and starts where the last ended."""

    def __init__(self, controls: Controls, blocks: Blocks, effort: Effort, seed: int, floor: float) -> None:
        self.controls, self.form, self.effort = controls, controls.form, effort
        self._blocks, self._seed, self._floor = blocks, seed, floor
        self.workers = blocks.workers
        self._scales = np.r_[np.ones(_TEST_PATHS), np.linspace(1, _WIDENING, _PATHS - _TEST_PATHS)]
        affordable = min(_SECONDS / (_PATHS * effort.evaluation(0)), 400)
        self._periods = int(max(min(dynamics_of(self.form.model).burn_in_length(), affordable), 48))
        *self._cheaper, self._finest = _quadratures(self.form)

    def first_starts(self, risk: float) -> Floats:
        deviations = gaussian_deviations(self.form, _PATHS, np.random.default_rng(self._seed))
        return self.form.states.levels((deviations * self._scales * risk).T).T

    def tested(self, rule: Rule, starts: Floats) -> Stage:
        """Simulate a rule from (states, paths), and measure its Euler errors."""
        progress.report(f"simulating {rule.size:,} terms")
        dates = np.linspace(self._periods / 4, self._periods, _DATES).astype(int).tolist()
        is_discrete = np.isin(np.arange(len(self.form.model.shocks.names)), [*self.form.model.shocks.points])
        arguments = (
            starts,
            self._factors(rule.risk) * np.where(is_discrete, 1, self._scales[:, None]),
            self._seed,
            dates,
        )
        paths = np.concatenate(self._blocks.call("simulate", rule, *arguments), axis=2)
        is_kept, evaluation = np.isfinite(paths).all(axis=(0, 1)), self.effort.evaluation(rule.size)
        self.effort.spent += _PATHS * self._periods * evaluation
        if min(is_kept[:_TEST_PATHS].mean(), is_kept.mean()) < 0.5:
            raise ConvergenceError(self.explosion(paths, starts))
        paths[..., ~is_kept] = np.nan
        stage = Stage(
            rule, starts, paths, self._finest, np.inf, np.inf, 1 - is_kept[:_TEST_PATHS].mean(), 0, 0
        )

        def errors(states: Floats, quadrature: Quadrature) -> Floats:
            self.effort.spent += states.shape[1] * len(quadrature.weights) * evaluation
            found = np.hstack(self._blocks.call("errors", rule, states, self._scaled(quadrature, rule.risk)))
            return found if rule.risk == 1 else found[self.form.groups[0]]

        # A cheaper quadrature will do if, apart from a constant, it errs far less than the rule does.
        pilot = evenly_among(stage.test_points(_TEST_PATHS), PILOT_POINTS)
        finest, quadrature, bias = np.nan_to_num(errors(pilot, self._finest)), self._finest, np.zeros(1)
        options = [
            each for each in self._cheaper if self.effort.fit(0, len(each.weights)) < 4 * _SECONDS
        ] or self._cheaper[:1]
        is_finest_affordable = self.effort.fit(0, len(quadrature.weights)) < 4 * _SECONDS
        for option in options:
            gaps = finest - np.nan_to_num(errors(pilot, option))
            middle = np.median(gaps, axis=1, keepdims=True)
            is_enough = np.abs(gaps - middle).mean(axis=1).max(initial=0) <= 0.1 * np.abs(finest).mean(
                axis=1
            ).max(initial=0)
            if is_enough or (option is options[-1] and not is_finest_affordable):
                quadrature, bias = option, middle
                break

        count = int(np.clip(_SECONDS / (len(quadrature.weights) * evaluation), 256, 1024))
        found = np.abs(errors(stage.test_points(count), quadrature) + bias)
        is_defined = np.isfinite(found).all(axis=0)
        found = found[:, is_defined] if is_defined.any() else np.full((1, 1), np.inf)
        stage = stage._replace(
            quadrature=quadrature,
            mean=found.mean(axis=1).max(initial=0),
            largest=found.max(initial=0),
            lost=stage.lost + 1 - is_defined.mean(),
        )
        if kinks := len(self.form.static.kinks):
            levels = ErgodicSolution(self.controls, rule).levels(stage.test_points(_TEST_PATHS * _DATES))
            wedges = np.nan_to_num(np.abs(levels[-kinks:]) / self.form.wedge_units[:, None]).sum(axis=0)
            stage = stage._replace(wedge=wedges.mean(), binding=(wedges > 1e-9).mean())
        log.debug(
            "%d terms, shocks × %.3g, %d nodes: errors %.1e and %.1e, %.3f lost, wedge %.4f in %.3f; %.1f s",
            *(rule.size, rule.risk, len(quadrature.weights), stage.mean, stage.largest, stage.lost),
            *(stage.wedge, stage.binding, self.effort.spent),
        )
        return stage

    def fitting_points(self, stage: Stage, count: int) -> Floats:
        """(states, points) from the paths that are not for tests. The tails get more than their share."""
        states = stage.points(slice(_TEST_PATHS, None), 4 * count)
        deviations = self.form.deviations(states)
        mean, whitening, _ = principal_axes(deviations)
        radii = np.square(whitening @ (deviations - mean[:, None])).sum(axis=0) / max(len(whitening), 1)
        keys = np.random.default_rng(self._seed).exponential(size=len(radii)) / (0.5 + radii)
        return states[:, np.sort(np.argsort(keys)[:count])]

    def improved(self, stage: Stage, size: int, seconds: float) -> tuple[Stage, ConvergenceError | None]:
        """Fit about `size` terms on a stage's paths, with at most so many nominal `seconds` for Jacobians.

        The error says where the fit is worst, if it did not converge.
        """
        states = self.fitting_points(stage, points_for(size))
        fit = self._fit(rebased(self.controls, stage.rule, self.form.deviations(states), size), states, stage)
        core, nodes = self.form.groups[0], len(stage.quadrature.weights)
        jacobians = int(min(seconds / self.effort.jacobian(size, nodes, len(core)), 8))
        systematic = 0.0
        if len(core) and not fit.iterate(core, 1 if jacobians > 1 else 5):
            fit.minimise(core, jacobians if jacobians > 1 else 0)
            # Least squares has an answer even where the equations have none, but it leaves a pattern.
            systematic = fit.systematic(core)
        log.debug("  %d evaluations, and %.2f of the residuals is systematic", fit.evaluations, systematic)
        return self._finished(fit, stage), fit.failure() if systematic > 0.25 else None

    def completed(self, stage: Stage) -> Stage:
        """Fit only the equations that feed back into nothing, on the basis that the rule has."""
        return self._finished(
            self._fit(stage.rule, self.fitting_points(stage, points_for(stage.rule.size)), stage), stage
        )

    def _fit(self, rule: Rule, states: Floats, stage: Stage) -> Fit:
        quadratures = self._scaled(stage.quadrature, rule.risk), self._scaled(self._finest, rule.risk)
        return Fit(self.controls, rule, self._blocks, states, quadratures, self._floor, self.effort)

    def _finished(self, fit: Fit, stage: Stage) -> Stage:
        if len(rest := self.form.groups[1]) and stage.rule.risk == 1:
            # Along a chain of bond prices, each step magnifies what the linearisation misses at high degrees.
            for terms in (None, 60):
                if fit.iterate(rest, 4 if terms else 0, terms):
                    break
        return self.tested(fit.rule, stage.ends)

    def explosion(self, paths: Floats, starts: Floats) -> str:
        """Words on the paths that were lost, and on where the first of them was last seen."""
        is_finite = np.asarray(np.isfinite(paths).all(axis=1))
        path = int(is_finite.all(axis=0).argmin())
        last = np.vstack([starts[:, path], paths[..., path][is_finite[:, path]]])[-1]
        share = 1 - is_finite.all(axis=0).mean()
        return f"{share:.0%} of the paths left the model's domain, one after {self.form.describe(last)}"

    def _factors(self, risk: float) -> Floats:
        """What each shock is multiplied by. One that draws a Markov chain's moves has no size to shrink."""
        shocks = self.form.model.shocks
        return np.where(np.isin(shocks.names, [*shocks.chains]), 1, risk)

    def _scaled(self, quadrature: Quadrature, risk: float) -> Quadrature:
        return Quadrature(quadrature.innovations * self._factors(risk), quadrature.weights)


def _quadratures(form: Form) -> list[Quadrature]:
    """Those to choose from, the finest last."""
    model = form.model
    if form.static.kinks:
        return [across_kinks(model, form.gaps[1] @ form.impact)]
    rules = [quadrature_for("ergodic", model, kind) for kind in ("degree 3", "degree 5", 4, 6, None)]
    by_size = {len(each.weights): each for each in rules if len(each.weights) <= len(rules[-1].weights)}
    return [by_size[size] for size in sorted(by_size)]
