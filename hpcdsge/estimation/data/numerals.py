"""Numbers as people write them: with a decimal point or comma, and thousands apart."""

import math
import re

import numpy as np

from hpcdsge.estimation.data.table import Cell, Table, is_missing
from hpcdsge.numerics import Floats

_GROUPING = {".": ",", ",": "."}
_PATTERNS = {
    mark: re.compile(
        rf"[-+]?(?=[{mark}]?\d)([1-9]\d{{0,2}}([{other} '’]\d{{3}})+|\d*)([{mark}]\d*)?([eE][-+]?\d+)?",
        re.ASCII,
    )
    for mark, other in _GROUPING.items()
}
_TYPOGRAPHY = str.maketrans({"−": "-", "–": "-", "\u00a0": " ", "\u202f": " ", "\u2009": " ", "\u200b": None})


def numbers_in(table: Table, column: int, decimal: str | None = None) -> Floats:
    """A column's values, with NaN where one is missing. `decimal` is the mark, if the user has said."""
    cells, name = table.columns[column], table.header[column]
    mark = decimal or _decimal_mark(table, column)
    values = np.empty(len(cells))
    for row, cell in enumerate(cells):
        if (value := _number(cell, mark)) is None or math.isinf(value):
            cause = f"{_quoted(cell)} in column '{name}' is not a finite number"
            if isinstance(cell, str) and _PATTERNS[_GROUPING[mark]].fullmatch(_plain(cell)):
                cause += f" where '{mark}' is the decimal mark"
            elif isinstance(cell, str) and "%" in cell:
                cause += "; write it without the per cent sign, in the units of the model"
            raise table.error(cause, row)
        values[row] = value
    return values


def filled_numbers_in(table: Table, column: int, decimal: str | None) -> Floats:
    """A column's values, of which none may be missing."""
    values = numbers_in(table, column, decimal)
    if (gaps := np.flatnonzero(np.isnan(values))).size:
        raise table.error(f"column '{table.header[column]}' has no value", gaps[0])
    return values


def _quoted(cell: Cell) -> str:
    text = str(cell)
    return repr(text if len(text) < 40 else text[:36] + "...")


def _plain(text: str) -> str:
    """Spreadsheets protect text with a leading apostrophe, or as ="text"."""
    return text.translate(_TYPOGRAPHY).removeprefix("=").strip(" '\"")


def _number(cell: Cell, mark: str) -> float | None:
    if isinstance(cell, float):
        return cell
    if is_missing(cell):
        return math.nan
    if isinstance(cell, int):
        return float(cell) if abs(cell) < 1e308 else None
    if not _PATTERNS[mark].fullmatch(text := _plain(str(cell))):
        return None
    return float(re.sub(f"[{_GROUPING[mark]} '’]", "", text).replace(",", "."))


def _votes(cells: list[Cell]) -> tuple[int, int, int | None]:
    """How many cells need a decimal point, how many a comma, and the first that could have either."""
    points = commas = 0
    ambiguous = None
    for row, cell in enumerate(cells):
        if isinstance(cell, str) and ("." in cell or "," in cell):
            is_point, is_comma = (bool(pattern.fullmatch(_plain(cell))) for pattern in _PATTERNS.values())
            points, commas = points + (is_point > is_comma), commas + (is_comma > is_point)
            if is_point and is_comma and ambiguous is None:
                ambiguous = row
    return points, commas, ambiguous


def _decimal_mark(table: Table, column: int) -> str:
    """Infer the decimal mark from the column's own cells, or else from the other columns."""
    points, commas, ambiguous = _votes(table.columns[column])
    if points or commas or ambiguous is None:
        return "," if commas > points else "."
    votes = [_votes(cells) for cells in table.columns]
    points, commas = (sum(vote[mark] or 0 for vote in votes) for mark in (0, 1))
    if bool(points) != bool(commas):
        return "," if commas else "."
    cell = table.columns[column][ambiguous]
    if "," not in cell and not commas and table.delimiter != ";":
        return "."
    raise table.error(
        f"{_quoted(cell)} in column '{table.header[column]}' may have a decimal mark or a thousands "
        'separator; set `decimal` to "." or ","',
        ambiguous,
    )
