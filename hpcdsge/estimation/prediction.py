"""The model's value of each target, at given parameters."""

import math
from collections.abc import Callable, Mapping, Sequence
from contextvars import Context
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, TypeVar, cast

import numpy as np

from hpcdsge import methods
from hpcdsge.analysis import draws
from hpcdsge.analysis.dynamics import dynamics_of
from hpcdsge.analysis.paths import blocks_of, run_paths
from hpcdsge.analysis.responses import irf
from hpcdsge.errors import ComputationError, withheld
from hpcdsge.estimation.options import Options
from hpcdsge.estimation.samples import Sample
from hpcdsge.estimation.statistics import Moment, Response, Statistic
from hpcdsge.methods.perturbation.solution import PerturbationSolution
from hpcdsge.model.model import Model
from hpcdsge.numerics import Floats
from hpcdsge.parallel.local import LocalBackend
from hpcdsge.solution import Solution

T = TypeVar("T")

_LEAST_SAMPLES = 1000
_LONGEST_SAMPLE = 5000  # beyond it, a covariance just falls as 1/observations


@dataclass(frozen=True, eq=False)
class Predictor:
    """It travels to the workers, so it holds no data and no draws."""

    model: Model
    method: str
    statistics: Sequence[Statistic]
    solver: str
    solver_options: Mapping[str, Any]
    options: Options

    @cached_property
    def variables(self) -> list[str]:
        return list(dict.fromkeys(name for statistic in self.statistics for name in statistic.variables))

    def __call__(self, parameters: Mapping[str, float]) -> Floats:
        solution = self._solve(parameters)
        find = {"gmm": self._closed_forms, "smm": self._simulated, "irf": self._responses}[self.method]
        with np.errstate(all="ignore"):
            values = np.array(find(solution), float)
        if (faulty := np.flatnonzero(~np.isfinite(values))).size:
            raise ComputationError(f"the model's {self.statistics[faulty[0]]} is not finite")
        return values

    def _solve(self, parameters: Mapping[str, float]) -> Solution:
        model = self.model.with_parameters(parameters)
        return methods.solve(model, self.solver, backend=LocalBackend(1), **self.solver_options)

    def _closed_forms(self, solution: Solution) -> list[float]:
        moments = cast(Sequence[Moment], self.statistics)
        assert isinstance(solution, PerturbationSolution)
        found = solution.exact_moments(max(moment.lag for moment in moments), self.variables)
        if found is None:
            raise ComputationError('these moments have no closed form that fits in memory; use "smm"')
        mean, autocovariances = found
        _require_stationary(self.variables, np.isnan(mean))
        std, place = np.sqrt(np.diag(autocovariances[0])), {name: i for i, name in enumerate(self.variables)}

        def value(moment: Moment) -> float:
            i, j = place[moment.factors[0][0]], place[moment.factors[-1][0]]
            covariance = autocovariances[moment.lag, i, j]
            if moment.kind == "raw":
                return mean[i] if len(moment.factors) == 1 else covariance + mean[i] * mean[j]
            if moment.kind == "central":
                return covariance
            return std[i] if moment.kind == "std" else covariance / (std[i] * std[j])

        return [value(moment) for moment in moments]

    def _simulated(self, solution: Solution) -> list[float]:
        options, width = self.options, len(solution.model.shocks.names)
        length = options.burn_in + cast(int, options.periods)
        return self._moments_of(
            self._paths(solution, _normals(width, options.seed, options.replications, length))
        )

    def _paths(self, solution: Solution, normals: Floats) -> Floats:
        """The (variables, replications, periods) after the burn-in."""
        model = solution.model
        columns = [model.variables.index(name) for name in self.variables]
        _require_stationary(self.variables, dynamics_of(model).wandering_variables[columns])
        innovations = model.shocks.from_normals(normals)
        if isinstance(solution, PerturbationSolution):
            paths = solution.paths_of(self.variables, innovations)
        elif (whole := run_paths(solution, innovations)).sound.all():
            paths = whole.variables[..., columns]
        else:
            raise ComputationError("a simulated path exploded or left the model's domain")
        return np.ascontiguousarray(paths[:, self.options.burn_in :].transpose(2, 0, 1))

    def _moments_of(self, series: Floats) -> list[float]:
        sample = Sample(dict(zip(self.variables, series, strict=True)))
        return [sample.value(moment) for moment in cast(Sequence[Moment], self.statistics)]

    def sampling_covariance(self, parameters: Mapping[str, float], observations: int) -> Floats:
        """Of the moments of samples that the model itself generates, about their population values."""
        solution, options = self._solve(parameters), self.options
        length, samples, pooled = min(observations, _LONGEST_SAMPLE), [], []
        count = max(_LEAST_SAMPLES, 20 * len(self.statistics))
        for block in blocks_of(solution.model, count, options.burn_in + length):
            width = len(solution.model.shocks.names)
            normals = draws.normals(width, options.seed, block, options.burn_in + length, "weight")
            paths = self._paths(solution, normals)
            samples += [self._moments_of(paths[:, i]) for i in range(len(block))]
            pooled += [self._moments_of(paths)] * len(block)
        centre = self._closed_forms(solution) if self.method == "gmm" else np.mean(pooled, axis=0)
        gaps = np.array(samples) - centre
        return gaps.T @ gaps / count * length / observations

    def _responses(self, solution: Solution) -> list[float]:
        responses, options = cast(Sequence[Response], self.statistics), self.options
        shocks = list(dict.fromkeys(response.shock for response in responses))
        periods = max(response.period for response in responses)
        found = irf(
            solution,
            shocks,
            options.size,
            periods,
            seed=options.seed,
            backend=LocalBackend(1),
            start=options.start,
            units="std",
        )
        if found.attrs["explosive_paths"]:
            raise ComputationError("a simulated path exploded or left the model's domain")
        curves = dict(
            zip(solution.model.variables, (c.values for c in found.data_vars.values()), strict=False)
        )
        return [curves[r.variable][shocks.index(r.shock), r.period - 1] for r in responses]

    def simulation_share(self, observations: int) -> float:
        """What simulating adds to the covariance of the gaps, as a share of the data's."""
        if self.method != "smm":
            return 0.0
        return observations / math.prod([self.options.replications, cast(int, self.options.periods)])


def apart(work: Callable[[], T], warnings: list[str] | None = None) -> T:
    """Do work whose warnings, progress and checkpoints are not the estimation's."""
    context = Context()
    context.run(withheld.set, [] if warnings is None else warnings)
    return context.run(work)


def _require_stationary(variables: Sequence[str], is_wandering: np.ndarray) -> None:
    if is_wandering.any():
        raise ComputationError(
            f"'{variables[int(is_wandering.argmax())]}' has a unit root, and so no moments"
        )


@lru_cache(maxsize=1)
def _normals(width: int, seed: int, replications: int, periods: int) -> Floats:
    """Not the draws of `simulate`, from which a user may have made the data."""
    return draws.normals(width, seed, range(replications), periods, "estimation")
