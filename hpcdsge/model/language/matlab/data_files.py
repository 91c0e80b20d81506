"""The variables in a .mat file of any version, and the numbers in a text file."""

import io
import math
import re
import struct
import zlib
from collections.abc import Iterator
from functools import lru_cache
from typing import Any

import numpy as np

from hpcdsge.model.language.decoding import decoded
from hpcdsge.model.language.matlab.faults import (
    FAILURES,
    MAX_BYTES,
    MAX_ELEMENTS,
    MAX_NESTING,
    Failure,
    MatlabError,
    require_room,
)
from hpcdsge.model.language.matlab.values import (
    Array,
    Cell,
    Lazy,
    Value,
    boxed,
    characters,
    like,
    padded,
    simple,
)
from hpcdsge.model.language.parsing import read_number

_TYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8"}
_ENCODINGS = {16: "utf-8", 17: "utf-16-le", 18: "utf-32-le"}
_MATRIX, _COMPRESSED = 14, 15
_CELL, _STRUCT, _CHAR, _NUMERIC = 1, 2, 4, range(6, 16)
_IS_COMPLEX, _IS_LOGICAL = 0x800, 0x200


@lru_cache(maxsize=8)
def variables_in(content: bytes) -> dict[str, Value] | None:
    """None if it is plain text."""
    try:
        if content[512:516] == b"\x89HDF":
            return _Hdf5().variables(content)
        if content[126:128] in (b"IM", b"MI") and content[124:126].strip(b"\0") == b"\1":
            return _Level5(content).variables()
        if b"\0" in content[:4]:
            return dict(_level4(content))
        if re.search(rb"^# name: ", content[:400], re.MULTILINE):
            return dict(_octave_text(iter(decoded(content).split("\n"))))
    except Failure:
        raise
    except (*FAILURES, OSError, RuntimeError, struct.error, zlib.error):
        raise Failure("the file is damaged") from None
    return None


def table_in(content: bytes, skipped_rows: int = 0, is_ragged: bool = False) -> Array:
    lines = [re.sub("[%#].*", "", line).strip() for line in decoded(content).split("\n")[skipped_rows:]]
    rows = [re.split(r"\s*[,;]\s*|\s+", line.rstrip(",;")) for line in lines if line]
    width = max(map(len, rows), default=0)
    require_room((len(rows), width))
    if not is_ragged and any(len(row) != width for row in rows):
        raise MatlabError("the file's lines do not all hold as many numbers")
    try:
        filled = [[read_number(word or "0") for word in row] + [0.0] * (width - len(row)) for row in rows]
    except ValueError:
        raise MatlabError("the file holds something other than numbers") from None
    return np.array(filled).reshape(len(rows), width)


def _unreadable(kind: str) -> Lazy:
    def refuse() -> Value:
        raise Failure(f"the file holds it as {kind}, which hpcdsge does not read")

    return Lazy(refuse)


class _Reader:
    """A small file may claim, or unpack to, any size."""

    _elements = 0

    def count(self, shape: tuple[int, ...], depth: int, cost: int = 1) -> None:
        require_room(shape)
        self._elements += 50 + cost * math.prod(map(abs, shape))
        if self._elements > MAX_BYTES // 8 or depth > MAX_NESTING:
            raise Failure(f"the file's variables are beyond the limit of {MAX_BYTES:,} bytes, or too deep")


class _Level5(_Reader):
    """Versions 5 to 7. SciPy's reader has no limits, and a damaged file can crash it."""

    def __init__(self, content: bytes) -> None:
        self._content, self._order = memoryview(content), "<" if content[126:128] == b"IM" else ">"

    def variables(self) -> dict[str, Value]:
        found: dict[str, Value] = {}
        for kind, data in self._parts(self._content[128:]):
            if kind == _COMPRESSED:
                ((_, data),) = self._parts(
                    memoryview(zlib.decompressobj().decompress(data, 9 * MAX_ELEMENTS))
                )
            found.update([self._matrix(data, 0)])
        return {name: value for name, value in found.items() if name}

    def _parts(self, data: memoryview) -> Iterator[tuple[int, memoryview]]:
        while len(data):
            kind, size = struct.unpack_from(f"{self._order}II", data)
            start, kind, size = (4, kind & 0xFFFF, kind >> 16) if kind >> 16 else (8, kind, size)
            if start + size > len(data) and kind != _MATRIX:  # whose size Octave may overstate
                raise ValueError
            yield kind, data[start : start + size]
            data = data[start + size + (0 if kind == _COMPRESSED else -(start + size) % 8) :]

    def _numbers(self, kind: int, data: memoryview) -> Array:
        if kind in _ENCODINGS:
            return np.array([*map(ord, bytes(data).decode(_ENCODINGS[kind], "replace"))], float)
        return np.frombuffer(data, self._order + _TYPES[kind])

    def _matrix(self, data: memoryview, depth: int) -> tuple[str, Value]:
        if not len(data):
            return "", np.zeros((0, 0))
        first, second, third, *parts = self._parts(data)
        flags = int(self._numbers(*first)[0])
        if (kind := flags & 0xFF) not in (_CELL, _STRUCT, _CHAR, *_NUMERIC):
            name = bytes((second if kind == 17 else third)[1]).decode("latin-1")  # 17 has no dimensions
            return name, _unreadable("an object, a function or a sparse matrix")
        shape, name = tuple(map(int, self._numbers(*second))), bytes(third[1]).decode("latin-1")
        self.count(shape, depth, 30 if kind == _STRUCT else 1)
        if kind == _CELL:
            return name, Cell(boxed([self._matrix(part, depth + 1)[1] for _, part in parts], shape))
        if kind == _STRUCT:
            width, joined = max(int(self._numbers(*parts[0])[0]), 1), bytes(parts[1][1]).decode("latin-1")
            names = [joined[at : at + width].partition("\0")[0] for at in range(0, len(joined), width)]
            values = [self._matrix(part, depth + 1)[1] for _, part in parts[2:]]
            rows = [values[at * len(names) : (at + 1) * len(names)] for at in range(math.prod(shape))]
            return name, like({}, boxed([dict(zip(names, row, strict=True)) for row in rows], shape))
        real, *imaginary = (
            self._numbers(*part).reshape(shape, order="F").astype(float) for part in parts[:2]
        )
        if kind == _CHAR or flags & _IS_LOGICAL:
            return name, simple(characters(real) if kind == _CHAR else real != 0)
        return name, simple(real + 1j * imaginary[0] if flags & _IS_COMPLEX else real)


