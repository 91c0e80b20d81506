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
from hpcdsge.simulation.levels import steady_variables
from hpcdsge.simulation.paths import run_paths, warn_of_end
from hpcdsge.simulation.straying import Strays, warn_if_outside
from hpcdsge.simulation.transition import Values, conditional_means
from hpcdsge.solution import Solution
from hpcdsge.symbolic.calculus import differentiate
from hpcdsge.symbolic.evaluation import evaluate
from hpcdsge.symbolic.expression import ONE, ZERO
from hpcdsge.symbolic.printing import as_text


@runtime_checkable
class Forecaster(Protocol):
    """A solution that has its own values for the expectations."""

    expectations: Expectations

    def forecasts(self, states: Floats, variables: Floats) -> Floats: ...


class Options(base.Options):
    periods: int | None = Field(None, ge=1, le=base.MOST_POINTS)
    shocks: dict[str, list[float]] | None = None
    pruning: bool = True


def check(model: Model, options: Options) -> None:
    if not model.structure.expectational:
        raise OptionError("the model has no equation with an expectation")
    simulation.check(model, simulation.Options(**options.model_dump()))


def run(solution: Solution, options: Options, seed: int, backend: Backend) -> xr.Dataset:
    """Simulate each conditional expectation in the model, and its expectation error.

    For an expectation W(t) = E[φ(t+1) | t], the error is

        η(t) = φ(t) − W(t − 1).

    W(t) is the value at which period t's equations hold, given the solution's variables. Period 0 is the
    steady state.

    Parameters
    ----------
    solution : Solution
    options : Options
        `periods`, `shocks` and `pruning`, as in `simulate`. The same seed gives the same path.
    seed : int
    backend : Backend

    Returns
    -------
    xarray.Dataset
        W as ``value`` and η as ``error``, both (expectation, period). The coordinates ``integrand`` and
        ``equation`` say what each expectation is.

    References
    ----------
    Novales, Domínguez, Pérez and Ruiz (1998), ICAE working paper 9808, equations (12) and (13).
    """
    model = solution.model
    found = solution.expectations if isinstance(solution, Forecaster) else expectations_of(model)
    drawn = simulation.innovations_of(model, simulation.Options(**options.model_dump()), seed, range(1))
    periods = drawn.shape[1]
    paths = run_paths(solution, drawn, pruning=options.pruning)
    exploded_at = int(paths.exploded_at[0])
    warn_of_end(exploded_at, options.pruning)
    if options.shocks:
        warn_if_outside(solution, paths.states)
    Strays.on(solution, paths).warn_of_domain(0)
    stable = exploded_at - 1 if exploded_at else periods
    states, variables = paths.states[0, :stable].T, paths.variables[0, :stable].T

    value, error = np.full((2, len(found.items), periods), np.nan)
    value[:, :stable] = implied = _implied(solution, found, states, variables)
    values, steady = Values(model), steady_variables(model)
    values.add_period(0, _delayed(states, model.steady_state_point), _delayed(variables, steady))
    values.add_period(1, states, variables)
    values.add_next_shocks(drawn[0, :stable].T)
    integrands = [item.integrand for item in found.items]
    outcomes = np.array([np.broadcast_to(outcome, stable) for outcome in evaluate(integrands, values)])
    error[:, :stable] = outcomes - _delayed(implied, np.array([item.steady_value for item in found.items]))
    return xr.Dataset(
        {"value": (("expectation", "period"), value), "error": (("expectation", "period"), error)},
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
    """The (expectations, points) at which the equations hold.

    They start at the solution's own values, or at integrals by quadrature, and are corrected until each
    residual is zero. An equation with only one expectation determines it, whatever the start.
    """
    if isinstance(solution, Forecaster):
        implied = solution.forecasts(states, variables)
    else:
        implied = conditional_means(solution, [item.integrand for item in found.items], states, {}, None)
    rows = dict(zip(found.symbols, implied, strict=True))
    values = Values(solution.model, rows)
    values.add_period(0, states, variables)
    for condition in found.residuals:
        gradient = {leaf: differentiate([condition], {leaf: ONE})[0] for leaf in rows}
        held = [leaf for leaf in rows if gradient[leaf] is not ZERO]
        residual, *derivatives = evaluate([condition, *(gradient[leaf] for leaf in held)], values)
        # Each expectation takes a share of the residual in proportion to its part in the equation.
        sizes = [np.abs(found.symbols[leaf] or 1) for leaf in held]
        shares = [size * np.sign(derivative) for size, derivative in zip(sizes, derivatives, strict=True)]
        whole = sum(share * derivative for share, derivative in zip(shares, derivatives, strict=True))
        for leaf, share in zip(held, shares, strict=True):
            rows[leaf] -= share * residual / np.where(whole > 0, whole, 1)
    return implied
