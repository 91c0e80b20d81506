"""Memory-mapped arrays, for results too large for any one process to hold."""

import math
import mmap
import os
import socket
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple
from weakref import WeakSet

import numpy as np
from numpy.typing import DTypeLike, NDArray

PIECE_BYTES = 1 << 22

_shared_mappings: WeakSet[mmap.mmap] = WeakSet()


def from_file(
    file: BinaryIO, offset: int, shape: tuple[int, ...], dtype: DTypeLike, access: int = mmap.ACCESS_COPY
) -> NDArray[Any]:
    """Map an array. The default is copy-on-write, since Numba compiles again for a read-only array."""
    start = offset - offset % mmap.ALLOCATIONGRANULARITY
    size = math.prod(shape) * np.dtype(dtype).itemsize
    if size == 0:
        return np.empty(shape, dtype)
    mapping = mmap.mmap(file.fileno(), offset - start + size, offset=start, access=access)
    if access != mmap.ACCESS_COPY:  # dropping a private page would undo changes to it
        _shared_mappings.add(mapping)
    return np.ndarray(shape, dtype, mapping, offset - start)


def temporary_file(folder: Path | None) -> BinaryIO:
    """A file with no name, freed with the last array that maps it, even if the process is killed.

    The default folder is TMPDIR, or else /var/tmp, since /tmp is often held in memory.
    """
    default = None if "TMPDIR" in os.environ or not os.access("/var/tmp", os.W_OK) else "/var/tmp"
    return tempfile.TemporaryFile(dir=folder or default)


class Handle(NamedTuple):
    """A path under Linux's /proc by which the user's other processes on this node can open a file."""

    path: str
    identity: tuple[str, int, int, int]

    @classmethod
    def of(cls, file: BinaryIO) -> "Handle":
        return cls(f"/proc/{os.getpid()}/fd/{file.fileno()}", _identity(os.fstat(file.fileno())))

    def is_accessible(self) -> bool:
        try:
            return _identity(os.stat(self.path)) == self.identity
        except OSError:
            return False


def _identity(status: os.stat_result) -> tuple[str, int, int, int]:
    return socket.gethostname(), status.st_dev, status.st_ino, status.st_nlink


def drop_pages() -> None:
    """Give back the memory that reading mapped arrays has taken. They are read again when next used."""
    if hasattr(mmap, "MADV_DONTNEED"):
        for mapping in list(_shared_mappings):
            mapping.madvise(mmap.MADV_DONTNEED)


def row_ranges(start: int, stop: int, row_bytes: int) -> Iterator[tuple[int, int]]:
    """Cut rows into ranges of about PIECE_BYTES."""
    step = max(PIECE_BYTES // max(row_bytes, 1), 1)
    return ((first, min(first + step, stop)) for first in range(start, stop, step))


def pieces(array: NDArray[Any]) -> Iterator[tuple[tuple[int, ...], NDArray[Any]]]:
    """An array in small contiguous pieces, in C order, each with the index of its first element."""
    if array.nbytes <= PIECE_BYTES or array.ndim == 0:
        yield (0,) * array.ndim, np.require(array, requirements="C")
        return
    for start, stop in row_ranges(0, len(array), array.nbytes // len(array)):
        if stop - start == 1:
            yield from (((start, *corner), piece[None]) for corner, piece in pieces(array[start, ...]))
        else:
            yield (start, *(0,) * (array.ndim - 1)), np.ascontiguousarray(array[start:stop])
        drop_pages()
