"""What a solver or a runner may ask of a backend.

One process, the driver, runs the loop and calls these methods. Functions and arguments must pickle,
and an exception raised anywhere is raised again in the driver.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import closing
from itertools import count, islice
from pathlib import Path
from typing import Any, NamedTuple, Self, TypeVar

from hpcdsge.numerics import Floats
from hpcdsge.parallel.outcome import Outcome

T = TypeVar("T")


class Transfer(NamedTuple):
    """`blocks[target].take(key, blocks[source].give(key))`, where `give` returns a float array."""

    source: int
    target: int
    key: Any


class Blocks(ABC):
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
    def collect(self, method: str, edges: Sequence[int], row_shape: tuple[int, ...]) -> Floats:
        """Join an array of which block b has the rows from `edges[b]` to `edges[b + 1]`.

        `block.method(start, stop, out)` fills `out` with any range of its own rows. Between processes the
        rows go in small pieces to a file that the result maps, so that nobody holds them all.
        """

    @abstractmethod
    def close(self) -> None: ...

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()


class TaskQueue(ABC):
    # How many of the tasks put from now on may be sent to one slot at a time. More than one keeps workers
    # busy while the driver is, but could leave a task waiting behind a long one.
    depth = 1

    @abstractmethod
    def put(
        self, number: int, function: Callable[..., Any], args: tuple[Any, ...], name: tuple[str, ...]
    ) -> None:
        """Start `function(*args)` when a slot is free. A dashboard groups tasks by `name[0]`."""

    @abstractmethod
    def get(self) -> tuple[int, Outcome]:
        """Wait for any task to end, and give the number it was put under."""

    @abstractmethod
    def __len__(self) -> int:
        """How many tasks were put and not yet got."""

    @abstractmethod
    def close(self) -> None:
        """Give up the tasks that are left, without waiting for those that run."""


class Backend(ABC):
    slots: int  # how many tasks or blocks can run at once
    scratch: Path | None = None  # the folder for the files of `collect`; it should be on a disk

    @abstractmethod
    def memory(self) -> int:
        """Bytes available to the blocks of one solve, all together."""

    @abstractmethod
    def blocks(self, factory: Callable[..., Any], arguments: Sequence[tuple[Any, ...]]) -> Blocks:
        """Make a block from each tuple of arguments, spread evenly. Blocks may outnumber slots."""

    @abstractmethod
    def queue(self) -> TaskQueue:
        """A queue for independent tasks whose results may come in any order."""

    def display(self, state: dict[str, Any]) -> None:  # noqa: B027 (only Dask has a dashboard)
        """Show a job's progress on the backend's dashboard."""

    def map(self, function: Callable[..., T], arguments: Iterable[tuple[Any, ...]]) -> Iterator[T]:
        """Run independent tasks, a bounded number ahead of the caller, and yield results in order."""
        name = (getattr(function, "__name__", "task").strip("_"),)
        waiting = enumerate(arguments)
        early: dict[int, Outcome] = {}
        with closing(self.queue()) as queue:
            for turn in count():
                while turn not in early:
                    for number, args in islice(waiting, 2 * self.slots + 1 - len(queue) - len(early)):
                        queue.put(number, function, args, name)
                    if not queue:
                        return
                    number, outcome = queue.get()
                    early[number] = outcome
                yield early.pop(turn).unwrap()
