"""Minimising the weighted gaps within bounds: by least squares, from several starts, or by CMA-ES."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import optimize

from hpcdsge.estimation.lockstep import Evaluate, run_in_lockstep
from hpcdsge.estimation.moments.options import Options
from hpcdsge.estimation.parameters import Parameters
from hpcdsge.numerics import Floats

_DRAWS_PER_START = 16
_MAX_DRAWS = 256  # before giving up on finding parameters at which the model has a solution


class Fit(NamedTuple):
    point: Floats
    objective: float
    is_converged: bool


@dataclass(frozen=True, eq=False)
class Search:
    """The problem of minimising |R (targets − m(θ))|² for one weighting matrix W = R′R."""

    parameters: Parameters
    targets: Floats
    root: Floats  # R
    options: Options
    tolerance: float
    step: float  # of a forward difference, relative to a parameter's size
    report_objective: Callable[[float], None]  # for progress reports

    def objectives(self, predictions: Floats) -> Floats:
        """The objective for each row of (points, targets). It is infinite where the model has no solution."""
        with np.errstate(all="ignore"):
            objectives = (((self.targets - predictions) @ self.root.T) ** 2).sum(axis=1)
        return np.where(np.isnan(objectives), np.inf, objectives)

    def objective(self, point: Floats, evaluate: Evaluate) -> float:
        return self.objectives(evaluate(point[None]))[0]

    def starts(self, evaluate: Evaluate) -> list[Floats]:
        """The user's start if the model has a solution there, then the best points of a Latin hypercube."""
        start = self.parameters.start
        found = [start] if self.objective(start, evaluate) < np.inf else []
        if wanted := self.options.starts - len(found):
            from scipy.stats import qmc

            cube, drawn = qmc.LatinHypercube(len(start), seed=self.options.seed), 0
            while not drawn or (not found and drawn < _MAX_DRAWS):
                points = self.parameters.from_unit_cube(cube.random(_DRAWS_PER_START * wanted))
                objectives, drawn = self.objectives(evaluate(points)), drawn + len(points)
                best = np.argsort(objectives, kind="stable")[:wanted]
                found += list(points[best[objectives[best] < np.inf]])
        return found

    def run(self, starts: Sequence[Floats], evaluate: Evaluate) -> list[Fit]:
        """Search from each start. With CMA-ES, also search from the best point that it finds from each.

        Parameters
        ----------
        starts : sequence of ndarray (parameters,)
            Points at which the model has a solution.
        evaluate : callable
            Maps (points, parameters) to the model's moments (points, targets).

        Returns
        -------
        list of Fit
            Where each local search ended, the best first.

        Notes
        -----
        A local search is SciPy's trust-region reflective least squares. Its trust region can collapse short
        of the minimum, so it is restarted until a restart lowers the objective by less than the share
        100 × `tolerance`, or the objective is below 1e-20. It has not converged if that takes more than
        `max_iterations` trial steps.
        """
        if self.options.optimiser == "cma":
            searches = [partial(self._cma_es, start, number) for number, start in enumerate(starts)]
            starts = [*starts, *run_in_lockstep(searches, evaluate)]
        fits = run_in_lockstep([partial(self._local_search, start) for start in starts], evaluate)
        return sorted(fits, key=lambda fit: fit.objective)

    def _local_search(self, start: Floats, evaluate: Evaluate) -> Fit:
        """Restart the least-squares search until that gains nothing."""
        fit, left = Fit(start, self.objective(start, evaluate), False), self.options.max_iterations
        while left > 0:
            point, objective, used, has_ended = self._least_squares(fit.point, left, evaluate)
            left -= max(used, 1)
            is_settled = objective >= fit.objective * (1 - 100 * self.tolerance) or objective < 1e-20
            fit = Fit(point, objective, False) if objective < fit.objective else fit
            if is_settled and has_ended:
                return fit._replace(is_converged=True)
        return fit

    def _least_squares(
        self, start: Floats, max_evaluations: int, evaluate: Evaluate
    ) -> tuple[Floats, float, int, bool]:
        """One run of SciPy's search. Returns the point, its objective, the steps used, and its success."""
        parameters, sizes = self.parameters, self.parameters.typical_sizes(start)

        def point_of(scaled: Floats) -> Floats:
            # The start is at 1, not 0, because SciPy takes its first radius from the start's length.
            return np.clip(start + (scaled - 1) * sizes, parameters.lower, parameters.upper)

        def residuals(scaled: Floats) -> Floats:
            predictions = evaluate(point_of(scaled)[None])
            self.report_objective(objective := self.objectives(predictions)[0])
            if objective == np.inf:  # SciPy then shrinks its trust region
                return self.targets + np.inf
            return self.root @ (predictions[0] - self.targets)

        def jacobian(scaled: Floats) -> Floats:
            return self.root @ self._forward_differences(point_of(scaled), evaluate) * sizes

        bounds = [1 + (bound - start) / sizes for bound in (parameters.lower, parameters.upper)]
        with np.errstate(all="ignore"):
            result = optimize.least_squares(
                residuals,
                np.ones(len(start)),
                jacobian,
                bounds,
                ftol=self.tolerance,
                xtol=1e-11,
                gtol=1e-15,
                max_nfev=max_evaluations,
            )
        return point_of(result.x), 2 * result.cost, result.nfev - 1, result.status > 0

    def _forward_differences(self, point: Floats, evaluate: Evaluate) -> Floats:
        """The Jacobian (targets, parameters). It steps backward where a bound or a failure is in the way."""
        parameters = self.parameters
        steps = self.step * parameters.typical_sizes(point)
        steps[point + steps > parameters.upper] *= -1
        centre = evaluate(point[None])
        jacobian = (evaluate(point + np.diag(steps)) - centre) / steps[:, None]
        is_inside = (parameters.lower <= point - steps) & (point - steps <= parameters.upper)
        if (again := np.isnan(jacobian[:, 0]) & is_inside).any():
            jacobian[again] = (centre - evaluate(point - np.diag(steps)[again])) / steps[again, None]
        return np.nan_to_num(jacobian.T)

    def _cma_es(self, start: Floats, number: int, evaluate: Evaluate) -> Floats:
        """The best point that CMA-ES finds in the unit cube of the bounds."""
        with warnings.catch_warnings(action="ignore"):  # it warns of plotting
            import cma

        low, high = (self.parameters.from_unit_cube(np.full(len(start), side)) for side in (0.0, 1.0))
        generator = np.random.default_rng([self.options.seed, number])
        settings = {
            "bounds": [0, 1],
            "maxiter": self.options.generations,
            "tolx": 1e-4,
            "tolflatfitness": self.options.generations,
            "randn": lambda *shape: generator.standard_normal(shape),
            "seed": np.nan,  # leaves NumPy's global generator alone
            "signals_filename": "",
            "verbose": -9,
        }
        if self.options.population:
            settings["popsize"] = self.options.population
        # The library does not work in one dimension, so a single parameter gets an unused second one.
        shares = np.resize(np.clip((start - low) / (high - low), 0, 1), max(len(start), 2))
        strategy = cma.CMAEvolutionStrategy(shares, 0.25, settings)
        best, lowest = start, self.objective(start, evaluate)
        while not strategy.stop():
            asked = strategy.ask()
            points = self.parameters.from_unit_cube(np.array(asked)[:, : len(start)])
            objectives = self.objectives(evaluate(points))
            if objectives.min() < lowest:
                best, lowest = points[objectives.argmin()], objectives.min()
                self.report_objective(lowest)
            # CMA-ES uses only ranks. Failures rank last, in order of their distance from the best point.
            distances = np.linalg.norm((points - best) / (high - low), axis=1)
            scores = np.where(objectives < np.inf, np.log(objectives + 1e-300), 1000 + distances)
            strategy.tell(asked, scores.tolist())
        return best
