"""Moments and variance decompositions: of the population, or with `periods` of one simulated path."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

from hpcdsge import methods
from hpcdsge.analysis import analyse
from hpcdsge.analysis.moments import closed_form, standardised
from hpcdsge.analysis.variance_decomposition import conditional_shares, shares_of
from hpcdsge.commands.stoch_simul.sample import DIMENSIONS, sample
from hpcdsge.commands.stoch_simul.settings import Settings
from hpcdsge.errors import ComputationError, listed, warn
from hpcdsge.methods.perturbation.solution import PerturbationSolution
from hpcdsge.numerics import Floats
from hpcdsge.parallel.interface import Backend
from hpcdsge.simulation.measuring import SHORTEST_FILTERED, Measure
from hpcdsge.solution import Solution

_SHARE_PATHS = 8  # among which the periods of a simulated decomposition are divided


def moments_and_shares(
    solution: Solution, is_own: bool, settings: Settings, measure: Measure, seed: int, backend: Backend
) -> Iterator[xr.Dataset]:
    """If the solution `is_own`, the file's perturbation, then Dynare's approximations are made."""
    if settings.periods:
        yield sample(solution, settings, measure, seed)
    if not settings.has_moments:
        return
    system = measure.linear_system(solution)
    if is_own and not system and (settings.horizons or not settings.periods):
        first = methods.solve(solution.model, "perturbation", order=1, logs=settings.is_loglinear)
        system = measure.linear_system(first)
    linear = measure.moments_of(system, settings.lags) if system else None

    def simulated(analysis: str, **options: Any) -> xr.Dataset:
        given = settings.measuring.model_dump() | options
        result = analyse(solution, analysis, seed=seed, backend=backend, **given)
        result.attrs.clear()
        return result

    if not settings.periods:
        is_approximated = is_own and settings.order == 2 and not (settings.pruning and measure.is_plain)
        if system and linear and ((settings.order == 1 and is_own) or is_approximated):
            means = system.means
            if is_approximated and isinstance(solution, PerturbationSolution):
                means = solution.mean_deviations()[measure.rows] / measure.units
            source = "second order for the means, and first order for the rest" if is_approximated else ""
            yield _population(measure, means, linear.autocovariances, source or "closed form")
        elif exact := closed_form(solution, measure, settings.lags):
            yield _population(measure, *exact, "closed form, with pruning")
        else:
            found = simulated("moments", lags=max(settings.lags, 1)).isel(lag=slice(settings.lags))
            yield found.assign_attrs(moments="simulation" + ", with pruning" * is_own)
    if not settings.has_shares or not solution.model.shocks.std.any():
        return
    arrays: dict[str, Any] = {}
    if system and settings.horizons:
        shares = conditional_shares(system, settings.horizons, measure)
        arrays = {
            "horizon": settings.horizons,
            "conditional_variance_share": (("variable", "shock", "horizon"), shares),
        }
    if linear and (settings.order == 1 or not settings.periods or not is_own):
        arrays["variance_share"] = ("variable", "shock"), shares_of(linear.by_shock, measure)
        yield xr.Dataset(arrays, attrs={"shares": "first order"})
        return
    options: dict[str, Any] = {"horizons": settings.horizons}
    if is_own:
        periods = max((settings.periods - settings.drop) // _SHARE_PATHS, 5 * SHORTEST_FILTERED)
        options = {"replications": _SHARE_PATHS, "periods": periods, "burn_in": settings.drop}
        options["pruning"] = settings.pruning
    try:
        yield simulated("variance_decomposition", **options).assign(arrays).assign_attrs(shares="simulation")
    except ComputationError as error:
        warn(f"there is no variance decomposition: {error}")


def _population(measure: Measure, means: Floats, autocovariances: Floats, source: str) -> xr.Dataset:
    found = standardised(measure, means, autocovariances[0], np.einsum("lii->il", autocovariances[1:]))
    scale = found["std"] / measure.units * np.diag(found["corr"])  # NaN for a constant
    found["cross_corr"] = np.moveaxis(autocovariances[1:] / scale / scale[:, None], 0, 2)
    attrs = {"moments": source}
    if names := np.compress(np.isnan(found["std"]), measure.names).tolist():
        attrs["note"] = f"these have a unit root, and so no moments: {listed(names)}"
    coords = {"other": measure.names, "lag": np.arange(1, len(autocovariances))}
    return xr.Dataset({name: (DIMENSIONS[name], values) for name, values in found.items()}, coords, attrs)
