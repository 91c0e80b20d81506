"""A Table as text: for a page, for LaTeX, or as CSV."""

import csv
import math
import re
import unicodedata
from collections.abc import Sequence
from itertools import chain, islice
from typing import TextIO

from hpcdsge.report.items import FAILED, Cell, Rounded, Spread, Table, Text

_ROWS_SEEN = 100_000  # before a CSV file's header is written
_GREEK = re.compile("[α-ξπρσ-ωΓΔΘΛΞΠΣΥΦΨΩ]")
_LATEX = str.maketrans(
    {
        **{character: f"\\{character}" for character in "&%$#_{}"},
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        "[": "{[}",  # after a line's end, these two would be read as its arguments
        "*": "{*}",
        "\n": " ",
        "−": "$-$",
        "≤": r"$\le$",
        "≥": r"$\ge$",
    }
)


def in_latex(text: str) -> str:
    return text.tex if isinstance(text, Text) else _GREEK.sub(_greek, text.translate(_LATEX))


def _greek(letter: re.Match[str]) -> str:
    """pdfLaTeX has no Greek text, and no command for a letter that looks like a Latin one."""
    name = unicodedata.name(letter[0]).split()[-1].replace("LAMDA", "LAMBDA")
    return f"$\\{name.lower() if letter[0].islower() else name.capitalize()}$"


def formatted(cell: Cell, number_format: str) -> str:
    if isinstance(cell, Spread):
        spread = "" if math.isnan(cell.std) else f" ({formatted(cell.std, number_format)})"
        return formatted(cell.mean, number_format) + spread
    if isinstance(cell, str | int):
        return cell if isinstance(cell, str) else str(cell)
    if cell is None or math.isnan(cell):
        return "–"
    number_format = f".{cell.digits}f" if isinstance(cell, Rounded) else number_format
    return re.sub("^-", "−", format(cell, f"z{number_format}"))


def text_columns(table: Table, rows: Sequence[Sequence[Cell]]) -> list[bool]:
    """Whether each column holds text, and so is aligned to the left."""
    return [
        any(isinstance(row[column], str) and row[column] is not FAILED for row in rows)
        for column in range(len(table.columns))
    ]


def write_latex(table: Table, file: TextIO) -> None:
    """Write a `tabular` that uses the booktabs package."""

    def line(cells: Sequence[str]) -> str:
        return " & ".join(map(in_latex, cells)) + " \\\\\n"

    rows = list(table.rows())
    alignment = "".join("l" if is_text else "r" for is_text in text_columns(table, rows))
    file.write(f"% {' '.join(f'{table.name}: {table.title}. {table.caption}'.split())}\n")
    file.write(f"\\begin{{tabular}}{{{alignment}}}\n\\toprule\n")
    file.write(line([column.title for column in table.columns]) + "\\midrule\n")
    for row in rows:
        file.write(line([formatted(x, column.format) for x, column in zip(row, table.columns, strict=True)]))
    file.write("\\bottomrule\n\\end{tabular}\n")


def write_csv(table: Table, file: TextIO) -> None:
    """Write every digit. A standard deviation across replications gets a column of its own.

    The last column holds the table's name, so that a file that is moved or joined to others says whose it is.
    """
    rows = iter(table.rows())
    first = list(islice(rows, _ROWS_SEEN))
    has_spread = [any(isinstance(row[at], Spread) for row in first) for at in range(len(table.columns))]
    header = []
    for column, is_wide in zip(table.columns, has_spread, strict=True):
        header += [column.title, f"{column.title} spread"] if is_wide else [column.title]
    titles: dict[str, None] = {}
    for title in (*header, "table"):
        while title in titles:  # a variable may be named like one of the report's own columns
            title += "_"
        titles[title] = None
    writer = csv.writer(file)
    writer.writerow(map(_for_spreadsheets, titles))
    for row in chain(first, rows):
        pairs = (cell if isinstance(cell, Spread) else (cell, None) for cell in row)
        flat = chain.from_iterable(
            pair[: 1 + is_wide] for pair, is_wide in zip(pairs, has_spread, strict=True)
        )
        writer.writerow(map(_for_spreadsheets, (*flat, table.name)))


def _for_spreadsheets(cell: str | float | None) -> str | float | None:
    if isinstance(cell, str):
        # A spreadsheet would run such a name as a formula.
        return f"'{cell}" if cell.startswith(("=", "+", "-", "@", "\t", "\r")) else cell
    return None if cell is None or math.isnan(cell) else cell
