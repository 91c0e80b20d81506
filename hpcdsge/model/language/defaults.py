"""Defaults for options, written as TOML in a model file's `//!` comments."""

import re
import tomllib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from hpcdsge.model.language.source import Fragment, Place

MAX_LINES = 500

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
                return self.places[path] if length == len(key) or not self._is_table(path) else None
        return None

    def _is_table(self, path: tuple[str, ...]) -> bool:
        value: Any = self.values
        for part in path:
            value = value[part]
        return isinstance(value, dict)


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
    return Defaults(values, places)


def _paths(values: Mapping[str, Any]) -> Iterator[tuple[str, ...]]:
    tables: list[tuple[tuple[str, ...], Mapping[str, Any]]] = [((), values)]
    for path, table in tables:
        for key, value in table.items():
            yield (*path, key)
            if isinstance(value, dict):
                tables.append(((*path, key), value))
