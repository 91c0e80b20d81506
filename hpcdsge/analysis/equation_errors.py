"""Each equation's root mean squared error along paths, pruned and unpruned."""

from collections.abc import Mapping
from functools import partial

import numpy as np
import xarray as xr
from pydantic import Field

from hpcdsge import options as base
from hpcdsge.errors import OptionError
from hpcdsge.kernels.steady_values import size_of
from hpcdsge.model.model import Model
from hpcdsge.numerics import Floats, Ints
from hpcdsge.parallel.interface import Backend
from hpcdsge.simulation.conditions import condition_of
from hpcdsge.simulation.dynamics import dynamics_of, nonstationary_states
from hpcdsge.simulation.lookup import equations_named
from hpcdsge.simulation.paths import blocks_of
from hpcdsge.simulation.quadrature import Quadrature
from hpcdsge.simulation.residuals import sufficient_quadrature
from hpcdsge.simulation.sampling import Replications, Sample, defined_paths, lost_paths, monte_carlo, schemes
from hpcdsge.simulation.time_series import unit_of
from hpcdsge.simulation.transition import Values, point_blocks, two_periods
from hpcdsge.simulation.units import Measure
from hpcdsge.solution import Solution
from hpcdsge.symbolic.equation import Equation


class Options(Replications):
    replications: int = Field(20, ge=1, le=base.MOST_REPLICATIONS)
    periods: int = Field(1000, ge=1, le=base.MOST_PERIODS)
    every: int = Field(20, ge=1, le=base.MOST_PERIODS)  # periods between the dates at which errors are taken
    quadrature_nodes: int | None = Field(None, ge=1, le=40)
    equations: list[str] | None = Field(None, min_length=1)


def check(model: Model, options: Options) -> None:
    _equations(model, options)
    options.check_memory(model)


def run(solution: Solution, options: Options, seed: int, backend: Backend) -> xr.Dataset:
    """Compare each equation's errors along pruned and unpruned paths.

    The error at date t is the conditional expectation of the equation's residual,

        R(t) = E[left − right | t],    rmse = √mean(R(t)²),

    where the mean is over dates and replications. The expectation is by quadrature, and next period's
    variables follow the same scheme as the path, pruned or not.

    Parameters
    ----------
    solution : Solution
    options : Options
        Those of `Replications`, and:

        - `equations`: names; by default, all but the exogenous processes' laws of motion.
        - `every`: the number of periods between the dates t.
        - `quadrature_nodes`: Gauss nodes for each shock.
    seed : int
    backend : Backend

    Returns
    -------
    xarray.Dataset
        ``rmse`` and ``relative_rmse`` (scheme, equation); the second divides R by the equation's largest
        term. ``explosive_paths`` and ``undefined_paths`` are by scheme.

    References
    ----------
    Andreasen, Fernández-Villaverde and Rubio-Ramírez (2013), NBER working paper 18983, section 6.2.
    """
    centre, nodes = solution.model.steady_state_point[:, None], options.quadrature_nodes
    rule = sufficient_quadrature(solution, centre, None, "analysis", nodes, may_shrink=False)
    statistics = partial(_by_path, options, rule)
    results = [monte_carlo(solution, each, seed, backend, statistics) for each in schemes(options)]
    equations = _equations(solution.model, options)
    units = _units(solution.model, equations)

    def figures(means: Mapping[str, Floats]) -> dict[str, Floats]:
        return {
            "rmse": units * np.sqrt(means["squares"][:, 0]),
            "relative_rmse": np.sqrt(means["squares"][:, 1]),
        }

    found = [result.estimates(figures) for result in results]
    errors = xr.Dataset(
        {name: (("scheme", "equation"), [each[name] for each in found]) for name in found[0]},
        {"equation": [equation.name for equation in equations]},
    )
    return lost_paths(results).assign(errors)


def _equations(model: Model, options: Options) -> list[Equation]:
    if not model.structure.conditions:
        raise OptionError("the model has only exogenous processes", key=("equations",))
    return equations_named(options.equations, model.structure.conditions, "equation")


def _units(model: Model, equations: list[Equation]) -> Floats:
    return unit_of(np.array([condition_of(model, each).residual.steady_size(model) for each in equations]))


def _by_path(options: Options, rule: Quadrature, sample: Sample) -> dict[str, Floats]:
    solution, model = sample.solution, sample.solution.model
    conditions = [condition_of(model, equation) for equation in _equations(model, options)]
    measures = [Measure(c, 0.0) for c in conditions]
    measures += [Measure(c, c.residual.steady_size(model)) for c in conditions]

    dates = sample.burn_in + np.arange(sample.periods)[:: -options.every]
    path, date = np.repeat(np.arange(len(sample.states)), len(dates)), np.tile(dates, len(sample.states))
    errors = np.empty((len(measures), len(path)))
    for part in point_blocks(model, len(path), len(rule.weights)):
        if sample.pruning and _has_hidden_state(sample, path[part], date[part]):
            values = _replayed(sample, path[part], date[part], rule.innovations)
        else:
            values = two_periods(solution, sample.states[path[part], date[part]].T, rule.innovations)
        weights = rule.weights_at(values)
        for row, measure in zip(errors, measures, strict=True):
            row[part] = measure.errors(values, weights)
    errors[: len(conditions)] /= _units(model, _equations(model, options))[:, None]
    by_path = defined_paths(errors.reshape(len(measures), len(sample.states), len(dates)))
    squares = (by_path**2).mean(axis=-1)
    return {"squares": squares.T.reshape(squares.shape[1], 2, len(conditions))}


def _has_hidden_state(sample: Sample, path: Ints, date: Ints) -> bool:
    """Whether paths differ from the policy at their own states, as pruned ones do."""
    names = sample.solution.model.structure.all_variables
    policy = sample.solution.evaluate(np.ascontiguousarray(sample.states[path, date].T))
    sizes = np.array([[size_of(sample.solution.model, name)] for name in names])
    on_paths = [sample.columns[name][path, date] for name in names]
    return not np.allclose(on_paths / sizes, policy / sizes, rtol=1e-11, atol=1e-13)


def _replayed(sample: Sample, path: Ints, date: Ints, innovations: Floats) -> Values:
    """Today's and tomorrow's values on pruned paths, whose state is larger than the model's.

    The history before each date is simulated again for every quadrature node, from one burn-in earlier.
    """
    solution, model, nodes = sample.solution, sample.solution.model, len(innovations)
    memory = date.max() if nonstationary_states(model) else dynamics_of(model).burn_in_length()
    first, count = np.maximum(date - memory, 0), len(model.states)
    window = np.arange((date - first).max() + 2)
    ends = np.empty((2, count + len(model.structure.all_variables), nodes, len(path)))
    for block in blocks_of(model, len(path) * nodes, len(window)):
        point, node = np.divmod(np.array(block), nodes)
        rows, today = np.arange(len(block)), (date - first)[point]
        drawn = sample.innovations[
            path[point, None], np.minimum(first[point, None] + window, date[point, None])
        ]
        drawn[rows, today + 1] = innovations[node]
        variables, states = solution.paths(drawn, np.tile(model.steady_state_point, (len(block), 1)))
        for ahead, end in enumerate(ends):
            end[:, node, point] = np.hstack([states[rows, today + ahead], variables[rows, today + ahead]]).T
    values = Values(model)
    values.add_period(0, ends[0, :count, 0], ends[0, count:, 0])
    values.add_period(1, ends[1, :count], ends[1, count:])
    values.add_next_shocks(innovations.T[:, :, None])
    return values
