"""What a solver or a runner may ask of a backend.

There are two kinds of parallel work. *Tasks* are independent function calls, such as the solves of a job or
batches of simulations. *Blocks* are the parts of one solve, such as ranges of a grid: each is an object that
stays in one process and keeps its arrays there between iterations.

One process, the driver, runs the algorithm's loop and calls these methods. Functions and arguments must
pickle, and an exception raised anywhere is raised again in the driver.

Large arrays do not pass through the driver. Blocks write their own rows into a file (`Blocks.write`), and an
array that is mapped from a file goes to a task or a block as a reference to that file. Only where a process
cannot open the file does the driver send or receive the numbers.
"""

import logging
import os
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence, Sized
from contextlib import AbstractContextManager, closing
from functools import partial
from itertools import count, islice, pairwise
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from numpy.typing import NDArray

from hpcdsge.errors import listed
from hpcdsge.numerics import Floats
from hpcdsge.parallel.outcome import Call, Outcome
from hpcdsge.parallel.regions import Copy, Fill, Regions, Row, bytes_of, checksum_of, joined
from hpcdsge.parallel.shared_files import File

log = logging.getLogger(__name__)

T = TypeVar("T")

_BYTES_PER_WRITER = 1 << 23  # the least that is worth a block of its own
_MOST_BYTES_GATHERED = 1 << 25


class Transfer(NamedTuple):
    """One array to copy between blocks, as `blocks[target].take(key, blocks[source].give(key))`.

    `give` returns a float array, and `key` tells both blocks which array is meant.
    """

    source: int
    target: int
    key: Any


class Blocks(AbstractContextManager["Blocks"]):
    """The parts of one solve: objects that stay where they were made until this is closed."""

    workers: int  # how many processes hold them
    bytes_exchanged = 0  # by `exchange` so far, between processes

    @abstractmethod
    def call(self, method: str, *args: Any) -> list[Any]:
        """Run a method of every block at once. The results, which should be small, come in block order."""

    @abstractmethod
    def exchange(self, transfers: Sequence[Transfer]) -> None:
        """Move arrays straight from block to block, not through the driver.

        `give` must not read what `take` writes. One block's `take`s never run at the same time.
        """

    @abstractmethod
    def write(self, method: str, edges: Sequence[int], file: File, regions: Regions) -> list[int]:
        """Have each block write its own rows of some arrays into a file, and return the arrays' CRC-32s.

        `block.method(start, stop, *outs)` must fill an `out` for each array with any range of the block's
        rows, which for block b are those from `edges[b]` to `edges[b + 1]`.
        """

    @abstractmethod
    def collect(self, method: str, edges: Sequence[int], row_shape: tuple[int, ...]) -> Floats:
        """Gather an array whose rows are divided among the blocks.

        Parameters
        ----------
        method : str
            `block.method(start, stop, out)` must fill `out` with any range of the block's own rows.
        edges : sequence of int, (blocks + 1,)
            Block b has the rows from `edges[b]` to `edges[b + 1]`.
        row_shape : tuple of int

        Returns
        -------
        ndarray, (edges[-1], *row_shape)
            With several processes it is mapped from a scratch file that the blocks `write`, and must not be
            changed. A checkpoint or a saved result takes that file over, and does not copy it.
        """

    @abstractmethod
    def close(self) -> None: ...

    def __exit__(self, *exception: object) -> None:
        self.close()


class TaskQueue(ABC):
    # How many of the tasks put from now on may be sent to one slot at a time. More than one keeps workers
    # busy while the driver is, but could leave a task waiting behind a long one.
    depth = 1
    _pending: Sized  # the tasks that were put, and whose outcomes `get` has not yet returned

    @abstractmethod
    def put(self, number: int, call: Call, name: tuple[str, ...]) -> None:
        """Start the call when a slot is free. A dashboard groups tasks by `name[0]`."""

    @abstractmethod
    def get(self) -> tuple[int, Outcome]:
        """Wait for any task to end, and give the number it was put under."""

    def __len__(self) -> int:
        return len(self._pending)

    @abstractmethod
    def close(self) -> None:
        """Cancel the remaining tasks, without waiting for those that are running."""


