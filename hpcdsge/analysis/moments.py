"""Ergodic means, standard deviations and correlations."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from pydantic import Field

from hpcdsge import options as base
from hpcdsge.analysis import analyse
from hpcdsge.errors import OptionError
from hpcdsge.model.model import Model
from hpcdsge.numerics import Floats
from hpcdsge.numerics.filters import BAXTER_KING_LEADS
from hpcdsge.parallel.interface import Backend
from hpcdsge.simulation.burn_in import nonstationary_variables
from hpcdsge.simulation.measuring import Measure, Measuring
from hpcdsge.simulation.sampling import Sample, Sampling, monte_carlo
from hpcdsge.simulation.summary import ERROR, Summary, largest_ratio
from hpcdsge.solution import Solution

_DIMENSIONS = {
    "mean": ("variable",),
    "std": ("variable",),
    "autocorr": ("variable", "lag"),
    "corr": ("variable", "other"),
}


class Options(Sampling, Measuring):
    lags: int = Field(5, ge=1, le=1000)
    replications: int = Field(512, ge=1, le=base.MOST_REPLICATIONS)
    periods: int = Field(2000, ge=2, le=base.MOST_PERIODS)
    simulate: bool = False


def moments(
    solution: Solution, *, seed: int = 0, backend: Backend | None = None, **options: Any
) -> xr.Dataset:
    """Compute the means, standard deviations and correlations of the ergodic distribution.

    For variables y and x these are E[y], √Var(y), Corr(y(t), x(t)) and Corr(y(t), y(t − l)).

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
    logs : bool or list of str, default False
        The variables to take in logarithms. True means all that are positive in the steady state.
    hp_filter, one_sided_hp_filter : float, optional
        The smoothing parameter of a Hodrick–Prescott filter, such as 1600. A filter leaves the mean as it is.
    bandpass_filter : pair of float, optional
        The shortest and the longest period to keep, such as (6, 32). The closed form uses the ideal filter,
        and a simulation Baxter and King's with 12 leads and lags.
    frequencies : int, optional
        Sum a closed form's filtered spectrum over so many equally spaced frequencies, as Dynare does over
        512. By default it is integrated to nine digits.
    replications : int, optional
        The number of paths behind simulated moments. By default 512, and up to 16 times as many until the
        standard error of each standard deviation is within 1% of it.
    periods : int, default 2000
        The length of each, after the burn-in.
    burn_in : int, optional
        By default, long enough that only 0.1% of a path's start is left.
    pruning : bool, default True
        Whether a perturbation solution is pruned. Other methods ignore it.
    simulate : bool, default False
        Simulate even if there is a closed form.

    Returns
    -------
    xarray.Dataset
        ``mean`` and ``std`` (variable), ``corr`` (variable, other) and ``autocorr`` (variable, lag).
        Each has the standard error that simulation leaves, in ``mean_sampling_error`` and so on. The
        attribute ``source`` is ``"closed form"`` or ``"simulation"``.

    Raises
    ------
    InputError
        If an option does not fit the model.
    ComputationError
        If every simulated path explodes.

    Notes
    -----
    Pruned perturbation has a closed form up to order 3 in levels, and at order 1 in logarithms with Gaussian
    shocks. With `logs` or a filter, only order 1 has one, if it was solved with the same `logs`. Otherwise
    the moments are pooled over all the paths that do not explode. A variable with a unit root has NaN, and
    the attribute ``note`` names it, but a filter removes such a root.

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
    Measure.of(model, options)
    options.check_memory(model)
    if options.lags >= options.periods - 2 * BAXTER_KING_LEADS * bool(options.bandpass_filter):
        raise OptionError(f"'lags' must be less than 'periods', which is {options.periods}", key=("lags",))


def _results(variables: int, options: Options) -> int:
    return variables * (variables + 2 * options.lags + 1)


def run(solution: Solution, options: Options, seed: int, backend: Backend) -> xr.Dataset:
    """Compute the moments. `moments` describes the options and the result."""
    measure = Measure.of(solution.model, options)
    names, is_exact = measure.names, not options.simulate and options.pruning
    if exact := is_exact and closed_form(solution, measure, options.lags):
        found = standardised(measure, exact[0], exact[1][0], np.einsum("lii->il", exact[1][1:]))
        found |= {name + ERROR: 0 * np.abs(values) for name, values in found.items()}
        attributes: dict[str, Any] = {"source": "closed form", "explosive_paths": 0}
    else:
        found, attributes = _simulated(solution, options, measure, seed, backend)
    if unit_root := [name for name, std in zip(names, found["std"], strict=True) if np.isnan(std)]:
        attributes["note"] = f"these have a unit root, and so no moments: {', '.join(unit_root)}"
    attributes |= measure.attributes
    return xr.Dataset(
        {name + end: (dims, found[name + end]) for end in ("", ERROR) for name, dims in _DIMENSIONS.items()},
        {"variable": names, "other": names, "lag": np.arange(1, options.lags + 1)},
        attributes,
    )


