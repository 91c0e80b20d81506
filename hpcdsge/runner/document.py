"""A TOML file that can say on which line a key was written."""

import re
import tomllib
import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, Self

from hpcdsge.errors import InputError
from hpcdsge.model.language.decoding import read_text


class Document:
    def __init__(self, text: str, file: str | None) -> None:
        self.text, self.file = text, file
        # TOML has no use for these outside strings, where a word processor or a web page may have put them.
        self._lines = re.sub("[\u00a0\u202f]", " ", text).split("\n")
        try:
            self.data = tomllib.loads("\n".join(self._lines))
        except RecursionError:
            raise InputError("is nested too deeply", file) from None
        except ValueError as error:
            raise self._syntax_error(str(error)) from None

    @classmethod
    def read(cls, path: Path) -> Self:
        return cls(read_text(path, str(path)), str(path))

    def error(self, cause: str, *keys: Sequence[str]) -> InputError:
        """An error at the first line that sets the most of a key. Of equal matches the earlier key wins."""
        best, line = (0, 0), None
        for number, setting in self._settings():
            for rank, key in enumerate(keys):
                depth = _depth(setting, key)
                # Matches are compared by what they lack, as the keys may be one key under different prefixes.
                if depth and (line is None or (depth - len(key), -rank) > best):
                    best, line = (depth - len(key), -rank), number
        return InputError(cause, self.file, line)

    def comments(self, start: str) -> Iterator[str]:
        """The lines that begin so and are comments, rather than part of a long string."""
        for number, line in enumerate(self._lines):
            if line.lstrip().startswith(start):
                with suppress(ValueError):
                    without = tomllib.loads("\n".join(self._lines[:number] + self._lines[number + 1 :]))
                    if repr(without) == repr(self.data):
                        yield line

    def _settings(self) -> Iterator[tuple[int, dict[str, Any]]]:
        """Each statement's first line, and what it alone would set under its table's header."""
        header, start = "", 0
        for end, line in enumerate(self._lines, 1):
            if end - start > 1 and not re.search("[]}\"']", line):  # nothing that could close a long value
                continue
            is_header = self._lines[start].lstrip().startswith("[")
            try:
                setting = tomllib.loads("\n".join(["" if is_header else header, *self._lines[start:end]]))
            except ValueError:
                continue
            header = line if is_header else header
            yield start + 1, setting
            start = end

    def _syntax_error(self, message: str) -> InputError:
        reason, _, where = message.partition(" (at ")
        cause = f"this is not valid TOML: {reason[0].lower()}{reason[1:]}"
        if not (place := re.match(r"line (\d+), column (\d+)", where)):
            return InputError(cause, self.file, len("\n".join(self._lines).rstrip().split("\n")))
        line = self._lines[int(place[1]) - 1]
        found = line[int(place[2]) - 1 :][:1]
        if not found.isascii():
            cause += (
                f"; type a plain character for {found!r} ({unicodedata.name(found, 'invisible').lower()})"
            )
        elif "\\" in line:
            cause += "; in a path write / for \\"
        elif reason == "Invalid value":
            cause += '; write text in quotes ("growth"), numbers as 0.5, and true or false in lower case'
        return InputError(cause, self.file, int(place[1]))


def _depth(data: Any, key: Sequence[str]) -> int:
    """How many parts of the key lead into the data."""
    for depth, part in enumerate(key):
        if not isinstance(data, Mapping) or part not in data:
            return depth
        data = data[part]
    return len(key)
