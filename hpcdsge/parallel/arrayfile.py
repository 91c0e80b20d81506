"""The file format of checkpoints and of unmerged results: raw arrays, then a JSON index, with checksums.

The index also holds the writer's `notes`, which may be any JSON. Unlike HDF5, such a file takes microseconds
to write, many threads can write one each at the same time, and any damage is detected.
"""

import json
import math
import os
import struct
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np
from numpy.typing import DTypeLike, NDArray

from hpcdsge import files
from hpcdsge.parallel import mapped

_TRAILER = struct.Struct("<QI4s")  # the index's length and checksum, and a mark
_MARK = b"HDA1"
_ALIGNMENT = 64


class DamagedFileError(OSError):
    """Its argument is the file's path."""

    def __str__(self) -> str:
        return f"{self.args[0]} is cut short, or is not what was written"


class SavedArray(NamedTuple):
    """Where an array lies in a file. This pickles, so a block can be told to read its own rows."""

    path: Path
    offset: int
    shape: tuple[int, ...]
    dtype: str

    @property
    def nbytes(self) -> int:
        return math.prod(self.shape) * np.dtype(self.dtype).itemsize

    def rows(self, start: int, stop: int) -> NDArray[Any]:
        offset = self.offset + start * (self.nbytes // max(self.shape[0], 1))
        return self._replace(offset=offset, shape=(stop - start, *self.shape[1:])).read()

    def read(self) -> NDArray[Any]:
        with self.path.open("rb") as file:
            return self.read_from(file)

    def read_from(self, file: BinaryIO) -> NDArray[Any]:
        content = bytearray(self.nbytes)
        file.seek(self.offset)
        if file.readinto(content) != len(content):  # type: ignore[attr-defined]
            raise DamagedFileError(self.path)
        return np.ndarray(self.shape, self.dtype, content)


def open_all(arrays: Sequence[SavedArray], access: int) -> list[NDArray[Any]]:
    """Load arrays of one file. Large ones are memory-mapped with `access`, such as `mmap.ACCESS_READ`."""
    if not arrays:
        return []
    with arrays[0].path.open("rb") as file:
        return [
            mapped.from_file(file, array.offset, array.shape, array.dtype, access)
            if array.nbytes > mapped.PIECE_BYTES
            else array.read_from(file)
            for array in arrays
        ]


class Writer:
    def __init__(self, file: BinaryIO) -> None:
        self.notes: Any = None
        self._file, self._end = file, 0
        self._index: list[dict[str, Any]] = []
        self._filled: list[int] = []

    def reserve(self, shape: tuple[int, ...], dtype: DTypeLike) -> int:
        """Make room for an array, to be filled in C order by `extend`, and return its number."""
        dtype, offset = np.dtype(dtype), -(-self._end // _ALIGNMENT) * _ALIGNMENT
        self._end = offset + math.prod(shape) * dtype.itemsize
        self._index.append({"offset": offset, "shape": shape, "dtype": dtype.str, "checksum": 0})
        self._filled.append(offset)
        return len(self._index) - 1

    def extend(self, number: int, piece: NDArray[Any]) -> None:
        entry = self._index[number]
        content = np.ascontiguousarray(piece, entry["dtype"]).reshape(-1).view(np.uint8).data
        if self._file.tell() != self._filled[number]:
            self._file.seek(self._filled[number])
        self._filled[number] += self._file.write(content)
        entry["checksum"] = zlib.crc32(content, entry["checksum"])

    def add(self, array: NDArray[Any]) -> int:
        number = self.reserve(array.shape, array.dtype)
        for _, piece in mapped.pieces(array):
            self.extend(number, piece)
        return number

    def finish(self) -> None:
        index = json.dumps([self.notes, self._index]).encode()
        self._file.seek(self._end)
        self._file.write(index + _TRAILER.pack(len(index), zlib.crc32(index), _MARK))


@contextmanager
def writing(path: Path) -> Iterator[Writer]:
    """Write a file atomically. It is not flushed to disk, so after a power cut its checksums may fail."""
    with files.replacing(path) as draft, draft.open("xb") as file:
        writer = Writer(file)
        yield writer
        writer.finish()


def read(path: Path, verify: bool = False) -> tuple[Any, list[SavedArray]]:
    """The notes and the arrays. With `verify`, every array is read through and checked."""
    with path.open("rb") as file:
        end = file.seek(0, os.SEEK_END) - _TRAILER.size
        file.seek(max(end, 0))
        length, checksum, mark = _TRAILER.unpack(file.read().ljust(_TRAILER.size))
        if mark != _MARK or length > end or _checksum(file, end - length, length) != checksum:
            raise DamagedFileError(path)
        file.seek(end - length)
        notes, index = json.loads(file.read(length))
        arrays = [SavedArray(path, entry["offset"], tuple(entry["shape"]), entry["dtype"]) for entry in index]
        for array, entry in zip(arrays, index, strict=True):
            if verify and _checksum(file, array.offset, array.nbytes) != entry["checksum"]:
                raise DamagedFileError(path)
    return notes, arrays


def _checksum(file: BinaryIO, offset: int, length: int) -> int:
    file.seek(offset)
    checksum = 0
    for start, stop in mapped.row_ranges(0, length, 1):
        checksum = zlib.crc32(file.read(stop - start), checksum)
    return checksum
