"""Filling arrays in a file, a piece at a time, from many processes.

The driver makes room for contiguous arrays whose rows are divided among blocks. Each block writes its own
byte ranges and returns their checksums, from which the driver computes those of the whole arrays.
"""

import math
import os
import zlib
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hpcdsge.parallel import mapped
from hpcdsge.parallel.shared_files import File, ScratchFile

Fill = Callable[..., None]  # `fill(start, stop, *outs)` puts those rows of each array into its `out`

_ALIGNMENT = 64
_POLYNOMIAL, _ONE = 0xEDB88320, 1 << 31  # CRC-32's, with the bits of a polynomial in zlib's order


class Row(NamedTuple):
    """What one row of an array is."""

    shape: tuple[int, ...] = ()
    dtype: str = np.dtype(float).str

    @property
    def nbytes(self) -> int:
        return math.prod(self.shape) * np.dtype(self.dtype).itemsize


@dataclass(frozen=True)
class Regions:
    """Where some arrays, all with `count` rows, lie in a file."""

    count: int
    rows: Sequence[Row]
    offsets: Sequence[int]
    step: int | None = None  # how many rows to compute at a time, if it matters
    is_durable: bool = False  # whether each writer flushes its bytes to disk
    is_checked: bool = True  # if not, the checksums are left at zero

    @classmethod
    def after(cls, end: int, count: int, rows: Sequence[Row], step: int | None = None) -> "Regions":
        """One array after another, beyond the first `end` bytes."""
        offsets = []
        for row in rows:
            offsets.append(aligned(end))
            end = offsets[-1] + count * row.nbytes
        return cls(count, rows, offsets, step)

    @cached_property
    def row_bytes(self) -> int:
        return sum(row.nbytes for row in self.rows)

    @property
    def rows_at_once(self) -> int:
        return self.step or max(mapped.PIECE_BYTES // max(self.row_bytes, 1), 1)

    @property
    def end(self) -> int:
        return self.offsets[-1] + self.count * self.rows[-1].nbytes

    def empty(self, count: int) -> list[NDArray[Any]]:
        return [np.empty((count, *row.shape), row.dtype) for row in self.rows]

    def write(self, descriptor: int, fill: Fill, start: int, stop: int) -> list[int]:
        """Write some rows of every array, and return their checksums. This closes the descriptor."""
        try:
            step = self.rows_at_once
            buffers, checksums = self.empty(min(step, stop - start)), [0] * len(self.rows)
            for first in range(start, stop, step):
                outs = [buffer[: stop - first] for buffer in buffers]
                fill(first, min(first + step, stop), *outs)
                for number, (out, row) in enumerate(zip(outs, self.rows, strict=True)):
                    content = bytes_of(out).data
                    if self.is_checked:
                        checksums[number] = zlib.crc32(content, checksums[number])
                    write_at(descriptor, content, self.offsets[number] + first * row.nbytes)
                mapped.drop_pages()
            if self.is_durable:
                os.fsync(descriptor)
            return checksums
        finally:
            os.close(descriptor)  # NFS sends the bytes now, and may only now find the disk full

    def joined(self, edges: Sequence[int], checksums: Sequence[Sequence[int]]) -> list[int]:
        """Each array's checksum, from those of the blocks whose rows lie between `edges`."""
        counts = [stop - start for start, stop in pairwise(edges)]
        return [
            joined((own[number], count * row.nbytes) for own, count in zip(checksums, counts, strict=True))
            for number, row in enumerate(self.rows)
        ]

    def computed(self, fill: Fill, start: int, stop: int) -> list[NDArray[Any]]:
        outs = self.empty(stop - start)
        fill(start, stop, *outs)
        return outs

    def in_scratch(
        self, folder: Path | None, write: Callable[[File, "Regions"], list[int]]
    ) -> list[NDArray[Any]]:
        """Have the arrays written into a new scratch file, and map them."""
        # A file with no name cannot become part of a saved one, so nothing would read its checksums.
        file, is_checked = ScratchFile(folder, self.end), folder is not None
        checksums = write(file, replace(self, is_checked=is_checked))
        return [
            mapped.from_scratch(
                file, offset, (self.count, *row.shape), row.dtype, own if is_checked else None
            )
            for offset, row, own in zip(self.offsets, self.rows, checksums, strict=True)
        ]


@dataclass(frozen=True)
class Copy:
    """A Fill whose rows are the bytes of some contiguous arrays of one size."""

    arrays: Sequence[NDArray[Any]]

    def __call__(self, start: int, stop: int, *outs: NDArray[Any]) -> None:
        for array, out in zip(self.arrays, outs, strict=True):
            out[:] = bytes_of(array)[start:stop]

    def to(self, offsets: Sequence[int], is_durable: bool = False) -> Regions:
        rows = [Row((), "u1")] * len(offsets)
        return Regions(self.arrays[0].nbytes, rows, offsets, mapped.PIECE_BYTES // 4, is_durable)


def checksum_of(array: NDArray[Any]) -> int:
    checksum = 0
    for _, piece in mapped.pieces(array):
        checksum = zlib.crc32(bytes_of(piece).data, checksum)
    return checksum


def aligned(offset: int) -> int:
    return -(-offset // _ALIGNMENT) * _ALIGNMENT


def bytes_of(array: NDArray[Any]) -> NDArray[np.uint8]:
    return array.reshape(-1).view(np.uint8)


def write_at(descriptor: int, content: memoryview, offset: int) -> None:
    while content:  # a disk that fills takes some of the bytes, and refuses the next
        written = os.pwrite(descriptor, content, offset)
        content, offset = content[written:], offset + written


def joined(parts: Iterable[tuple[int, int]]) -> int:
    """The CRC-32 of some runs of bytes in turn, from each one's CRC-32 and length: zlib's `crc32_combine`."""
    whole = 0
    for checksum, length in parts:
        whole = checksum ^ (_product(whole, _power(8 * length)) if whole else 0)
    return whole


def _product(a: int, b: int) -> int:
    """Of two polynomials over GF(2), modulo CRC-32's."""
    product = 0
    for bit in range(31, -1, -1):
        product ^= b if a >> bit & 1 else 0
        b = b >> 1 ^ (_POLYNOMIAL if b & 1 else 0)
    return product


@lru_cache(maxsize=1024)
def _power(exponent: int) -> int:
    """x to a power, modulo CRC-32's polynomial."""
    if exponent < 32:
        return _ONE >> exponent
    return _product(_power(exponent // 2), _power(exponent - exponent // 2))
