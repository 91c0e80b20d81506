"""Den Haan and Marcet's (1994) test that nothing known today forecasts tomorrow's residual.

With g = residuals ⊗ instruments, its mean B and its long-run covariance A, T B'A⁻¹B is asymptotically χ².
An accurate solution puts `level` of the replications in each tail.
"""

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
from hpcdsge.simulation.lookup import expression_of
from hpcdsge.simulation.sampling import Sample, Sampling, tally
from hpcdsge.simulation.time_series import centred, inner, long_run_covariance
from hpcdsge.solution import Solution
from hpcdsge.symbolic.expression import Expr

_COLLINEAR = 1e-9


class Options(Sampling):
    instruments: list[str] | None = None  # besides a constant; by default, the states
    scale: str = "1"  # known today; it multiplies the residuals
    newey_west_lags: int = Field(0, ge=0)
    equations: list[str] | None = Field(None, min_length=1)
    joint: bool = False
    level: float = Field(0.05, gt=0, lt=0.5)


def check(model: Model, options: Options) -> None:
    equations = chosen_equations(model, options.equations)
    expression_of(model, options.scale, "scale")
    moments = (1 + len(_instruments(model, options))) * (len(equations) if options.joint else 1)
    needed = moments + options.newey_west_lags
    if options.periods <= 2 * needed:
        cause = f"with these instruments and lags, the test needs more than {2 * needed} periods"
        raise OptionError(cause, key=("periods",))


def run(solution: Solution, options: Options, seed: int, backend: Backend) -> xr.Dataset:
    model = solution.model
    measurement = partial(
        _measure, options, expression_of(model, options.scale, "scale"), _instruments(model, options)
    )
    result = tally(solution, options, options.pruning, seed, backend, measurement, leads=1)
    result.warn_of_losses()
    names = [equation.name for equation in chosen_equations(model, options.equations)]
    dataset = result.dataset(
        dict.fromkeys(result.means, ("equation",)),
        {"equation": [", ".join(names)] if options.joint else names},
        spread=["statistic"],
    )
    if result.count and dataset["statistic"].isnull().any():
        dataset.attrs["note"] = "a residual that is zero up to rounding has no statistic"
    return dataset.assign_attrs(level=options.level)


def _instruments(model: Model, options: Options) -> list[Expr]:
    if options.instruments is None:
        return [state.leaf for state in model.structure.states]
    return [expression_of(model, text, "instruments") for text in options.instruments]


def _measure(options: Options, scale: Expr, instruments: list[Expr], sample: Sample) -> dict[str, Floats]:
    surprises, known = expectation_errors_and(sample, options.equations, [scale, *instruments])
    surprises, known = surprises * known[0], known[1:]
    known = _basis(np.concatenate([np.ones((1, *known.shape[1:])), centred(known)]).swapaxes(0, 1))
    groups = [surprises] if options.joint else surprises[:, None]
    tests = np.array([_test(group.swapaxes(0, 1), known, options.newey_west_lags) for group in groups])
    statistic, freedom = tests[:, 0].T, tests[:, 1].T
    below = special.chdtr(freedom, statistic)
    return {
        "lower_tail": share_where(below < options.level, statistic),
        "upper_tail": share_where(below > 1 - options.level, statistic),
        "statistic": statistic,
        "degrees_of_freedom": freedom,
    }


def _test(surprises: Floats, known: Floats, lags: int) -> tuple[Floats, Floats]:
    """The statistic and its degrees of freedom, from (replications, series, periods) of each."""
    count, equations, periods = surprises.shape
    terms = (_basis(surprises)[:, :, None] * known[:, None]).reshape(
        count, equations * known.shape[1], periods
    )
    variances, directions = np.linalg.eigh(long_run_covariance(terms, lags))
    counted = variances > 1e-12 * variances[:, -1:]
    means = np.einsum("rk,rkj->rj", terms.mean(axis=-1), directions)
    statistic = periods * np.where(counted, means**2 / variances, 0).sum(axis=1)
    return np.where(counted.any(axis=1), statistic, np.nan), counted.sum(axis=1).astype(float)


def _basis(series: Floats) -> Floats:
    """Orthonormal rows with the same span, and zeros for redundant ones. The statistic does not change.

    Lags of a persistent stock are so nearly collinear that A could not be inverted without this.
    """
    sizes = np.sqrt(inner(series, series))[..., None]
    _, strengths, rows = np.linalg.svd(series / np.where(sizes > 0, sizes, 1), full_matrices=False)
    return rows * (strengths > _COLLINEAR)[..., None]
