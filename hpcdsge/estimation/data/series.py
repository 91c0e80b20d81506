"""The observables' series, over a sample that has no gap."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from hpcdsge.estimation.data.dates import Choice, Dates, dates_of, step_of, uneven_steps
from hpcdsge.estimation.data.formulas import Formula
from hpcdsge.estimation.data.numerals import numbers_in
from hpcdsge.estimation.data.table import Cell, Table, is_missing
from hpcdsge.numerics import Floats, Ints

_ONE_FREQUENCY = "the data must all have the model's frequency"


@dataclass(frozen=True)
class Series:
    values: dict[str, Floats]
    sample: str  # its first and last dates
    notes: list[str]


def series_in(
    table: Table,
    formulas: Mapping[str, Formula],
    sample: tuple[Cell, Cell] | None = None,
    decimal: str | None = None,
    dates: Choice = None,
) -> Series:
    """Compute the observables from a table's columns, in the order of its dates.

    Parameters
    ----------
    table : Table
        The data, as `read_table` gives them.
    formulas : mapping
        The formula of each observable.
    sample : pair of dates, optional
        The first and last periods. Where one is missing, the sample extends to the outermost row in which
        every observable has a value.
    decimal : {".", ","}, optional
        The decimal mark. By default it is inferred from the cells.
    dates : str or False, optional
        The column of dates, or False to take the rows as they stand. By default it is searched for.

    Returns
    -------
    Series
        An array (periods,) for each observable.

    Raises
    ------
    InputError
        If a value or a date is missing, repeated or unreadable inside the sample.
    """
    reads = sorted({(table.require(name), lag) for f in formulas.values() for name, lag in f.reads()})
    used = sorted({column for column, _ in reads})
    before, after = max(0, *(lag for _, lag in reads)), max(0, *(-lag for _, lag in reads))
    table = table.body(used)
    table, labels, wanted, notes = in_order(table, dates_of(table, used, dates), sample, before, after)
    numbers = {column: numbers_in(table, column, decimal) for column in used}

    rows = np.arange(before, len(table) - after)
    rows = rows[wanted[rows]]
    is_complete = np.all([~np.isnan(numbers[column][rows - lag]) for column, lag in reads], axis=0)
    if (complete := np.flatnonzero(is_complete)).size:
        starts_open, ends_open = map(is_missing, sample or (None, None))
        kept = rows[complete[0] if starts_open else 0 : complete[-1] + 1 if ends_open else None]
        if ends := len(rows) - len(kept):
            notes.append(f"rows left out at the ends of the data, where an observable has no value: {ends}")
        rows = kept
    if not rows.size:
        raise table.error("the sample has no observations")
    gaps = [(row, j) for j, lag in reads for row in (rows - lag)[np.isnan(numbers[j][rows - lag])][:1]]
    if gaps:
        row, column = min(gaps)
        cause = f"column '{table.header[column]}' has no value for {labels[row]}, which is inside the sample"
        steps = np.diff(np.flatnonzero(~np.isnan(numbers[column])))
        if len(steps) > 1 and steps.min() == steps.max() > 1:
            raise table.error(f"{cause}: it has one in every {steps[0]} rows; {_ONE_FREQUENCY}", row)
        raise table.error(f"{cause}; fill the gap, or choose a `sample` without it", row)

    values = {}
    for name, formula in formulas.items():
        values[name] = formula.evaluate(lambda column, lag: numbers[table.require(column)][rows - lag])
        if (faulty := rows[~np.isfinite(values[name])]).size:
            cells = {f"{c} = {numbers[table.require(c)][faulty[0] - lag]:g}": 0 for c, lag in formula.reads()}
            cause = f"the observable '{name}' is not finite for {labels[faulty[0]]}, where {', '.join(cells)}"
            raise table.error(cause, faulty[0])
    return Series(values, f"{labels[rows[0]]} to {labels[rows[-1]]}", notes)


def in_order(
    table: Table, dates: Dates | None, sample: tuple[Cell, Cell] | None, before: int, after: int
) -> tuple[Table, list[str], np.ndarray, list[str]]:
    """Sort the rows by date, and keep the sample with `before` rows for lags and `after` rows for leads.

    Returns those rows, their dates as written, a mask of the rows in the sample itself, and notes.
    """
    if dates is None:
        if sample is not None:
            raise table.error("a `sample` needs a column of dates, such as 1961Q3 or 1961-07-01")
        labels = [f"observation {row + 1}" for row in range(len(table))]
        note = "the data have no dates, so their rows are taken as consecutive periods, oldest first"
        return table, labels, np.ones(len(table), bool), [note]

    # Empty rows are dropped. If one stood for a missing period, the dates will show the gap.
    rows = np.array([row for row in range(len(table)) if dates.labels[row] or not table.is_empty(row)])
    if (undated := rows[np.isnan(dates.times[rows])]).size:
        example = dates.labels[int(np.nanargmin(dates.times))]
        raise table.error(
            f"'{dates.labels[undated[0]]}' is not a date like the others ({example})", undated[0]
        )
    is_reordered = (np.diff(dates.times[rows]) < 0).any()
    notes = [
        f"the rows have been sorted by {repr(dates.title) if dates.title else 'their index'}, oldest first"
    ]
    rows = rows[np.argsort(dates.times[rows], kind="stable")]
    wanted = np.ones(len(rows), bool)
    if sample is not None:
        first, last = (
            (dates.starts[row],) * 2 if is_missing(bound) else dates.span_of(bound)
            for bound, row in zip(sample, rows[[0, -1]], strict=True)
        )
        wanted = (first[0] <= dates.starts[rows]) & (dates.starts[rows] <= last[1])
        starts, step = dates.starts[rows], step_of(dates.starts[rows])
        if not wanted.any() or max(starts[0] - first[1], last[0] - starts[-1]) > 0.95 * step:
            raise table.error(
                f"the sample {sample[0] or 'up'} to {sample[1] or 'the end'} is not within the rows that "
                f"have data, {dates.labels[rows[0]]} to {dates.labels[rows[-1]]}"
            )
        inside = np.flatnonzero(wanted)
        # If an end of the sample falls in a gap, the row beyond it is kept, and shows that gap.
        before = max(before, int(starts[inside[0]] - first[0] >= step))
        after = max(after, int(last[1] - starts[inside[-1]] >= step))
        kept = slice(max(inside[0] - before, 0), inside[-1] + 1 + after)
        rows, wanted = rows[kept], wanted[kept]
    _require_even(table, dates, rows)
    return (
        table.take(rows.tolist()),
        [dates.labels[row] for row in rows],
        wanted,
        notes if is_reordered else [],
    )


def _require_even(table: Table, dates: Dates, rows: Ints) -> None:
    spans = rows[dates.months[rows] > 0]
    for place in np.flatnonzero(np.diff(dates.months[spans]))[:1]:
        one, other = (dates.labels[row] for row in spans[place : place + 2])
        cause = f"{one} and {other} are periods of different lengths; {_ONE_FREQUENCY}"
        raise table.error(cause, spans[place + 1])
    steps = np.diff(dates.times[rows])
    for place in (uneven := uneven_steps(dates.times[rows]))[:1]:
        earlier, later = (dates.labels[row] for row in rows[place - 1 : place + 1])
        cause = f"the dates go from {earlier} to {later}, which is not their usual step; "
        if not steps[place - 1]:
            cause = f"the date {later} comes twice"
        elif np.isin(place + np.arange(3), uneven).all():
            cause += _ONE_FREQUENCY
        else:
            cause += "fill the gap, or choose a `sample` without it"
        raise table.error(cause, int(rows[place]))
