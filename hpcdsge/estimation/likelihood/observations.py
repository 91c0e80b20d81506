"""The observed series, in which any value may be missing."""

import os
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from hpcdsge.errors import InputError, OptionError, collecting_warnings, listed, reworded, unknown, warn
from hpcdsge.estimation.data.dates import dates_of
from hpcdsge.estimation.data.numerals import numbers_in
from hpcdsge.estimation.data.series import in_order
from hpcdsge.estimation.data.sources import content_of, read_table, table_in
from hpcdsge.estimation.data.table import Table, is_missing, looks_numeric
from hpcdsge.estimation.likelihood.options import Likelihood
from hpcdsge.model.language.named_files import NamedFile, file_from
from hpcdsge.numerics import Floats


@dataclass(frozen=True, eq=False)
class Observations:
    names: tuple[str, ...]
    values: Floats  # (periods, observables), as the filter takes them; NaN is missing
    dates: Floats  # likewise, what a trend's slope multiplies
    removed: Floats  # (observables,): the means that `prefilter` took away


def read_observations(
    data: Any, names: Sequence[str] | None, variables: Sequence[str], options: Likelihood
) -> Observations:
    """The series `names`, or else all that are named as `variables`, over the options' sample."""
    for name in names or ():
        if name not in variables:
            raise OptionError(
                f"cannot observe the {unknown('variable', name, variables)}", key=("observables",)
            )
    if names is not None and len(set(names)) != len(names or [None]):
        raise OptionError(f"the observables must be one or more different variables, not {listed(names)}")
    series = _series(data, names, variables, options)
    file = (
        data.name
        if isinstance(data, NamedFile)
        else str(data)
        if isinstance(data, str | os.PathLike)
        else None
    )
    if not series:
        raise InputError(
            f"no series in the data is named as a variable, such as {listed(variables, 4)}", file
        )
    if len(lengths := {len(values): name for name, values in series.items()}) > 1:
        raise InputError(
            f"the series differ in length: {listed(f'{x} has {n}' for n, x in lengths.items())}", file
        )
    values, first = np.column_stack(list(series.values())), options.first_obs
    if (last := first - 1 + options.nobs if options.nobs else max(first, len(values))) > len(values):
        raise InputError(
            f"first_obs and nobs ask for observations {first} to {last}, but there are {len(values)}", file
        )
    values = np.ascontiguousarray(values[first - 1 : last])
    if options.presample >= len(values):
        raise InputError(
            f"presample = {options.presample} leaves none of the {len(values)} observations", file
        )
    takes_logs = options.loglinear and not options.logdata
    for name, column in zip(series, values.T, strict=True):
        if np.isnan(column).all():
            raise InputError(f"{name} has no value in observations {first} to {last}", file)
        for row in np.flatnonzero(np.isinf(column) | (takes_logs & (column <= 0)))[:1]:
            advice = "; loglinear takes its logarithm, unless logdata says that it is one" * takes_logs
            raise InputError(f"{name} is {column[row]:g} in observation {first + row}{advice}", file)
    values = np.log(values) if takes_logs else values
    dates, removed = np.outer(np.arange(first, last + 1), np.ones(len(series))), np.zeros(len(series))
    if options.prefilter:
        removed = np.nanmean(values, axis=0)
        dates -= np.nanmean(dates + 0 * values, axis=0)
    return Observations(tuple(series), values - removed, dates, removed)


def _series(
    data: Any, names: Sequence[str] | None, variables: Sequence[str], options: Likelihood
) -> Mapping[str, Floats]:
    is_the_files_own, wanted = isinstance(data, NamedFile), names or variables
    if isinstance(data, str | os.PathLike) and re.search(r"\.(m|mat)$", str(data), re.IGNORECASE):
        data = file_from(str(data), content_of(data))
    if not isinstance(data, NamedFile):
        table = read_table(data, wanted, options.sheet, options.xls_range)
    elif isinstance(content := data.read(), bytes):
        table = table_in(content, data.name, wanted, options.sheet, options.xls_range)
    else:
        return {name: data.series(name) for name in wanted if names or name in content}
    if not (used := {name: table.require(name) for name in wanted if names or name in table.header}):
        return {}
    table = _with_missing_ends(table, list(used.values()))
    if not is_the_files_own:
        with reworded(lambda text, _: text.replace("or choose a `sample` without it", "if only with NaN")):
            table = in_order(table, dates_of(table, used.values()), None, 0, 0)[0]
    else:
        _check_order(table, list(used.values()))
    return {name: numbers_in(table, column, None) for name, column in used.items()}


def _check_order(table: Table, used: Sequence[int]) -> None:
    """A file's own data need no dates that can be read. Those that can may still show a fault."""
    dates = None
    with suppress(InputError), collecting_warnings():
        dates = dates_of(table, used)
    if dates is None or len(table) < 2:
        return
    for row in (row for row in np.flatnonzero(np.isnan(dates.times)).tolist() if dates.labels[row]):
        raise table.error(f"'{dates.labels[row]}' is not a date like the others", row)
    if (np.diff(dates.times) < 0).all():
        warn(f"the dates in {table.file} run backwards; as in Dynare, the rows are taken as they stand")


def _with_missing_ends(table: Table, used: Sequence[int]) -> Table:
    """The table's body, and the rows at its ends in which all is missing: `first_obs` counts those too."""
    body = table.body(used)

    def is_period(row: int) -> bool:
        if 0 not in used and looks_numeric(body.columns[0][0]) and not looks_numeric(table.columns[0][row]):
            return False  # it has no date, like a row of units
        cells = [table.columns[j][row] for j in used]
        is_marked = table.file is None or any(cell not in (None, "") for cell in cells)
        return all(map(is_missing, cells)) and (
            is_marked or any(looks_numeric(each[row]) for each in table.columns)
        )

    start = table.lines.index(body.lines[0])
    stop = start + len(body)
    while start and is_period(start - 1):
        start -= 1
    while stop < len(table) and is_period(stop):
        stop += 1
    return table.take(range(start, stop))
