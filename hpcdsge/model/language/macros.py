"""The macro processor: `@#` directives and `@{...}`, expanded before anything else is read."""

import os
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path
from typing import Any

from hpcdsge.errors import InputError, OptionError, unknown
from hpcdsge.model.language.decoding import MAX_CHARACTERS, read_text
from hpcdsge.model.language.folder import Project
from hpcdsge.model.language.macro_expressions import SUBSTITUTION, MacroScope, parsed
from hpcdsge.model.language.macro_values import truth, written
from hpcdsge.model.language.source import Place, Source

MAX_NESTING = 64

_DIRECTIVE = re.compile(r"\s*@#\s*([A-Za-z]*)(.*)")
_CONTINUATION = re.compile(r"\\\\\s*(//.*)?$")
_COMMENT = re.compile(r'("[^"]*")|(?://|%).*|/\*.*?\*/')
_FILE_OPTIONS = re.compile(r"\s*//\s*--\+\s*options:([^+\n]*)\+--")
_CLOSERS = {"if": "endif", "ifdef": "endif", "ifndef": "endif", "for": "endfor"}
_MODEL_ENDINGS = (".mod", ".dyn", ".inc")  # such files may be included from anywhere
_SIMPLE = ("define", "include", "includepath", "error", "echo", "echomacrovars", "line")


@dataclass
class _Line:
    """Text or a directive. One that opens a block has its body, and the `elseif` and `else` that follow."""

    directive: str | None
    text: str
    place: Place
    body: list["_Line"] = field(default_factory=list)
    alternatives: list["_Line"] = field(default_factory=list)


def expand(path: Path, name: str, defines: Mapping[str, Any], project: Project) -> Source:
    """The text of the file at `path`, which messages call `name`, with macros expanded."""
    text = read_text(path, name)
    preamble = list(_file_options(text, name))
    if not defines and "@#" not in text and "@{" not in text:
        return Source.plain(text, name)
    expansion = _Expansion(path.parent, defines, project)
    expansion.run((preamble, []), path.parent, 0)
    expansion.run(_outline(text, name), path.parent, 0)
    for define in defines:
        if define not in expansion.mentioned:
            raise OptionError(unknown("macro variable", define, expansion.mentioned), key=("defines", define))
    return Source.from_lines(expansion.output, name)


def _file_options(text: str, file: str) -> Iterator[_Line]:
    """Directives for Dynare's command-line options on a first line such as `// --+ options: -DN=3 +--`."""
    if line := _FILE_OPTIONS.match(text):
        place = Place(file, 1 + line[0].count("\n"))
        for option in re.findall(r"[^,\s]+", line[1]):
            if option.startswith(("exclude_eqs", "include_eqs")):
                raise place.error(f"the option {option} edits the model; write it as it should end up")
            if option.startswith("-D"):
                yield _Line("define", option[2:], place)
            elif option.startswith("-I"):
                yield _Line("includepath", f'"{option[2:]}"', place)


