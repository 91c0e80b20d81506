"""The dates of a table's rows, which put them in order and reveal a missing one.

Every date format is tried on the column, and the one that spaces the rows most evenly is chosen. That tells
7/1/1961 from 1/7/1961, and 196103 as a quarter from 196103 as a month.
"""

from __future__ import annotations

import datetime
import re
from collections.abc import Callable, Collection
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from hpcdsge.errors import OptionError
from hpcdsge.estimation.data.table import Cell, Table, folded
from hpcdsge.numerics import Floats

_NAMES = re.compile(r"|.*date|quarter|qtr|month|year|period|time.*|t|obs|index|unnamed: 0|datum|fecha")
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_QUARTERS = {"i": "1", "ii": "2", "iii": "3", "iv": "4"}
_MONTH_NAME = re.compile(f"({'|'.join(_MONTHS)})[a-z]*")
_TIME_OF_DAY = re.compile(r"[t ]\d\d?:\d\d(:\d\d(\.\d+)?)? ?([ap]m|z|utc|[-+]\d\d:?\d\d)?$")
_SAMPLED = 200  # rows on which the formats are compared


class Date(NamedTuple):
    month: int  # 12 * year + month - 1
    day: int = 1
    months: int = 0  # how many it covers; 0 for one day

    @property
    def span(self) -> tuple[float, float]:
        start = self.month + self.day / 32
        return start, self.month + self.months - 1 / 64 if self.months else start


DateParser = Callable[[str], Date | float | None]


@dataclass(frozen=True)
class Dates:
    labels: list[str]  # as written
    times: Floats  # in a unit in which the periods are evenly spaced; NaN where a row has no date
    starts: Floats  # comparable with `span_of`
    parser: DateParser

    def span_of(self, bound: Cell) -> tuple[float, float]:
        """The first and last instants of a date that the user gives."""
        text = _text(bound)
        found = self.parser(text)
        if self.parser is not _count:
            found = _calendar(text, False) if found is None else found
        if found is None:
            cause = (
                f"the sample's date '{bound}' cannot be compared with the data's, such as {self.labels[0]}"
            )
            raise OptionError(cause, key=("sample",))
        return found.span if isinstance(found, Date) else (found, found)


def dates_of(table: Table, used: Collection[int]) -> Dates | None:
    """Find the most regular column of dates outside the `used` ones, or else one that counts periods."""
    names = {folded(title): j for j, title in enumerate(table.header) if j not in used}
    part = next((name for name in ("quarter", "qtr", "q", "month") if name in names), None)
    candidates = [
        (folded(table.header[j]), table.columns[j]) for j in range(len(table.header)) if j not in used
    ]
    # A DataFrame's nameless index comes last.
    candidates.sort(key=lambda candidate: not (candidate[0] and _NAMES.fullmatch(candidate[0])))
    if part and "year" in names:
        pairs = zip(table.columns[names["year"]], table.columns[names[part]], strict=True)
        candidates.insert(0, ("date", [f"{_text(y)}{part[0]}{_text(p).lstrip('qm')}" for y, p in pairs]))
    found = []
    for name, cells in candidates:
        texts = [_text(cell) for cell in cells[:_SAMPLED]]
        if best := _best_parser(texts, bool(_NAMES.fullmatch(name)), name in ("quarter", "month")):
            irregularity, parser = best
            # A nameless count that falls is the index of a DataFrame that was reversed on purpose.
            if name or parser is not _count or (_count(texts[0]) or 0) <= (_count(texts[-1]) or 0):
                found.append(((parser is _count, 0 if parser is _count else irregularity), cells, parser))
    return _dates(*min(found, key=lambda candidate: candidate[0])[1:]) if found else None


def step_of(times: Floats) -> float:
    """The median distance between consecutive times, which must be sorted."""
    steps = np.diff(times)
    return float(np.quantile(steps[steps > 0], 0.5, method="lower")) if (steps > 0).any() else 1.0


def uneven_steps(times: Floats) -> np.ndarray:
    """The positions of the sorted times that do not follow the one before by the usual step."""
    return 1 + np.flatnonzero(np.abs(np.diff(times) / step_of(times) - 1) > 0.15)


def _dates(cells: list[Cell], parser: DateParser) -> Dates:
    if parser is _count and all(type(cell) is int and abs(cell) < 2**53 for cell in cells):
        return Dates(list(map(str, cells)), counts := np.array(cells, float), counts, parser)
    found = [parser(_text(cell)) for cell in cells]
    if parser is not _count:
        found = _in_one_century(found, [_text(cell) for cell in cells])
    starts = [np.nan if date is None else date.span[0] if isinstance(date, Date) else date for date in found]
    labels = ["" if cell is None else str(cell).removesuffix(" 00:00:00") for cell in cells]
    return Dates(labels, _times(found), np.array(starts, float), parser)


