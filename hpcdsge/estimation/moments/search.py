"""Minimising |root (targets − model)|² within bounds: by least squares, from several starts, or by CMA-ES."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import optimize

from hpcdsge.estimation.lockstep import Evaluate, together
from hpcdsge.estimation.moments.options import Options
from hpcdsge.estimation.parameters import Parameters
from hpcdsge.numerics import Floats

_DRAWS_FOR_A_START = 16
_MOST_DRAWS = 256  # before it is said that the bounds hold no usable parameters


class Fit(NamedTuple):
    point: Floats
    objective: float
    is_converged: bool


@dataclass(frozen=True, eq=False)
class Search:
    parameters: Parameters
    targets: Floats
    root: Floats  # of the weight matrix
    options: Options
    tolerance: float
    step: float  # of a forward difference, relative to a parameter's size
    observe: Callable[[float], None]  # is told each objective

    def objectives(self, predictions: Floats) -> Floats:
        """Infinite where the model has no answer: that is the penalty."""
        with np.errstate(all="ignore"):
            objectives = (((self.targets - predictions) @ self.root.T) ** 2).sum(axis=1)
        return np.where(np.isnan(objectives), np.inf, objectives)

    def objective(self, point: Floats, evaluate: Evaluate) -> float:
        return self.objectives(evaluate(point[None]))[0]

    def origins(self, evaluate: Evaluate) -> list[Floats]:
        """The user's start if the model has an answer there, and the best of points within the bounds."""
        start = self.parameters.start
        found = [start] if self.objective(start, evaluate) < np.inf else []
        if wanted := self.options.starts - len(found):
            from scipy.stats import qmc

            cube, drawn = qmc.LatinHypercube(len(start), seed=self.options.seed), 0
            while not drawn or (not found and drawn < _MOST_DRAWS):
                points = self.parameters.spread(cube.random(_DRAWS_FOR_A_START * wanted))
                objectives, drawn = self.objectives(evaluate(points)), drawn + len(points)
                best = np.argsort(objectives, kind="stable")[:wanted]
                found += list(points[best[objectives[best] < np.inf]])
        return found

    def run(self, origins: Sequence[Floats], evaluate: Evaluate) -> list[Fit]:
        """Where the search from each origin ends, the best first."""
        if self.options.optimiser == "cma":
            evolving = [partial(self._evolve, origin, number) for number, origin in enumerate(origins)]
            origins = [*origins, *together(evolving, evaluate)]
        fits = together([partial(self._descend, origin) for origin in origins], evaluate)
        return sorted(fits, key=lambda fit: fit.objective)

    def _descend(self, origin: Floats, evaluate: Evaluate) -> Fit:
        """A trust region can collapse short of the minimum, so start afresh until that gains nothing."""
        fit, left = Fit(origin, self.objective(origin, evaluate), False), self.options.max_iterations
        while left > 0:
            point, objective, used, has_ended = self._least_squares(fit.point, left, evaluate)
            left -= max(used, 1)
            is_settled = objective >= fit.objective * (1 - 100 * self.tolerance) or objective < 1e-20
            fit = Fit(point, objective, False) if objective < fit.objective else fit
            if is_settled and has_ended:
                return fit._replace(is_converged=True)
        return fit

    def _least_squares(
        self, origin: Floats, most: int, evaluate: Evaluate
    ) -> tuple[Floats, float, int, bool]:
        parameters, sizes = self.parameters, self.parameters.sizes(origin)

        def point_of(scaled: Floats) -> Floats:
            # The origin is at 1, not 0, because SciPy takes its first radius from the start's length.
            return np.clip(origin + (scaled - 1) * sizes, parameters.lower, parameters.upper)

        def residuals(scaled: Floats) -> Floats:
            predictions = evaluate(point_of(scaled)[None])
            self.observe(objective := self.objectives(predictions)[0])
            # SciPy answers a residual that is not finite by shrinking its trust region.
            return (
                self.root @ (predictions[0] - self.targets) if objective < np.inf else self.targets + np.inf
            )

        def jacobian(scaled: Floats) -> Floats:
            return self.root @ self._slopes(point_of(scaled), evaluate) * sizes

        bounds = [1 + (bound - origin) / sizes for bound in (parameters.lower, parameters.upper)]
        with np.errstate(all="ignore"):
            result = optimize.least_squares(
                residuals,
                np.ones(len(origin)),
                jacobian,
                bounds,
                ftol=self.tolerance,
                xtol=1e-11,
                gtol=1e-15,
                max_nfev=most,
            )
        return point_of(result.x), 2 * result.cost, result.nfev - 1, result.status > 0

    def _slopes(self, point: Floats, evaluate: Evaluate) -> Floats:
        """Forward differences, or backward ones where a bound or a failure is in the way."""
        parameters = self.parameters
        steps = self.step * parameters.sizes(point)
        steps[point + steps > parameters.upper] *= -1
        centre = evaluate(point[None])
        slopes = (evaluate(point + np.diag(steps)) - centre) / steps[:, None]
        is_inside = (parameters.lower <= point - steps) & (point - steps <= parameters.upper)
        if (again := np.isnan(slopes[:, 0]) & is_inside).any():
            slopes[again] = (centre - evaluate(point - np.diag(steps)[again])) / steps[again, None]
        return np.nan_to_num(slopes.T)

    def _evolve(self, origin: Floats, number: int, evaluate: Evaluate) -> Floats:
        """The best point that CMA-ES finds in the unit cube of the bounds."""
        with warnings.catch_warnings(action="ignore"):  # it warns of plotting
            import cma

        low, high = (self.parameters.spread(np.full(len(origin), side)) for side in (0.0, 1.0))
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
        # The library does not work in one dimension, so a lone parameter gets an idle companion.
        shares = np.resize(np.clip((origin - low) / (high - low), 0, 1), max(len(origin), 2))
        strategy = cma.CMAEvolutionStrategy(shares, 0.25, settings)
        best, lowest = origin, self.objective(origin, evaluate)
        while not strategy.stop():
            asked = strategy.ask()
            points = self.parameters.spread(np.array(asked)[:, : len(origin)])
            objectives = self.objectives(evaluate(points))
            if objectives.min() < lowest:
                best, lowest = points[objectives.argmin()], objectives.min()
                self.observe(lowest)
            # Only the order counts. Failures come last, and the nearer to the best point the better.
            distances = np.linalg.norm((points - best) / (high - low), axis=1)
            scores = np.where(objectives < np.inf, np.log(objectives + 1e-300), 1000 + distances)
            strategy.tell(asked, scores.tolist())
        return best