@np.errstate(over="ignore")
def closed_form(solution: Solution, measure: Measure, lags: int) -> tuple[Floats, Floats] | None:
    """The means and the (lags + 1, variables, variables) autocovariances of the measure's gaps, if known."""
    if not measure.is_plain:
        system = measure.linear_system(solution)
        return (system.means, measure.moments_of(system, lags).autocovariances) if system else None
    # A simulation has units in which no variance overflows.
    if (exact := solution.exact_moments(lags)) is None or np.isinf(exact[1]).any():
        return None
    rows, units = measure.rows, measure.units
    return (exact[0][rows] - measure.steady) / units, exact[1][:, rows[:, None], rows] / units / units[
        :, None
    ]


def standardised(measure: Measure, mean: Floats, covariance: Floats, own_lags: Floats) -> dict[str, Floats]:
    """The moments, from the gaps' means (..., variables), their covariances, and each one's own lags."""
    std, units = np.sqrt(np.maximum(np.einsum("...ii->...i", covariance), 0)), measure.units
    # A constant's standard deviation is only rounding error, so its correlations are NaN.
    scale = np.where(std > 1e-13 * np.abs(np.nan_to_num(mean)) + measure.rounding / units, std, np.nan)
    return {
        "mean": np.where(np.isnan(std), np.nan, measure.steady + units * mean),
        "std": std * units,
        "autocorr": own_lags / scale[..., None] ** 2,
        "corr": covariance / scale[..., None] / scale[..., None, :],
    }


def _simulated(
    solution: Solution, options: Options, measure: Measure, seed: int, backend: Backend
) -> tuple[dict[str, Floats], dict[str, Any]]:
    """The arrays and the attributes."""
    count, has_unit_root = len(measure.rows), nonstationary_variables(solution, options.pruning)[measure.rows]
    options.check_memory(solution.model, _results(count, options))

    def figures(means: Mapping[str, Floats]) -> dict[str, Floats]:
        level = np.where(has_unit_root, np.nan, means["level"])
        gap = means["gap"] if measure.cycle else level
        covariance = means["products"] - gap[:, :, None] * gap[:, None]
        own_lags = means["lagged"] - gap[..., None] * (means["ends"] - gap[..., None])
        return standardised(measure, level, covariance, own_lags)

    def shortfall(result: Summary) -> float:
        found = result.estimates(figures)
        moves = np.isfinite(found["autocorr"][:, 0])
        return largest_ratio(found["std" + ERROR][moves], 0.01 * found["std"][moves])

    result = monte_carlo(
        solution,
        options,
        seed,
        backend,
        partial(_by_path, measure, options.lags),
        results=_results(count, options),
        tracked=(),
        shortfall=shortfall,
        share=0.001,
        needs_paths=True,
    )
    counts = {"replications": result.requested, "explosive_paths": result.requested - result.stable}
    return result.estimates(figures), {"source": "simulation", "periods": options.periods, **counts}


def _by_path(measure: Measure, lags: int, sample: Sample) -> dict[str, Floats]:
    """Each path's time averages, in deviations from the steady state to keep their digits."""
    gaps = measure.gaps(
        np.stack([sample.columns[name][:, sample.burn_in :] for name in measure.names], axis=1)
    )
    if measure.in_logs.any():
        gaps = gaps[np.isfinite(gaps).all(axis=(1, 2))]
    level, gaps = gaps.mean(axis=2), measure.filtered(gaps)
    periods = gaps.shape[2]
    total, pairs = gaps.sum(axis=2, keepdims=True), periods - np.arange(1, lags + 1)
    lagged = [np.vecdot(gaps[..., lag:], gaps[..., :-lag]) for lag in range(1, lags + 1)]
    unpaired = np.cumsum(gaps[..., :lags] + gaps[..., : -lags - 1 : -1], axis=2)
    return {
        "level": level,
        "gap": total[..., 0] / periods,
        "products": gaps @ gaps.swapaxes(1, 2) / periods,
        "lagged": np.stack(lagged, axis=2) / pairs,
        "ends": (2 * total - unpaired) / pairs,
    }
