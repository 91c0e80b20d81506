"""A table of raw cells, which remembers the file and line of each row for error messages."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

from hpcdsge.errors import InputError, unknown

Cell = Any  # text, a number, a date, or None

_MISSING = {"", ".", "..", "-", "--", "–", "—", ":", "na", "n/a", "n.a.", "#n/a", "#na", "nan", "nd"}
_MISSING |= {"null", "none", "<na>", "nat", "#nv", "\\n"}
_NUMBER_START = re.compile(r"""["'=(<>$€£\s]*[-+−–]?[.,]?\d""")


def folded(name: Cell) -> str:
    """A name without letter case, padding, quotes and invisible characters, for comparing."""
    return re.sub(r"[\s\u200b\ufeff]+", " ", str(name)).strip(" '\"").casefold()


def is_missing(cell: Cell) -> bool:
    if isinstance(cell, str):
        return folded(cell) in _MISSING
    return cell is None or (isinstance(cell, float) and math.isnan(cell))


def looks_numeric(cell: Cell) -> bool:
    """Whether the cell is meant as a number, readable or not."""
    if isinstance(cell, str):
        return _NUMBER_START.match(cell) is not None
    return isinstance(cell, Real) and cell == cell


@dataclass(frozen=True)
class Table:
    header: list[str]
    columns: list[list[Cell]]
    lines: Sequence[int]  # of each row, from 1
    file: str | None = None
    sheet: str | None = None
    delimiter: str | None = None  # of a text file
    widths: Sequence[int] | None = None  # how many cells each line of a text file has

    def __len__(self) -> int:
        return len(self.lines)

    def error(self, cause: str, row: int | None = None) -> InputError:
        """An error that names the file, and the line of `row` if one is given."""
        if self.delimiter is not None:
            return InputError(cause, self.file, None if row is None else self.lines[row])
        place = [self.file or "the data", *([f"sheet '{self.sheet}'"] if self.sheet else [])]
        return InputError(cause, ", ".join(place + ([] if row is None else [f"row {self.lines[row]}"])))

    def find(self, name: str) -> int | None:
        """The index of the column with that name, preferring an exact match to one in another case."""
        found = [j for j, title in enumerate(self.header) if title == name]
        found = found or [j for j, title in enumerate(self.header) if folded(title) == folded(name)]
        if len(found) > 1:
            raise self.error(f"columns {found[0] + 1} and {found[1] + 1} are both named '{name}'")
        return found[0] if found else None

    def require(self, name: str) -> int:
        if (column := self.find(name)) is None:
            raise self.error(unknown("column", name, filter(None, self.header)))
        return column

    def take(self, rows: Sequence[int]) -> Table:
        columns = [[column[i] for i in rows] for column in self.columns]
        widths = self.widths and [self.widths[i] for i in rows]
        return replace(self, columns=columns, lines=[self.lines[i] for i in rows], widths=widths)

    def without_empty_rows(self) -> Table:
        return self.take([row for row in range(len(self)) if not self.is_empty(row)])

    def body(self, used: Sequence[int]) -> Table:
        """The rows from the first to the last number in the `used` columns, without units or footnotes."""

        def has_number(row: int) -> bool:
            # FRED-QD and FRED-MD start with two rows of codes.
            is_code = folded(self.columns[0][row]).rstrip(":") in ("factors", "transform")
            cells = [self.columns[j][row] for j in used]
            # In a row with a date, text is a mistyped number rather than a footnote.
            is_dated = looks_numeric(self.columns[0][row]) and not all(map(is_missing, cells))
            return not is_code and (is_dated or any(map(looks_numeric, cells)))

        first = next(filter(has_number, range(len(self))), None)
        if first is None:
            raise self.error(f"column '{self.header[used[0]]}' has no numbers")
        body = self.take(range(first, next(filter(has_number, reversed(range(len(self))))) + 1))
        body._require_aligned()
        return body

    def is_empty(self, row: int) -> bool:
        return all(column[row] in (None, "") for column in self.columns)

    def _require_aligned(self) -> None:
        """Refuse a line with too many or too few cells, since they cannot be assigned to columns."""
        named = max(j + 1 for j, title in enumerate(self.header) if title)
        for row, width in enumerate(self.widths or ()):
            if not named <= width <= len(self.header) and not self.is_empty(row):
                advice = "; put numbers that hold a comma in quotes" * (
                    width > named and self.delimiter == ","
                )
                raise self.error(f"this line has {width} cells, and the header has {named}{advice}", row)
