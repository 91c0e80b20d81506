"""Text: formatting, comparing, searching and joining."""

import math
import posixpath
import re
from collections import deque
from collections.abc import Callable
from typing import Any

import numpy as np

from hpcdsge.model.language.matlab.faults import Failure, require_room
from hpcdsge.model.language.matlab.library.table import builtin
from hpcdsge.model.language.matlab.operators import rounded
from hpcdsge.model.language.matlab.tokens import unescaped
from hpcdsge.model.language.matlab.values import (
    EMPTY,
    Cell,
    Value,
    array,
    boxed,
    characters,
    class_of,
    column,
    flat,
    is_text,
    known,
    padded,
    reals,
    shape_of,
    simple,
    text,
    texts,
    whole,
)
from hpcdsge.model.language.parsing import read_number

_CONVERSION = re.compile(r"(%[-+ 0#]{0,5}[0-9]{0,3}(?:\.[0-9]{0,3})?)l?([diufeEgGsc])|%%")
_MAX_ITEMS = 10_000  # that one call formats


@builtin("sprintf")
def sprintf(template: str, *values: Value) -> str:
    queue: deque[Any] = deque()
    for value in values:
        queue += [value] if isinstance(value, str) else flat(reals(value))[: _MAX_ITEMS + 1].tolist() or [""]
    template, pieces = unescaped(template), []
    if (
        "%" in _CONVERSION.sub("", template)
        or sum(len(x) if isinstance(x, str) else 1 for x in queue) > _MAX_ITEMS
    ):
        raise Failure("hpcdsge's sprintf does not take this format, or so many values")
    require_room((len(template), 1 + len(queue)))
    while True:
        position, count = 0, len(queue)
        for mark in _CONVERSION.finditer(template):
            pieces.append(template[position : mark.start()])
            position = mark.end()
            if mark[2] and count and not queue:
                return "".join(pieces)
            pieces.append(_converted(mark[1], mark[2], queue) if mark[2] else "%")
        pieces.append(template[position:])
        if not queue or not any(mark[2] for mark in _CONVERSION.finditer(template)):
            return "".join(pieces)


def _converted(flags: str, kind: str, queue: deque[Any]) -> str:
    item, bare = queue.popleft() if queue else "", flags.partition(".")[0]
    if isinstance(item, str):
        if kind == "s" or not item:
            return f"{flags if item else bare}s" % item
        queue.extendleft(float(ord(each)) for each in reversed(item[1:]))
        item = float(ord(item[0]))
    if not math.isfinite(item):
        return f"{bare}s" % ("NaN" if math.isnan(item) else "Inf" if item > 0 else "-Inf")
    if kind in "sc" and item.is_integer():
        return f"{bare}s" % chr(int(item))
    if kind in "diusc" and not item.is_integer():
        return f"{flags}{'g' if kind in 'sc' else 'e'}" % item
    return f"{flags}{kind}" % item


@builtin("num2str")
def _number_as_text(value: Value, form: Value = None) -> Value:
    if is_text(value) or not array(value).size:
        return value if is_text(value) else ""
    if form is None and type(value) is float and value.is_integer() and abs(value) < 1e15:
        return str(int(value))
    elements = reals(value)
    finite = elements[np.isfinite(elements)]
    digits = math.floor(math.log10(max(abs(finite).max(initial=0), 1e-300))) + 1
    if form is None and (finite == np.floor(finite)).all():
        form = f"%{max(digits, 1) + 2 + (finite < 0).any()}d"
    elif not isinstance(form, str):
        digits = min(max(digits + 4, 5), 16) if form is None else whole(form)
        form = f"%{digits + 7 + (finite < 0).any()}.{digits}g"
    rows = [sprintf(form, row[None]).rstrip() for row in elements[: range(1000)[len(elements)]]]
    margin = min(len(row) - len(row.lstrip()) for row in rows)
    return padded(row[margin:] for row in rows)


builtin("int2str")(lambda x: _number_as_text(x if type(x) is float and x.is_integer() else rounded(reals(x))))


@builtin("mat2str")
def _matrix_as_text(value: Value, digits: Value = 15.0) -> str:
    if class_of(value) != "double" or array(value).size > _MAX_ITEMS:
        raise TypeError
    rows = ";".join(sprintf(f"%.{whole(digits)}g ", row[None]).strip() for row in reals(value))
    return rows if shape_of(value) == (1, 1) else f"[{rows}]"


def _each(function: Callable[..., Any], gives_text: bool = True) -> Callable[..., Value]:
    """A function of a string, for each string of a cell or row of a matrix."""

    def mapped(value: Value, *others: Value) -> Value:
        if isinstance(value, str) or not (isinstance(value, Cell) or array(value).size):
            return function(text(value), *others)
        results = [function(each, *others) for each in texts(value)]
        shape = shape_of(value) if isinstance(value, Cell) else (len(results), 1)
        if not gives_text:
            return np.array(results).reshape(shape, order="F")
        return Cell(boxed(list(map(simple, results)), shape)) if isinstance(value, Cell) else padded(results)

    return mapped


def _number_in(word: str) -> float:
    try:
        return math.nan if "_" in word else read_number(word.replace(",", ""))
    except ValueError:
        return math.nan