class Backend(ABC):
    slots: int  # how many tasks or blocks can run at once
    scratch: Path | None = None  # the folder for large arrays; it should be on a disk that all workers see
    has_quick_messages = True  # whether a call of all blocks takes well under a millisecond
    _has_warned = False

    @abstractmethod
    def memory(self) -> int:
        """Bytes available to the blocks of one solve, all together."""

    @abstractmethod
    def blocks(self, factory: Callable[..., Any], arguments: Sequence[tuple[Any, ...]]) -> Blocks:
        """Make a block from each tuple of arguments, spread evenly. Blocks may outnumber slots."""

    @abstractmethod
    def queue(self) -> TaskQueue:
        """A queue for independent tasks whose results may come in any order."""

    def endings(self) -> int:
        """How many workers have left in good order so far, as at their time limit, rather than died."""
        return 0

    def display(self, state: dict[str, Any]) -> None:  # noqa: B027 (only Dask has a dashboard)
        """Show a job's progress on the backend's dashboard."""

    def sender(self) -> Callable[[Call], Call]:
        """A function that puts calls into the form in which they travel best to this backend's workers."""
        return lambda call: call

    def can_read_inputs(self, fill: Fill) -> bool:
        """Whether every worker can open the files from which the function's arrays are mapped."""
        return True

    def warn_of_streaming(self, hosts: Iterable[str], folder: object) -> None:
        """Say, once, that workers on some hosts do not see a folder, or this process's nameless files."""
        if not self._has_warned:
            self._has_warned = True
            log.warning(
                "The workers on %s do not see %s, so their results are streamed through this process, which "
                "is slower. To avoid that, %s on a file system that all nodes share",
                listed(sorted(set(hosts))),
                folder or "this node's temporary files",
                "keep the results" if folder else "give open_backend a scratch= folder",
            )

    def _division(self, fill: Fill, count: int, row_bytes: int) -> list[int]:
        """The edges between the rows that each worker should compute. With one, this process does them."""
        workers = min(count * row_bytes // _BYTES_PER_WRITER, count)
        if workers < 2 or (workers := min(self.slots, workers)) < 2 or not self.can_read_inputs(fill):
            workers = 1
        return [count * block // workers for block in range(workers + 1)]

    def write(self, fill: Fill, file: File, regions: Regions) -> list[int]:
        """Write arrays of which any worker can compute any rows, and return their CRC-32s."""
        edges = self._division(fill, regions.count, regions.row_bytes)
        if len(edges) == 2:
            return regions.write(os.dup(file.fileno()), fill, *edges)
        with self.blocks(_itself, [(fill,)] * (len(edges) - 1)) as blocks:
            return blocks.write("__call__", edges, file, regions)

    def checksum(self, array: NDArray[Any]) -> int:
        """The CRC-32 of a mapped array, of which each worker reads a share."""
        edges = self._division(Copy([array]), array.nbytes, 1)
        if len(edges) == 2:
            return checksum_of(array)
        shares = [bytes_of(array)[start:stop] for start, stop in pairwise(edges)]
        checksums = self.map(checksum_of, ((share,) for share in shares))
        return joined(zip(checksums, map(len, shares), strict=True))

    def tabulate(self, fill: Fill, count: int, rows: Sequence[Row], step: int) -> list[NDArray[Any]]:
        """Arrays of `count` rows, which workers compute `step` rows at a time.

        Large ones are mapped from a scratch file, as by `Blocks.collect`, if the backend `keeps_on_disk`.
        """
        regions = Regions.after(0, count, rows, step)
        if regions.end > _MOST_BYTES_GATHERED and self.keeps_on_disk:
            return regions.in_scratch(self.scratch, partial(self.write, fill))
        arrays, starts = regions.empty(count), range(0, count, step)
        ranges = ((fill, start, min(start + step, count)) for start in starts)
        pieces = self.map(regions.computed, ranges, _name_of(fill))
        for start, outs in zip(starts, pieces, strict=True):
            for array, out in zip(arrays, outs, strict=True):
                array[start : start + step] = out
        return arrays

    @property
    def keeps_on_disk(self) -> bool:
        return True

    def map(
        self, function: Callable[..., T], arguments: Iterable[tuple[Any, ...]], name: str = ""
    ) -> Iterator[T]:
        """Yield `function(*args)` for each of `arguments`, in order. A dashboard shows `name`, or its own.

        At most 2 × slots + 1 tasks are started ahead of the caller, so `arguments` may be a long generator.
        """
        name = name or _name_of(function)
        waiting, sendable = enumerate(arguments), self.sender()
        early: dict[int, Outcome] = {}
        with closing(self.queue()) as queue:
            for turn in count():
                while turn not in early:
                    for number, args in islice(waiting, 2 * self.slots + 1 - len(queue) - len(early)):
                        queue.put(number, sendable(Call(function, args)), (name,))
                    if not queue:
                        return
                    number, outcome = queue.get()
                    early[number] = outcome
                yield early.pop(turn).unwrap()


def _name_of(function: Callable[..., Any]) -> str:
    return getattr(getattr(function, "func", function), "__name__", "task").strip("_")


def _itself(block: T) -> T:
    return block
