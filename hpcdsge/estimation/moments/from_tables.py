"""Targets that are given as numbers: a table of moments, or of impulse responses."""

import re
from collections.abc import Mapping
from itertools import count
from typing import Any

import numpy as np
import pandas as pd

from hpcdsge.errors import InputError, OptionError
from hpcdsge.estimation.data.numerals import filled_numbers_in
from hpcdsge.estimation.data.table import Table, folded, looks_numeric
from hpcdsge.estimation.moments.given_covariance import given_covariance
from hpcdsge.estimation.moments.options import Options
from hpcdsge.estimation.moments.statistics import MAX_LAG, Moment, Response, Statistic, parse_statistic
from hpcdsge.estimation.moments.targets import Targets, drop_excluded, statistics_named
from hpcdsge.estimation.observables import formulas_of, model_spelling
from hpcdsge.model.model import Model
from hpcdsge.numerics import Floats

COLUMNS = ("moment", "value", "std_error")
_STD_ERROR = re.compile(r"(s|st|std|standard)[-_. ]*(e|err|error|errors)\.?")

Rows = tuple[list[Statistic], Floats, Floats | None]  # with their values and any standard errors


def as_frame(data: Any) -> Any:
    """Turn {"mean(c)": 1.2} or {"mean(c)": (1.2, 0.1)} into a table of moments. Leave other data alone."""
    if not isinstance(data, Mapping | pd.Series) or not any("(" in str(key) for key in data.keys()):  # noqa: SIM118
        return data
    rows = [[key, *(own if isinstance(own, list | tuple) else [own])] for key, own in data.items()]
    if max(map(len, rows)) > len(COLUMNS):
        raise OptionError("a moment's target is a value, or a value and its standard error", key=("data",))
    return pd.DataFrame(rows, columns=COLUMNS[: max(2, *map(len, rows))], dtype=object)


def is_table_of_moments(table: Table) -> bool:
    return table.find("moment") is not None


def targets_from_table(model: Model, method: str, options: Options, table: Table) -> Targets:
    """Read the targets, with their standard errors or covariance if the user gives them."""
    read = _named_rows if is_table_of_moments(table) else _response_columns
    statistics, values, errors = read(model, options, table)
    for statistic in statistics:
        if isinstance(statistic, Response) != (method == "irf"):
            fitting = '"irf"' if method != "irf" else '"gmm" or "smm"'
            raise table.error(f"{statistic} is matched by the method {fitting}, not by {method}")
    kept = _kept(model, options, statistics)
    covariance, notes = None, []
    if options.covariance is not None:
        covariance = given_covariance(model, options, statistics, kept)
        scales = np.sqrt(np.diag(covariance))
        if method == "smm":
            notes.append("the standard errors and the J test leave out the simulation's noise")
    else:
        scales = (_natural_scales(statistics, values) if errors is None else errors)[kept]
        notes.append("the targets come with no covariance, so there are no standard errors and no J test")
    has_errors = errors is not None or covariance is not None
    return Targets([statistics[i] for i in kept], values[kept], scales, has_errors, covariance, notes)


def _kept(model: Model, options: Options, statistics: list[Statistic]) -> list[int]:
    """The positions of the statistics that the options `moments` and `without` select."""
    places = {statistic.key: i for i, statistic in enumerate(statistics)}
    variables = list(dict.fromkeys(name for statistic in statistics for name in statistic.variables))
    words = options.moments
    chosen = statistics_named(model, options, "moments", words, variables) if words else statistics
    if absent := [statistic for statistic in chosen if statistic.key not in places]:
        raise OptionError(f"the table has no target for {absent[0]}", key=("moments",))
    return [places[statistic.key] for statistic in drop_excluded(model, options, chosen, variables)]


def _named_rows(model: Model, options: Options, table: Table) -> Rows:
    """Read a table with the columns `moment`, `value` and perhaps `std_error`."""
    if options.observables is not None:
        raise OptionError("'observables' goes with a data set, not a table of moments", key=("observables",))
    error_title = next((title for title in table.header if _STD_ERROR.fullmatch(folded(title))), "std_error")
    names, value, error = table.require("moment"), table.require("value"), table.find(error_title)
    # `body` would drop a moment with no value in the first row or the last, as if it were a footnote.
    for row, name in enumerate(map(str, table.columns[names])):
        if "(" in name[:12] and name.endswith(")") and not looks_numeric(table.columns[value][row]):
            raise table.error(f"{name} has no value", row)
    table = table.without_empty_rows().body([value])
    statistics: dict[object, Statistic] = {}
    for row, text in enumerate(table.columns[names]):
        try:
            statistic = parse_statistic(str(text), model)
        except InputError as fault:
            raise table.error(fault.cause, row) from None
        if statistics.setdefault(statistic.key, statistic) is not statistic:
            raise table.error(f"{statistic} has two targets", row)
    errors = None if error is None else filled_numbers_in(table, error, options.decimal)
    if errors is not None and errors.min() <= 0:
        raise table.error("a standard error must be positive", int(errors.argmin()))
    return list(statistics.values()), filled_numbers_in(table, value, options.decimal), errors


