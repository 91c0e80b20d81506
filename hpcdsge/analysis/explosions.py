"""How many paths explode, and how many more go where the model's equations are undefined."""

import xarray as xr

from hpcdsge.model.model import Model
from hpcdsge.numerics import Floats
from hpcdsge.parallel.interface import Backend
from hpcdsge.simulation.sampling import Replications, Sample, lost_paths, monte_carlo, schemes
from hpcdsge.solution import Solution

Options = Replications


def check(model: Model, options: Options) -> None:
    options.check_memory(model)


def run(solution: Solution, options: Options, seed: int, backend: Backend) -> xr.Dataset:
    """Count the paths that explode, with and without pruning, and those that leave the model's domain.

    `run_paths` defines an explosion. A path that does not explode is undefined if some equation has no
    value on it, as when capital turns negative. Neither count gives a warning.

    Parameters
    ----------
    solution : Solution
    options : Options
        Those of `Replications`.
    seed : int
    backend : Backend

    Returns
    -------
    xarray.Dataset
        ``explosive_paths`` and ``undefined_paths``, by scheme.
    """
    both = schemes(options)
    results = [monte_carlo(solution, each, seed, backend, _residuals, leads=1, warns=False) for each in both]
    return lost_paths(results)


def _residuals(sample: Sample) -> dict[str, Floats]:
    """A row for each path on which every equation is defined; only their number is used."""
    residuals = sample.series([equation.residual for equation in sample.solution.model.structure.equations])
    return {"residuals": residuals[:, :, -1].T}
