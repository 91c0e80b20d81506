"""The ways in which a date is written. Each format is a function of the text, which gives None if it fails.

A date is read from its numbers and the name of its month, so the words around them may be in any language.
"""

import datetime
import re
import unicodedata
from collections.abc import Callable
from contextlib import suppress
from functools import lru_cache, partial
from typing import NamedTuple

from hpcdsge.estimation.data.table import Cell, folded

YEAR = "(?:1[5-9]|2[01])[0-9]{2}"

# How the names begin in English, French, German, Dutch, Italian, Spanish, Portuguese and Scandinavian.
_MONTHS = (
    *("jan|ene|gen", "feb|fev", "mar|mrz|mrt|maa|maer", "apr|avr|abr", "may|mai|mag|mei|maj", "jun|juin|giu"),
    *("jul|juil|lug", "aug|aou|ago", "sep|set", "oct|okt|ott|out", "nov", "dec|dez|dic|des"),
)
_MONTH_NAME = re.compile("|".join(f"({names})" for names in _MONTHS))
_ROMAN = ("i", "ii", "iii", "iv", "v", "vi", "vii", "viii", "ix", "x", "xi", "xii")
_ORDINALS = {
    word: str(1 + place % 4)
    for place, word in enumerate(
        ("first", "second", "third", "fourth", "第一季", "第二季", "第三季", "第四季")
    )
}
# The words that say into how many parts the year is cut. Any other leaves that to the spacing of the rows.
_PARTS = {"q": 4, "qtr": 4, "quarter": 4, "t": 4, "k": 4, "m": 12, "month": 12, "h": 2, "w": 52}
_TIME_OF_DAY = re.compile(r"[t ]\d\d?:\d\d(:\d\d(\.\d+)?)? ?([ap]m|z|utc|gmt|[-+]\d\d:?\d\d)?$")


class Date(NamedTuple):
    month: int  # 12 * year + month - 1
    day: int = 1
    months: int = 0  # how many it covers; 0 for one day

    @property
    def span(self) -> tuple[float, float]:
        start = self.month + self.day / 32
        return start, self.month + self.months - 1 / 64 if self.months else start


Format = Callable[[str], Date | float | None]


def text_of(cell: Cell) -> str:
    """A cell as the formats take it."""
    if cell is None:
        return ""
    if isinstance(cell, float) and cell.is_integer():
        cell = int(cell)
    return (
        str(cell) if type(cell) is int else re.sub(r"^(\d+)\.0+$", r"\1", _TIME_OF_DAY.sub("", folded(cell)))
    )


def count(text: str) -> float | None:
    """A plain number, such as that of the period."""
    return float(text.replace(",", ".")) if re.fullmatch(r"-?[0-9]{1,19}([.,][0-9]+)?", text) else None


def calendar(text: str, order: str = "mdy", parts: int = 0) -> Date | None:
    """Read a date such as 1961Q3, 3e trimestre 1961, Jul 1961, 1961-07-01 or 7/1/1961.

    Where the text leaves them open, `order` is that of the year, the month and the day, and `parts` says
    whether the 3 of 1961:3 is a quarter (4), a month (12), a half-year (2) or a week (52).
    """
    numbers, month, named_parts = _fields(text)
    is_year_first = order[0] == "y"
    if len(numbers) == 1 and not month:
        digits = numbers[0]
        if len(digits) in (7, 8):
            digits, cuts = digits.zfill(8), (4, 6) if digits >= "15" and order != "dmy" else (2, 4)
            numbers = digits[: cuts[0]], digits[cuts[0] : cuts[1]], digits[cuts[1] :]
        elif re.fullmatch("[12][0-9]{4,5}", digits):
            numbers = digits[:4], digits[4:]
        else:
            return _part(int(digits), 1, 1) if re.fullmatch(YEAR, digits) else None
    if not numbers or len(numbers) + bool(month) > 3:
        return None
    if len(numbers[0]) != len(numbers[-1]) and (len(numbers) == 2 or 4 in map(len, numbers)) and not month:
        is_year_first = len(numbers[0]) > len(numbers[-1])
    elif 4 in map(len, numbers):
        is_year_first = len(numbers[0]) == 4
    year, *rest = numbers if is_year_first else (numbers[-1], *numbers[:-1])
    if not (re.fullmatch("[0-9]{2,4}", year) or (month and len(year) == 1)):
        return None
    if month:
        return _day(int(year), month, int(rest[0])) if rest else _part(int(year), month, 12)
    if len(rest) == 2:
        is_day_first = order == "ydm" or (order == "dmy" and not is_year_first)
        return _day(int(year), *map(int, rest[::-1] if is_day_first else rest))
    usual = 12 if re.fullmatch(r"[0-9]{4}-[0-9]{2}", text) else 4 if re.search(r"i[iv]*$", text) else 0
    parts = named_parts or parts or usual
    return _part(int(year), int(rest[0]), parts)


