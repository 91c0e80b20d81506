"""Memory-mapped arrays, for results too large for any one process to hold."""

import math
import mmap
import os
import resource
import sys
import weakref
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any, BinaryIO, NamedTuple

import numpy as np
from numpy.typing import DTypeLike, NDArray

from hpcdsge.numerics import Dataset
from hpcdsge.parallel.shared_files import Handle, ScratchFile

PIECE_BYTES = 1 << 22
# Without this flag Linux refuses a private mapping that is larger than its memory.
_NO_RESERVE = getattr(mmap, "MAP_NORESERVE", 0x4000 if sys.platform == "linux" else 0)


class Origin(NamedTuple):
    """Where a mapped array lies."""

    handle: Handle
    offset: int
    checksum: int | None = None  # its CRC-32, if that was noted when it was written
    scratch: ScratchFile | None = None  # the file, if it lasts only as long as something refers to it


class _Mapping(mmap.mmap):
    origin: Origin
    address: int  # of the array's first byte
    nbytes: int
    is_unchanged: bool  # dropping a page of a private mapping would undo changes to it


_mappings: weakref.WeakValueDictionary[int, _Mapping] = weakref.WeakValueDictionary()


def from_file(
    file: BinaryIO,
    offset: int,
    shape: tuple[int, ...],
    dtype: DTypeLike,
    access: int = mmap.ACCESS_COPY,
    checksum: int | None = None,
) -> NDArray[Any]:
    """Map an array. The default is copy-on-write, since Numba compiles again for a read-only array."""
    start = offset - offset % mmap.ALLOCATIONGRANULARITY
    size = math.prod(shape) * np.dtype(dtype).itemsize
    if size == 0:
        return np.empty(shape, dtype)
    _allow_another_file()
    is_private = access == mmap.ACCESS_COPY
    how = {"flags": mmap.MAP_PRIVATE | _NO_RESERVE} if is_private else {"access": access}
    mapping = _Mapping(file.fileno(), offset - start + size, offset=start, **how)
    array = np.ndarray(shape, dtype, mapping, offset - start)
    mapping.origin = Origin(Handle.of(file), offset, checksum)
    mapping.address, mapping.nbytes, mapping.is_unchanged = array.ctypes.data, size, not is_private
    _mappings[id(mapping)] = mapping
    return array


def _allow_another_file() -> None:
    """Each mapping keeps a descriptor, and a result may have more arrays than the usual limit of those."""
    limit, most = resource.getrlimit(resource.RLIMIT_NOFILE)
    if 0 < limit < 2 * len(_mappings):
        with suppress(OSError, ValueError):
            resource.setrlimit(
                resource.RLIMIT_NOFILE, (min(2 * limit, most) if most > 0 else 2 * limit, most)
            )


def from_scratch(
    file: ScratchFile, offset: int, shape: tuple[int, ...], dtype: DTypeLike, checksum: int | None = None
) -> NDArray[Any]:
    """Map an array that keeps its file in being. Its checksum holds only if nothing changes it."""
    with open(file.reopen(), "r+b") as opened:
        array = from_file(opened, offset, shape, dtype, mmap.ACCESS_WRITE)
    if (mapping := _mapping_of(array)) is not None:
        mapping.origin = Origin(Handle.of(file), offset, checksum, file)
    return array


def from_handle(handle: Handle, offset: int, shape: tuple[int, ...], dtype: DTypeLike) -> NDArray[Any]:
    """Map an array that another process has lent to this one, only to be read."""
    with open(handle.open(os.O_RDONLY), "rb") as file:
        array = from_file(file, offset, shape, dtype)
    if (mapping := _mapping_of(array)) is not None:
        mapping.origin, mapping.is_unchanged = Origin(handle, offset), True
    return array


def origin_of(array: NDArray[Any]) -> Origin | None:
    """Where an array lies, if it is a large mapped array or a contiguous part of one."""
    mapping = _mapping_of(array)
    if mapping is None or mapping.nbytes <= PIECE_BYTES or not array.flags.c_contiguous or not array.size:
        return None
    if array.nbytes == mapping.nbytes:
        return mapping.origin
    offset = mapping.origin.offset + array.ctypes.data - mapping.address
    return mapping.origin._replace(offset=offset, checksum=None)


def _mapping_of(array: Any) -> _Mapping | None:
    while isinstance(array, np.ndarray):
        array = array.base
    return array if isinstance(array, _Mapping) else None


def _in_use() -> list[_Mapping]:
    return [mapping for reference in _mappings.valuerefs() if (mapping := reference()) is not None]


def are_in_use() -> bool:
    """Whether this process has any large array mapped."""
    return any(mapping.nbytes > PIECE_BYTES for mapping in _in_use())


def with_axes(dataset: Dataset, axes: Mapping[str, Any]) -> Dataset:
    """Add coordinates. A large mapped one gets no index, since that would be a copy of it in memory."""
    import xarray as xr

    for name, axis in axes.items():
        is_mapped = origin_of(axis) is not None
        dataset = dataset.assign_coords(xr.Coordinates({name: axis}, {}) if is_mapped else {name: axis})
    return dataset


def drop_pages() -> None:
    """Give back the memory that reading mapped arrays has taken. They are read again when next used."""
    if hasattr(mmap, "MADV_DONTNEED"):
        for mapping in _in_use():
            if mapping.is_unchanged:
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
