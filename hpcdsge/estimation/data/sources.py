"""A Table from a text file, a workbook or a DataFrame.

A file's header is the row with the most names that the caller looks for. That also settles the delimiter and
the sheet, whatever titles and notes surround the data.
"""

import csv
import io
import os
import re
from collections.abc import Collection, Iterator, Mapping
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd
import xarray as xr

from hpcdsge.errors import InputError, OptionError, unknown
from hpcdsge.estimation.data.table import Cell, Table, folded, is_missing, looks_numeric
from hpcdsge.model.language.decoding import decoded
from hpcdsge.model.language.workbooks import MAX_CELLS, Row, sheets_in, within

MAX_BYTES = 500_000_000

_DELIMITERS = (",", ";", "\t", "|", " ")
_HEAD = 500  # rows among which the header is sought


class _Header(NamedTuple):
    """The score of a row as the header. The row with the greatest tuple is chosen."""

    is_above_numbers: bool  # in a wanted column
    matches: int  # how many wanted names it has
    fits: bool  # no row just below it is longer
    names: int  # how many of its cells are text
    earliness: int  # minus its position


def read_table(
    data: Any, wanted: Collection[str], sheet: str | None = None, cells: str | None = None
) -> Table:
    """Read data as a table of raw cells.

    Parameters
    ----------
    data : path, DataFrame, Series, Dataset or dict
        A path names a delimited text file or an Excel workbook, which are told apart by their content.
    wanted : collection of str
        Column names that the caller expects. They locate the header, the delimiter and the sheet.
    sheet : str, optional
        The sheet of a workbook: its name, or its number as in "#2".
    cells : str, optional
        A range of that sheet, such as "B1:D200".

    Returns
    -------
    Table
        The header and the rows below it.
    """
    if isinstance(data, str | os.PathLike):
        return table_in(content_of(data), str(data), wanted, sheet, cells)
    return _from_frame(_frame(data))


def content_of(path: str | os.PathLike[str]) -> bytes:
    try:
        with Path(os.path.expanduser(path)).open("rb") as file:
            content = file.read(MAX_BYTES + 1)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot be read: {getattr(error, 'strerror', error)}", str(path)) from None
    if len(content) > MAX_BYTES:
        raise InputError(f"is larger than the limit of {MAX_BYTES:,} bytes", str(path))
    return content


def table_in(
    content: bytes, name: str, wanted: Collection[str], sheet: str | None, cells: str | None
) -> Table:
    """As `read_table`, for the content of the file that messages call `name`."""
    names = {folded(each) for each in wanted}
    if (sheets := sheets_in(content, name, MAX_CELLS)) is not None:
        return _from_workbook(
            {title: within(rows, cells) for title, rows in sheets.items()}, name, names, sheet
        )
    if "\0" in (text := decoded(content)):
        raise InputError("is not a text file", name)
    return _from_text(text, name, names)


def _frame(data: Any) -> pd.DataFrame:
    if isinstance(data, xr.Dataset):
        if data.sizes.get("replication", 1) > 1:
            raise InputError("the data hold several replications; choose one, as with .sel(replication=0)")
        return data.to_dataframe().reset_index()
    if isinstance(data, pd.DataFrame | pd.Series | Mapping):
        try:
            return pd.DataFrame(data)
        except (ValueError, TypeError) as error:
            raise InputError(f"the data do not make a table: {error}") from None
    raise InputError(f"the data must be a path, a DataFrame or a dictionary, not a {type(data).__name__}")


def _from_frame(frame: pd.DataFrame) -> Table:
    def cells(values: pd.Series | pd.Index) -> list[Cell]:
        gaps = values.isna().tolist()
        return [None if is_gap else cell for cell, is_gap in zip(values.tolist(), gaps, strict=True)]

    levels = [frame.index.get_level_values(level) for level in range(frame.index.nlevels)]
    levels = [level for level in levels if level.name is None or level.name not in frame.columns]
    header = [*("" if level.name is None else level.name for level in levels), *frame.columns]
    columns = [*map(cells, levels), *(cells(values) for _, values in frame.items())]
    return Table([str(name).strip() for name in header], columns, range(1, len(frame) + 1))


