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
from hpcdsge.simulation.sampling import Sample, Sampling, defined_paths, monte_carlo
from hpcdsge.simulation.time_series import cross_correlations
from hpcdsge.simulation.transition import conditional_means
from hpcdsge.solution import Solution
from hpcdsge.symbolic.expression import Expr, leaves


class Options(Sampling):
    equation: str  # "left = right"
    quadrature_nodes: int | None = Field(None, ge=1, le=40)


def check(model: Model, options: Options) -> None:
    _sides(model, options)
    options.check_memory(model)


def run(solution: Solution, options: Options, seed: int, backend: Backend) -> xr.Dataset:
    """Compare the two sides of a relation along simulated paths.

        gap(t) = E[left | t] − E[right | t]

    The expectation matters only for a side with a lead. It is by quadrature, through the unpruned rules.

    Parameters
    ----------
    solution : Solution
    options : Options
        Those of `Sampling`, and:

        - `equation`: the text "left = right", which may look one period ahead.
        - `quadrature_nodes`: Gauss nodes for each shock.
    seed : int
    backend : Backend

    Returns
    -------
    xarray.Dataset
        The sides' ``correlation``, and ``mean_gap``, ``rms_gap`` and ``max_gap``. Each is a mean over the
        replications, with its spread and quantiles.
    """
    statistics = partial(_by_path, _sides(solution.model, options), options.quadrature_nodes)
    result = monte_carlo(solution, options, seed, backend, statistics)
    dataset = result.dataset(dict.fromkeys(result.means, ()), {}, spread=list(result.means))
    return dataset.assign_attrs(equation=options.equation)


def _sides(model: Model, options: Options) -> list[Expr]:
    texts = options.equation.split("=")
    if len(texts) != 2:
        raise OptionError("option 'equation' must read 'left = right', with one '='", key=("equation",))
    return [expression_of(model, text.strip(), "equation", leads=1) for text in texts]


def _by_path(sides: list[Expr], nodes: int | None, sample: Sample) -> dict[str, Floats]:
    looks_ahead = any(leaf.shift > 0 for leaf in leaves(*sides))
    left, right = _expectations(sides, nodes, sample) if looks_ahead else sample.series(sides)
    return {
        "correlation": cross_correlations(left, right, range(1))[:, 0],
        "mean_gap": (left - right).mean(axis=1),
        "rms_gap": np.hypot.reduce(left - right, axis=1) / np.sqrt(sample.periods),
        "max_gap": np.abs(left - right).max(axis=1),
    }


def _expectations(sides: list[Expr], nodes: int | None, sample: Sample) -> Floats:
    count = len(sample.states) * sample.periods
    states = sample.states[:, sample.burn_in :].reshape(count, sample.states.shape[2]).T
    known = {
        leaf: sample.values_of(leaf).ravel() for leaf in leaves(*sides) if leaf.is_dated and leaf.shift < 1
    }
    result = conditional_means(sample.solution, sides, states, known, nodes)
    return defined_paths(result.reshape(2, len(sample.states), sample.periods))
