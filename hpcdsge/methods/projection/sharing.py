"""When the work of a solve is worth sharing, and its parts."""

from itertools import pairwise
from typing import NamedTuple

from hpcdsge.parallel.interface import Backend
from hpcdsge.parallel.local import LocalBackend


class LeastWork(NamedTuple):
    """What repays a thread, and a process, whose messages take far longer. The unit is the method's."""

    thread: float
    process: float

    def splits(self, work: float, blocks: int | None) -> bool:
        """Whether processes should share it, given the option `blocks`."""
        return blocks > 1 if blocks else work >= 2 * self.process

    def block_count(self, work: float, backend: Backend) -> int:
        least = self.thread if isinstance(backend, LocalBackend) else self.process
        return max(min(backend.slots, int(work // least)), 1)


def divided(size: int, count: int) -> list[range]:
    """At most `count` runs of nearly equal length, none empty."""
    count = min(count, size)
    return [range(*ends) for ends in pairwise(size * part // count for part in range(count + 1))]
