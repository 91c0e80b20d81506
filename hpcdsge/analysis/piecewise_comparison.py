"""A solution's path beside the piecewise-linear one on the same shocks, which shows what risk changes."""

import numpy as np
import xarray as xr
from pydantic import Field

from hpcdsge import options as base
from hpcdsge.deterministic.piecewise import simulate_regimes
from hpcdsge.deterministic.surprises import Surprises
from hpcdsge.model.model import Model
from hpcdsge.parallel.interface import Backend
from hpcdsge.simulation.lookup import variable_positions
from hpcdsge.simulation.paths import run_paths, warn_of_end
from hpcdsge.simulation.straying import warn_if_outside
from hpcdsge.solution import Solution


class Options(base.Options):
    periods: int | None = Field(None, ge=1, le=base.MOST_PERIODS)
    shocks: dict[str, list[float]] | None = None
    variables: list[str] | None = Field(None, min_length=1)


def check(model: Model, options: Options) -> None:
    Surprises(periods=options.periods, shocks=options.shocks).check(model)
    variable_positions(options.variables, model.variables)


def run(solution: Solution, options: Options, seed: int, backend: Backend) -> xr.Dataset:
    """Both paths start from the deterministic steady state."""
    model = solution.model
    rows = variable_positions(options.variables, model.variables)
    innovations = Surprises(periods=options.periods, shocks=options.shocks, seed=seed).innovations(model)
    piecewise = simulate_regimes(model, innovations, {})
    own = run_paths(solution, innovations[None], model.steady_state_point)
    if options.shocks:
        warn_if_outside(solution, own.states[0])
    warn_of_end(0 if own.is_stable[0] else int(own.exploded_at[0]), True)
    path = own.series[0].T[rows]
    arrays = {
        "path": (("variable", "period"), path),
        "piecewise_linear": (("variable", "period"), piecewise.path[rows]),
        "regime": (("constraint", "period"), piecewise.regime.astype(int)),
        "mean_gap": ("variable", (path - piecewise.path[rows]).mean(axis=1)),
        "largest_gap": ("variable", np.abs(path - piecewise.path[rows]).max(axis=1)),
    }
    coordinates = {
        "variable": [model.variables[row] for row in rows],
        "constraint": np.array(piecewise.constraints, str),
        "period": np.arange(1, len(innovations) + 1),
    }
    return xr.Dataset(arrays, coordinates)
