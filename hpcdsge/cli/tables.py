"""Rows of text in columns."""

from collections.abc import Sequence


def print_table(rows: Sequence[Sequence[str]], text_columns: int, indent: str = "") -> None:
    """Align the first `text_columns` left and the rest right. Nothing is cut, so a log can be searched."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        cells = (
            cell.ljust(width) if column < text_columns else cell.rjust(width)
            for column, (cell, width) in enumerate(zip(row, widths, strict=True))
        )
        print(indent + "  ".join(cells).rstrip())
