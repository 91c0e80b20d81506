"""One round of the method: fit a rule on simulated points, then simulate it and measure its errors."""

import logging
from typing import NamedTuple

import numpy as np

from hpcdsge import progress
from hpcdsge.errors import ConvergenceError
from hpcdsge.methods.projection.ergodic.basis import principal_axes
from hpcdsge.methods.projection.ergodic.diagnosis import undefined_at
from hpcdsge.methods.projection.ergodic.effort import Effort, points_for
from hpcdsge.methods.projection.ergodic.fitting import PILOT_POINTS, Fit
from hpcdsge.methods.projection.ergodic.form import Controls
from hpcdsge.methods.projection.ergodic.rebasing import rebased
from hpcdsge.methods.projection.ergodic.rule import Rule
from hpcdsge.methods.projection.ergodic.solution import ErgodicSolution
from hpcdsge.methods.projection.ergodic.taylor import gaussian_deviations
from hpcdsge.numerics import Floats
from hpcdsge.parallel.interface import Blocks
from hpcdsge.simulation.dynamics import dynamics_of
from hpcdsge.simulation.quadrature import Kind, Quadrature, across_kinks, quadrature_for
from hpcdsge.simulation.residuals import evenly_among

log = logging.getLogger(__name__)

_PATHS, _TEST_PATHS, _DATES, _STRAY_DATES = 512, 128, 32, 4
# The fitted paths have shocks up to this multiple of the model's, so that they cover the test paths' tails.
_WIDENING = 1.25
_QUADRATURES: tuple[Kind | None, ...] = "degree 3", "degree 5", 4, 6, None
_SECONDS = 1.0  # nominal, for one simulation or one test
LOW_TERMS = 60


