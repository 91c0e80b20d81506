"""How many paths explode, and how many more go where the model's equations are undefined."""

import xarray as xr

from hpcdsge.model.model import Model
from hpcdsge.numerics import Floats
from hpcdsge.parallel.interface import Backend
from hpcdsge.simulation.paths import SCHEMES
from hpcdsge.simulation.sampling import Replications, Sample, losses_by_scheme, tally
from hpcdsge.solution import Solution

Options = Replications


def check(model: Model, options: Options) -> None:
    """Every model can be simulated."""


def run(solution: Solution, options: Options, seed: int, backend: Backend) -> xr.Dataset:
    results = [tally(solution, options, p, seed, backend, _last_residuals, leads=1) for p in SCHEMES.values()]
    return losses_by_scheme(results)


def _last_residuals(sample: Sample) -> dict[str, Floats]:
    """A row for each path on which every equation is defined; only their number is used."""
    residuals = sample.series([equation.residual for equation in sample.solution.model.structure.equations])
    return {"residuals": residuals[:, :, -1].T}
