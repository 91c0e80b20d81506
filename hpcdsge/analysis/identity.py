"""How well a relation that theory implies holds along paths. A lead is taken in expectation."""

from functools import partial

import numpy as np
import xarray as xr
from pydantic import Field

from hpcdsge.errors import OptionError
from hpcdsge.model.model import Model
from hpcdsge.numerics import Floats
from hpcdsge.parallel.interface import Backend
from hpcdsge.simulation.lookup import expression_of
from hpcdsge.simulation.quadrature import quadrature_for
from hpcdsge.simulation.sampling import Sample, Sampling, defined_paths, tally
from hpcdsge.simulation.time_series import cross_correlations
from hpcdsge.simulation.transition import expected, point_runs, two_periods
from hpcdsge.solution import Solution
from hpcdsge.symbolic.evaluation import Tape
from hpcdsge.symbolic.expression import Expr, leaves


class Options(Sampling):
    equation: str  # "left = right"
    quadrature_nodes: int | None = Field(None, ge=1, le=40)


def check(model: Model, options: Options) -> None:
    _sides(model, options)


def run(solution: Solution, options: Options, seed: int, backend: Backend) -> xr.Dataset:
    measurement = partial(_measure, _sides(solution.model, options), options.quadrature_nodes)
    result = tally(solution, options, options.pruning, seed, backend, measurement)
    result.warn_of_losses()
    dataset = result.dataset(dict.fromkeys(result.means, ()), {}, spread=list(result.means))
    return dataset.assign_attrs(equation=options.equation)


def _sides(model: Model, options: Options) -> list[Expr]:
    texts = options.equation.split("=")
    if len(texts) != 2:
        raise OptionError("option 'equation' must read 'left = right', with one '='", key=("equation",))
    return [expression_of(model, text.strip(), "equation", leads=1) for text in texts]


def _measure(sides: list[Expr], nodes: int | None, sample: Sample) -> dict[str, Floats]:
    looks_ahead = any(leaf.shift > 0 for leaf in leaves(*sides))
    left, right = _expectations(sides, nodes, sample) if looks_ahead else sample.series(sides)
    return {
        "correlation": cross_correlations(left, right, range(1))[:, 0],
        "mean_gap": (left - right).mean(axis=1),
        "rms_gap": np.sqrt(((left - right) ** 2).mean(axis=1)),
        "max_gap": np.abs(left - right).max(axis=1),
    }


def _expectations(sides: list[Expr], nodes: int | None, sample: Sample) -> Floats:
    model, tape = sample.solution.model, Tape(sides)
    innovations, weights = quadrature_for("analysis", model, nodes)
    count = len(sample.states) * sample.periods
    states = sample.states[:, sample.burn_in :].reshape(count, len(model.states)).T
    known = {
        leaf: sample.values_of(leaf).ravel() for leaf in leaves(*sides) if leaf.is_dated and leaf.shift < 1
    }
    result = np.empty((2, count))
    for part in point_runs(model, count, len(weights)):
        values = two_periods(sample.solution, states[:, part], innovations)
        values.update({leaf: row[part] for leaf, row in known.items()})
        for row, outcomes in zip(result, tape(values), strict=True):
            row[part] = expected(outcomes, weights)
    return defined_paths(result.reshape(2, len(sample.states), sample.periods))
