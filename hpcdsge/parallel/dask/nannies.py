"""Worker processes on this node, each under a nanny that starts it again if it dies.

Ctrl-C, and SLURM's SIGTERM, reach every process of a group. Workers are born with those signals blocked, so
that this process alone acts on them: it tells the scheduler that they are leaving, and then kills them. No
worker prints a traceback, even while it imports, and no task is blamed for their end.
"""

import asyncio
import logging
import signal
import threading
from collections.abc import Iterable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager, suppress
from typing import Any

from distributed import Nanny

from hpcdsge.parallel.allocation import LOOPBACK
from hpcdsge.parallel.dask.forking import start_tracker

_FAREWELL_SECONDS = 5  # that a scheduler may take to note a worker's leaving


@contextmanager
def running(
    names: Iterable[Any], address: str, blocked: list[signal.Signals], **options: Any
) -> Iterator[tuple[list[Nanny], threading.Event]]:
    """Start a worker for each name, and give their nannies, and an event that is set once all have closed."""
    nannies: list[Nanny] = []
    started: Future[None] = Future()
    stopping: Future[None] = Future()
    closed = threading.Event()

    async def watch() -> None:
        nannies.extend(
            Nanny(
                address,
                name=name,
                protocol="tls",
                dashboard_address=f"{LOOPBACK}:0",
                memory_limit=0,  # Dask cannot spill a solve's arrays; it could only kill their worker
                silence_logs=logging.CRITICAL,  # a closing pool would leave tracebacks of missed heartbeats
                **options,
            )
            for name in names
        )
        async with asyncio.TaskGroup() as group:
            for nanny in nannies:
                group.create_task(nanny.start())
        started.set_result(None)
        await asyncio.gather(*(nanny.finished() for nanny in nannies))

    async def serve() -> None:
        watching = asyncio.create_task(watch())
        await asyncio.wait([watching, asyncio.wrap_future(stopping)], return_when=asyncio.FIRST_COMPLETED)
        watching.cancel()
        (error,) = await asyncio.gather(watching, return_exceptions=True)
        await asyncio.gather(*map(_stop, nannies), return_exceptions=True)
        if error is not None and not started.done():
            started.set_exception(error.exceptions[0] if isinstance(error, ExceptionGroup) else error)

    def main() -> None:
        signal.pthread_sigmask(signal.SIG_BLOCK, blocked)  # threads and processes inherit the mask
        try:
            asyncio.run(serve())
        finally:
            closed.set()

    start_tracker()
    threading.Thread(target=main, daemon=True).start()
    try:
        started.result()
        yield nannies, closed
    finally:
        stopping.set_result(None)
        closed.wait()


async def _stop(nanny: Nanny) -> None:
    """Dask would wait for the running task, which another worker may by then be doing."""
    if nanny.process is not None and (process := nanny.process.process) is not None:
        nanny.close_gracefully()  # so it starts no other
        if nanny.worker_address:
            with suppress(OSError, RuntimeError):
                farewell = nanny.scheduler.unregister(
                    address=nanny.worker_address, stimulus_id="hpcdsge-ending", expected=True, close=False
                )
                await asyncio.wait_for(farewell, _FAREWELL_SECONDS)
        with suppress(ValueError):  # it has just ended by itself
            await process.kill()
            await process.join()
    await nanny.close()
