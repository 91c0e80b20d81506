"""Targets from a data set."""

import numpy as np

from hpcdsge.errors import InputError, OptionError, listed
from hpcdsge.estimation import samples
from hpcdsge.estimation.data.formulas import Formula
from hpcdsge.estimation.data.series import Series, series_in
from hpcdsge.estimation.data.table import Table, folded
from hpcdsge.estimation.options import Options
from hpcdsge.estimation.statistics import FAMILIES, Moment, named
from hpcdsge.estimation.targets import Data, Targets, less_unwanted, statistics_named
from hpcdsge.model.model import Model

_CLOSED_FORMS = ("means", "variances", "covariances", "autocovariances")


def column_names(model: Model, options: Options) -> list[str]:
    """What the header of a data set may hold."""
    if options.observables is None:
        return list(model.variables)
    texts = list(
        options.observables.values() if isinstance(options.observables, dict) else options.observables
    )
    names = list(texts)
    for text in texts:
        try:
            names += [name for name, _ in Formula.parse(text).reads()]
        except InputError:  # it may be a column's whole name; `formulas_of` will say
            continue
    return names


def formulas_of(model: Model, options: Options, table: Table) -> dict[str, Formula]:
    """By variable. Unless the user says, they are the columns that have the names of variables."""
    given = options.observables
    if given is None:
        titles = {folded(title) for title in table.header}
        # Of variables that differ in letter case only, a column is the one that it spells exactly.
        exact = {folded(name) for name in model.variables if name in table.header}
        given = [x for x in model.variables if x in table.header or folded(x) in titles - exact]
        if not given:
            raise table.error(
                f"no column ({listed(title[:30] for title in table.header if title)}) has the name of a "
                f"variable ({listed(model.variables)}); rename the columns, or give `observables`"
            )
    formulas = {}
    for name, text in given.items() if isinstance(given, dict) else zip(given, given, strict=True):
        is_column = table.find(text) is not None
        try:
            formula = Formula("column", column=text) if is_column else Formula.parse(text)
            if not formula.reads():
                raise InputError("it uses no column")
            formulas[named(name, model.variables, "variable")] = formula
        except InputError as error:
            cause = f"in the observable {name} = '{text[:80]}': {error.cause}"
            raise OptionError(cause, key=("observables", name)) from None
    return formulas


def targets_from_series(model: Model, method: str, options: Options, table: Table) -> Targets:
    if options.covariance is not None:
        raise OptionError(
            "'covariance' goes with a table of moments; a data set has its own", key=("covariance",)
        )
    formulas = formulas_of(model, options, table)
    moments = _chosen(model, method, options, list(formulas))
    formulas = {name: f for name, f in formulas.items() if any(name in m.variables for m in moments)}
    series = series_in(table, formulas, options.sample, options.decimal)
    sample = samples.Sample(series.values)
    _require_enough(table, options, moments, series)
    with np.errstate(all="ignore"):
        values, terms = sample.values(moments), sample.terms(moments)
        for moment, value, variance in zip(moments, values, terms.var(axis=1), strict=True):
            if not (1e-13 * value) ** 2 < variance < 1e300:
                raise table.error(f"{moment} has no sampling error that can be measured; leave it out")

    lags = options.newey_west_lags
    if lags is None:
        lags = min(samples.lags_needed(terms), samples.lags_afforded(terms))
    elif lags >= sample.length:
        cause = f"'newey_west_lags' must be less than the {sample.length} observations"
        raise OptionError(cause, key=("newey_west_lags",))
    covariance, data = samples.newey_west(terms, lags), Data(list(formulas), series.sample, terms, lags)
    return Targets(list(moments), values, np.sqrt(np.diag(covariance)), True, covariance, series.notes, data)


def _require_enough(table: Table, options: Options, moments: list[Moment], series: Series) -> None:
    least = max(max(moment.lag for moment in moments) + 8, len(moments) + 2 if options.steps == 2 else 0)
    for name, values in series.values.items():
        if len(values) < least:
            raise table.error(
                f"{len(moments)} moments need at least {least} observations, and the sample has "
                f"{len(values)}; match fewer moments or lags, or set steps = 1"
            )
        if np.ptp(values) <= 1e-12 * np.abs(values).max():
            raise table.error(f"the observable '{name}' is constant; leave it out, or match it in a table")


def _chosen(model: Model, method: str, options: Options, variables: list[str]) -> list[Moment]:
    words = options.moments or (FAMILIES if method == "smm" else _CLOSED_FORMS)
    asked, moments = statistics_named(model, options, "moments", words, variables), []
    for statistic in less_unwanted(model, options, asked, variables):
        if not isinstance(statistic, Moment):
            raise OptionError(f'{statistic} is matched by the method "irf"', key=("moments",))
        if absent := [name for name in statistic.variables if name not in variables]:
            cause = f"{statistic} needs data on '{absent[0]}', which is not among the observables"
            raise OptionError(cause, key=("moments",))
        moments.append(statistic)
    return moments
