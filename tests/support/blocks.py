"""Work whose right answer is known, for trying a backend. Run as a module, it tries the MPI backend."""

import os
import socket
import sys
import time
from itertools import pairwise

import numpy as np
import pytest

from hpcdsge.errors import InputError
from hpcdsge.parallel import open_backend
from hpcdsge.parallel.interface import Transfer

WIDTH = 3


class Strip:
    """Rows of an array, which `shift` replaces with the rows that were taken."""

    def __init__(self, start, stop, width=WIDTH):
        if stop < start:
            raise InputError("a strip cannot end before it starts", "strips.toml", 7)
        self.start = start
        self.values = np.arange(start * width, stop * width, dtype=float).reshape(-1, width)
        self.taken = np.full_like(self.values, np.nan)

    def give(self, key):
        row, _, count = key
        if count < 0:
            raise ValueError("nothing to give")
        return self.values[row - self.start :][:count]

    def take(self, key, rows):
        assert rows.flags.writeable
        _, row, count = key
        self.taken[row - self.start :][:count] = rows

    def shift(self, addend):
        self.values = self.taken + addend
        return self.start, os.getpid()

    def fill(self, start, stop, out):
        out[:] = self.values[start - self.start : stop - self.start]

    def echo(self, value):
        return value

    def fail_from(self, row):
        if self.start >= row:
            raise ZeroDivisionError(f"strip {self.start}")


def square(number, seconds=0.0):
    time.sleep(seconds)
    if number < 0:
        raise InputError("a negative number", "numbers.txt", 3)
    return number**2, os.getpid()


def rotation(edges, distance):
    """The transfers that move every row `distance` rows on, round the end."""
    rows = np.arange(edges[-1])
    owner = np.searchsorted(edges, rows, "right") - 1
    return [
        Transfer(int(owner[row]), int(owner[to]), (int(row), int(to), 1))
        for row, to in zip(rows, np.roll(rows, -distance), strict=True)
    ]


def check_blocks(backend, processes):
    edges = [0, 3, 4, 11, 13, 23]
    expected = np.arange(23.0 * WIDTH).reshape(-1, WIDTH)
    with backend.blocks(Strip, list(pairwise(edges))) as blocks:
        crossing = 0
        for distance in (1, 12):  # a thin halo, then distant slabs
            transfers = rotation(edges, distance)
            blocks.exchange(transfers)
            starts, owners = zip(*blocks.call("shift", 0.5), strict=True)
            expected = np.roll(expected, distance, axis=0) + 0.5
            crossing += sum(owners[source] != owners[target] for source, target, _ in transfers)
        assert list(starts) == edges[:-1]
        assert blocks.workers == len(set(owners)) == processes
        assert blocks.bytes_exchanged == 8 * WIDTH * crossing
        np.testing.assert_array_equal(blocks.collect("fill", edges, (WIDTH,)), expected)
        assert blocks.call("echo", [(len, 1), {"a": [2]}]) == 5 * [[(len, 1), {"a": [2]}]]


def check_tasks(backend, processes):
    results = list(backend.map(square, ((number, 0.02 * (number % 3)) for number in range(30))))
    assert [value for value, _ in results] == [number**2 for number in range(30)]
    assert len({process for _, process in results}) == processes
    assert list(backend.map(square, [])) == []
    assert backend.memory() > 1e8


def check_errors(backend):
    """Each error reaches the driver as itself, and leaves the backend fit for more work."""
    with pytest.raises(InputError, match=r"numbers\.txt, line 3: a negative number"):
        list(backend.map(square, [(1,), (-1,), (2, 0.1), (3, 0.1)]))
    with pytest.raises(InputError, match=r"strips\.toml, line 7"):
        backend.blocks(Strip, [(0, 2), (2, 4), (4, 3)])
    with backend.blocks(Strip, [(0, 2), (2, 4), (4, 6)]) as blocks:
        with pytest.raises(ZeroDivisionError, match="strip 4"):
            blocks.call("fail_from", 4)
        with pytest.raises(ValueError, match="nothing to give"):
            blocks.exchange([Transfer(2, 0, (4, 0, -1)), Transfer(0, 2, (0, 4, 1))])
        assert blocks.call("echo", 1) == [1, 1, 1]
    assert [value for value, _ in backend.map(square, [(4,), (5,)])] == [16, 25]


if __name__ == "__main__":
    from tests.support import blocks  # by this name the other ranks can unpickle what is in it

    if os.environ.get("PMI_RANK") == "1":  # so that one rank sends its rows, as from another node
        socket.gethostname = lambda: "elsewhere"
    with open_backend("mpi", threads=int(sys.argv[2])) as backend:
        blocks.check_blocks(backend, int(sys.argv[1]))
        blocks.check_tasks(backend, int(sys.argv[1]))
        blocks.check_errors(backend)
        print("all is well")