def _from_text(text: str, name: str, wanted: set[str]) -> Table:
    declared = re.match(r'"?sep=(.)"?\n', text)  # Excel's hint
    text = text[declared.end() - 1 :] if declared else text
    heads = {}
    for delimiter in [declared[1]] if declared and declared[1] in _DELIMITERS else _DELIMITERS:
        heads[delimiter] = _header_of(list(islice(_split(text, delimiter, name), _HEAD)), wanted)
    delimiter = max(heads, key=lambda delimiter: heads[delimiter][:3] if heads[delimiter].matches else ())
    if not heads[delimiter].matches:  # an error will follow, so any sensible delimiter will do
        delimiter = max(
            heads, key=lambda mark: (mark != " ", heads[mark].is_above_numbers, heads[mark].names)
        )
    return _table(list(_split(text, delimiter, name)), heads[delimiter], name, None, delimiter)


def _split(text: str, delimiter: str, name: str) -> Iterator[Row]:
    if delimiter == " ":
        text = re.sub(r"(?m)^(# *| +)| +$", "", text.replace("\t", " "))
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        line = 1
        for cells in reader:
            yield line, [cell.strip() for cell in cells]
            line = reader.line_num + 1
    except csv.Error:
        raise InputError("a quotation mark is not closed, or this is not a table", name, line) from None


def _from_workbook(sheets: dict[str, list[Row]], name: str, wanted: set[str], sheet: str | None) -> Table:
    if sheet is not None:
        numbered = {f"#{number}": title for number, title in enumerate(sheets, 1)}
        sheet = sheet if sheet in sheets else numbered.get(sheet, sheet)
        if sheet not in sheets:
            raise OptionError(f"{name}: {unknown('sheet', sheet, sheets)}", key=("sheet",))
        sheets = {sheet: sheets[sheet]}
    if not sheets:
        raise InputError("has no sheet of cells", name)
    heads = {title: _header_of(rows[:_HEAD], wanted) for title, rows in sheets.items()}
    best = max(heads, key=heads.__getitem__)
    rivals = [title for title in heads if title != best and heads[title][:2] == heads[best][:2]]
    if rivals and heads[best].matches:
        raise InputError(f"sheets '{best}' and '{rivals[0]}' both have the columns; set `sheet`", name)
    return _table(sheets[best], heads[best], name, best, None)


def _titles(cells: list[Cell]) -> list[str]:
    return ["" if cell is None else str(cell).removeprefix("#").strip() for cell in cells]


def _header_of(rows: list[Row], wanted: set[str]) -> _Header:
    last_numeric = {
        j: i for i, (_, cells) in enumerate(rows) for j, c in enumerate(cells) if looks_numeric(c)
    }
    headers = [_Header(False, 0, False, 0, 0)]
    for i, (_, cells) in enumerate(rows):
        titles = _titles(cells)
        matching = [j for j, title in enumerate(titles) if folded(title) in wanted]
        named = [j for j, title in enumerate(titles) if not (is_missing(title) or looks_numeric(title))]
        if named or matching:
            is_above = any(last_numeric.get(j, -1) > i for j in matching)
            fits = all(len(below) <= len(cells) for _, below in rows[i + 1 : i + 10])
            headers.append(_Header(is_above, len(matching), fits, len(named), -i))
    return max(headers)


def _table(rows: list[Row], head: _Header, name: str, sheet: str | None, delimiter: str | None) -> Table:
    if not (head.names or head.matches):
        raise InputError("has no header: a row must name the columns" if rows else "is empty", name)
    header = _titles(rows[-head.earliness][1])
    rows = rows[1 - head.earliness :]
    if delimiter is not None:
        # A blank line among several columns is only spacing, since a row of missing values has delimiters.
        rows = [
            (line, cells)
            for line, cells in rows
            if (len(header) == 1 or cells not in ([], [""])) and not (cells and re.match("#( |$)", cells[0]))
        ]
    if len(rows) * len(header) > MAX_CELLS:
        raise InputError(f"is larger than the limit of {MAX_CELLS:,} cells", name)
    columns = [[cells[j] if j < len(cells) else None for _, cells in rows] for j in range(len(header))]
    widths = [len(cells) if any(cells[len(header) :]) else min(len(cells), len(header)) for _, cells in rows]
    lines = [line for line, _ in rows]
    return Table(header, columns, lines, name, sheet, delimiter, None if delimiter is None else widths)
