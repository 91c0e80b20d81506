"""What a solver or a runner may ask of a backend.

One process, the driver, runs the loop and calls these methods. Functions and arguments must pickle,
and an exception raised anywhere is raised again in the driver.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple, Self, TypeVar

from hpcdsge.numerics import Floats

T = TypeVar("T")


class Transfer(NamedTuple):
    """`blocks[target].take(key, blocks[source].give(key))`, where `give` returns a float array."""

    source: int
    target: int
    key: Any


class Blocks(ABC):
    """The parts of one solve: objects that stay where they were made until this is closed."""

    workers: int  # how many processes hold them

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
        rows travel in small pieces to a file that the result maps, so that nobody holds them all.
        """

    @abstractmethod
    def close(self) -> None: ...

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()


class Backend(ABC):
    slots: int  # how many tasks or blocks can run at once

    @abstractmethod
    def memory(self) -> int:
        """Bytes available to the blocks of one solve, all together."""

    @abstractmethod
    def map(self, function: Callable[..., T], arguments: Iterable[tuple[Any, ...]]) -> Iterator[T]:
        """Run independent tasks, a bounded number ahead of the caller, and yield results in order."""

    @abstractmethod
    def blocks(self, factory: Callable[..., Any], arguments: Sequence[tuple[Any, ...]]) -> Blocks:
        """Make a block from each tuple of arguments, spread evenly. Blocks may outnumber slots."""
