"""The model's value of each target, at given parameters."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, cast

import numpy as np

from hpcdsge import methods
from hpcdsge.analysis.irf import irf
from hpcdsge.errors import ComputationError
from hpcdsge.estimation.moments.options import Options
from hpcdsge.estimation.moments.sample_moments import Sample
from hpcdsge.estimation.moments.statistics import Moment, Response, Statistic
from hpcdsge.methods.perturbation.solution import PerturbationSolution
from hpcdsge.model.model import Model
from hpcdsge.numerics import Floats
from hpcdsge.parallel.local import LocalBackend
from hpcdsge.simulation import draws
from hpcdsge.simulation.dynamics import dynamics_of
from hpcdsge.simulation.paths import run_paths
from hpcdsge.solution import Solution

_EXPLODED = "a simulated path exploded or left the model's domain"


@dataclass(frozen=True, eq=False)
class Predictor:
    """The function m(θ): solves the model at given parameters, and returns its statistics (targets,).

    It is sent to the workers, so it holds no data and no random draws.
    """

    model: Model
    method: str
    statistics: Sequence[Statistic]
    solver: str
    solver_options: Mapping[str, Any]
    options: Options

    @cached_property
    def variables(self) -> list[str]:
        return list(dict.fromkeys(name for statistic in self.statistics for name in statistic.variables))

    @property
    def moments(self) -> Sequence[Moment]:
        """The statistics of "gmm" or "smm"."""
        return cast(Sequence[Moment], self.statistics)

    def __call__(self, parameters: Mapping[str, float]) -> Floats:
        solution = self.solve(parameters)
        find = {"gmm": self._closed_forms, "smm": self._simulated, "irf": self._responses}[self.method]
        with np.errstate(all="ignore"):
            values = find(solution)
        if (faulty := np.flatnonzero(~np.isfinite(values))).size:
            raise ComputationError(f"the model's {self.statistics[faulty[0]]} is not finite")
        return values

    def solve(self, parameters: Mapping[str, float]) -> Solution:
        model = self.model.with_parameters(parameters)
        return methods.solve(model, self.solver, backend=LocalBackend(1), **self.solver_options)

    def _closed_forms(self, solution: Solution) -> Floats:
        assert isinstance(solution, PerturbationSolution)
        found = solution.exact_moments(max(moment.lag for moment in self.moments), self.variables)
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

        return np.array([value(moment) for moment in self.moments])

    def _simulated(self, solution: Solution) -> Floats:
        options, width = self.options, len(solution.model.shocks.names)
        length = options.burn_in + cast(int, options.periods)
        normals = _normals(width, options.seed, options.replications, length)
        series = self.series(solution, normals, options.burn_in)
        return Sample(series, is_pooled=True).values(self.moments)

    def series(self, solution: Solution, normals: Floats, burn_in: int) -> dict[str, Floats]:
        """Simulate each observed variable, as (replications, periods) after the burn-in."""
        model = solution.model
        columns = [model.variables.index(name) for name in self.variables]
        _require_stationary(self.variables, dynamics_of(model).nonstationary_variables[columns])
        innovations = model.shocks.from_normals(normals)
        if isinstance(solution, PerturbationSolution):
            paths = solution.paths_of(self.variables, innovations)
        elif (whole := run_paths(solution, innovations)).is_stable.all():
            paths = whole.variables[..., columns]
        else:
            raise ComputationError(_EXPLODED)
        kept = np.ascontiguousarray(paths[:, burn_in:].transpose(2, 0, 1))
        return dict(zip(self.variables, kept, strict=True))

    def _responses(self, solution: Solution) -> Floats:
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
            size_units="std",
            replications=2000,  # a number that moved with the parameters would make the objective jump
        )
        if found.attrs["explosive_paths"]:
            raise ComputationError(_EXPLODED)
        arrays = (array.values for array in found.data_vars.values())
        curves = dict(zip(solution.model.variables, arrays, strict=False))
        return np.array([curves[r.variable][shocks.index(r.shock), r.period - 1] for r in responses])


def _require_stationary(variables: list[str], has_unit_root: np.ndarray) -> None:
    if has_unit_root.any():
        raise ComputationError(f"'{variables[has_unit_root.argmax()]}' has a unit root, and so no moments")


@lru_cache(maxsize=1)
def _normals(width: int, seed: int, replications: int, periods: int) -> Floats:
    """SMM's fixed draws. They differ from those of `simulate`, with which a user may have made the data."""
    return draws.normals(width, seed, range(replications), periods, "estimation")
