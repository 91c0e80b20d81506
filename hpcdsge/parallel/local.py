"""The backend of one process. Compiled kernels release the GIL, so threads run them in parallel."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, CancelledError, Future, ThreadPoolExecutor, wait
from contextvars import copy_context
from typing import Any

import numpy as np

from hpcdsge import resources
from hpcdsge.errors import InputError
from hpcdsge.numerics import Floats
from hpcdsge.parallel import allocation
from hpcdsge.parallel.interface import Backend, Blocks, T, TaskQueue, Transfer
from hpcdsge.parallel.outcome import Call, Outcome
from hpcdsge.parallel.regions import Regions
from hpcdsge.parallel.shared_files import File


class LocalBackend(Backend):
    def __init__(self, threads: int | None = None) -> None:
        self.slots = threads or allocation.cores()

    def memory(self) -> int:
        return resources.memory()

    @property
    def keeps_on_disk(self) -> bool:
        return self.scratch is not None

    def blocks(self, factory: Callable[..., Any], arguments: Sequence[tuple[Any, ...]]) -> Blocks:
        return LocalBlocks(factory, arguments, self.slots)

    def queue(self) -> TaskQueue:
        return ThreadQueue(self.slots) if self.slots > 1 else _SerialQueue()

    def map(
        self, function: Callable[..., T], arguments: Iterable[tuple[Any, ...]], name: str = ""
    ) -> Iterator[T]:
        if self.slots == 1:
            return (function(*args) for args in arguments)
        return super().map(function, arguments, name)


def given_or_local(backend: Backend | None) -> Backend:
    """Check a user's `backend=` argument. None means this process's threads."""
    if backend is None:
        return LocalBackend()
    if not isinstance(backend, Backend):
        name = backend if isinstance(backend, str) else "dask"
        raise InputError(
            f"backend must be an open backend, not {backend!r}; write: "
            f'with hpcdsge.open_backend("{name}") as backend: ...'
        )
    return backend


class _SerialQueue(TaskQueue):
    """Runs each task when its result is asked for. A thread would only contend with the caller."""

    def __init__(self) -> None:
        self._pending: deque[tuple[int, Call]] = deque()

    def put(self, number: int, call: Call, name: tuple[str, ...]) -> None:
        self._pending.append((number, call))

    def get(self) -> tuple[int, Outcome]:
        number, call = self._pending.popleft()
        return number, call.attempt()

    def close(self) -> None:
        self._pending.clear()


class ThreadQueue(TaskQueue):
    def __init__(self, threads: int) -> None:
        self._pool = ThreadPoolExecutor(threads)
        self._pending: dict[Future[Outcome], int] = {}

    def put(self, number: int, call: Call, name: tuple[str, ...] = ()) -> None:
        # The caller's context says where a task's warnings and progress go.
        self._pending[self._pool.submit(copy_context().run, call.attempt)] = number

    def has_result(self, timeout: float | None) -> bool:
        return bool(wait(self._pending, timeout, FIRST_COMPLETED).done)

    def get(self) -> tuple[int, Outcome]:
        future = wait(self._pending, None, FIRST_COMPLETED).done.pop()
        return self._pending.pop(future), future.result()

    def close(self) -> None:
        self._pool.shutdown(wait=False, cancel_futures=True)


class LocalBlocks(Blocks):
    workers = 1
    _is_closed = False

    def __init__(
        self, factory: Callable[..., Any], arguments: Sequence[tuple[Any, ...]], threads: int
    ) -> None:
        self._pool = ThreadPoolExecutor(threads) if min(threads, len(arguments)) > 1 else None
        self._blocks = self._each(lambda index: factory(*arguments[index]), len(arguments))

    def _each(self, work: Callable[[int], T], count: int) -> list[T]:
        return list((self._pool.map if self._pool else map)(work, range(count)))

    def call(self, method: str, *args: Any) -> list[Any]:
        return self._each(lambda index: getattr(self._blocks[index], method)(*args), len(self._blocks))

    def exchange(self, transfers: Sequence[Transfer]) -> None:
        def receive(index: int) -> None:
            for source, target, key in transfers:
                if target == index:
                    self._blocks[target].take(key, self._blocks[source].give(key))

        if transfers:
            self._each(receive, len(self._blocks))

    def write(self, method: str, edges: Sequence[int], file: File, regions: Regions) -> list[int]:
        return regions.joined(edges, self._write(method, edges, lambda: os.dup(file.fileno()), regions))

    def _write(
        self, method: str, edges: Sequence[int], opener: Callable[[], int], regions: Regions
    ) -> list[list[int]]:
        def write(index: int) -> list[int]:
            def fill(*rows: Any) -> None:
                if self._is_closed:  # by Ctrl-C or another block's error, and a share can take minutes
                    raise CancelledError
                getattr(self._blocks[index], method)(*rows)

            return regions.write(opener(), fill, edges[index], edges[index + 1])

        return self._each(write, len(self._blocks))

    def collect(self, method: str, edges: Sequence[int], row_shape: tuple[int, ...]) -> Floats:
        whole = np.empty((edges[-1], *row_shape))

        def fill(index: int) -> None:
            start, stop = edges[index], edges[index + 1]
            getattr(self._blocks[index], method)(start, stop, whole[start:stop])

        self._each(fill, len(self._blocks))
        return whole

    def close(self) -> None:
        self._is_closed = True
        if self._pool:
            self._pool.shutdown()
        self._blocks = []
