"""Structure left in the expectation errors: an AR(1) fit, autocorrelations, and Engle's ARCH test."""

from functools import partial

import numpy as np
import xarray as xr
from pydantic import Field
from scipy import special

from hpcdsge.errors import OptionError
from hpcdsge.model.model import Model
from hpcdsge.numerics import Floats
from hpcdsge.parallel.interface import Backend
from hpcdsge.simulation.expectation_errors import chosen_equations, expectation_errors_and, share_where
from hpcdsge.simulation.sampling import Sample, Sampling, tally
from hpcdsge.simulation.time_series import autoregression, cross_correlations
from hpcdsge.solution import Solution


class Options(Sampling):
    equations: list[str] | None = Field(None, min_length=1)
    arch_lags: int = Field(4, ge=1)
    lags: int = Field(10, ge=1)  # of the autocorrelations
    level: float = Field(0.05, gt=0, lt=1)


def check(model: Model, options: Options) -> None:
    chosen_equations(model, options.equations)
    for option, most in (("arch_lags", options.periods // 4), ("lags", options.periods // 2)):
        if getattr(options, option) > most:
            raise OptionError(
                f"'{option}' can be at most {most} with {options.periods} periods", key=(option,)
            )


def run(solution: Solution, options: Options, seed: int, backend: Backend) -> xr.Dataset:
    result = tally(solution, options, options.pruning, seed, backend, partial(_measure, options), leads=1)
    result.warn_of_losses()
    names = [equation.name for equation in chosen_equations(solution.model, options.equations)]
    return result.dataset(
        {**dict.fromkeys(result.means, ("equation",)), "autocorr": ("equation", "lag")},
        {"equation": names, "lag": np.arange(1, options.lags + 1)},
        spread=["intercept", "slope", "arch", "autocorr"],
    ).assign_attrs(level=options.level)


def _measure(options: Options, sample: Sample) -> dict[str, Floats]:
    surprises = expectation_errors_and(sample, options.equations)[0].swapaxes(0, 1)
    coefficients, errors, _ = autoregression(surprises, 1)
    p_values = 2 * special.stdtr(options.periods - 3, -np.abs(coefficients / errors))
    rejected = share_where(p_values < options.level, p_values)
    arch = (options.periods - options.arch_lags) * autoregression(surprises**2, options.arch_lags)[2]
    return {
        "intercept": coefficients[..., 0],
        "slope": coefficients[..., 1],
        "intercept_rejected": rejected[..., 0],
        "slope_rejected": rejected[..., 1],
        "arch": arch,
        "arch_rejected": share_where(special.chdtrc(options.arch_lags, arch) < options.level, arch),
        "autocorr": cross_correlations(surprises, surprises, range(1, options.lags + 1)),
    }