class Stage(NamedTuple):
    """A rule, with what its own simulation shows of it."""

    rule: Rule
    starts: Floats  # (states, paths)
    paths: Floats  # (dates, states, paths), not finite throughout where a path was lost
    lost: float  # the share of the test paths that exploded, and of their points that have no Euler error
    mean: float = np.inf  # of the worst equation's Euler errors, on the test paths
    largest: float = np.inf
    # The cheapest that is accurate enough to improve on the rule.
    quadrature: Quadrature = Quadrature(np.zeros((0, 0)), np.zeros(0))
    wedge: float = 0.0  # the mean size of the kinks' wedges, each in units of its gap's standard deviation
    binding: float = 0.0  # the share of the test points at which some wedge is not zero
    binds: tuple[int, ...] = ()  # the kinks that some path reaches
    strays: Floats = np.zeros((0, 0))  # (states, points) that fitted paths passed before they were lost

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
    def exploded(self) -> float:
        """The share of the test paths that were lost."""
        return float(np.isnan(self.paths[0, 0, :_TEST_PATHS]).mean())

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
        rules = [
            quadrature_for("ergodic", self.form.original, kind, is_kinked=False) for kind in _QUADRATURES
        ]
        by_size = {len(each.weights): each for each in rules if len(each.weights) <= len(rules[-1].weights)}
        self._smooth = [by_size[size] for size in sorted(by_size)]

    def first_starts(self, risk: float) -> Floats:
        deviations = gaussian_deviations(self.form, _PATHS, np.random.default_rng(self._seed))
        return self.form.states.levels((deviations * self._scales * risk).T).T

    def tested(self, rule: Rule, starts: Floats) -> Stage:
        """Simulate a rule from (states, paths), and measure its Euler errors."""
        progress.report(f"simulating {rule.size:,} terms")
        shocks, evaluation = self.form.model.shocks, self.effort.evaluation(rule.size)
        is_discrete = np.isin(np.arange(len(shocks.names)), [*shocks.points])
        scales = self._factors(rule.risk) * np.where(is_discrete, 1, self._scales[:, None])
        dates = np.linspace(self._periods / 4, self._periods, _DATES).astype(int).tolist()
        paths = np.concatenate(self._blocks.call("simulate", rule, starts, scales, self._seed, dates), axis=2)
        self.effort.spent += _PATHS * self._periods * evaluation
        is_kept, solution = np.isfinite(paths).all(axis=(0, 1)), ErgodicSolution(self.controls, rule)
        if min(is_kept[:_TEST_PATHS].mean(), is_kept.mean()) < 0.5:
            where = undefined_at(solution, np.hstack([starts, *paths]))
            raise ConvergenceError(f"{1 - is_kept.mean():.0%} of the paths left the model's domain{where}")
        strays = self._strays(paths, is_kept)
        paths[..., ~is_kept] = np.nan
        stage = Stage(rule, starts, paths, lost=1 - is_kept[:_TEST_PATHS].mean(), strays=strays)

        if kinks := len(self.form.static.kinks):
            samples = stage.test_points(4096), stage.points(slice(-_TEST_PATHS, None), 4096)
            own, widest = (np.nan_to_num(np.abs(solution.levels(each)[-kinks:])) for each in samples)
            own, widest = (each / self.form.wedge_units[:, None] for each in (own, widest))
            binds = tuple(np.flatnonzero(np.hstack([own, widest]).max(axis=1) > 1e-9).tolist())
            stage = stage._replace(
                wedge=own.sum(axis=0).mean(), binding=(own > 1e-9).any(axis=0).mean(), binds=binds
            )

        quadrature, bias = self._sufficient_quadrature(stage)
        count = int(np.clip(_SECONDS / (len(quadrature.weights) * evaluation), 256, 2048))
        found = np.abs(self._errors(rule, stage.test_points(count), quadrature) + bias)
        is_defined = np.isfinite(found).all(axis=0)
        found = found[:, is_defined] if is_defined.any() else np.full((1, 1), np.inf)
        stage = stage._replace(
            quadrature=quadrature,
            mean=found.mean(axis=1).max(initial=0),
            largest=found.max(initial=0),
            lost=stage.lost + 1 - is_defined.mean(),
        )
        log.debug(
            "%d terms, shocks × %.3g, %d nodes: errors %.1e and %.1e, %.3f lost, wedge %.4f in %.3f; %.1f s",
            *(rule.size, rule.risk, len(quadrature.weights), stage.mean, stage.largest, stage.lost),
            *(stage.wedge, stage.binding, self.effort.spent),
        )
        return stage

    def _strays(self, paths: Floats, is_kept: np.ndarray) -> Floats:
        """The last points of the lost paths, if near the rest. Only a fit there can turn such paths back."""
        lost = paths[..., _TEST_PATHS:][..., ~is_kept[_TEST_PATHS:]]
        is_late = np.asarray(np.isfinite(lost).all(axis=1))[::-1].cumsum(axis=0)[::-1] <= _STRAY_DATES
        points = lost.transpose(1, 0, 2)[:, is_late]
        reach = 1.5 * np.abs(self.form.deviations(np.hstack([*paths[..., is_kept]]))).max(
            axis=1, keepdims=True
        )
        return points[:, (np.abs(self.form.deviations(points)) <= reach).all(axis=0)]

    def _errors(self, rule: Rule, states: Floats, quadrature: Quadrature) -> Floats:
        self.effort.spent += states.shape[1] * len(quadrature.weights) * self.effort.evaluation(rule.size)
        found = np.hstack(self._blocks.call("errors", rule, states, self._scaled(quadrature, rule.risk)))
        return found if rule.risk == 1 else found[self.form.groups[0]]

    def _quadratures(self, stage: Stage) -> list[Quadrature]:
        """Those to choose from, the finest last. A kink that no path reaches needs no nodes."""
        if stage.binds:
            return [across_kinks(self.form.original, self.form.gaps[1][list(stage.binds)] @ self.form.impact)]
        return self._smooth

    def _sufficient_quadrature(self, stage: Stage) -> tuple[Quadrature, Floats]:
        """The cheapest that, apart from a constant for each equation, errs far less than the rule does."""
        options, pilot = self._quadratures(stage), evenly_among(stage.test_points(_TEST_PATHS), PILOT_POINTS)
        finest = np.nan_to_num(self._errors(stage.rule, pilot, options[-1]))
        affordable = [each for each in options if self.effort.fit(0, len(each.weights)) < 4 * _SECONDS]
        for option in affordable or options[:1]:
            gaps = finest - (
                finest if option is options[-1] else np.nan_to_num(self._errors(stage.rule, pilot, option))
            )
            bias = np.median(gaps, axis=1, keepdims=True)
            if (
                np.abs(gaps - bias).mean(axis=1).max(initial=0)
                <= np.abs(finest).mean(axis=1).max(initial=0) / 10
            ):
                break
        return option, bias

    def fitting_points(self, stage: Stage, count: int) -> Floats:
        """(states, points) from the paths that are not for tests. The tails get more than their share."""
        states = stage.points(slice(_TEST_PATHS, None), 4 * count)
        deviations = self.form.deviations(states)
        mean, whitening, _ = principal_axes(deviations)
        radii = np.square(whitening @ (deviations - mean[:, None])).sum(axis=0) / max(len(whitening), 1)
        keys = np.random.default_rng(self._seed).exponential(size=len(radii)) / (0.5 + radii)
        return np.hstack([states[:, np.sort(np.argsort(keys)[:count])], stage.strays])

    def improved(self, stage: Stage, size: int, seconds: float) -> tuple[Stage, ConvergenceError | None]:
        """Fit about `size` terms on a stage's paths, with at most so many nominal `seconds` for Jacobians.

        The error says where the fit is worst, if it did not converge.
        """
        states = self.fitting_points(stage, points_for(size))
        fit = self._fit(
            rebased(self.controls, stage.rule, self.form.deviations(states), size, stage.binds), states, stage
        )
        (core, rest), nodes = self.form.groups, len(stage.quadrature.weights)
        jacobians = int(min(seconds / self.effort.jacobian(size, nodes, len(core)), 8))
        systematic = 0.0
        if len(core) and not fit.iterate(core, 1 if jacobians > 1 else 5):
            fit.minimise(core, jacobians if jacobians > 1 else 0)
            # Least squares has an answer even where the equations have none, but it leaves a pattern.
            systematic = fit.systematic(core)
        log.debug("  %d evaluations, and %.2f of the residuals is systematic", fit.evaluations, systematic)
        for terms in (LOW_TERMS, None) if len(rest) and stage.rule.risk == 1 else ():
            fit.complete(terms)
        improved = self.tested(fit.rule, stage.ends)
        # Without a constraint there is no fold to mistake, and a fit that got somewhere can be refined.
        is_useful = not improved.binds and improved.mean < min(stage.mean, 2e-3)
        return improved, fit.failure() if systematic > 0.25 and not is_useful else None

    def completed(self, stage: Stage, terms: int | None) -> Stage:
        """Fit only the equations that feed back into nothing, on the first `terms` of the rule's basis."""
        fit = self._fit(stage.rule, self.fitting_points(stage, points_for(terms or stage.rule.size)), stage)
        fit.complete(terms)
        return self.tested(fit.rule, stage.ends)

    def _fit(self, rule: Rule, states: Floats, stage: Stage) -> Fit:
        quadratures = (
            self._scaled(stage.quadrature, rule.risk),
            self._scaled(self._quadratures(stage)[-1], rule.risk),
        )
        return Fit(self.controls, rule, self._blocks, states, quadratures, self._floor, self.effort)

    def _factors(self, risk: float) -> Floats:
        """What each shock is multiplied by. One that draws a Markov chain's moves has no size to shrink."""
        shocks = self.form.model.shocks
        return np.where(np.isin(shocks.names, [*shocks.chains]), 1, risk)

    def _scaled(self, quadrature: Quadrature, risk: float) -> Quadrature:
        return quadrature._replace(innovations=quadrature.innovations * self._factors(risk))
