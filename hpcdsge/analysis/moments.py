"""Ergodic means, standard deviations and correlations."""

from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from pydantic import Field

from hpcdsge import options as base
from hpcdsge.analysis import analyse
from hpcdsge.errors import OptionError
from hpcdsge.kernels.steady_values import size_of
from hpcdsge.model.model import Model
from hpcdsge.numerics import Floats
from hpcdsge.parallel.interface import Backend
from hpcdsge.simulation.draws import innovations
from hpcdsge.simulation.dynamics import dynamics_of, nonstationary_states
from hpcdsge.simulation.levels import steady_variables
from hpcdsge.simulation.lookup import variable_positions
from hpcdsge.simulation.paths import blocks_of, explosion_counts, run_paths
from hpcdsge.simulation.time_series import inner
from hpcdsge.solution import Solution


class Options(base.Options):
    variables: list[str] | None = Field(None, min_length=1)
    lags: int = Field(5, ge=1, le=1000)
    replications: int = Field(512, ge=1)
    periods: int = Field(2000, ge=2, le=100_000_000)
    burn_in: int | None = Field(None, ge=0)
    pruning: bool = True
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
    replications : int, default 512
        The number of paths behind simulated moments.
    periods : int, default 2000
        The length of each, after the burn-in.
    burn_in : int, optional
        By default, long enough for the slowest stable root of the linearised model to decay to 0.1%.
    pruning : bool, default True
        Whether a perturbation solution is pruned. Other methods ignore it.
    simulate : bool, default False
        Simulate even if there is a closed form.

    Returns
    -------
    xarray.Dataset
        ``mean`` and ``std`` (variable), ``corr`` (variable, other) and ``autocorr`` (variable, lag).
        ``mean_sampling_error`` and ``std_sampling_error`` (variable) are the standard errors that simulation
        leaves. The attribute ``source`` is ``"closed form"`` or ``"simulation"``.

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
    if options.lags >= options.periods:
        raise OptionError(f"'lags' must be less than 'periods', which is {options.periods}", key=("lags",))


class _Estimates(NamedTuple):
    mean: Floats
    covariance: Floats
    own_lags: Floats  # each variable's autocovariances, (variables, lags)
    errors: Floats  # the standard errors of the means and of the variances, (2, variables)
    attributes: dict[str, Any]


def run(solution: Solution, options: Options, seed: int, backend: Backend) -> xr.Dataset:
    """Compute the moments. `moments` describes the options and the result."""
    model, names = solution.model, solution.model.variables
    estimates = _exact(solution, options) or _simulated(solution, options, seed, backend)
    mean, covariance, own_lags, errors, attributes = estimates
    std = np.sqrt(np.maximum(np.diag(covariance), 0))
    # A constant's standard deviation is only rounding error, so its correlations are NaN.
    is_zero = np.array([size_of(model, name) != abs(model.steady_state[name]) for name in names])
    scale = np.where(std > 1e-13 * np.abs(mean) + 1e-15 * np.fmax.reduce(std) * is_zero, std, np.nan)
    rows = variable_positions(options.variables, names)
    unit_root = [names[j] for j in rows if np.isnan(std[j])]
    if note := _note_on_unit_roots(model, unit_root, attributes["source"] == "simulation"):
        attributes["note"] = note
    return xr.Dataset(
        {
            "mean": ("variable", np.where(np.isnan(std), np.nan, mean)),
            "std": ("variable", std),
            "autocorr": (("variable", "lag"), own_lags / scale[:, None] ** 2),
            "corr": (("variable", "other"), covariance / np.outer(scale, scale)),
            "mean_sampling_error": ("variable", np.where(np.isnan(std), np.nan, errors[0])),
            "std_sampling_error": ("variable", errors[1] / np.where(std == 0, np.inf, 2 * std)),
        },
        {"variable": list(names), "other": list(names), "lag": np.arange(1, options.lags + 1)},
        attributes,
    ).isel(variable=rows, other=rows)


