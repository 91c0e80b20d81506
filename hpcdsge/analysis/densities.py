"""Histograms of the variables over all simulated periods."""

from functools import partial

import numpy as np
import xarray as xr
from pydantic import Field

from hpcdsge.errors import OptionError
from hpcdsge.model.model import Model
from hpcdsge.numerics import Floats
from hpcdsge.parallel.interface import Backend
from hpcdsge.simulation.ergodic import note_on_unit_roots
from hpcdsge.simulation.lookup import observed, position_of
from hpcdsge.simulation.sampling import Sample, Sampling, monte_carlo
from hpcdsge.simulation.summary import ERROR, Summary, largest_ratio
from hpcdsge.simulation.time_series import bin_counts
from hpcdsge.solution import Solution
from hpcdsge.symbolic.expression import Expr

_PILOT_REPLICATIONS = 64


class Options(Sampling):
    variables: list[str] | None = Field(None, min_length=1)
    bins: int = Field(60, ge=2, le=10_000)
    ranges: dict[str, tuple[float, float]] = Field(default_factory=dict)


def check(model: Model, options: Options) -> None:
    names = tuple(observed(model, options.variables, "variables"))
    for name, (low, high) in options.ranges.items():
        position_of(name, names, "variable", "ranges")
        if low >= high:
            raise OptionError(f"the range of '{name}' must be (low, high), not {low, high}", key=("ranges",))
    options.check_memory(model, pooled=len(names) * options.bins)


def run(solution: Solution, options: Options, seed: int, backend: Backend) -> xr.Dataset:
    """Estimate the ergodic density of each variable by a histogram.

    A bin's density is the share of all simulated periods that fall in it, divided by its width.

    Parameters
    ----------
    solution : Solution
    options : Options
        Those of `Sampling`, and:

        - `variables`: names or expressions; by default, all variables.
        - `bins`: the number of bins.
        - `ranges`: (low, high) by name. By default they come from the first 64 replications.
    seed : int
    backend : Backend

    Returns
    -------
    xarray.Dataset
        ``density`` (variable, bin), at the midpoints ``position``; and ``share_outside`` (variable), the mass
        beyond the range.
    """
    series = observed(solution.model, options.variables, "variables")
    expressions = list(series.values())
    # Blocks must share their bins, so the first replications choose them.
    pilot = options.model_copy(update={"replications": min(options.replications, _PILOT_REPLICATIONS)})
    extremes = monte_carlo(solution, pilot, seed, backend, partial(_extremes, expressions), warns=False)
    low, high = np.moveaxis(np.concatenate(extremes.kept["ends"] or [extremes.means["ends"][None]]), -1, 0)
    low, high = np.quantile(low, 0.05, axis=0), np.quantile(high, 0.95, axis=0)
    is_constant = high - low <= 1e-12 * np.abs(high)
    margin = np.where(is_constant, 0.05 * np.where(high == 0, 1, np.abs(high)), 0.15 * (high - low))
    ranges = dict(zip(series, zip(low - margin, high + margin, strict=True), strict=True)) | options.ranges
    edges = np.array([np.linspace(low, high, options.bins + 1) for low, high in ranges.values()])

    def shortfall(result: Summary) -> float:
        """The goal is 3% of a density's peak."""
        found = result.estimates()
        return largest_ratio(found["density" + ERROR], 0.03 * found["density"].max(axis=1, keepdims=True))

    statistics = partial(_histograms, expressions, edges)
    result = monte_carlo(
        solution, options, seed, backend, statistics, results=edges.size, tracked=(), shortfall=shortfall
    )
    return result.dataset(
        {"density": ("variable", "bin"), "share_outside": ("variable",)},
        {"variable": list(series), "position": (("variable", "bin"), (edges[:, 1:] + edges[:, :-1]) / 2)},
    ).assign_attrs(note_on_unit_roots(solution.model))


def _extremes(expressions: list[Expr], sample: Sample) -> dict[str, Floats]:
    series = sample.series(expressions)
    return {"ends": np.array([series.min(axis=-1), series.max(axis=-1)]).T}


def _histograms(expressions: list[Expr], edges: Floats, sample: Sample) -> dict[str, Floats]:
    series, bins = sample.series(expressions), edges.shape[1] - 1
    counts = [bin_counts(values, own[0], own[-1], bins) for values, own in zip(series, edges, strict=True)]
    shares, widths = np.stack(counts, axis=1) / sample.periods, edges[:, 1] - edges[:, 0]
    return {"density": shares[..., 1:-1] / widths[:, None], "share_outside": shares[..., 0] + shares[..., -1]}
