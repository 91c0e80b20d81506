"""The text of a model, and the file and line that each part of it came from."""

from __future__ import annotations

import re
from bisect import bisect_right
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

from hpcdsge.errors import InputError, listed

# The files that a model reads, each by its path from the model's folder.
Companions = tuple[tuple[str, bytes], ...]


class Place(NamedTuple):
    file: str
    line: int

    def __str__(self) -> str:
        return f"{self.file}, line {self.line}"

    def error(self, cause: str) -> InputError:
        return InputError(cause, self.file, self.line)


@dataclass(frozen=True)
class Source:
    """Text with macros expanded. A run is the index of a line, and the place of the lines from there on."""

    text: str
    file: str
    runs: tuple[tuple[int, Place], ...]
    companions: Companions = ()

    @classmethod
    def plain(cls, text: str, file: str) -> Source:
        return cls(text, file, ((0, Place(file, 1)),))

    @classmethod
    def from_lines(cls, lines: Sequence[tuple[str, Place]], file: str) -> Source:
        runs = [(0, Place(file, 1))]
        for index, (_, place) in enumerate(lines):
            start, first = runs[-1]
            if place != (first.file, first.line + index - start):
                runs.append((index, place))
        return cls("\n".join(text for text, _ in lines), file, tuple(runs))

    def __reduce__(self) -> tuple[Any, ...]:
        return Source, (self.text, self.file, self.runs, self.companions)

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
    """Text that starts at `offset` in a source, with blanks where the source has comments."""

    source: Source
    offset: int
    text: str

    @classmethod
    def of(cls, text: str) -> Fragment:
        """Text that stands in no file."""
        return cls(Source.plain(text, ""), 0, text)

    def place(self, position: int | None = 0) -> Place:
        return self.source.place(self.offset + (position or 0))

    def part(self, start: int, end: int | None = None) -> Fragment:
        return Fragment(self.source, self.offset + start, self.text[start:end])

    def stripped(self) -> Fragment:
        return self.part(len(self.text) - len(self.text.lstrip()), len(self.text.rstrip()))

    @property
    def quoted(self) -> str:
        """Its start, for a message."""
        text = " ".join(self.text.split())
        return f"`{text}`" if len(text) <= 70 else f"`{text[:67]}...`"


def skipped_lines(skipped: Mapping[tuple[Place, str], str]) -> list[str]:
    """Each reason once, with its lines."""
    lines: dict[tuple[str, str], dict[str, None]] = {}
    for (place, _), why in skipped.items():
        lines.setdefault((place.file, " ".join(why.split())), {})[str(place.line)] = None
    return [
        f"{file}, line{'s' * (len(numbers) > 1)} {listed(numbers, 30)}: {why}"
        for (file, why), numbers in lines.items()
    ]
