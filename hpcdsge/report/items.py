"""Tables and figures. Their rows and curves are computed only when they are written out."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MAX_PANELS = 12


class Spread(NamedTuple):
    """A mean across replications, and the standard deviation across them."""

    mean: float
    std: float


class Rounded(float):
    """A number with its own count of decimals."""

    digits: int

    def __new__(cls, value: float, digits: int) -> Rounded:
        number = super().__new__(cls, value)
        number.digits = digits
        return number


class Text(str):
    """Words that have a form of their own in LaTeX."""

    tex: str

    def __new__(cls, plain: str, tex: str) -> Text:
        text = super().__new__(cls, plain)
        text.tex = tex
        return text


FAILED = Text("failed", "failed")  # in place of a number


class Column(NamedTuple):
    title: str
    format: str = ".4g"  # of its numbers, except in CSV, which keeps every digit


Cell = str | int | float | Spread | None


@dataclass(frozen=True)
class Table:
    name: str  # as `export` takes it
    title: str
    caption: str
    columns: Sequence[Column]
    rows: Callable[[], Iterable[Sequence[Cell]]]
    path: str = ""  # of its file, without the suffix; `export.items_of` sets it


class Panel(NamedTuple):
    title: str
    draw: Callable[[Axes], object]
    x_label: str = ""
    y_label: str = ""
    has_scale: bool = False  # of colours, for which it needs room at its right


@dataclass(frozen=True)
class Figure:
    name: str
    title: str
    caption: str
    panels: Sequence[Panel]
    path: str = ""
    note: str = ""  # written in the figure itself, since a file has no caption
    has_math: bool = False  # whether its texts have TeX between dollar signs


Item = Table | Figure


def figures(name: str, title: str, caption: str, panels: Sequence[Panel]) -> list[Item]:
    """Split the panels among figures of at most 12, which are numbered if there are several."""
    parts = [panels[first : first + _MAX_PANELS] for first in range(0, len(panels), _MAX_PANELS)]
    if len(parts) == 1:
        return [Figure(name, title, caption, panels)]
    return [
        Figure(f"{name}-{number}", f"{title} ({number} of {len(parts)})", caption, part)
        for number, part in enumerate(parts, 1)
    ]
