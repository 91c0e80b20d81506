"""When the work of a solve is worth splitting into blocks, and how to split it."""

from itertools import pairwise
from typing import NamedTuple

from hpcdsge.parallel.interface import Backend
from hpcdsge.parallel.local import LocalBackend


class MinimumWork(NamedTuple):
    """The least work for which a block pays on a thread, and on a process, whose messages take far longer.

    Each method measures work in a unit of its own.
    """

    thread: float
    process: float

    def splits(self, work: float, blocks: int | None) -> bool:
        """Whether several processes should share the work, given the option `blocks`."""
        return blocks > 1 if blocks else work >= 2 * self.process

    def block_count(self, work: float, backend: Backend) -> int:
        least = self.thread if isinstance(backend, LocalBackend) else self.process
        return max(min(backend.slots, int(work // least)), 1)


def split_evenly(size: int, count: int) -> list[range]:
    """Split range(size) into at most `count` ranges of nearly equal length, none of them empty."""
    count = min(count, size)
    return [range(*ends) for ends in pairwise(size * part // count for part in range(count + 1))]
