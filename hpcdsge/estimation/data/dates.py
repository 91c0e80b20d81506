"""The dates of a table's rows, which put them in order and reveal a missing one.

Every format is tried on every column that is not observed, and the one that spaces the rows most evenly is
chosen. That tells 7/1/1961 from 1/7/1961, and 196103 as a quarter from 196103 as a month.
"""

from __future__ import annotations

import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from itertools import accumulate
from typing import Literal, NamedTuple

import numpy as np

from hpcdsge.errors import OptionError, warn
from hpcdsge.estimation.data import date_formats as formats
from hpcdsge.estimation.data.date_formats import YEAR, Date, Format, count, text_of
from hpcdsge.estimation.data.table import Cell, Table, folded, is_missing
from hpcdsge.numerics import Floats

# The option `dates`: a column's name, False to take the rows as they stand, or None to search.
Choice = str | Literal[False] | None

_NAMES = re.compile(r".*date|quarter|qtr|month|year|period|time.*|t|obs|index|datum|fecha")
_NAMELESS = ("", "unnamed: 0")  # a DataFrame's index, also once it has been saved and read again
_CYCLES = ("quarter", "qtr", "month")  # whose numbers may run 1, 2, 3, 4, 1, ... rather than count periods
_YEAR_WITHIN = re.compile(f"(?<![0-9]){YEAR}")
_SAMPLED = 50  # rows that show whether a format is worth trying on the whole column
_FEWEST = 8  # distinct labels; a column with fewer holds remarks, unless its name says otherwise
_AS_THEY_STAND = "set `dates` to false to take the rows as they stand, oldest first"


@dataclass(frozen=True)
class Dates:
    title: str  # of their column
    labels: list[str]  # as written
    times: Floats  # in a unit in which the periods are evenly spaced; NaN where a row has no date
    starts: Floats  # comparable with `span_of`
    months: Floats  # how many each date covers; 0 for a day or a count
    format: Format

    def span_of(self, bound: Cell) -> tuple[float, float]:
        """The first and last instants of a date that the user gives."""
        text, own = text_of(bound), formats.calendar if self.format is formats.swapped else self.format
        others = () if own is count else (formats.calendar, formats.day_first)
        found = [date for read in (own, *others) if (date := read(text)) is not None]
        if not found:
            cause = (
                f"the sample's date '{bound}' cannot be compared with the data's, such as {self.labels[0]}"
            )
            raise OptionError(cause, key=("sample",))
        spans = [date.span if isinstance(date, Date) else (date, date) for date in found]
        if re.fullmatch(r"\d\d?\W\d\d?\W\d+", text):  # of 1/7/1961's readings, that which is a row's date
            return next((span for span in spans if span[0] in self.starts), spans[0])
        return spans[0]


