"""A simulated path of each conditional expectation in the model, and of its forecast error."""

from typing import Protocol, runtime_checkable

import numpy as np
import xarray as xr
from pydantic import Field

from hpcdsge import options as base
from hpcdsge.analysis import simulate as simulation
from hpcdsge.errors import OptionError
from hpcdsge.kernels.expectations import Expectations, expectations_of
from hpcdsge.model.model import Model
from hpcdsge.numerics import Floats
from hpcdsge.parallel.interface import Backend
from hpcdsge.simulation.paths import run_paths, warn_of_end
from hpcdsge.simulation.quadrature import quadrature_for
from hpcdsge.simulation.transition import Values, expected, point_runs, two_periods
from hpcdsge.solution import Solution
from hpcdsge.symbolic.calculus import differentiate
from hpcdsge.symbolic.evaluation import Tape, evaluate
from hpcdsge.symbolic.expression import ONE, ZERO, Expr, shock
from hpcdsge.symbolic.printing import as_text


@runtime_checkable
class Forecaster(Protocol):
    """A solution that has its own values for the expectations."""

    expectations: Expectations

    def forecasts(self, states: Floats, variables: Floats) -> Floats: ...


class Options(base.Options):
    periods: int | None = Field(None, ge=1)
    shocks: dict[str, list[float]] | None = None
    pruning: bool = True


def check(model: Model, options: Options) -> None:
    if not model.structure.expectational:
        raise OptionError("the model has no equation with an expectation")
    simulation.check(model, simulation.Options(**options.model_dump()))


def run(solution: Solution, options: Options, seed: int, backend: Backend) -> xr.Dataset:
    """`value` is the expectation that a period's choices imply; `error` is the outcome less the last value.

    The path is `simulate`'s for the same seed or shocks. Before period 1, all was at rest.
    """
    model = solution.model
    found = solution.expectations if isinstance(solution, Forecaster) else expectations_of(model)
    drawn = simulation.innovations_of(model, simulation.Options(**options.model_dump()), seed, range(1))
    periods = drawn.shape[1]
    paths = run_paths(solution, drawn, pruning=options.pruning)
    exploded_at = int(paths.exploded_at[0])
    warn_of_end(exploded_at, options.pruning)
    sound = exploded_at - 1 if exploded_at else periods
    states, variables = paths.states[0, :sound].T, paths.variables[0, :sound].T

    series = np.full((2, len(found.items), periods), np.nan)
    series[0, :, :sound] = implied = _implied(solution, found, states, variables)
    rest = np.array([model.steady_values[name] for name in model.structure.all_variables])
    values = Values(model)
    values.add_period(0, _delayed(states, model.steady_state_point), _delayed(variables, rest))
    values.add_period(1, states, variables)
    values |= zip(
        (shock(name, 1) for name in model.shocks.names), (model.shocks.mean + drawn[0, :sound]).T, strict=True
    )
    integrands = [item.integrand for item in found.items]
    outcomes = np.array([np.broadcast_to(outcome, sound) for outcome in evaluate(integrands, values)])
    series[1, :, :sound] = outcomes - _delayed(implied, np.array([item.steady_value for item in found.items]))
    return xr.Dataset(
        {
            name: (("expectation", "period"), rows)
            for name, rows in zip(("value", "error"), series, strict=True)
        },
        {
            "expectation": [f"W{i + 1}" for i in range(len(found.items))],
            "integrand": ("expectation", [as_text(item.integrand) for item in found.items]),
            "equation": ("expectation", [item.equation.name for item in found.items]),
            "period": np.arange(1, periods + 1),
        },
        {"exploded_at": exploded_at},
    )


def _delayed(series: Floats, before: Floats) -> Floats:
    return np.column_stack([before, series])[:, :-1]


@np.errstate(all="ignore")
def _implied(solution: Solution, found: Expectations, states: Floats, variables: Floats) -> Floats:
    """The expectations at which the equations hold, nearest to the solution's own or to their integrals.

    An equation with one expectation fixes it, whatever the starting value.
    """
    if isinstance(solution, Forecaster):
        implied = solution.forecasts(states, variables)
    else:
        implied = _integrals(solution, found, states)
    values, rows = Values(solution.model), dict(zip(found.symbols, implied, strict=True))
    values.add_period(0, states, variables)

    def value_of(leaf: Expr) -> Floats:
        return rows[leaf] if leaf in rows else values(leaf)

    for rule in found.residuals:
        slopes = {
            leaf: slope for leaf in rows if (slope := differentiate([rule], {leaf: ONE})[0]) is not ZERO
        }
        residual, *sizes = evaluate([rule, *slopes.values()], value_of)
        # Each expectation takes a share of the residual in proportion to its part in the equation.
        shares = [
            np.abs(found.symbols[leaf] or 1) * np.sign(size) for leaf, size in zip(slopes, sizes, strict=True)
        ]
        whole = sum(share * size for share, size in zip(shares, sizes, strict=True))
        for leaf, share in zip(slopes, shares, strict=True):
            rows[leaf] -= share * residual / np.where(whole > 0, whole, 1)
    return implied


def _integrals(solution: Solution, found: Expectations, states: Floats) -> Floats:
    nodes, weights = quadrature_for("analysis", solution.model)
    integrands = Tape([item.integrand for item in found.items])
    integrals = np.empty((len(found.items), states.shape[1]))
    for part in point_runs(solution.model, states.shape[1], len(nodes)):
        outcomes = integrands(two_periods(solution, states[:, part], nodes))
        for integral, outcome in zip(integrals, outcomes, strict=True):
            integral[part] = expected(outcome, weights)
    return integrals
