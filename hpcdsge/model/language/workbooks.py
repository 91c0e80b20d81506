"""The cells of an Excel workbook, in either of its formats."""

import io
import warnings
from typing import Any

from hpcdsge.errors import InputError, OptionError

MAX_CELLS = 50_000_000
_XLS, _XLSX = b"\xd0\xcf\x11\xe0", b"PK\x03\x04"  # how they start

Row = tuple[int, list[Any]]  # with its line; a cell is text, a number, a date, or None


def sheets_in(content: bytes, name: str, most: int = MAX_CELLS) -> dict[str, list[Row]] | None:
    """By title; or None if the file, which messages call `name`, is no workbook."""
    if content.startswith(_XLS):
        return _old_sheets(content, name)
    return _sheets(content, name, most) if content.startswith(_XLSX) else None


def within(rows: list[Row], cells: str | None) -> list[Row]:
    if cells is None:
        return rows
    from openpyxl.utils import range_boundaries

    try:
        left, top, right, bottom = range_boundaries(cells)
    except ValueError:
        raise OptionError(f"'{cells}' is not a range of cells, such as B1:D200") from None
    return [
        (line, own[(left or 1) - 1 : right]) for line, own in rows if (top or 1) <= line <= (bottom or line)
    ]


def _old_sheets(content: bytes, name: str) -> dict[str, list[Row]]:
    import xlrd

    def value(cell: Any) -> Any:
        if cell.ctype == xlrd.XL_CELL_DATE:
            return xlrd.xldate_as_datetime(cell.value, book.datemode)
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code[cell.value]
        return cell.value.strip() or None if isinstance(cell.value, str) else cell.value

    try:
        book = xlrd.open_workbook(file_contents=content, logfile=io.StringIO(), ragged_rows=True)
        return {
            sheet.name: [(line, [*map(value, row)]) for line, row in enumerate(sheet.get_rows(), 1)]
            for sheet in book.sheets()
        }
    except Exception as error:  # its layers each have their own
        cause = f"is a damaged .xls workbook, or has a password ({error}); save it as .xlsx or CSV"
        raise InputError(cause, name) from None


def _sheets(content: bytes, name: str, most: int) -> dict[str, list[Row]]:
    import openpyxl

    sheets: dict[str, list[Row]] = {}
    count = 0
    try:
        # It warns of styles and drawings that it does not know.
        with io.BytesIO(content) as file, warnings.catch_warnings(action="ignore", category=UserWarning):
            for sheet in openpyxl.load_workbook(file, read_only=True, data_only=True).worksheets:
                sheet.reset_dimensions()  # some programs write wrong ones
                rows = sheets[sheet.title] = []
                for line, cells in enumerate(sheet.iter_rows(values_only=True), 1):
                    if (count := count + len(cells) + 10) > most:
                        raise InputError(f"is larger than the limit of {most:,} cells", name)
                    rows.append((line, [cell.strip() if isinstance(cell, str) else cell for cell in cells]))
    except InputError:
        raise
    except Exception as error:  # the zip, XML and workbook layers each have their own
        raise InputError(f"is not an .xlsx workbook, or is damaged ({error})", name) from None
    return sheets