def _best_parser(texts: list[str], is_named: bool, may_cycle: bool) -> tuple[float, DateParser] | None:
    """The parser that leaves the fewest unread dates and uneven steps, with that score.

    Bare numbers count as dates only if the column `is_named` like one. `may_cycle` says that it is named
    quarter or month, so that its numbers may run 1, 2, 3, 4, 1, ... rather than count the periods.
    """
    texts = [text for text in texts if text]
    parsers: list[DateParser] = [partial(_calendar, is_day_first=order) for order in (False, True)]
    if is_named:
        parsers += [partial(_year_and_part, parts=4), partial(_year_and_part, parts=12), _serial, _count]
    elif any(_count(text) is not None for text in texts[:3]):
        return None
    scores: list[tuple[float, int, DateParser]] = []
    for parser in parsers:
        times = _times(_in_one_century([parser(text) for text in texts], texts))
        known = np.sort(times[np.isfinite(times)])
        is_regular = 2 * len(uneven_steps(known)) < len(known)
        is_count = is_regular or (not may_cycle and bool((known % 1 == 0).all()))
        if 2 * len(known) > len(texts) and (parser is not _count or is_count):
            scores.append((len(texts) - len(known) + len(uneven_steps(known)) / 2, len(scores), parser))
    return min(scores)[::2] if scores else None


def _times(dates: list[Date | float | None]) -> Floats:
    """The dates as numbers of months, or of days if the rows are less than a month apart."""
    months = [date.month for date in dates if isinstance(date, Date)]
    is_daily = 2 * len(set(months)) <= len(months) and any(isinstance(d, Date) and d.day > 1 for d in dates)

    def time(date: Date | float | None) -> float:
        if not isinstance(date, Date):
            return np.nan if date is None else date
        if is_daily:
            return int(np.datetime64(date.month - 12 * 1970, "M").astype("M8[D]").astype(int)) + date.day
        return date.month

    return np.array([time(date) for date in dates], float)


def _in_one_century(dates: list[Date | float | None], texts: list[str]) -> list[Date | float | None]:
    """Give each two-digit year the century that puts it nearest the row before."""
    result, last = [], None
    for date, text in zip(dates, texts, strict=True):
        if isinstance(date, Date):
            if last is not None and not re.search(r"\d{4}", text):
                date = date._replace(month=date.month + 1200 * round((last - date.month) / 1200))
            last = date.month
        result.append(date)
    return result


def _text(cell: Cell) -> str:
    if cell is None:
        return ""
    if isinstance(cell, float) and cell.is_integer():
        cell = int(cell)
    return _TIME_OF_DAY.sub("", folded(cell))


def _count(text: str) -> float | None:
    return float(text.replace(",", ".")) if re.fullmatch(r"-?[0-9]{1,15}([.,][0-9]+)?", text) else None


def _serial(text: str) -> Date | None:
    """Excel's count of days, for rows at the start or the end of a month."""
    if not re.fullmatch("[0-9]{4,5}", text):
        return None
    day = datetime.date(1899, 12, 30) + datetime.timedelta(int(text))
    return _day(day.year, day.month, day.day) if day.day == 1 or day.day > 27 else None


def _year_and_part(text: str, parts: int) -> Date | None:
    """1961:3, 1961.3, 1961-03, 3/1961 or 196103, as a quarter or a month."""
    if match := re.fullmatch(r"([12][0-9]{3})[-:./_, ]?([0-9]{1,2})", text):
        return _part(int(match[1]), int(match[2]), parts)
    match = re.fullmatch(r"([0-9]{1,2})[-./]([12][0-9]{3})", text)
    return match and _part(int(match[2]), int(match[1]), parts)


def _part(year: int, part: int, parts: int) -> Date | None:
    months = 12 // parts
    return Date(12 * _full(year) + months * (part - 1), 1, months) if 1 <= part <= parts else None


def _full(year: int) -> int:
    return year if year > 99 else year + (1900 if year >= 40 else 2000)


def _day(year: int, month: int, day: int) -> Date | None:
    with suppress(ValueError):
        datetime.date(_full(year), month, day)
        return Date(12 * _full(year) + month - 1, day)
    return None


def _calendar(text: str, is_day_first: bool) -> Date | None:
    """Read a date such as 1961Q3, Jul 1961, 1961-07-01 or 7/1/1961."""
    text = re.sub(r"(?<=\d)[-:. ]?(iv|i{1,3})$", lambda match: "q" + _QUARTERS[match[1]], text)
    words = re.findall(r"[0-9]+|[^\W\d_]+", text)
    if any(len(word) > 9 for word in words):
        return None
    numbers = [int(word) for word in words if word.isascii() and word.isdigit()]
    shape = "".join("9" if word.isascii() and word.isdigit() else f"<{word}>" for word in words)
    if shape in ("9<q>9", "9<m>9", "<q>99"):  # 1961Q3, 1961M7, Q3 1961, 3Q1961
        year, part = numbers if len(words[0]) > 1 else numbers[::-1]
        return _part(year, part, 12 if "m" in shape else 4)
    if (named := _MONTH_NAME.search(shape)) and shape.count("<") == 1:
        month = _MONTHS.index(named[1]) + 1
        if len(numbers) == 2:
            day, year = numbers[::-1] if numbers[0] > 31 else numbers
            return _day(year, month, day)
        return _part(numbers[0], month, 12) if len(numbers) == 1 else None
    if shape == "999":
        if len(words[0]) == 4:
            return _day(*numbers)
        return _day(numbers[2], *(numbers[1::-1] if is_day_first else numbers[:2]))
    if re.fullmatch(r"[0-9]{4}-[0-9]{2}", text):
        return _part(numbers[0], numbers[1], 12)
    if re.fullmatch("[0-9]{8}", text):
        return _day(int(text[:4]), int(text[4:6]), int(text[6:]))
    return _part(numbers[0], 1, 1) if re.fullmatch("(1[5-9]|2[01])[0-9]{2}", text) else None