class _Expansion:
    def __init__(self, folder: Path, defines: Mapping[str, Any], project: Project) -> None:
        self._project = project
        self.output: list[tuple[str, Place]] = []
        self.mentioned: dict[str, None] = {}
        self._scope, self._folders, self._size = MacroScope(defines), [folder], 0
        self._included: dict[Path, tuple[list[_Line], list[str]]] = {}

    def run(self, outline: tuple[list[_Line], list[str]], folder: Path, depth: int) -> None:
        self.mentioned.update(dict.fromkeys(outline[1]))
        self._run_lines(outline[0], folder, depth)

    def _run_lines(self, lines: list[_Line], folder: Path, depth: int) -> None:
        for line in lines:
            try:
                if depth > MAX_NESTING:
                    raise InputError(
                        f"macro blocks and includes are nested beyond the limit of {MAX_NESTING}"
                    )
                self._scope.spend(1)
                self._run_line(line, folder, depth + 1)
            except InputError as error:
                raise (error if error.file else line.place.error(error.cause)) from None

    def _run_line(self, line: _Line, folder: Path, depth: int) -> None:
        match line.directive:
            case None:
                self.output.append((self._counted(self._scope.filled(line.text)), line.place))
            case "define":
                self._scope.define(parsed(line.text, "define"))
            case "for":
                for _ in self._scope.repeat(parsed(line.text, "loop")):
                    self._run_lines(line.body, folder, depth)
            case "if" | "ifdef" | "ifndef":
                chosen = next(filter(self._holds, [line, *line.alternatives]), None)
                self._run_lines(chosen.body if chosen else [], folder, depth)
            case "include":
                path = self._find(written(self._value(line.text)), folder)
                if path not in self._included:
                    self._included[path] = _outline(read_text(path, str(path)), str(path))
                self.run(self._included[path], path.parent, depth)
            case "includepath":
                self._folders.append(self._folders[0] / written(self._value(line.text)))
            case "error":
                raise InputError(f"@#error: {written(self._value(line.text))}")

    def _holds(self, line: _Line) -> bool:
        if line.directive in ("ifdef", "ifndef"):
            return self._scope.is_defined(line.text.strip("() \t")) == (line.directive == "ifdef")
        try:
            return line.directive == "else" or truth(self._value(line.text))
        except InputError as error:
            raise line.place.error(error.cause) from None

    def _value(self, text: str) -> Any:
        return self._scope.evaluate(parsed(text, "expression"))

    def _counted(self, text: str) -> str:
        self._size += len(text) + 1
        if self._size > MAX_CHARACTERS:
            raise InputError(f"the macros expand to more than the limit of {MAX_CHARACTERS:,} characters")
        return text

    def _find(self, name: str, folder: Path) -> Path:
        folders = dict.fromkeys([self._folders[0], folder, *self._folders[1:]])
        for candidate in folders:
            path = candidate / name.replace("\\", "/")
            if os.path.isfile(path):  # unlike Path.is_file, it raises nothing for an impossible name
                if Path(os.path.realpath(path)).suffix.lower() not in _MODEL_ENDINGS:
                    self._project.require_within(path, name)
                return path
        raise InputError(f"the included file '{name}' is not in {' or '.join(map(str, folders))}")


@lru_cache(maxsize=16)
def _outline(text: str, file: str) -> tuple[list[_Line], list[str]]:
    """The lines of a file, nested in their blocks, and the words that its macros hold."""
    top: list[_Line] = []
    blocks: list[_Line] = []
    macros: list[str] = []
    for line in _lines(text, file):
        word, block = line.directive, blocks[-1] if blocks else None
        macros += [line.text] if word else [match[1] for match in SUBSTITUTION.finditer(line.text)]
        if word in ("endif", "endfor", "else", "elseif"):
            closer = "endfor" if word == "endfor" else "endif"
            if block is None or _CLOSERS[block.directive or ""] != closer:
                raise line.place.error(f"@#{word} has no matching @#{closer.removeprefix('end')}")
            if word == closer:
                blocks.pop()
            elif block.alternatives and block.alternatives[-1].directive == "else":
                raise line.place.error(f"@#{word} comes after @#else")
            else:
                block.alternatives.append(line)
        elif word is None or word in _SIMPLE or word in _CLOSERS:
            ((block.alternatives or [block])[-1].body if block else top).append(line)
            if word in _CLOSERS:
                blocks.append(line)
        else:
            known = [*_SIMPLE, *_CLOSERS, *_CLOSERS.values(), "else", "elseif"]
            raise line.place.error(unknown("macro directive", word, known))
    if blocks:
        word = blocks[-1].directive or ""
        raise blocks[-1].place.error(f"@#{word} has no matching @#{_CLOSERS[word]}")
    return top, re.findall(r"[A-Za-z_]\w*", " ".join(macros))


def _lines(text: str, file: str) -> Iterator[_Line]:
    numbered = enumerate(text.split("\n"), 1)
    for number, line in numbered:
        directive = _DIRECTIVE.match(line)
        if directive is None:
            yield _Line(None, line, Place(file, number))
            continue
        rest = directive[2]
        while continuation := _CONTINUATION.search(rest):
            rest = rest[: continuation.start()] + " " + next(numbered, (0, ""))[1]
        rest = _COMMENT.sub(lambda match: match[1] or "", rest)
        yield _Line(directive[1].lower(), rest.strip(), Place(file, number))
