"""The path that `periods` asks for, and its sample moments."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from hpcdsge.analysis.moments import standardised
from hpcdsge.commands.stoch_simul.settings import Settings
from hpcdsge.kernels.transition import transition_of
from hpcdsge.model.model import Model
from hpcdsge.numerics import Floats
from hpcdsge.simulation.draws import innovations
from hpcdsge.simulation.dynamics import dynamics_of
from hpcdsge.simulation.measuring import Measure
from hpcdsge.simulation.paths import require_memory, run_paths, warn_of_end
from hpcdsge.simulation.straying import Strays
from hpcdsge.simulation.summary import ERROR, FEWEST_GROUPS
from hpcdsge.solution import Solution

DIMENSIONS: dict[str, tuple[str, ...]] = dict.fromkeys(("mean", "std", "skewness", "kurtosis"), ("variable",))
DIMENSIONS |= {"corr": ("variable", "other"), "autocorr": ("variable", "lag")}
DIMENSIONS |= {"cross_corr": ("variable", "other", "lag")}


def sample(solution: Solution, settings: Settings, measure: Measure, seed: int) -> xr.Dataset:
    """A statistic's standard error is its spread over further paths, shorter ones if this one is long."""
    model, kept = solution.model, settings.periods - settings.drop
    require_memory(model, settings.periods)
    start, drawn = (
        first_states(model, settings.history),
        innovations(model.shocks, seed, range(1), settings.periods),
    )
    path = run_paths(solution, drawn, start, settings.pruning)
    warn_of_end(int(path.exploded_at[0]), settings.pruning)
    strays = Strays.on(solution, path)
    strays.warn_of_domain()
    strays.warn_of_bounds(solution)
    with np.errstate(all="ignore"):
        gaps = measure.gaps_on(path.variables)
        if path.exploded_at[0]:
            gaps[..., path.exploded_at[0] - 1 :] = np.nan
        arrays: dict[str, Any] = {
            "date": np.arange(1, settings.periods + 1),
            "path": (("variable", "date"), measure.steady[:, None] + measure.units[:, None] * gaps[0]),
            "shock_path": (("shock", "date"), (drawn[0] + model.shocks.mean).T),
        }
        if not settings.has_moments:
            return xr.Dataset(arrays)
        length = min(kept, max(kept // FEWEST_GROUPS, 4 * dynamics_of(model).burn_in_length(), 1000))
        drawn = innovations(model.shocks, seed, range(1, 1 + FEWEST_GROUPS), settings.drop + length)
        further = run_paths(solution, drawn, start, settings.pruning)
        others = measure.gaps_on(further.variables[further.is_stable, settings.drop :])
        found, spread = (
            _statistics(measure, each, settings.lags) for each in (gaps[..., settings.drop :], others)
        )
        # With a unit root, a longer sample is no more exact than a short one, so the errors do not scale.
        drifts = dynamics_of(model).nonstationary_variables[measure.rows] & (length < kept)
        for name, values in found.items():
            error = spread[name].std(axis=0, ddof=1) if len(others) > 1 else np.nan * values[0]
            if name == "mean" or not measure.cycle:
                error[drifts] = np.nan
                if "other" in DIMENSIONS[name]:
                    error[:, drifts] = np.nan
            arrays[name] = DIMENSIONS[name], values[0]
            arrays[name + ERROR] = DIMENSIONS[name], error * np.sqrt(length / kept)
    coords = {"other": measure.names, "lag": np.arange(1, settings.lags + 1)}
    return xr.Dataset(arrays, coords, {"moments": f"a sample of {kept:,} periods", "is_sample": 1})


def _statistics(measure: Measure, gaps: Floats, lags: int) -> dict[str, Floats]:
    """Of each path in (paths, variables, periods). Kurtosis is the excess over a normal's."""
    means, cycles = gaps.mean(axis=2), measure.filtered(gaps)
    cycles = cycles - cycles.mean(axis=2, keepdims=True)
    length = cycles.shape[2]
    products = np.stack(
        [
            cycles[..., lag:] @ cycles[..., : length - lag].swapaxes(1, 2) / (length - lag)
            for lag in range(lags + 1)
        ],
        3,
    )
    found = standardised(measure, means, products[..., 0], np.einsum("riil->ril", products[..., 1:]))
    scale = found["std"] / measure.units * np.einsum("rii->ri", found["corr"])  # NaN for a constant
    cycles /= scale[..., None]
    squares = cycles**2
    return found | {
        "skewness": np.vecdot(squares, cycles) / length,
        "kurtosis": np.vecdot(squares, squares) / length - 3,
        "cross_corr": products[..., 1:] / scale[:, :, None, None] / scale[:, None, :, None],
    }


def first_states(
    model: Model, history: Mapping[tuple[str, int], float], shocks: Floats | None = None
) -> Floats:
    """The states of period 1, after any innovations. As in Dynare, what a histval leaves out is zero."""
    start, split = model.steady_state_point.copy(), model.structure.endogenous_state_count
    for row, state in enumerate(model.structure.states if history else ()):
        if state.leaf.name not in model.structure.auxiliaries:
            start[row] = history.get((state.leaf.name, state.leaf.shift + (row < split)), 0.0)
    shocks = np.zeros(len(model.shocks.names)) if shocks is None else shocks
    if history or shocks.any():
        start[split:] = transition_of(model)(start[split:, None], shocks[:, None])[:, 0]
    return start