class _Hdf5(_Reader):
    """Version 7.3. HDF5 can point at other files, which are never followed."""

    def variables(self, content: bytes) -> dict[str, Value]:
        import h5py

        self._h5py = h5py
        with h5py.File(io.BytesIO(content), "r") as file:
            return {
                name: self._value(node, 0) for name, node in self._members(file).items() if name[0] != "#"
            }

    def _members(self, group: Any) -> dict[str, Any]:
        if not all(isinstance(group.get(name, getlink=True), self._h5py.HardLink) for name in group):
            raise Failure("the file links to something outside it")
        return {name: group[name] for name in group}

    def _value(self, node: Any, depth: int) -> Value:
        kind = node.attrs.get("MATLAB_class", b"")
        kind = kind.decode() if isinstance(kind, bytes) else str(kind)
        self.count((), depth, 1000)
        if isinstance(node, self._h5py.Group):
            if kind != "struct":
                return _unreadable("a function or a sparse matrix")
            members = self._members(node)
            fields = {name: self._value(member, depth + 1) for name, member in members.items()}
            if not members or any("MATLAB_class" in member.attrs for member in members.values()):
                return fields
            columns = [field.items for field in fields.values()]  # each field lists the whole array's values
            rows = zip(*(each.ravel(order="F") for each in columns), strict=True)
            return like({}, boxed([dict(zip(fields, row, strict=True)) for row in rows], columns[0].shape))
        if node.external or node.is_virtual:
            raise Failure("the file links to something outside it")
        self.count(node.shape, depth, max(node.dtype.itemsize // 8, 1))
        data = np.atleast_2d(node[()]).T
        if node.attrs.get("MATLAB_empty"):
            data = np.zeros(tuple(map(int, data.ravel())) if not data.all() else (0, 0))
        if kind in ("cell", ""):
            items = [self._value(node.file[reference], depth + 1) for reference in data.ravel(order="F")]
            return Cell(boxed(items, data.shape))
        if "MATLAB_object_decode" in node.attrs:
            return _unreadable("an object")
        data = data["real"] + 1j * data["imag"] if data.dtype.names else data.astype(float)
        return simple(characters(data) if kind == "char" else data != 0 if kind == "logical" else data)


def _level4(content: bytes) -> Iterator[tuple[str, Value]]:
    position = 0
    while position < len(content):
        order = "<" if struct.unpack_from("<I", content, position)[0] < 1000 else ">"
        code, rows, columns, is_complex, length = struct.unpack_from(f"{order}5I", content, position)
        name, position = content[position + 20 : position + 19 + length].decode(), position + 20 + length
        require_room((rows, columns))
        kind = order + ("f8", "f4", "i4", "i2", "u2", "u1")[code // 10 % 10]
        data = np.frombuffer(content, kind, rows * columns * (1 + bool(is_complex)), position)
        position += data.nbytes
        real, *imaginary = data.astype(float).reshape(1 + bool(is_complex), columns, rows).transpose(0, 2, 1)
        value = characters(real) if code % 10 == 1 else real + 1j * imaginary[0] if imaginary else real
        yield name, simple(value) if code % 10 < 2 else _unreadable("a sparse matrix")


def _octave_text(lines: Iterator[str], count: float = math.inf) -> Iterator[tuple[str, Value]]:
    """What Octave's `save` writes unless it is told otherwise."""

    def entry(key: str) -> str:
        return next((line for line in lines if line.startswith(f"# {key}: ")), "").partition(": ")[2]

    while count and (name := entry("name")):
        kind, count = entry("type").removeprefix("global "), count - 1
        if kind in ("scalar", "bool"):
            yield name, float(next(lines, ""))
        elif kind == "matrix":
            rows, columns = int(next(lines, "").removeprefix("# rows: ")), int(entry("columns"))
            require_room((rows, columns))
            table = table_in("\n".join(next(lines, "") for _ in range(rows)).encode())
            yield name, simple(table.reshape(rows, columns))
        elif kind in ("string", "sq_string"):
            require_room([rows := int(entry("elements"))])
            yield name, padded(entry("length") and next(lines, "") for _ in range(rows))
        elif kind == "scalar struct":
            yield name, dict(_octave_text(lines, int(entry("length"))))
        else:
            raise Failure(f"it holds a {kind} in Octave's own text format; write it with `save -v7`")
