"""Targets that are sample moments of a data set."""

import numpy as np

from hpcdsge.errors import OptionError
from hpcdsge.estimation.data.series import Series, series_in
from hpcdsge.estimation.data.table import Table
from hpcdsge.estimation.moments.options import Options
from hpcdsge.estimation.moments.sample_moments import Sample, andrews_lags, max_lags, newey_west
from hpcdsge.estimation.moments.statistics import FAMILIES, Moment
from hpcdsge.estimation.moments.targets import Data, Targets, drop_excluded, statistics_named
from hpcdsge.estimation.observables import formulas_of
from hpcdsge.model.model import Model

_GMM_FAMILIES = ("means", "variances", "covariances", "autocovariances")


def targets_from_series(model: Model, method: str, options: Options, table: Table) -> Targets:
    """Compute the chosen moments of the observables, and their covariance by Newey and West."""
    if options.covariance is not None:
        raise OptionError(
            "'covariance' goes with a table of moments; a data set has its own", key=("covariance",)
        )
    formulas = formulas_of(model, options.observables, table)
    moments = _chosen_moments(model, method, options, list(formulas))
    formulas = {name: f for name, f in formulas.items() if any(name in m.variables for m in moments)}
    series = series_in(table, formulas, options.sample, options.decimal, options.dates)
    sample = Sample(series.values)
    _require_enough_data(table, options, moments, series)
    with np.errstate(all="ignore"):
        values, influence = sample.values(moments), sample.influence(moments)
        for moment, value, variance in zip(moments, values, influence.var(axis=1), strict=True):
            if not (1e-13 * value) ** 2 < variance < 1e300:
                raise table.error(f"{moment} has no sampling error that can be measured; leave it out")

    lags = options.newey_west_lags
    if lags is None:
        lags = min(andrews_lags(influence), max_lags(influence))
    elif lags >= sample.length:
        cause = f"'newey_west_lags' must be less than the {sample.length} observations"
        raise OptionError(cause, key=("newey_west_lags",))
    covariance, data = newey_west(influence, lags), Data(list(formulas), series.sample, influence, lags)
    return Targets(list(moments), values, np.sqrt(np.diag(covariance)), True, covariance, series.notes, data)


def _require_enough_data(table: Table, options: Options, moments: list[Moment], series: Series) -> None:
    least = max(max(moment.lag for moment in moments) + 8, len(moments) + 2 if options.steps == 2 else 0)
    for name, values in series.values.items():
        if len(values) < least:
            raise table.error(
                f"{len(moments)} moments need at least {least} observations, and the sample has "
                f"{len(values)}; match fewer moments or lags, or set steps = 1"
            )
        if np.ptp(values) <= 1e-12 * np.abs(values).max():
            raise table.error(f"the observable '{name}' is constant; leave it out, or match it in a table")


def _chosen_moments(model: Model, method: str, options: Options, variables: list[str]) -> list[Moment]:
    words = options.moments or (FAMILIES if method == "smm" else _GMM_FAMILIES)
    asked, moments = statistics_named(model, options, "moments", words, variables), []
    for statistic in drop_excluded(model, options, asked, variables):
        if not isinstance(statistic, Moment):
            raise OptionError(f'{statistic} is matched by the method "irf"', key=("moments",))
        if absent := [name for name in statistic.variables if name not in variables]:
            cause = f"{statistic} needs data on '{absent[0]}', which is not among the observables"
            raise OptionError(cause, key=("moments",))
        moments.append(statistic)
    return moments
