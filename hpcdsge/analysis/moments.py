"""Ergodic means, standard deviations and correlations."""

from typing import Any

import numpy as np
import xarray as xr
from pydantic import Field

from hpcdsge import options as base
from hpcdsge.analysis import analyse
from hpcdsge.analysis.choices import variable_positions
from hpcdsge.analysis.draws import innovations
from hpcdsge.analysis.dynamics import dynamics_of, wandering_states
from hpcdsge.analysis.paths import blocks_of, explosion_counts, run_paths
from hpcdsge.errors import OptionError
from hpcdsge.model.model import Model
from hpcdsge.numerics import Floats
from hpcdsge.parallel.interface import Backend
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
    """`mean` and `std` by `variable`, `autocorr` also by `lag`, and `corr` also by `other`.

    They are in closed form where the solution has one, and else pooled over simulated paths; the
    attribute `source` says which. A variable with a unit root has NaN, and is named in `note`.
    """
    return analyse(solution, "moments", seed=seed, backend=backend, **options)


def check(model: Model, options: Options) -> None:
    variable_positions(options.variables, model.variables)
    if options.lags >= options.periods:
        raise OptionError(f"'lags' must be less than 'periods', which is {options.periods}", key=("lags",))


def run(solution: Solution, options: Options, seed: int, backend: Backend) -> xr.Dataset:
    names = solution.model.variables
    count = len(names)
    exact = solution.exact_moments(options.lags) if options.pruning and not options.simulate else None
    attributes: dict[str, Any]
    if exact is None:
        mean, covariance, own_lags, counts = _simulated(solution, options, seed, backend)
        attributes = {"source": "simulation", "periods": options.periods, **counts}
    else:
        mean, covariance = exact[0][:count], exact[1][0, :count, :count]
        own_lags = np.einsum("lii->il", exact[1][1:, :count, :count])
        attributes = {"source": "closed form", "explosive_paths": 0}

    std = np.sqrt(np.maximum(np.diag(covariance), 0))
    # What is left of a constant is rounding, whose correlations mean nothing.
    scale = np.where(std > 1e-13 * np.abs(mean) + 1e-15 * np.fmax.reduce(std), std, np.nan)
    rows = variable_positions(options.variables, names)
    wandering = [names[j] for j in rows if np.isnan(std[j])]
    if note := _note_on_unit_roots(solution.model, wandering, exact is None):
        attributes["note"] = note
    return xr.Dataset(
        {
            "mean": ("variable", np.where(np.isnan(std), np.nan, mean)),
            "std": ("variable", std),
            "autocorr": (("variable", "lag"), own_lags / scale[:, None] ** 2),
            "corr": (("variable", "other"), covariance / np.outer(scale, scale)),
        },
        {"variable": list(names), "other": list(names), "lag": np.arange(1, options.lags + 1)},
        attributes,
    ).isel(variable=rows, other=rows)


def _note_on_unit_roots(model: Model, wandering: list[str], is_simulated: bool) -> str:
    notes = [f"these have a unit root, and so no moments: {', '.join(wandering)}"] if wandering else []
    if is_simulated and wandering_states(model):
        notes.append("if a unit root moves a variable only nonlinearly, its figures depend on 'periods'")
    return "; ".join(notes)


def _simulated(
    solution: Solution, options: Options, seed: int, backend: Backend
) -> tuple[Floats, Floats, Floats, dict[str, int]]:
    """The mean, the covariance and each variable's own autocovariances (variables, lags)."""
    model, dynamics = solution.model, dynamics_of(solution.model)
    burn_in = dynamics.periods_to_forget(0.001) if options.burn_in is None else options.burn_in
    blocks = blocks_of(model, options.replications, burn_in + options.periods)
    sound, sums = 0, [np.zeros(())] * 4
    for count, *parts in backend.map(_sum_block, ((solution, options, burn_in, seed, b) for b in blocks)):
        sound, sums = sound + count, [total + part for total, part in zip(sums, parts, strict=True)]
    counts = explosion_counts(options.replications - sound, options.replications, options.pruning)

    gap, products, lagged_products, lagged_gaps = (total / sound for total in sums)
    gap[dynamics.wandering_variables[: len(gap)]] = np.nan
    own_lags = lagged_products - gap[:, None] * (lagged_gaps - gap[:, None])
    return _rest(model) + gap, products - np.outer(gap, gap), own_lags, counts


def _rest(model: Model) -> Floats:
    return np.array(list(model.steady_state.values()))


def _sum_block(
    solution: Solution, options: Options, burn_in: int, seed: int, block: range
) -> tuple[int, Floats, Floats, Floats, Floats]:
    """Sums over sound paths of time averages, about the steady state so that digits do not cancel."""
    model, periods = solution.model, options.periods
    paths = run_paths(
        solution, innovations(model.shocks, seed, block, burn_in + periods), None, options.pruning
    )
    series = paths.variables.transpose(2, 0, 1)[: len(model.variables), paths.sound, burn_in:]
    gaps = np.subtract(series, _rest(model)[:, None, None], order="C")
    flat, by_date = gaps.reshape(len(gaps), -1), gaps.sum(axis=1)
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
    )
