"""Rows wait in a temporary file, because the shapes of their arrays are not known until the last has come."""

from __future__ import annotations

import math
import os
from array import array
from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import accumulate, pairwise
from typing import Any, BinaryIO, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hpcdsge.parallel import mapped


class Field(NamedTuple):
    shape: tuple[int, ...]
    dtype: np.dtype

    @property
    def nbytes(self) -> int:
        return math.prod(self.shape) * self.dtype.itemsize


class Spool:
    def __init__(self, file: BinaryIO) -> None:
        self.file = file
        self._waiting: dict[Records, list[bytes]] = {}
        self._bytes = 0

    def add(self, records: Records, row: int, record: bytes) -> None:
        records.rows.append(row)
        self._waiting.setdefault(records, []).append(record)
        self._bytes += len(record)
        if self._bytes > mapped.PIECE_BYTES:
            self.flush()

    def flush(self) -> None:
        for records, block in self._waiting.items():
            records.write(block)
        self.file.flush()
        self._waiting, self._bytes = {}, 0


class Records:
    """Rows with the same fields. A block of them lies field by field, so that one field reads quickly."""

    def __init__(self, fields: Sequence[Field], file: BinaryIO) -> None:
        self.fields, self._file = fields, file
        self.rows = array("q")  # their numbers, in rising order
        self._edges = [0, *accumulate(field.nbytes for field in fields)]  # of the fields in a record
        self._firsts, self._offsets = array("q", [0]), array("q")  # of each block, in `rows` and in the file

    def write(self, block: list[bytes]) -> None:
        self._firsts.append(self._firsts[-1] + len(block))
        self._offsets.append(self._file.tell())
        table = np.ndarray((len(block), self._edges[-1]), np.uint8, b"".join(block))
        for start, stop in pairwise(self._edges):
            self._file.write(table[:, start:stop].tobytes())

    def read(self, index: int, start: int, stop: int) -> Iterator[tuple[NDArray[Any], NDArray[Any]]]:
        """The numbers of the rows in a range, and one field's values in them, a block at a time."""
        field, first, last = self.fields[index], bisect_left(self.rows, start), bisect_left(self.rows, stop)
        while first < last:
            block = bisect_right(self._firsts, first) - 1
            low, high = self._firsts[block : block + 2]
            end = min(last, high)
            offset = self._offsets[block] + (high - low) * self._edges[index] + (first - low) * field.nbytes
            content = os.pread(self._file.fileno(), (end - first) * field.nbytes, offset)
            yield (
                np.array(self.rows[first:end]),
                np.ndarray((end - first, *field.shape), field.dtype, content),
            )
            first = end


@dataclass(frozen=True)
class Spooled:
    """A field of all the rows as one array, which reads from the spool only the part that is asked for.

    It has as much of an array's interface as `mapped.pieces` needs.
    """

    sources: Sequence[tuple[Records, int]]  # each with the field's index there
    field: Field  # large enough for every row
    fill: Any  # for what a row lacks
    leading: tuple[int, ...]  # the shape in which the rows are arranged
    start: int = 0  # the first row

    @property
    def shape(self) -> tuple[int, ...]:
        return *self.leading, *self.field.shape

    @property
    def dtype(self) -> np.dtype:
        return self.field.dtype

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def nbytes(self) -> int:
        return math.prod(self.leading) * self.field.nbytes

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, key: Any) -> Any:
        """`key` is `start:stop` or `index, ...`."""
        if not self.leading:
            return np.asarray(self)[key]
        first, count = (key.start, (key.stop - key.start,)) if isinstance(key, slice) else (key[0], ())
        start = self.start + first * math.prod(self.leading[1:])
        return Spooled(self.sources, self.field, self.fill, (*count, *self.leading[1:]), start)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> NDArray[Any]:
        whole = np.full((math.prod(self.leading), *self.field.shape), self.fill, self.dtype)
        for records, index in self.sources:
            for rows, values in records.read(index, self.start, self.start + len(whole)):
                whole[rows - self.start, *map(slice, values.shape[1:])] = values
        return whole.reshape(self.shape)
