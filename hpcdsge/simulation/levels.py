"""A growing economy's levels, from paths of its ratios (Novales and others, 1998, section 7)."""

import numpy as np

from hpcdsge.model.model import Model
from hpcdsge.model.trends import trends_of
from hpcdsge.numerics import Floats
from hpcdsge.symbolic.evaluation import evaluate
from hpcdsge.symbolic.expression import Expr, variable


def series_names(model: Model) -> tuple[str, ...]:
    """What simulations and responses report: the variables, then a growing economy's levels."""
    return model.variables + trends_of(model).names


def steady_variables(model: Model) -> Floats:
    """The steady state of all variables, the auxiliary ones included."""
    return np.array([model.steady_values[name] for name in model.structure.all_variables])


def steady_series(model: Model) -> dict[str, float]:
    """Each of `series_names` in the steady state, or in period 1 of the balanced path."""
    series = with_levels(model, steady_variables(model)[None, None], model.steady_state_point[None, None])
    return dict(zip(series_names(model), series[0, 0].tolist(), strict=True))


def with_levels(model: Model, variables: Floats, states: Floats, origin: int = 0) -> Floats:
    """Append a growing economy's levels to paths of the model's variables.

    Each trend X follows X(t) = g(t) X(t−1), where g is its simulated gross growth. Each level is the formula
    that the model file declares, in the trends and the variables.

    Parameters
    ----------
    model : Model
    variables : ndarray, shape (replications, periods, all variables)
    states : ndarray, shape (replications, periods, states)
    origin : int
        The trends start after this many periods. Until then, the levels are NaN.

    Returns
    -------
    ndarray, shape (replications, periods, series)
        In the order of `series_names(model)`.
    """
    declared, own = trends_of(model), variables[:, :, : len(model.variables)]
    if not declared.names:
        return own
    structure, (replications, periods, _) = model.structure, variables.shape
    known = {variable(name): variables[:, origin:, j] for j, name in enumerate(structure.all_variables)}
    known |= {state.leaf: states[:, origin:, j] for j, state in enumerate(structure.states)}

    def value_of(leaf: Expr) -> Floats | float:
        return known[leaf] if leaf.is_dated else model.steady_value(leaf)

    factors = evaluate([trend.growth for trend in declared.trends.values()], value_of)
    levels = []
    for is_detrended in (False, True):
        for (name, trend), factor in zip(declared.trends.items(), factors, strict=True):
            # Dividing each factor, and not their product, keeps a detrended path finite at any length.
            path = np.full((replications, periods - origin + 1), trend.start)
            path[:, 1:] = factor / trend.balanced_growth if is_detrended else factor
            with np.errstate(over="ignore", invalid="ignore"):
                np.cumprod(path, axis=1, out=path)
            known[variable(name, -1)], known[variable(name)] = path[:, :-1], path[:, 1:]
        levels += evaluate(list(declared.levels.values()), value_of)

    series = np.full((replications, periods, len(model.variables) + len(levels)), np.nan)
    series[:, :, : len(model.variables)] = own
    for column, level in enumerate(levels, len(model.variables)):
        series[:, origin:, column] = level
    return series
