"""Tasks and blocks on the workers of a `distributed` client."""

import logging
import secrets
import time
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError
from contextlib import suppress
from typing import Any

from distributed import Client, Future, KilledWorker, as_completed

from hpcdsge.errors import InputError
from hpcdsge.parallel import allocation
from hpcdsge.parallel.dask import dashboard, endings
from hpcdsge.parallel.dask.blocks import DaskBlocks
from hpcdsge.parallel.interface import Blocks, TaskQueue
from hpcdsge.parallel.multiprocess import MultiprocessBackend
from hpcdsge.parallel.outcome import Call, Outcome, WorkerLostError

log = logging.getLogger(__name__)


class DaskBackend(MultiprocessBackend):
    """Workers may come and go. With none, work waits for one."""

    has_quick_messages = False

    def __init__(self, client: Client) -> None:
        if not isinstance(client, Client) or client.asynchronous:
            raise InputError("client must be a distributed.Client, and not an asynchronous one")
        self.client = client
        self._counted, self._slots = -float("inf"), 1
        # A scheduler that others started may lack this package; jobs run there all the same.
        with suppress(Exception):
            client.run_on_scheduler(dashboard.install)

    @property
    def slots(self) -> int:  # type: ignore[override]
        if time.monotonic() > self._counted + 2:
            self._slots = max(sum(self._threads_by_worker().values()), 1)
            self._counted = time.monotonic()
        return self._slots

    def _threads_by_worker(self) -> dict[str, int]:
        with suppress(OSError):
            if self.client.status == "running":
                return dict(sorted(self.client.nthreads().items()))
        raise ConnectionError("the Dask scheduler has gone")

    def await_workers(self, count: int = 1, patience: float = float("inf")) -> dict[str, int]:
        """The threads of each worker, once there are `count` workers or `patience` seconds have passed."""
        started, has_logged = time.monotonic(), False
        while len(threads := self._threads_by_worker()) < count and time.monotonic() < started + patience:
            if not has_logged and time.monotonic() > started + 5:
                log.info("Waiting for Dask workers: %d of %d are there", len(threads), count)
                has_logged = True
            time.sleep(0.1)
        return threads

    def everywhere(self, call: Call) -> list[Any]:
        self.await_workers()
        return list(self.client.run(Call.run, call, on_error="ignore").values())

    def memory(self) -> int:
        call = Call(allocation.node_memory, ())
        return allocation.total_memory(
            self.everywhere(call) or self.everywhere(call)
        )  # if the last just left

    def endings(self) -> int:
        with suppress(Exception):  # as for the dashboard
            return self.client.run_on_scheduler(endings.count)
        return 0

    def blocks(self, factory: Callable[..., Any], arguments: Sequence[tuple[Any, ...]]) -> Blocks:
        return DaskBlocks(self.client, self.await_workers(), factory, arguments, self)

    def queue(self) -> TaskQueue:
        return _DaskQueue(self.client)

    def display(self, state: dict[str, Any]) -> None:
        if self.client.status == "running":
            self.client.log_event(dashboard.TOPIC, state)


class _DaskQueue(TaskQueue):
    def __init__(self, client: Client) -> None:
        self._client = client
        self._pending: dict[Future, int] = {}
        self._finished = as_completed(loop=client.loop, with_results=True, raise_errors=False)

    def put(self, number: int, call: Call, name: tuple[str, ...]) -> None:
        # Dask cuts a group's name short at a hyphen.
        key = (name[0].replace("-", "_"), *name[1:], secrets.token_hex(6))
        future = self._client.submit(Call.attempt, call, key=key)
        self._pending[future] = number
        self._finished.add(future)

    def get(self) -> tuple[int, Outcome]:
        future, result = next(self._finished)
        number = self._pending.pop(future)
        if isinstance(result, Outcome):
            return number, result
        error = result[1] if isinstance(result, tuple) else result
        if isinstance(error, KilledWorker):
            error = WorkerLostError("every worker that ran this task died; it may need more memory")
        elif isinstance(error, CancelledError):
            error = ConnectionError("the Dask scheduler has gone, or cancelled the work")
        return number, Outcome(error=error)

    def close(self) -> None:
        if self._pending and self._client.status == "running":
            self._client.cancel(list(self._pending))
