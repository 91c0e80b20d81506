"""What a simple rule is judged by: a weighted sum of variances, or welfare. Each must pickle."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from hpcdsge import analysis, methods
from hpcdsge.errors import ComputationError, OptionError, listed
from hpcdsge.model.model import Model
from hpcdsge.numerics import Floats
from hpcdsge.parallel.local import LocalBackend
from hpcdsge.simulation.lookup import position_of
from hpcdsge.simulation.preferences import Preferences, warn_if_local
from hpcdsge.simulation.welfare import KINDS, welfare_of
from hpcdsge.solution import Solution


@dataclass(frozen=True, eq=False)
class Criterion:
    model: Model
    solver: str
    options: Mapping[str, Any]  # the solver's
    seed: int

    def __call__(self, parameters: Mapping[str, float]) -> Floats:
        """The loss at these parameters, and its sampling error."""
        model = self.model.with_parameters(parameters)
        return np.array(self.of(methods.solve(model, self.solver, backend=LocalBackend(1), **self.options)))

    def of(self, solution: Solution) -> tuple[float, float]:
        raise NotImplementedError


@dataclass(frozen=True, eq=False)
class Variances(Criterion):
    """Σᵢⱼ wᵢⱼ Cov(yᵢ, yⱼ)."""

    names: list[str]
    weights: Floats

    def of(self, solution: Solution) -> tuple[float, float]:
        rows = [solution.model.variables.index(name) for name in self.names]
        if exact := solution.exact_moments(0):
            covariance, error = exact[1][0][np.ix_(rows, rows)], 0.0
        else:
            same: dict[str, Any] = {
                "replications": 512,
                "seed": self.seed,
                "backend": LocalBackend(1),
            }  # at every candidate
            found = analysis.analyse(solution, "moments", variables=self.names, lags=1, **same)
            std = found["std"].values
            covariance = np.nan_to_num(found["corr"].values) * np.outer(std, std)
            error = np.abs(self.weights + self.weights.T) @ std @ found["std_sampling_error"].values
        if (is_lost := np.isnan(np.diag(covariance))).any():
            names = listed(name for name, lost in zip(self.names, is_lost, strict=True) if lost)
            raise ComputationError(f"a unit root moves {names}, so the loss is infinite")
        return float(np.sum(self.weights * covariance)), float(error)


def weight_matrix(model: Model, weights: Mapping[str, float]) -> tuple[list[str], Floats]:
    """From keys such as "y" for a variance, and "y, c" for a covariance."""
    pairs = {key: [name.strip() for name in key.split(",")] for key, weight in weights.items() if weight}
    names = list(dict.fromkeys(name for pair in pairs.values() for name in pair))
    for name in names:
        position_of(name, model.variables, "variable", "weights")
    if not names or any(len(pair) > 2 for pair in pairs.values()):
        cause = "the loss needs weights on variances or covariances, as in {'y': 1, 'y, c': 0.5}"
        raise OptionError(cause, key=("weights",))
    matrix = np.zeros((len(names), len(names)))
    for key, pair in pairs.items():
        matrix[names.index(pair[0]), names.index(pair[-1])] += weights[key]
    return names, matrix


@dataclass(frozen=True, eq=False)
class Welfare(Criterion):
    """Its negative. Every candidate starts from the states of the model as it was given."""

    preferences: Preferences
    kind: str

    def of(self, solution: Solution) -> tuple[float, float]:
        options, row = self.preferences, KINDS.index(self.kind)
        own, start = options.sum_in(solution.model), options.start_in(solution.model, self.model)
        warn_if_local(solution, own)
        found = welfare_of(solution, (own,), start, options, self.seed, LocalBackend(1))
        if np.isnan(found.values[row, 0]):
            raise ComputationError("a unit root moves the reward, so welfare has no unconditional mean")
        # Without its worst paths a bad rule would look good.
        if found.attributes.get("explosive_paths"):
            raise ComputationError("some paths explode or leave the model's domain, so welfare is unknown")
        return -found.values[row, 0], float(np.linalg.norm(found.noise[:, row, 0]))
