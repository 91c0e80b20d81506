"""Den Haan and Marcet's (1994) test that nothing known today forecasts tomorrow's residual."""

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
from hpcdsge.simulation.sampling import Sample, Sampling, monte_carlo
from hpcdsge.simulation.time_series import centred, inner, long_run_covariance, unit_of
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
    options.check_memory(model, pooled=moments * options.periods // 16)


def run(solution: Solution, options: Options, seed: int, backend: Backend) -> xr.Dataset:
    """Run Den Haan and Marcet's test of accuracy on each of many simulated paths.

    Let u(t+1) be an expectational equation's realised residual, and h(t) instruments known at t. For the
    exact solution, E[u(t+1) ⊗ h(t)] = 0. With B the mean of u ⊗ h over T periods, and A its Newey–West
    long-run covariance,

        T B' A⁻¹ B

    is asymptotically χ², with a degree of freedom for each entry of B that is not redundant. An accurate
    solution has about `level` of the replications in each tail.

    Parameters
    ----------
    solution : Solution
    options : Options
        Those of `Sampling`, and:

        - `instruments`: the expressions h, besides a constant; by default, the states.
        - `scale`: an expression known today that multiplies u.
        - `newey_west_lags`: the number of lags in A.
        - `equations`: names; by default, all that hold an expectation.
        - `joint`: one test for all the equations, in place of one for each.
        - `level`: the probability of each tail.
    seed : int
    backend : Backend

    Returns
    -------
    xarray.Dataset
        By equation: the shares ``lower_tail`` and ``upper_tail``, ``degrees_of_freedom``, and the mean
        ``statistic`` with its spread and quantiles.

    References
    ----------
    Den Haan and Marcet (1994).
    """
    model = solution.model
    statistics = partial(
        _by_path, options, expression_of(model, options.scale, "scale"), _instruments(model, options)
    )
    result = monte_carlo(solution, options, seed, backend, statistics, leads=1)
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


def _by_path(options: Options, scale: Expr, instruments: list[Expr], sample: Sample) -> dict[str, Floats]:
    residuals, known = expectation_errors_and(sample, options.equations, [scale, *instruments])
    residuals, known = residuals * known[0], known[1:]
    known = _basis(np.concatenate([np.ones((1, *known.shape[1:])), centred(known)]).swapaxes(0, 1))
    groups = [residuals] if options.joint else residuals[:, None]
    tests = np.array([_test(group.swapaxes(0, 1), known, options.newey_west_lags) for group in groups])
    statistic, freedom = tests[:, 0].T, tests[:, 1].T
    below = special.chdtr(freedom, statistic)
    return {
        "lower_tail": share_where(below < options.level, statistic),
        "upper_tail": share_where(below > 1 - options.level, statistic),
        "statistic": statistic,
        "degrees_of_freedom": freedom,
    }


def _test(residuals: Floats, known: Floats, lags: int) -> tuple[Floats, Floats]:
    """The statistic and its degrees of freedom, from (replications, series, periods) of each."""
    count, equations, periods = residuals.shape
    terms = (_basis(residuals)[:, :, None] * known[:, None]).reshape(
        count, equations * known.shape[1], periods
    )
    variances, directions = np.linalg.eigh(long_run_covariance(terms, lags))
    counted = variances > 1e-12 * variances[:, -1:]
    means = np.einsum("rk,rkj->rj", terms.mean(axis=-1), directions)
    statistic = periods * np.where(counted, means**2 / variances, 0).sum(axis=1)
    return np.where(counted.any(axis=1), statistic, np.nan), counted.sum(axis=1).astype(float)


def _basis(series: Floats) -> Floats:
    """Orthonormal rows with the same span, and zeros for redundant ones. The statistic does not change.

    Lags of a persistent state are so nearly collinear that A could not be inverted without this.
    """
    series = series / unit_of(np.abs(series).max(axis=-1, keepdims=True))
    sizes = np.sqrt(inner(series, series))[..., None]
    _, strengths, rows = np.linalg.svd(series / np.where(sizes > 0, sizes, 1), full_matrices=False)
    return rows * (strengths > _COLLINEAR)[..., None]
