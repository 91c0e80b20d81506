"""The share of each variable's variance, and of its forecast errors', that each shock causes."""

from collections.abc import Mapping
from typing import Annotated, Any

import numpy as np
import xarray as xr
from pydantic import Field

from hpcdsge import options as base
from hpcdsge.model.model import Model
from hpcdsge.numerics import Floats
from hpcdsge.numerics.linear_system import LinearSystem
from hpcdsge.parallel.interface import Backend
from hpcdsge.simulation.burn_in import BurnIn, burn_in_of, nonstationary_variables
from hpcdsge.simulation.measuring import Measure, Measuring
from hpcdsge.simulation.paths import blocks_of, require_stable, run_paths, warn_of_explosions
from hpcdsge.simulation.sampling import Sampling
from hpcdsge.simulation.summary import ERROR, Summary
from hpcdsge.solution import Solution

_SHARE, _CONDITIONAL = "variance_share", "conditional_variance_share"
_SHORT_PATHS = 16  # for each long one


class Options(Sampling, Measuring):
    horizons: list[Annotated[int, Field(ge=1, le=100_000)]] = Field(default_factory=list)
    replications: int = Field(128, ge=2, le=base.MOST_REPLICATIONS)
    periods: int = Field(1000, ge=2, le=base.MOST_PERIODS)


def check(model: Model, options: Options) -> None:
    options.check_memory(model, len(Measure.of(model, options).rows) * (len(model.shocks.names) + 1))


def run(solution: Solution, options: Options, seed: int, backend: Backend) -> xr.Dataset:
    """Decompose variances by shock.

    A shock's share is Var(y with that shock alone) / Var(y). Correlated shocks are first made orthogonal by
    Cholesky's factor, in the order declared. A first-order solution has a closed form, and its shares sum
    to 1. Any other is simulated, and what its shares leave is due to the shocks' interaction.

    Other Parameters
    ----------------
    horizons : list of int, optional
        Also decompose the errors of forecasts so many periods ahead, made in the steady state.
    variables, logs, hp_filter, one_sided_hp_filter, bandpass_filter, frequencies
        As for `moments`. Forecast errors are never filtered.
    replications : int, default 128
    periods : int, default 1000
    burn_in : int, optional
    pruning : bool, default True

    Returns
    -------
    xarray.Dataset
        ``variance_share`` (variable, shock) and ``conditional_variance_share`` (variable, shock, horizon),
        as fractions, each with its ``_sampling_error``. A constant has NaN, and so has the unconditional
        share of a variable with a unit root.

    Examples
    --------
    >>> import hpcdsge as hd
    >>> solution = hd.solve(hd.load_model("nk_rotemberg"), "perturbation")
    >>> shares = hd.analyse(solution, "variance_decomposition", horizons=[1, 4, 40])
    >>> shares["conditional_variance_share"].dims
    ('variable', 'shock', 'horizon')
    """
    measure, horizons = Measure.of(solution.model, options), sorted(set(options.horizons))
    if system := measure.linear_system(solution):
        found = {_SHARE: shares_of(measure.moments_of(system, 0).by_shock, measure)}
        found |= {_CONDITIONAL: conditional_shares(system, horizons, measure)} if horizons else {}
        found |= {name + ERROR: 0 * shares for name, shares in found.items()}
    else:
        found = _simulated(solution, options, measure, [], seed, backend)
        found |= _simulated(solution, options, measure, horizons, seed, backend) if horizons else {}
    coords: dict[str, Any] = {"variable": measure.names, "shock": np.array(solution.model.shocks.names, str)}
    return xr.Dataset(
        {name: (("variable", "shock", "horizon")[: shares.ndim], shares) for name, shares in found.items()},
        coords | ({"horizon": horizons} if horizons else {}),
        {"source": "closed form" if system else "simulation", **measure.attributes},
    )


def shares_of(parts: Floats, measure: Measure, total: Floats | None = None) -> Floats:
    """(..., variables, shocks) of variances over their (..., variables, 1) total, by default their sum."""
    total = parts.sum(axis=-1, keepdims=True) if total is None else total
    return parts / np.where(total > (measure.rounding / measure.units)[:, None] ** 2, total, np.nan)


def conditional_shares(system: LinearSystem, horizons: list[int], measure: Measure) -> Floats:
    variances = np.cumsum(system.responses(max(horizons)) ** 2, axis=2)[:, :, np.subtract(horizons, 1)]
    return np.moveaxis(shares_of(variances.T, measure), 0, 2)


def _simulated(
    solution: Solution, options: Options, measure: Measure, horizons: list[int], seed: int, backend: Backend
) -> dict[str, Floats]:
    model, name = solution.model, _CONDITIONAL if horizons else _SHARE
    if horizons:
        burn_in, periods, paths = BurnIn(0), max(horizons), _SHORT_PATHS * options.replications
    else:
        burn_in = (
            burn_in_of(solution, pruning=options.pruning)
            if options.burn_in is None
            else BurnIn(options.burn_in)
        )
        periods, paths = options.periods, options.replications
    common, result = (
        (solution, measure, burn_in, periods, horizons, options.pruning, seed),
        Summary(periods, ()),
    )
    blocks = blocks_of(model, paths, burn_in.periods + periods)
    for count, by_path in backend.map(_by_path, ((*common, block) for block in blocks)):
        result.add(count, len(by_path["mean"]), by_path)
    require_stable(result.stable, paths, options.pruning)
    warn_of_explosions(paths - result.stable, paths, options.pruning)

    def figures(means: Mapping[str, Floats]) -> dict[str, Floats]:
        variances = means["square"] - means["mean"] ** 2
        shares = shares_of(variances[..., 1:], measure, variances[..., :1])
        return {name: np.moveaxis(shares, 1, 3) if horizons else shares[:, 0]}

    found = result.estimates(figures)
    if not horizons and not measure.cycle:
        for shares in found.values():
            shares[nonstationary_variables(solution, options.pruning)[measure.rows]] = np.nan
    return found


def _by_path(
    solution: Solution,
    measure: Measure,
    burn_in: BurnIn,
    periods: int,
    horizons: list[int],
    pruning: bool,
    seed: int,
    block: range,
) -> tuple[int, dict[str, Floats]]:
    """Means and mean squares: (stable paths, horizons or 1, variables, all shocks and then each alone)."""
    factor = solution.model.shocks.factor
    drawn = burn_in.innovations(solution.model, seed, block, periods, "simulation")
    active, orthogonal = np.flatnonzero(np.diag(factor)), np.zeros(drawn.shape)
    orthogonal[..., active] = drawn[..., active] @ np.linalg.inv(factor[np.ix_(active, active)]).T
    sums = np.zeros((2, len(block), max(len(horizons), 1), len(measure.rows), len(factor) + 1))
    for column in (0, *(active + 1)):
        own = orthogonal[..., [column - 1]] * factor[:, column - 1] if column else drawn
        paths = run_paths(solution, own, pruning=pruning)
        with np.errstate(all="ignore"):
            gaps = measure.gaps_on(paths.variables[:, burn_in.periods :])
            gaps[~paths.is_stable] = np.nan
            dated = np.moveaxis(gaps[..., np.subtract(horizons, 1), None], 2, 1) if horizons else None
            dated = measure.filtered(gaps)[:, None] if dated is None else dated
            sums[..., column] = dated.mean(axis=-1), (dated**2).mean(axis=-1)
    mean, square = sums[:, np.isfinite(sums).all(axis=(0, 2, 3, 4))]
    return len(block), {"mean": mean, "square": square}