def _replaced(string: str, old: str, new: str) -> str:
    require_room([len(string) + string.count(old) * len(new)])
    return string.replace(old, new) if old else string


def _occurrences(string: str, part: str) -> Value:
    found, at = list[int](), -1
    while part and len(found) < _MAX_ITEMS and (at := string.find(part, at + 1)) >= 0:
        found.append(at + 1)
    return np.array(found[: range(_MAX_ITEMS)[len(found)]], float) if found else np.zeros((0, 0))


builtin("deblank")(_each(lambda string: string.rstrip(" \t\n\r\0")))
builtin("strtrim strip")(_each(lambda string: string.strip(" \t\n\r\0")))
builtin("upper toupper")(_each(lambda string: string.upper()))
builtin("lower tolower")(_each(lambda string: string.lower()))
builtin("strrep replace")(_each(_replaced))
builtin("erase")(_each(lambda string, part: _replaced(string, part, "")))
builtin("strfind")(_each(_occurrences))
builtin("str2double")(_each(_number_in, False))
builtin("contains")(_each(lambda string, parts: any(part in string for part in texts(parts)[:1000]), False))
builtin("startsWith")(_each(lambda string, parts: string.startswith(tuple(texts(parts))), False))
builtin("endsWith")(_each(lambda string, parts: string.endswith(tuple(texts(parts))), False))
builtin("isspace")(lambda x: np.char.isspace(characters(x)))
builtin("isletter")(lambda x: np.char.isalpha(characters(x)))
builtin("blanks")(lambda n: " " * range(_MAX_ITEMS)[abs(whole(n))])
builtin("newline")(lambda: "\n")
builtin("filesep")(lambda: "/")
builtin("pathsep")(lambda: ":")
builtin("char str2mat")(lambda *parts: padded(row for part in parts for row in texts(part) or [""]))
builtin("strvcat")(lambda *parts: padded(row for part in parts for row in texts(part) if row))
builtin("cellstr")(lambda x: x if isinstance(x, Cell) else column([row.rstrip() for row in texts(x) or [""]]))
builtin("fullfile")(
    lambda *parts: re.sub("/+", "/", _joined("/", [part for part in map(text, parts) if part]))
)
builtin("strjoin")(lambda parts, between=" ": _joined(unescaped(between), texts(parts)))


def _joined(between: str, parts: list[str]) -> str:
    require_room([sum(len(part) + len(between) for part in parts)])
    return between.join(parts)


@builtin("strsplit")
def _split(string: str, between: str = " ") -> Value:
    first, *others = string.split(unescaped(between))
    return Cell(boxed([first, *filter(None, others[:-1]), *others[-1:]]))


@builtin("strtok")
def _first_token(string: str, separators: str = " \t\n") -> Value:
    rest, stops = string.lstrip(separators), set(separators)
    end = next((at for at, each in enumerate(rest) if each in stops), len(rest))
    return rest[:end], rest[end:]


@builtin("fileparts")
def _file_parts(path: str) -> Value:
    folder, name = posixpath.split(path.replace("\\", "/"))
    return folder, *posixpath.splitext(name)


@builtin("strcat")
def _concatenated(*parts: Value) -> Value:
    cells = [part for part in parts if isinstance(part, Cell)]
    lists = [[row if cells else row.rstrip() for row in texts(part) or [""]] for part in parts]
    count = max(map(len, lists))
    require_room((count, sum(max(map(len, each)) for each in lists)))
    rows = [
        "".join(row)
        for row in zip(*(each * count if len(each) == 1 else each for each in lists), strict=True)
    ]
    shape = next((cell.items.shape for cell in cells if cell.items.size == count), (count, 1))
    return Cell(boxed(rows, shape)) if cells else padded(rows)


def _comparison(fold: Callable[[str], str], is_of_start: bool) -> Callable[..., Value]:
    def same(a: Value, b: Value, length: int | None) -> bool:
        if not (isinstance(a, str) and isinstance(b, str)):
            return is_text(a) and is_text(b) and np.array_equal(a, b)
        return min(len(a), len(b)) >= (length or 0) and fold(a[:length]) == fold(b[:length])

    def compare(a: Value, b: Value, *count: Value) -> Value:
        (length,) = map(whole, count) if is_of_start else (None, *count)
        if not isinstance(a, Cell) and not isinstance(b, Cell):
            return same(a, b, length)
        sides = [side.items if isinstance(side, Cell) else boxed([side]) for side in (a, b)]
        if sides[0].shape != sides[1].shape and 1 not in (sides[0].size, sides[1].size):
            raise ValueError
        pairs = np.broadcast(*sides)
        return np.array([same(known(x), known(y), length) for x, y in pairs], bool).reshape(pairs.shape)

    return compare


builtin("strcmp")(_comparison(str, False))
builtin("strcmpi")(_comparison(str.lower, False))
builtin("strncmp")(_comparison(str, True))
builtin("strncmpi")(_comparison(str.lower, True))


@builtin("strmatch")
def _matching(start: Value, among: Value, exact: Value = None) -> Value:
    (wanted,) = texts(start)
    rows = enumerate(texts(among), 1)
    found = [at for at, row in rows if (row.rstrip() == wanted.rstrip() if exact else row.startswith(wanted))]
    return np.array(found)[:, None] if found else EMPTY
