"""Short HTML tables, by which a notebook shows a model or a solution."""

from collections.abc import Iterable, Mapping
from html import escape
from typing import Any

_MOST_ROWS = 20
_LONGEST_TEXT = 300


def panel(title: str, tables: Mapping[str, Mapping[str, Any]]) -> str:
    body = "".join(_table(heading, rows) for heading, rows in tables.items() if rows)
    layout = "display:flex;flex-wrap:wrap;gap:1.5em;align-items:flex-start"
    # The classes keep a notebook's MathJax away from dollar signs in names.
    return (
        f'<div class="tex2jax_ignore mathjax_ignore"><b>{escape(title)}</b>'
        f'<div style="{layout}">{body}</div></div>'
    )


def _table(heading: str, rows: Mapping[str, Any]) -> str:
    lines = [_row(pair) for pair in list(rows.items())[:_MOST_ROWS]]
    if len(rows) > _MOST_ROWS:
        lines.append(_row(["…", f"{len(rows) - _MOST_ROWS} more"]))
    return f'<table><tr><th colspan="2">{heading}</th></tr>{"".join(lines)}</table>'


def _row(cells: Iterable[Any]) -> str:
    texts = (f"{cell:.6g}" if isinstance(cell, float) else str(cell)[:_LONGEST_TEXT] for cell in cells)
    return f"<tr>{''.join(f'<td>{escape(text)}</td>' for text in texts)}</tr>"
