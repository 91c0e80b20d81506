"""Responses to each orthogonalised shock, as Dynare defines them."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from hpcdsge.commands.stoch_simul.settings import Settings
from hpcdsge.numerics import Floats
from hpcdsge.parallel.interface import Backend
from hpcdsge.simulation.burn_in import BurnIn
from hpcdsge.simulation.measuring import Measure
from hpcdsge.simulation.paths import blocks_of, require_memory, run_paths, warn_of_explosions
from hpcdsge.simulation.sampling import most_replications
from hpcdsge.simulation.summary import ERROR, FEWEST_GROUPS, Summary, largest_ratio, replicate
from hpcdsge.solution import Solution

_DIMENSIONS = "shock", "variable", "period"


def responses(
    solution: Solution, settings: Settings, measure: Measure, seed: int, backend: Backend
) -> xr.Dataset:
    """The change in each variable's expected path when a column of the shocks' Cholesky factor is added.

    Beyond the first order it is added after `drop` periods of random shocks, and more follow. A shock that
    `irf_shocks` leaves out has NaN.
    """
    shocks = solution.model.shocks
    sizes, is_asked = np.diag(shocks.factor), np.isin(shocks.names, settings.irf_shocks)
    active = np.flatnonzero(is_asked & (sizes > 0))
    impulses, scale = shocks.factor.T[active], np.ones(len(active))
    if settings.is_relative and settings.order == 1:
        scale = 100 / sizes[active]
    elif settings.is_relative:
        impulses = impulses / (100 * sizes[active, None])
    require_memory(solution.model, settings.irf, 3 * len(sizes) * len(measure.rows) * settings.irf, "irf")
    found: dict[str, Any]
    if system := measure.linear_system(solution):
        found = {"": system.responses(settings.irf)[active]}
    else:
        found = _simulated(solution, impulses, settings, measure, seed, backend) if len(active) else {"": 0.0}
    arrays: dict[str, Any] = {"period": np.arange(1, settings.irf + 1)}
    for ending, own in found.items():
        whole = np.zeros((len(sizes), len(measure.rows), settings.irf))
        whole[~is_asked], whole[active] = np.nan, own * scale[:, None, None] * measure.units[:, None]
        arrays[f"irf{ending}"] = _DIMENSIONS, whole
    return xr.Dataset(arrays, attrs={"relative_irf": int(settings.is_relative)})


def _simulated(
    solution: Solution, impulses: Floats, settings: Settings, measure: Measure, seed: int, backend: Backend
) -> dict[str, Any]:
    model, result = solution.model, Summary(settings.irf, ())
    length, numbers = 2 * (settings.drop + settings.irf), len(impulses) * len(measure.rows) * settings.irf

    def add(pairs: range) -> None:
        common = solution, impulses, settings, measure, seed
        for count, by_pair in backend.map(
            _by_pair, ((*common, b) for b in blocks_of(model, pairs, length, numbers))
        ):
            result.add(count, len(by_pair), {"": by_pair})

    def shortfall(result: Summary) -> float:
        found: Mapping[str, Floats] = result.estimates()
        peaks, errors = np.abs(found[""]).max(axis=(0, 2)), found[ERROR].max(axis=(0, 2))
        # No number of paths pins down a response of zero to a share of itself.
        return largest_ratio(errors, np.where(peaks > 4 * errors, 0.02 * peaks, 0))

    pairs = max((settings.replications + 1) // 2, FEWEST_GROUPS)
    replicate(result, add, pairs, most_replications(model, pairs, length * len(impulses)), shortfall)
    warn_of_explosions(2 * (result.requested - result.stable), 2 * result.requested, settings.pruning)
    return result.estimates()


def _by_pair(
    solution: Solution, impulses: Floats, settings: Settings, measure: Measure, seed: int, pairs: range
) -> tuple[int, Floats]:
    """Shocked less baseline paths: (antithetic pairs that do not explode, impulses, variables, periods)."""
    drawn = BurnIn(settings.drop).innovations(solution.model, seed, pairs, settings.irf, "response", True)

    def gaps(impulse: Floats | float) -> Floats:
        shocked = drawn.copy()
        shocked[:, settings.drop] += impulse
        paths = run_paths(solution, shocked, pruning=settings.pruning)
        return np.where(
            paths.is_stable[:, None, None], measure.gaps_on(paths.variables[:, settings.drop :]), np.nan
        )

    with np.errstate(all="ignore"):
        by_path = np.stack([gaps(impulse) for impulse in impulses], axis=1) - gaps(0.0)[:, None]
        by_pair = np.add(*np.split(by_path, 2)) / 2
    return len(pairs), by_pair[np.isfinite(by_pair).all(axis=(1, 2, 3))]
