"""The tables and figures that a job lays out for a paper. They change no result, so they are no tasks."""

import json
from collections.abc import Mapping
from typing import Any, Literal

from pydantic import Field

from hpcdsge.errors import OptionError
from hpcdsge.options import Options

Label = str | int | float
Selection = dict[str, Label | list[Label]]
# What a case holds beside its tasks, and "solver" for each solution's diagnostics.
OTHER_SOURCES = "parameters", "steady_state", "solver"


class Numbers(Options):
    """A row of a table or a panel of a figure. It stands for several if it leaves several labels."""

    source: str | list[str]
    array: str | list[str] | None = None
    select: Selection = Field(default_factory=dict)
    label: str | None = None
    scale: float = 1.0
    digits: int | None = Field(None, ge=0, le=17)


class Exhibit(Options):
    title: str | None = None
    caption: str = ""
    select: Selection = Field(default_factory=dict)
    labels: dict[str, str] = Field(default_factory=dict)
    names: Literal["long", "tex", "plain"] | None = None
    errors: bool = False


class TableLayout(Exhibit):
    rows: list[Numbers] = Field(min_length=1)
    columns: list[str] | None = None
    digits: int | None = Field(None, ge=0, le=17)


class FigureLayout(Exhibit):
    panels: list[Numbers] = Field(min_length=1)
    x: str = "period"
    y: str | None = None
    apart: list[str] = Field(default_factory=list)


LAYOUTS: dict[str, type[TableLayout] | type[FigureLayout]] = {"tables": TableLayout, "figures": FigureLayout}


def layout_of(section: str, table: Mapping[str, Any]) -> TableLayout | FigureLayout:
    """Raises OptionError for a wrong key, also within a row or a panel."""
    key = "rows" if section == "tables" else "panels"
    for each in table[key] if isinstance(table.get(key), list) else ():
        if isinstance(each, dict):
            try:
                Numbers.parse(each, key[:-1])
            except OptionError as error:
                raise OptionError(error.cause, key=(key,)) from None
    return LAYOUTS[section].parse(table, section[:-1])


def layouts_in(attrs: Mapping[str, Any]) -> list[tuple[str, TableLayout | FigureLayout]]:
    """By name, from the attributes of a store's root."""
    sections = json.loads(attrs.get("exhibits", "{}"))
    return [
        (name, layout_of(kind, table)) for kind, tables in sections.items() for name, table in tables.items()
    ]
