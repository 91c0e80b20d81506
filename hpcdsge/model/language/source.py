"""The text of a model, and the file and line that each part of it came from."""

import re
from bisect import bisect_right
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

from hpcdsge.errors import InputError


class Place(NamedTuple):
    file: str
    line: int

    def error(self, cause: str) -> InputError:
        return InputError(cause, self.file, self.line)


@dataclass(frozen=True)
class Source:
    """Text with macros expanded. A run is the index of a line, and the place of the lines from there on."""

    text: str
    runs: tuple[tuple[int, Place], ...]

    @classmethod
    def plain(cls, text: str, file: str) -> "Source":
        return cls(text, ((0, Place(file, 1)),))

    def __reduce__(self) -> tuple[Any, ...]:
        return Source, (self.text, self.runs)

    @property
    def file(self) -> str:
        return self.runs[0][1].file

    def place(self, offset: int) -> Place:
        """Where the character at `offset` was written."""
        index = bisect_right(self._line_starts, offset)
        start, place = self.runs[bisect_right(self.runs, index, key=lambda run: run[0]) - 1]
        return Place(place.file, place.line + index - start)

    @cached_property
    def _line_starts(self) -> list[int]:
        return [newline.end() for newline in re.finditer("\n", self.text)]


@dataclass(frozen=True)
class Fragment:
    """Text that starts at `offset` in a source."""

    source: Source
    offset: int
    text: str

    def place(self, position: int | None = 0) -> Place:
        return self.source.place(self.offset + (position or 0))

    def part(self, start: int, end: int | None = None) -> "Fragment":
        return Fragment(self.source, self.offset + start, self.text[start:end])

    @property
    def quoted(self) -> str:
        """Its start, for a message."""
        text = " ".join(self.text.split())
        return f"`{text}`" if len(text) <= 60 else f"`{text[:57]}...`"