class _Column(NamedTuple):
    title: str
    cells: Sequence[Cell]
    is_named: bool  # like a column of dates
    may_count: bool  # evenly spaced numbers in it would be the periods
    is_joined: bool = False  # of several columns, which may have met by chance

    @property
    def sampled(self) -> list[str]:
        # The stride is odd and no multiple of 3, so that every quarter and month is met.
        cells = self.cells[:: len(self.cells) // _SAMPLED // 6 * 6 + 1][: 6 * _SAMPLED]
        return [text_of(cell) for cell in cells if not is_missing(cell)]


def dates_of(table: Table, used: Collection[int], choice: Choice = None) -> Dates | None:
    """Find the most regular column of dates outside the `used` ones, or else one that counts periods."""
    if choice is False:
        return None
    first = next((j for j, title in enumerate(table.header) if title), 0)
    columns = []
    for j in [table.require(choice)] if choice else range(len(table.header)):
        name = folded(table.header[j])
        if choice or j not in used:
            is_named = bool(choice or _NAMES.fullmatch(name))
            may_count = is_named or j == first or name in _NAMELESS or bool(re.search("date|time", name))
            columns.append(_Column(table.header[j], table.columns[j], is_named, may_count))
    columns.sort(key=lambda column: (not column.is_named, folded(column.title) in _NAMELESS))
    found = []
    for column in _with_years(columns):
        if fit := _best_fit(column):
            found.append((*fit, column))
            if fit[0] == (0, 0):
                break
    _, dates, chosen = min(found, key=lambda fit: fit[0], default=(None, None, None))
    if dates is None or dates.format is count:
        if dates and folded(dates.title) in _NAMELESS and (np.diff(dates.times) < 0).all():
            dates = None  # the index of a DataFrame that was reversed on purpose
        others = [other for other in columns if other is not chosen]
        _check_unread(table, others, dates)
    elif dates.format is formats.swapped:
        warn(f"the dates are evenly spaced only as year-day-month, so '{dates.labels[1]}' is read that way")
    if choice and dates is None:
        raise table.error(f"column '{choice}' holds no dates, such as 1961Q3 or 1961-07-01")
    return dates


def step_of(times: Floats) -> float:
    """The median distance between consecutive times, which must be sorted."""
    steps = np.diff(times)
    return float(np.quantile(steps[steps > 0], 0.5, method="lower")) if (steps > 0).any() else 1.0


def uneven_steps(times: Floats) -> np.ndarray:
    """The positions of the sorted times that do not follow the one before by the usual step."""
    return 1 + np.flatnonzero(np.abs(np.diff(times) / step_of(times) - 1) > 0.15)


def _with_years(columns: list[_Column]) -> Iterator[_Column]:
    """The columns, then each column of years joined to each that may hold the quarter or the month.

    A year that is written only where it changes is carried down.
    """
    yield from columns
    days = [column.cells for column in columns if folded(column.title) == "day"]
    for column in columns:
        has_year = [bool(_YEAR_WITHIN.search(text)) for text in column.sampled]
        pattern = "[0-9]{1,4}" if folded(column.title) in ("year", "yr") else YEAR
        if all(re.fullmatch(pattern, text) for text in column.sampled) and has_year:
            years = list(accumulate(map(text_of, column.cells), _or_above))
            for other in columns:
                if other is not column and len(set(other.sampled)) <= 53 and len(set(years)) < len(years):
                    name = folded(other.title)
                    mark = name[0] if name in _CYCLES else ""
                    for parts in ([other.cells], *([other.cells, day] for day in days if mark == "m")):
                        cells = [
                            f"{year.zfill(2)}{mark or ' '}{' '.join(map(text_of, rest))}"
                            if text_of(rest[0])
                            else ""
                            for year, *rest in zip(years, *parts, strict=True)
                        ]
                        yield _Column(column.title, cells, column.is_named and bool(mark), False, True)
        elif 0 < 2 * sum(has_year) <= len(has_year) and count(column.sampled[0]) is None:
            cells, year = [], ""
            for text in map(text_of, column.cells):
                year = own[0] if (own := _YEAR_WITHIN.search(text)) else year
                cells.append(f"{year} {text}" if text and not own else text)
            yield column._replace(cells=cells)


def _or_above(above: str, text: str) -> str:
    return text or above


def _best_fit(column: _Column) -> tuple[tuple[int, float], Dates] | None:
    """The column in the format that leaves the fewest unread dates and uneven steps, after its rank.

    The rank is 0 for what is surely a date, 1 for numbers that are spaced like dates, and 2 for a count.
    """
    sampled = column.sampled
    is_numeric = 2 * sum(count(text) is not None for text in sampled) > len(sampled)
    # Other numbers are dates only if they hold a year, or are a spreadsheet's.
    if not column.may_count and is_numeric and not all(re.match(f"{YEAR}|[0-9]{{5}}", t) for t in sampled):
        return None
    worth_trying: dict[tuple[Date | float | None, ...], Format] = {}
    for read in (*formats.FORMATS, *[count] * column.may_count):
        reading = tuple(map(read, sampled))
        if 2 * reading.count(None) < len(reading):
            worth_trying.setdefault(reading, read)
    texts, fits = list(map(text_of, column.cells)) if worth_trying else [], []
    for read in worth_trying.values():
        dates = _dates(column, texts, read)
        known = np.sort(dates.times[np.isfinite(dates.times)])
        uneven, unread = len(uneven_steps(known)), len(texts) - len(known)
        if not column.is_named and folded(column.title) not in _NAMELESS:
            is_varied = not (is_numeric or column.is_joined) and len(np.unique(known)) >= _FEWEST
            is_plausible = 2 * len(known) > len(texts) and (is_varied or 4 * uneven < len(known))
        else:
            is_whole = folded(column.title) not in _CYCLES and not re.search("[.,]", "".join(sampled))
            is_plausible = not is_numeric or is_whole or 2 * uneven < len(known)
        # A format that makes one date of many labels has missed a part of them.
        if is_plausible and 2 * len(np.unique(known)) > len(set(texts)):
            fits.append((unread + uneven / 2, dates))
            if not fits[-1][0]:
                break
    if not fits:
        return None
    faults, dates = min(fits, key=lambda fit: fit[0])
    return (2, 0) if dates.format is count else (int(is_numeric and not column.is_named), faults), dates


def _check_unread(table: Table, columns: list[_Column], counted: Dates | None) -> None:
    """Refuse rows that a column of dates in an unknown format shows to be out of order, or else warn."""
    order = np.argsort(counted.times) if counted else np.arange(len(table))
    is_counted = counted is not None and folded(counted.title) not in _NAMELESS
    for column in columns:
        sampled = column.sampled
        is_numeric = all(count(text) is not None for text in sampled)
        has_years = 2 * sum(bool(_YEAR_WITHIN.search(text)) for text in sampled) > len(sampled)
        if is_numeric:
            is_label = folded(column.title) in _CYCLES or all(re.fullmatch(YEAR, text) for text in sampled)
        else:
            is_numbered = has_years or (column.may_count and bool(re.search(r"\d", sampled[0])))
            is_label = column.is_named or (is_numbered and len(set(sampled)) >= _FEWEST)
        if not (is_label or is_counted or folded(column.title) in _NAMELESS) and _counts_down(sampled):
            warn(
                f"column '{column.title}' counts down; if it holds the periods, name it in `dates`, or "
                f"else {_AS_THEY_STAND}"
            )
        if not is_label or len(set(sampled)) < 2:
            continue
        pattern = _YEAR_WITHIN if has_years else re.compile(r"[0-9]{1,15}(?=\D*$)")
        numbered = [(row, m) for row in order if (m := pattern.search(text_of(column.cells[row])))]
        steps = np.diff([float(match[0]) for _, match in numbered])
        falls, rises = np.flatnonzero(steps < 0), np.count_nonzero(steps > 0)
        if is_numeric and has_years and falls.size and rises and 2 * (falls.size + rises) > len(steps):
            continue  # data that happen to be of the size of years
        cause = f"the dates in column '{column.title}', such as '{sampled[0]}', cannot be read"
        if len(falls) > (0 if has_years else rises / 2):
            cause += (
                f", and seem not to run oldest first; write them as 1961Q3 or 1961-07-01, or {_AS_THEY_STAND}"
            )
            raise table.error(cause, numbered[falls[0] + 1][0])
        warn(
            f"{cause}, so a missing or misplaced row would go unseen; write them as 1961Q3 or 1961-07-01, "
            f"or {_AS_THEY_STAND}"
        )
        return


def _counts_down(texts: list[str]) -> bool:
    if len(texts) < _FEWEST or not all(re.fullmatch("-?[0-9]{1,19}", text) for text in texts):
        return False
    return not uneven_steps(np.array(texts[::-1], float)).size


def _dates(column: _Column, texts: list[str], read: Format) -> Dates:
    labels = ["" if cell is None else str(cell).removesuffix(" 00:00:00") for cell in column.cells]
    found = list(map(read, texts))
    if read is count:
        counts = np.array(found, float)
        return Dates(column.title, labels, counts, counts, np.zeros(len(counts)), read)
    month, day, months = np.array([date or (np.nan,) * 3 for date in found], float).T
    is_known = np.isfinite(month)
    if not any(re.search(r"\d{4}", text) for text in texts):
        month[is_known] = _with_centuries(month[is_known])
    times = month.copy()
    if 2 * len(np.unique(month[is_known])) <= is_known.sum() and (day > 1).any():  # less than a month apart
        days = (month[is_known] - 12 * 1970).astype(int).astype("M8[M]").astype("M8[D]") + (
            day[is_known] - 1
        ).astype(int)
        is_business = np.is_busday(days).all()
        times[is_known] = np.busday_count(days.min(), days) if is_business else days.astype(float)
    return Dates(column.title, labels, times, month + day / 32, months, read)


def _with_centuries(months: Floats) -> Floats:
    """Give two-digit years the centuries that make the rows one stretch of time."""
    stretch = np.unwrap(months, period=1200)
    if (np.abs(np.diff(stretch)) > 120).any():  # the rows are in no order, so start after the widest gap
        ring = np.sort(months % 1200)
        stretch = (months - (start := ring[np.diff(ring, prepend=ring[-1] - 1200).argmax()])) % 1200 + start
    return stretch + (months - stretch)[stretch.argmax()]
