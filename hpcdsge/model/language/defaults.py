"""Defaults for options, written as TOML in a model file's `//!` comments."""

import re
import tomllib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from operator import getitem
from typing import Any

from hpcdsge.errors import unknown
from hpcdsge.model.language.source import Fragment, Place

MAX_LINES = 500

# Each with the depth to which it holds only tables.
_TABLES = {"methods": 2, "analyses": 2, "shocks": 2, "chains": 2, "trends": 1}

# Files written for Dynare alone may use //! to stress a remark.
_SETTING = re.compile(r"""\s*(\[|["']|[\w-]+\s*=|[\w-]+\.[\w"'])""")


@dataclass(frozen=True)
class Defaults:
    values: dict[str, Any]
    places: dict[tuple[str, ...], Place]

    def place(self, key: Sequence[str]) -> Place | None:
        """The line that sets a key, or the value that holds it; None if the file does not set it."""
        for length in range(len(key), 0, -1):
            if (path := tuple(key[:length])) in self.places:
                is_table = isinstance(_value_at(self.values, path), dict)
                return None if is_table and length < len(key) else self.places[path]
        return None


def read_defaults(comments: Sequence[Fragment]) -> Defaults:
    lines = [comment.part(3) for comment in comments if comment.text.startswith("//!")]
    if len(lines) > MAX_LINES:
        raise lines[MAX_LINES].place().error(f"there are more //! lines than the limit of {MAX_LINES}")
    document, values, places = "", dict[str, Any](), dict[tuple[str, ...], Place]()
    start: Place | None = None  # of a setting that is not yet complete
    for line in lines:
        if start is None and not _SETTING.match(line.text):
            continue
        start = start or line.place()
        document += line.text.removeprefix(" ") + "\n"
        try:
            values = tomllib.loads(document)
        except (ValueError, RecursionError) as error:
            if "end of document" in str(error) and line is not lines[-1]:
                continue
            reason = str(error).partition(" (at ")[0]
            raise start.error(f"the //! line is not valid TOML: {reason[0].lower()}{reason[1:]}") from None
        places = dict.fromkeys(_paths(values), start) | places
        start = None
    for path, place in places.items():
        _check(path, values, place)
    return Defaults(values, places)


def _check(path: tuple[str, ...], values: Mapping[str, Any], place: Place) -> None:
    """Refuse a key that nothing would read. Each table's reader checks what is inside it."""
    if path[0] not in _TABLES:
        raise place.error(unknown("//! key", path[0], _TABLES))
    if len(path) <= _TABLES[path[0]] and not isinstance(_value_at(values, path), dict):
        raise place.error(f"the //! key '{'.'.join(path)}' must be a table of options")


def _value_at(values: Any, path: Sequence[str]) -> Any:
    return reduce(getitem, path, values)


def _paths(values: Mapping[str, Any]) -> Iterator[tuple[str, ...]]:
    tables: list[tuple[tuple[str, ...], Mapping[str, Any]]] = [((), values)]
    for path, table in tables:
        for key, value in table.items():
            yield (*path, key)
            if isinstance(value, dict):
                tables.append(((*path, key), value))