def _response_columns(model: Model, options: Options, table: Table) -> Rows:
    """Read impulse responses with a column for each variable, and a row for each shock and period."""
    formulas = formulas_of(model, options.observables, table)
    if any(lag for formula in formulas.values() for _, lag in formula.reads()):
        raise OptionError("the columns of responses cannot be lagged or differenced", key=("observables",))
    used = {name: table.require(name) for formula in formulas.values() for name, _ in formula.reads()}
    table = table.without_empty_rows().body(list(used.values()))
    columns = {name: filled_numbers_in(table, column, options.decimal) for name, column in used.items()}
    shocks = _shocks(model, options, table)
    periods = _periods(options, table, shocks, list(used.values()))
    statistics: list[Statistic] = [
        Response(name, shock, period)
        for name in formulas
        for shock, period in zip(shocks, periods, strict=True)
    ]
    values = np.concatenate([f.evaluate(lambda name, _: columns[name]) for f in formulas.values()])
    if (faulty := np.flatnonzero(~np.isfinite(values))).size:
        raise table.error(f"the target for {statistics[faulty[0]]} is not finite", faulty[0] % len(table))
    return statistics, values, None


def _periods(options: Options, table: Table, shocks: list[str], used: list[int]) -> list[int]:
    """Each row's period, from the column `period` or `horizon`, or else from the order of the rows."""
    for name, impact in (("period", 1), ("horizon", 0)):
        if (column := table.find(name)) is not None and column not in used:
            periods = (filled_numbers_in(table, column, options.decimal) + 1 - impact).tolist()
            break
    else:
        _require_consecutive(table, shocks, used)
        counters = {shock: count(1) for shock in shocks}
        periods = [next(counters[shock]) for shock in shocks]
    seen = set()
    for row, (shock, period) in enumerate(zip(shocks, periods, strict=True)):
        if period % 1 or not 1 <= period <= MAX_LAG or (shock, period) in seen:
            raise table.error(
                f"each response must come once, in a period from 1 to {MAX_LAG}; the shock strikes at "
                "`period` 1, which is `horizon` 0",
                row,
            )
        seen.add((shock, period))
    return list(map(int, periods))


def _require_consecutive(table: Table, shocks: list[str], used: list[int]) -> None:
    """Refuse a skipped or misplaced row, where an unused column counts the periods under some other name."""
    for column, cells in enumerate(table.columns):
        numbers = [re.fullmatch(r"[^\W\d]* ?([0-9]{1,4})(\.0+)?", str(cell)) for cell in cells]
        for shock in dict.fromkeys(shocks) if column not in used and all(numbers) else ():
            counts = {row: int(n[1]) for row, n in enumerate(numbers) if n and shocks[row] == shock}
            rows, steps = list(counts), np.diff(list(counts.values()))
            # A DataFrame's nameless index may have been reordered on purpose, or run across the shocks.
            is_index = not table.header[column] and ((steps < 0).any() or len(rows) < len(table))
            if len(set(counts.values())) == len(rows) and not is_index:
                for place in np.flatnonzero(steps != 1)[:1]:
                    raise table.error(
                        f"the rows go from {cells[rows[place]]} to {cells[rows[place + 1]]}; name that "
                        "column `period` if the shock strikes at 1, or `horizon` if at 0",
                        rows[place + 1],
                    )


def _shocks(model: Model, options: Options, table: Table) -> list[str]:
    names = model.shocks.names
    if (column := table.find("shock")) is not None:
        shocks = [model_spelling(str(cell), names, "shock") for cell in table.columns[column]]
        if options.shock is not None and set(shocks) != {options.shock}:
            raise OptionError("the column 'shock' names other shocks than the option does", key=("shock",))
        return shocks
    if options.shock is None and len(names) != 1:
        raise OptionError(f"say which `shock` the responses follow: {', '.join(names)}", key=("shock",))
    return [model_spelling(options.shock or names[0], names, "shock")] * len(table)


def _natural_scales(statistics: list[Statistic], values: Floats) -> Floats:
    """Scales for targets without standard errors, so that no gap counts for more because of its units."""
    stds, peaks = {}, dict[tuple[str, str], float]()
    for statistic, value in zip(statistics, np.abs(values), strict=True):
        if isinstance(statistic, Response):
            curve = statistic.variable, statistic.shock
            peaks[curve] = max(peaks.get(curve, 0), value)
        elif statistic.kind == "std" or str(statistic).startswith("var("):
            stds[statistic.variables[0]] = value if statistic.kind == "std" else np.sqrt(value)

    def scale(statistic: Statistic, value: float) -> float:
        if not isinstance(statistic, Moment):
            return peaks[statistic.variable, statistic.shock]
        if statistic.kind == "standardised":
            return max(value, 1)
        is_known = statistic.kind != "std" and all(name in stds for name in statistic.variables)
        std_product = np.prod([stds[name] for name in statistic.variables]) if is_known else value
        return float(std_product if statistic.kind == "central" or len(statistic.factors) == 1 else value)

    return np.array([scale(*pair) or 1.0 for pair in zip(statistics, np.abs(values), strict=True)])
