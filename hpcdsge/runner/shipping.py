"""Using a large result, such as a solution, on many processes without sending it to them."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from hpcdsge.parallel.interface import Backend, Blocks, T, TaskQueue


class ByReference(Backend):
    """Tasks of `map` that take `result` get it from `restore`, which maps its saved part where they run.

    A worker then reads only the pages that its own points fall on.
    """

    def __init__(self, backend: Backend, result: Any, restore: Callable[[], Any]) -> None:
        self._backend, self._result, self._reference = backend, result, _Reference(restore)
        self.slots, self.scratch = backend.slots, backend.scratch

    def memory(self) -> int:
        return self._backend.memory()

    def blocks(self, factory: Callable[..., Any], arguments: Sequence[tuple[Any, ...]]) -> Blocks:
        return self._backend.blocks(factory, arguments)

    def queue(self) -> TaskQueue:
        return self._backend.queue()

    def map(self, function: Callable[..., T], arguments: Iterable[tuple[Any, ...]]) -> Iterator[T]:
        referring = (
            (function, *(self._reference if arg is self._result else arg for arg in args))
            for args in arguments
        )
        return self._backend.map(analysis, referring)


@dataclass(frozen=True)
class _Reference:
    restore: Callable[[], Any]


def analysis(function: Callable[..., T], *args: Any) -> T:
    """The dashboard shows this name."""
    return function(*(arg.restore() if isinstance(arg, _Reference) else arg for arg in args))
