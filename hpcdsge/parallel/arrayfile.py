"""The file format of checkpoints and of unmerged results: raw arrays, then a JSON index, with checksums.

The index also holds the writer's `notes`, which may be any JSON. Unlike HDF5, such a file takes microseconds
to write, many threads can write one each at the same time, and any damage is detected.

A large array that workers have already written to a scratch file is not copied. That file gets a second name
in the folder `NAME.arrays` beside this one, and the index points there.
"""

import json
import math
import mmap
import os
import shutil
import struct
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from itertools import groupby
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hpcdsge import files
from hpcdsge.parallel import mapped
from hpcdsge.parallel.interface import Backend
from hpcdsge.parallel.local import LocalBackend
from hpcdsge.parallel.regions import Copy, Fill, Regions, Row, aligned, bytes_of

_TRAILER = struct.Struct("<QI4s")  # the index's length and checksum, and a mark
_MARK = b"HDA1"


class DamagedFileError(OSError):
    """Its argument is the file's path."""

    def __str__(self) -> str:
        return f"{self.args[0]} is cut short, or is not what was written; run the job again to replace it"


class SavedArray(NamedTuple):
    """Where an array lies in a file. This pickles, so a block can be told to read its own rows."""

    path: Path
    offset: int
    shape: tuple[int, ...]
    dtype: str
    checksum: int | None = None

    @property
    def nbytes(self) -> int:
        return math.prod(self.shape) * np.dtype(self.dtype).itemsize

    def rows(self, start: int, stop: int) -> NDArray[Any]:
        offset = self.offset + start * (self.nbytes // max(self.shape[0], 1))
        return self._replace(offset=offset, shape=(stop - start, *self.shape[1:]), checksum=None).read()

    def read(self) -> NDArray[Any]:
        with self.path.open("rb") as file:
            return self.read_from(file)

    def read_from(self, file: BinaryIO) -> NDArray[Any]:
        content = bytearray(self.nbytes)
        file.seek(self.offset)
        if file.readinto(content) != len(content):  # type: ignore[attr-defined]
            raise DamagedFileError(self.path)
        if self.checksum not in (None, zlib.crc32(content)):
            raise DamagedFileError(self.path)
        return np.ndarray(self.shape, self.dtype, content)

    def open(self, file: BinaryIO, access: int) -> NDArray[Any]:
        if self.nbytes <= mapped.PIECE_BYTES:
            return self.read_from(file)
        if os.fstat(file.fileno()).st_size < self.offset + self.nbytes:
            raise DamagedFileError(self.path)
        return mapped.from_file(file, self.offset, self.shape, self.dtype, access, self.checksum)


def open_all(arrays: Sequence[SavedArray], access: int) -> list[NDArray[Any]]:
    """Load and check small arrays, and map large ones with `access`, such as `mmap.ACCESS_READ`."""
    opened: list[NDArray[Any]] = []
    for path, neighbours in groupby(arrays, lambda array: array.path):
        try:
            file = path.open("rb")
        except FileNotFoundError:
            raise DamagedFileError(path) from None
        with file:
            opened += [array.open(file, access) for array in neighbours]
    return opened


class Writer:
    """Each array that is added gets the next number, which is its place in what `read` returns."""

    def __init__(self, file: BinaryIO, path: Path, backend: Backend) -> None:
        self.notes: Any = None
        self.links: set[str] = set()  # the names of the scratch files that it has taken over
        self._file, self._path, self._backend, self._end = file, path, backend, 0
        self._index: list[dict[str, Any]] = []

    def add(self, array: NDArray[Any]) -> int:
        offset, origin = aligned(self._end), mapped.origin_of(array)
        if origin and origin.checksum is not None and (name := self._link(origin)):
            return self._enter(origin.offset, array.shape, array.dtype.str, origin.checksum, file=name)
        if origin:
            copy = Copy([array])
            (checksum,) = self._backend.write(copy, self._file, copy.to([offset]))
            if origin.checksum not in (None, checksum):
                raise DamagedFileError(origin.handle.path)
        else:
            checksum = 0
            if self._file.tell() != offset:
                self._file.seek(offset)
            for _, piece in mapped.pieces(array):
                self._file.write(content := bytes_of(piece).data)
                checksum = zlib.crc32(content, checksum)
        self._end = offset + array.nbytes
        return self._enter(offset, array.shape, array.dtype.str, checksum)

    def tabulate(self, fill: Fill, shape: tuple[int, ...], count: int, step: int) -> list[int]:
        """Add `count` arrays of one shape, whose elements `fill` computes in C order, `step` at a time."""
        if not count:
            return []
        regions = Regions.after(self._end, math.prod(shape), [Row()] * count, step)
        checksums, self._end = self._backend.write(fill, self._file, regions), regions.end
        places = zip(regions.offsets, checksums, strict=True)
        return [self._enter(offset, shape, Row().dtype, checksum) for offset, checksum in places]

    def _link(self, origin: mapped.Origin) -> str | None:
        if origin.scratch is None or (source := origin.scratch.name) is None:
            return None
        with suppress(OSError):  # it is on another file system, or on one without links
            if source.stem not in self.links:
                _folder_of(self._path).mkdir(exist_ok=True)
                os.link(source, _folder_of(self._path) / source.stem)
                self.links.add(source.stem)
            return source.stem
        return None

    def _enter(self, offset: int, shape: tuple[int, ...], dtype: str, checksum: int, **more: str) -> int:
        self._index.append({"offset": offset, "shape": shape, "dtype": dtype, "checksum": checksum, **more})
        return len(self._index) - 1

    def finish(self) -> None:
        index = json.dumps([self.notes, self._index]).encode()
        self._file.seek(self._end)
        self._file.write(index + _TRAILER.pack(len(index), zlib.crc32(index), _MARK))


@contextmanager
def writing(path: Path, backend: Backend | None = None) -> Iterator[Writer]:
    """Write a file atomically. It is not flushed to disk, so after a power cut its checksums may fail.

    The workers of `backend` write whatever is large and not in this process's memory.
    """
    with files.replacing(path) as draft, draft.open("xb") as file:
        writer = Writer(file, path, backend or LocalBackend(1))
        try:
            yield writer
            writer.finish()
        except BaseException:
            for name in writer.links:
                (_folder_of(path) / name).unlink(missing_ok=True)
            raise
    for earlier in _folder_of(path).iterdir() if writer.links else ():
        if earlier.name not in writer.links:
            with suppress(OSError):  # NFS keeps a file that is still mapped, under another name
                earlier.unlink()


def remove(path: Path) -> None:
    with suppress(FileNotFoundError):
        path.unlink()
        shutil.rmtree(_folder_of(path), ignore_errors=True)


def _folder_of(path: Path) -> Path:
    return path.with_name(f"{path.name}.arrays")


def read(path: Path, verify: bool = False, backend: Backend | None = None) -> tuple[Any, list[SavedArray]]:
    """The notes and the arrays. With `verify` every array is checked, a large one by `backend`'s workers."""
    with path.open("rb") as file:
        end = file.seek(0, os.SEEK_END) - _TRAILER.size
        file.seek(max(end, 0))
        length, checksum, mark = _TRAILER.unpack(file.read().ljust(_TRAILER.size))
        if mark != _MARK or length > end or _checksum(file, end - length, length) != checksum:
            raise DamagedFileError(path)
        file.seek(end - length)
        notes, index = json.loads(file.read(length))
    arrays = []
    for entry in index:
        place = _folder_of(path) / entry["file"] if "file" in entry else path
        shape = tuple(entry["shape"])
        arrays.append(SavedArray(place, entry["offset"], shape, entry["dtype"], entry["checksum"]))
    if verify:
        for array, opened in zip(arrays, open_all(arrays, mmap.ACCESS_READ), strict=True):
            is_checked = array.nbytes <= mapped.PIECE_BYTES
            if not is_checked and (backend or LocalBackend(1)).checksum(opened) != array.checksum:
                raise DamagedFileError(array.path)
    return notes, arrays


def _checksum(file: BinaryIO, offset: int, length: int) -> int:
    file.seek(offset)
    checksum = 0
    for start, stop in mapped.row_ranges(0, length, 1):
        checksum = zlib.crc32(file.read(stop - start), checksum)
    return checksum