def _note_on_unit_roots(model: Model, unit_root: list[str], is_simulated: bool) -> str:
    notes = [f"these have a unit root, and so no moments: {', '.join(unit_root)}"] if unit_root else []
    if is_simulated and nonstationary_states(model):
        notes.append("if a unit root moves a variable only nonlinearly, its figures depend on 'periods'")
    return "; ".join(notes)


def _exact(solution: Solution, options: Options) -> _Estimates | None:
    exact = solution.exact_moments(options.lags) if options.pruning and not options.simulate else None
    if exact is None:
        return None
    count = len(solution.model.variables)
    mean, autocovariances = exact[0][:count], exact[1][:, :count, :count]
    own_lags = np.einsum("lii->il", autocovariances[1:])
    attributes = {"source": "closed form", "explosive_paths": 0}
    return _Estimates(mean, autocovariances[0], own_lags, np.zeros((2, count)), attributes)


def _simulated(solution: Solution, options: Options, seed: int, backend: Backend) -> _Estimates:
    model, dynamics = solution.model, dynamics_of(solution.model)
    burn_in = dynamics.burn_in_length(0.001) if options.burn_in is None else options.burn_in
    blocks = blocks_of(model, options.replications, burn_in + options.periods)
    stable, sums = 0, [np.zeros(())] * 5
    for count, *parts in backend.map(_sum_block, ((solution, options, burn_in, seed, b) for b in blocks)):
        stable, sums = stable + count, [total + part for total, part in zip(sums, parts, strict=True)]
    counts = explosion_counts(options.replications - stable, options.replications, options.pruning)

    gap, products, lagged_products, lagged_gaps, between = (total / stable for total in sums)
    gap[dynamics.nonstationary_variables[: len(gap)]] = np.nan
    own_lags = lagged_products - gap[:, None] * (lagged_gaps - gap[:, None])
    # The covariance across paths of a path's mean and mean square; the variance is a function of both.
    averages = np.array([gap, np.diag(products)])
    (of_mean, cross), (_, of_square) = between - averages[:, None] * averages
    spreads = np.maximum([of_mean, of_square - 4 * gap * cross + 4 * gap**2 * of_mean], 0)
    errors = np.sqrt(spreads / (stable - 1 or np.nan))
    attributes = {"source": "simulation", "periods": options.periods, **counts}
    mean = steady_variables(model)[: len(gap)] + gap
    return _Estimates(mean, products - np.outer(gap, gap), own_lags, errors, attributes)


def _sum_block(
    solution: Solution, options: Options, burn_in: int, seed: int, block: range
) -> tuple[int, Floats, Floats, Floats, Floats, Floats]:
    """Sum time averages over the stable paths, in deviations from the steady state to keep their digits."""
    model, periods = solution.model, options.periods
    drawn = innovations(model.shocks, seed, block, burn_in + periods)
    paths = run_paths(solution, drawn, pruning=options.pruning)
    series = paths.variables.transpose(2, 0, 1)[: len(model.variables), paths.is_stable, burn_in:]
    gaps = np.subtract(series, steady_variables(model)[: len(series), None, None], order="C")
    flat, by_date = gaps.reshape(len(gaps), -1), gaps.sum(axis=1)
    by_path = np.array([gaps.mean(axis=2), inner(gaps, gaps) / periods])
    lags = np.arange(1, options.lags + 1)
    products = np.array([np.einsum("irt,irt->i", gaps[:, :, lag:], gaps[:, :, :-lag]) for lag in lags])
    both_ends = np.array([by_date[:, lag:].sum(axis=1) + by_date[:, :-lag].sum(axis=1) for lag in lags])
    pairs = periods - lags
    return (
        gaps.shape[1],
        by_date.mean(axis=1),
        flat @ flat.T / periods,
        products.T / pairs,
        both_ends.T / pairs,
        inner(by_path[:, None], by_path),
    )
