"""Ergodic means, standard deviations and correlations."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from pydantic import Field

from hpcdsge import options as base
from hpcdsge.analysis import analyse
from hpcdsge.errors import OptionError
from hpcdsge.model.model import Model
from hpcdsge.numerics import Floats
from hpcdsge.parallel.interface import Backend
from hpcdsge.simulation.burn_in import nonstationary_variables
from hpcdsge.simulation.dynamics import dynamics_of
from hpcdsge.simulation.levels import steady_variables
from hpcdsge.simulation.lookup import variable_positions
from hpcdsge.simulation.sampling import Sample, Sampling, monte_carlo
from hpcdsge.simulation.summary import ERROR, Summary, largest_ratio
from hpcdsge.simulation.time_series import unit_of
from hpcdsge.solution import Solution

_DIMENSIONS = {
    "mean": ("variable",),
    "std": ("variable",),
    "autocorr": ("variable", "lag"),
    "corr": ("variable", "other"),
}


class Options(Sampling):
    variables: list[str] | None = Field(None, min_length=1)
    lags: int = Field(5, ge=1, le=1000)
    replications: int = Field(512, ge=1, le=base.MOST_REPLICATIONS)
    periods: int = Field(2000, ge=2, le=base.MOST_PERIODS)
    simulate: bool = False


def moments(
    solution: Solution, *, seed: int = 0, backend: Backend | None = None, **options: Any
) -> xr.Dataset:
    """Compute the means, standard deviations and correlations of the ergodic distribution.

    For variables y and x these are E[y], √Var(y), Corr(y(t), x(t)) and Corr(y(t), y(t − l)), all in levels.

    Parameters
    ----------
    solution : Solution
    seed : int, default 0
        Seeds the draws of simulated moments.
    backend : Backend, optional
        From `open_backend`. By default, large simulations use this process's cores.

    Other Parameters
    ----------------
    variables : list of str, optional
        The variables to keep. By default, all.
    lags : int, default 5
        The longest lag l.
    replications : int, optional
        The number of paths behind simulated moments. By default 512, and up to 16 times as many until the
        standard error of each standard deviation is within 1% of it.
    periods : int, default 2000
        The length of each, after the burn-in.
    burn_in : int, optional
        By default, long enough that only 0.1% of a path's start is left.
    pruning : bool, default True
        Whether a perturbation solution is pruned. Other methods ignore it.
    simulate : bool, default False
        Simulate even if there is a closed form.

    Returns
    -------
    xarray.Dataset
        ``mean`` and ``std`` (variable), ``corr`` (variable, other) and ``autocorr`` (variable, lag).
        Each has the standard error that simulation leaves, in ``mean_sampling_error`` and so on. The
        attribute ``source`` is ``"closed form"`` or ``"simulation"``.

    Raises
    ------
    InputError
        If an option does not fit the model.
    ComputationError
        If every simulated path explodes.

    Notes
    -----
    Pruned perturbation has a closed form up to order 3 in levels, and at order 1 in logarithms with Gaussian
    shocks. Otherwise the moments are pooled over all the paths that do not explode. A variable with a unit
    root has NaN, and the attribute ``note`` names it.

    References
    ----------
    Andreasen, Fernández-Villaverde and Rubio-Ramírez (2013), NBER working paper 18983.

    Examples
    --------
    >>> import hpcdsge as hd
    >>> solution = hd.solve(hd.load_model("growth"), "perturbation", order=2)
    >>> hd.moments(solution, lags=2)["autocorr"].sel(variable="z").values.round(4)
    array([0.95  , 0.9025])
    """
    return analyse(solution, "moments", seed=seed, backend=backend, **options)


def check(model: Model, options: Options) -> None:
    variable_positions(options.variables, model.variables)
    options.check_memory(model)
    if options.lags >= options.periods:
        raise OptionError(f"'lags' must be less than 'periods', which is {options.periods}", key=("lags",))


def _results(variables: int, options: Options) -> int:
    return variables * (variables + 2 * options.lags + 1)


def run(solution: Solution, options: Options, seed: int, backend: Backend) -> xr.Dataset:
    """Compute the moments. `moments` describes the options and the result."""
    model = solution.model
    rows = variable_positions(options.variables, model.variables)
    names = [model.variables[row] for row in rows]
    found, attributes = _exact(solution, options, rows) or _simulated(solution, options, rows, seed, backend)
    if unit_root := [name for name, std in zip(names, found["std"], strict=True) if np.isnan(std)]:
        attributes["note"] = f"these have a unit root, and so no moments: {', '.join(unit_root)}"
    return xr.Dataset(
        {name + end: (dims, found[name + end]) for end in ("", ERROR) for name, dims in _DIMENSIONS.items()},
        {"variable": names, "other": names, "lag": np.arange(1, options.lags + 1)},
        attributes,
    )


_Found = tuple[dict[str, Floats], dict[str, Any]]  # the arrays and the attributes


def _exact(solution: Solution, options: Options, rows: list[int]) -> _Found | None:
    exact = solution.exact_moments(options.lags) if options.pruning and not options.simulate else None
    if exact is None:
        return None
    mean, autocovariances = exact
    own_lags = np.einsum("lii->il", autocovariances[1:])[rows]
    found = _standardised(solution.model, rows, mean[rows], autocovariances[0][np.ix_(rows, rows)], own_lags)
    errors = {name + ERROR: 0 * np.abs(values) for name, values in found.items()}
    return found | errors, {"source": "closed form", "explosive_paths": 0}


def _standardised(
    model: Model,
    rows: list[int],
    mean: Floats,
    covariance: Floats,
    own_lags: Floats,
    units: Floats | float = 1.0,
) -> dict[str, Floats]:
    """The moments, from (..., variables) of means and from covariances in `units`."""
    std = np.sqrt(np.maximum(np.einsum("...ii->...i", covariance), 0))
    # A constant's standard deviation is only rounding error, so its correlations are NaN.
    scale = np.where(std * units > 1e-13 * np.abs(mean) + dynamics_of(model).rounding[rows], std, np.nan)
    return {
        "mean": np.where(np.isnan(std), np.nan, mean),
        "std": std * units,
        "autocorr": own_lags / scale[..., None] ** 2,
        "corr": covariance / scale[..., None] / scale[..., None, :],
    }


def _simulated(solution: Solution, options: Options, rows: list[int], seed: int, backend: Backend) -> _Found:
    model = solution.model
    options.check_memory(model, _results(len(rows), options))
    steady, has_unit_root = steady_variables(model)[rows], nonstationary_variables(solution, options.pruning)
    units = unit_of(np.fmax(np.abs(steady), dynamics_of(model).variable_std[rows]))

    def figures(means: Mapping[str, Floats]) -> dict[str, Floats]:
        gap = np.where(has_unit_root[rows], np.nan, means["gap"])
        covariance = means["products"] - gap[:, :, None] * gap[:, None]
        own_lags = means["lagged"] - gap[..., None] * (means["ends"] - gap[..., None])
        return _standardised(model, rows, steady + units * gap, covariance, own_lags, units)

    def shortfall(result: Summary) -> float:
        found = result.estimates(figures)
        moves = np.isfinite(found["autocorr"][:, 0])
        return largest_ratio(found["std" + ERROR][moves], 0.01 * found["std"][moves])

    result = monte_carlo(
        solution,
        options,
        seed,
        backend,
        partial(_by_path, rows, units, options.lags),
        results=_results(len(rows), options),
        tracked=(),
        shortfall=shortfall,
        share=0.001,
        needs_paths=True,
    )
    counts = {"replications": result.requested, "explosive_paths": result.requested - result.stable}
    return result.estimates(figures), {"source": "simulation", "periods": options.periods, **counts}


def _by_path(rows: list[int], units: Floats, lags: int, sample: Sample) -> dict[str, Floats]:
    """Each path's time averages, in deviations from the steady state to keep their digits."""
    model, periods = sample.solution.model, sample.periods
    gaps = np.stack([sample.columns[model.variables[row]][:, sample.burn_in :] for row in rows], axis=1)
    gaps -= steady_variables(model)[rows, None]
    gaps /= units[:, None]
    total, pairs = gaps.sum(axis=2, keepdims=True), periods - np.arange(1, lags + 1)
    lagged = [np.vecdot(gaps[..., lag:], gaps[..., :-lag]) for lag in range(1, lags + 1)]
    unpaired = np.cumsum(gaps[..., :lags] + gaps[..., : -lags - 1 : -1], axis=2)
    return {
        "gap": total[..., 0] / periods,
        "products": gaps @ gaps.swapaxes(1, 2) / periods,
        "lagged": np.stack(lagged, axis=2) / pairs,
        "ends": (2 * total - unpaired) / pairs,
    }
