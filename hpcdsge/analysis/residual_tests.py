"""Structure left in the expectation errors: an AR(1) fit, autocorrelations, and Engle's ARCH test."""

from functools import partial

import numpy as np
import xarray as xr
from pydantic import Field
from scipy import special

from hpcdsge.model.model import Model
from hpcdsge.numerics import Floats
from hpcdsge.parallel.interface import Backend
from hpcdsge.simulation.expectation_errors import chosen_equations, expectation_errors_and, share_where
from hpcdsge.simulation.sampling import Sample, Sampling, monte_carlo
from hpcdsge.simulation.time_series import autoregression, cross_correlations, unit_of
from hpcdsge.solution import Solution


class Options(Sampling):
    equations: list[str] | None = Field(None, min_length=1)
    arch_lags: int = Field(4, ge=1)
    lags: int = Field(10, ge=1)  # of the autocorrelations
    level: float = Field(0.05, gt=0, lt=1)


def check(model: Model, options: Options) -> None:
    count = len(chosen_equations(model, options.equations))
    options.check_lags(arch_lags=options.periods // 4, lags=options.periods // 2)
    options.check_memory(model, tracked=count * options.lags, pooled=count * options.arch_lags**2)


def run(solution: Solution, options: Options, seed: int, backend: Backend) -> xr.Dataset:
    """Test the expectational equations' realised residuals u for a mean, autocorrelation and ARCH.

    Each replication of T periods fits two regressions by least squares:

        u(t) = a + b u(t−1) + error,
        u(t)² = c₀ + c₁ u(t−1)² + ... + c_q u(t−q)² + error.

    a and b have two-sided t tests. Engle's statistic, (T − q) R² of the second, is compared with χ²(q).

    Parameters
    ----------
    solution : Solution
    options : Options
        Those of `Sampling`, and:

        - `equations`: names; by default, all that hold an expectation.
        - `arch_lags`: q.
        - `lags`: the longest lag of the autocorrelations.
        - `level`: the size of the tests.
    seed : int
    backend : Backend

    Returns
    -------
    xarray.Dataset
        ``intercept``, ``slope`` and ``arch`` (equation), and ``autocorr`` (equation, lag), each with its
        spread and quantiles. ``intercept_rejected``, ``slope_rejected`` and ``arch_rejected`` are shares of
        the replications.

    References
    ----------
    Pérez-García (1998), ICAE working paper 9809.
    """
    result = monte_carlo(solution, options, seed, backend, partial(_by_path, options), leads=1)
    names = [equation.name for equation in chosen_equations(solution.model, options.equations)]
    return result.dataset(
        {**dict.fromkeys(result.means, ("equation",)), "autocorr": ("equation", "lag")},
        {"equation": names, "lag": np.arange(1, options.lags + 1)},
        spread=["intercept", "slope", "arch", "autocorr"],
    ).assign_attrs(level=options.level)


def _by_path(options: Options, sample: Sample) -> dict[str, Floats]:
    residuals = expectation_errors_and(sample, options.equations)[0].swapaxes(0, 1)
    coefficients, errors, _ = autoregression(residuals, 1)
    p_values = 2 * special.stdtr(options.periods - 3, -np.abs(coefficients / errors))
    rejected = share_where(p_values < options.level, p_values)
    squares = (residuals / unit_of(np.abs(residuals).max(axis=-1, keepdims=True))) ** 2
    arch = (options.periods - options.arch_lags) * autoregression(squares, options.arch_lags)[2]
    return {
        "intercept": coefficients[..., 0],
        "slope": coefficients[..., 1],
        "intercept_rejected": rejected[..., 0],
        "slope_rejected": rejected[..., 1],
        "arch": arch,
        "arch_rejected": share_where(special.chdtrc(options.arch_lags, arch) < options.level, arch),
        "autocorr": cross_correlations(residuals, residuals, range(1, options.lags + 1)),
    }