def decimal_year(text: str) -> Date | None:
    """1961.5 is July 1961. The fraction may be rounded, or mark the middle of the period."""
    if not re.fullmatch(f"{YEAR}([.,][0-9]+)?", text):
        return None
    return Date(int(12 * float(text.replace(",", ".")) + 0.1))


def hundredths(text: str) -> Date | None:
    """Shiller's 1961.07 is July, and so the number 1961.1 is October."""
    match = re.fullmatch(f"({YEAR})[.,]([0-9]{{1,2}})", text)
    return match and _part(int(match[1]), int(match[2].ljust(2, "0")), 12)


def split_year(text: str) -> Date | None:
    """A fiscal year such as 1961/62 counts as its first year."""
    match = re.fullmatch(rf"\D*({YEAR}) ?[-–/] ?([0-9]{{2,4}})", text)
    return _part(int(match[1]), 1, 1) if match and (int(match[2]) - int(match[1])) % 100 == 1 else None


def serial(text: str) -> Date | None:
    """A spreadsheet's count of days, for rows at the start, the middle or the end of a month."""
    if not (match := re.fullmatch("([0-9]{4,5})([.,][0-9]+)?", text)):
        return None
    day = datetime.date(1899, 12, 30) + datetime.timedelta(int(match[1]))
    return _day(day.year, day.month, day.day) if day.day in (1, 15) or day.day > 27 else None


day_first = partial(calendar, order="dmy")
# What a program makes of 1/7/1961 if it takes the month to come first, and then writes 1961-01-07.
swapped = partial(calendar, order="ydm")
# Of those that fit a column equally well, the first is taken.
FORMATS: tuple[Format, ...] = (
    calendar,
    day_first,
    partial(calendar, order="ymd"),
    *(partial(calendar, order=order, parts=parts) for parts in (4, 12, 2, 52) for order in ("ymd", "mdy")),
    decimal_year,
    hundredths,
    split_year,
    serial,
    swapped,
)


@lru_cache(maxsize=1024)  # every format asks for the same texts
def _fields(text: str) -> tuple[tuple[str, ...], int, int]:
    """A text's numbers, the month that it names, and the parts of the year that it names. 0 is none."""
    plain = text if text.isascii() else re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFKD", text))
    numbers, month, parts = [], 0, 0
    for word in re.findall(r"[0-9]+|[a-z]+|第[一二三四]季", plain):
        if word.isdigit() or word in _ORDINALS:
            numbers.append(_ORDINALS.get(word, word[:20]))
        elif (numeral := word.removeprefix("q")) in _ROMAN:
            numbers.append(str(_ROMAN.index(numeral) + 1))
        elif named := _MONTH_NAME.match(word):
            month = named.lastindex or 0
        else:
            parts = _PARTS.get(word, parts)
    return tuple(numbers), month, parts


def _part(year: int, part: int, parts: int) -> Date | None:
    if parts == 52:
        with suppress(ValueError, OverflowError):
            return _day(*datetime.date.fromisocalendar(_full(year), part, 4).timetuple()[:3])
    elif 1 <= part <= parts:
        return Date(12 * _full(year) + 12 // parts * (part - 1), 1, 12 // parts)
    return None


def _full(year: int) -> int:
    return year if year > 99 else year + (1900 if year >= 40 else 2000)


def _day(year: int, month: int, day: int) -> Date | None:
    with suppress(ValueError, OverflowError):
        datetime.date(_full(year), month, day)
        return Date(12 * _full(year) + month - 1, day)
    return None
