"""Business-cycle statistics of each replication, with their spread and distribution."""

from functools import partial
from itertools import compress

import numpy as np
import xarray as xr
from pydantic import Field

from hpcdsge.errors import OptionError, listed
from hpcdsge.kernels.steady_values import SMALLEST_POSITIVE, is_positive
from hpcdsge.model.model import Model
from hpcdsge.numerics import Floats
from hpcdsge.parallel.interface import Backend
from hpcdsge.simulation.levels import steady_series
from hpcdsge.simulation.lookup import observed, position_of
from hpcdsge.simulation.sampling import Sample, Sampling, monte_carlo
from hpcdsge.simulation.time_series import (
    autoregression,
    cross_correlations,
    hodrick_prescott_cycle,
    inner,
    standardised,
)
from hpcdsge.solution import Solution
from hpcdsge.symbolic.evaluation import evaluate
from hpcdsge.symbolic.expression import Expr, apply, variable


class Options(Sampling):
    variables: list[str] | None = Field(None, min_length=1)
    reference: str | None = None  # by default, the first of the variables
    logs: bool | list[str] = False
    hp_filter: float | None = Field(None, gt=0)  # the smoothing parameter
    shifts: int = Field(4, ge=0)
    ar_order: int = Field(4, ge=1, le=12)


def check(model: Model, options: Options) -> None:
    count = len(_series(model, options)[0])
    options.check_lags(shifts=options.periods // 4, ar_order=options.periods // 4)
    options.check_memory(model, tracked=count * (2 * options.shifts + (options.ar_order + 2) ** 2))


def run(solution: Solution, options: Options, seed: int, backend: Backend) -> xr.Dataset:
    """Compute business-cycle statistics for each replication, and their distribution across replications.

    Each series x is first logged and then Hodrick–Prescott filtered, if asked. With y the reference series,

        relative_std = std(x) / std(y),    cross_corr(j) = Corr(x(t + j), y(t)).

    Parameters
    ----------
    solution : Solution
    options : Options
        Those of `Sampling`, and:

        - `variables`: names or expressions; by default, all variables.
        - `reference`: y; by default, the first of `variables`.
        - `logs`: the series to take in logarithms, or True for all that are positive in the steady state.
        - `hp_filter`: the smoothing parameter, such as 1600; by default there is no filter.
        - `shifts`: the largest lead and lag j.
        - `ar_order`: the highest order of the fitted autoregressions.
    seed : int
    backend : Backend

    Returns
    -------
    xarray.Dataset
        ``mean`` (unfiltered), ``std``, ``relative_std``, ``skewness`` and ``kurtosis`` (variable),
        ``cross_corr`` (variable, shift) and ``ar`` (variable, order, lag). Each is a mean over the
        replications, with its spread and quantiles.
    """
    series, logged = _series(solution.model, options)
    reference = options.reference or next(iter(series))
    statistics = partial(_by_path, options, list(series.values()), list(series).index(reference))
    result = monte_carlo(solution, options, seed, backend, statistics)
    dimensions: dict[str, tuple[str, ...]] = dict.fromkeys(result.means, ("variable",))
    dimensions |= {"cross_corr": ("variable", "shift"), "ar": ("variable", "order", "lag")}
    coords = {
        "variable": list(series),
        "shift": np.arange(-options.shifts, options.shifts + 1),
        "order": np.arange(1, options.ar_order + 1),
        "lag": np.arange(options.ar_order + 1),
    }
    attributes = {"reference": reference, "logs": ", ".join(logged), "hp_filter": options.hp_filter or 0.0}
    dataset = result.dataset(dimensions, coords, spread=list(dimensions))
    # Variation between the samples' means is variation that no one sample shows.
    is_short = (dataset["mean_spread"] > dataset["std"] / 2) & (dataset["std"] > 0)
    if not options.hp_filter and result.count > 1 and is_short.any():
        attributes["note"] = (
            f"{options.periods} periods are few for {listed(compress(series, is_short.values))}, so these "
            "statistics of samples differ from the population's, which 'moments' gives"
        )
    return dataset.assign_attrs(attributes)


def _series(model: Model, options: Options) -> tuple[dict[str, Expr], list[str]]:
    """The expressions to measure, and the names of those taken in logs."""
    series = observed(model, options.variables, "variables")
    if options.reference:
        series |= observed(model, [options.reference], "reference")
    levels = {variable(name): value for name, value in steady_series(model).items()}
    values = evaluate(
        list(series.values()), lambda leaf: levels[leaf] if leaf in levels else model.steady_value(leaf)
    )
    steady_value = dict(zip(series, values, strict=True))
    # A steady value of zero is often found only up to rounding.
    positive = [
        name
        for name in series
        if (is_positive(model, name) if name in model.variables else steady_value[name] > SMALLEST_POSITIVE)
    ]
    logged = positive if options.logs is True else options.logs or []
    for name in logged:
        position_of(name, tuple(series), "variable", "logs")
        if not steady_value[name] > 0:
            raise OptionError(f"'{name}' is not positive in the steady state, so has no log", key=("logs",))
    return {name: apply("log", x) if name in logged else x for name, x in series.items()}, logged


def _by_path(options: Options, expressions: list[Expr], reference: int, sample: Sample) -> dict[str, Floats]:
    levels = sample.series(expressions)
    series = hodrick_prescott_cycle(levels, options.hp_filter) if options.hp_filter else levels
    deviations, unit = standardised(series)
    squares = deviations**2
    variance = squares.mean(axis=-1)
    std = unit * np.sqrt(variance * options.periods / (options.periods - 1))
    fits = np.full((*variance.shape, options.ar_order, options.ar_order + 1), np.nan)
    for order in range(1, options.ar_order + 1):
        fits[:, :, order - 1, : order + 1] = autoregression(series, order)[0]
    statistics = {
        "mean": levels.mean(axis=-1),
        "std": std,
        "relative_std": std / np.where(std[reference] > 0, std[reference], np.nan),
        "skewness": inner(squares, deviations) / options.periods / variance**1.5,
        "kurtosis": inner(squares, squares) / options.periods / variance**2,
        "cross_corr": cross_correlations(
            series, series[reference], range(-options.shifts, options.shifts + 1)
        ),
        "ar": fits,
    }
    return {name: values.swapaxes(0, 1) for name, values in statistics.items()}
