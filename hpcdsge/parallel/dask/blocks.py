"""Blocks in Dask actors. Calls go straight to the workers, and messages from worker to worker."""

import asyncio
import secrets
from collections.abc import Awaitable, Callable, Mapping, Sequence
from typing import Any

from distributed import Client, get_worker
from distributed.protocol import to_serialize

from hpcdsge.parallel.multiprocess import Host, MultiprocessBackend, MultiprocessBlocks, Route
from hpcdsge.parallel.outcome import Call, Outcome, WorkerLostError, attempt

ActorAddress = tuple[str, str]  # a worker's address, and an actor's key there


async def _send(rpc: Any, place: ActorAddress, method: str, call: Call) -> Outcome:
    """Call an actor. Dask's own handles would go by way of the scheduler, or need a client on each worker."""
    address, key = place
    try:
        reply = await rpc(address).actor_execute(actor=key, function=method, args=[to_serialize(call)])
    except OSError as error:
        cause = f"the worker at {address} has died, or is on a network that others cannot reach ({error})"
        return Outcome(error=WorkerLostError(cause))
    return reply["result"] if reply["status"] == "OK" else Outcome(error=reply["exception"])


class _Actor:
    """Holds a Host. Dask runs plain methods on a thread, and coroutines on the worker's event loop."""

    host: Host

    def make(self, constructor: Call) -> Outcome:
        return attempt(lambda: setattr(self, "host", constructor.run()))

    def run(self, call: Call) -> Outcome:
        return call.attempt(self.host)

    async def run_now(self, call: Call) -> Outcome:
        return self.run(call)

    async def exchange(self, call: Call) -> Outcome:
        route, senders = call.args
        rpc = get_worker().rpc
        messages = await asyncio.gather(
            *(
                _send(rpc, sender, "run_now", Call(Host.pack, (transfers,)))
                for sender, transfers in zip(senders, route.incoming.values(), strict=True)
            )
        )
        return attempt(call.function, self.host, route, messages)


class DaskBlocks(MultiprocessBlocks):
    def __init__(
        self,
        client: Client,
        threads_by_worker: Mapping[str, int],
        factory: Callable[..., Any],
        arguments: Sequence[tuple[Any, ...]],
        backend: MultiprocessBackend,
    ) -> None:
        super().__init__(len(arguments), list(threads_by_worker.values()), backend)
        self._client, addresses = client, list(threads_by_worker)
        self._actors = {
            process: (addresses[process], f"blocks-{secrets.token_hex(8)}") for process in self._held
        }
        # The scheduler frees an actor when its future goes, as it does if this process dies.
        self._futures = [
            client.submit(_Actor, key=key, actor=True, workers=[address])
            for address, key in self._actors.values()
        ]
        try:
            client.sync(self._await_unless_lost, self._await_actors())
            for constructors in self._host_constructors(factory, arguments):
                self._call_hosts(constructors, "make")
        except BaseException:
            self.close()
            raise

    async def _await_actors(self) -> None:
        while any(future.status == "pending" for future in self._futures):
            await asyncio.sleep(0.005)
        for future in self._futures:
            if future.status == "error":
                await future

    async def _await_unless_lost(self, work: Awaitable[Any]) -> Any:
        """Await work, unless a worker leaves first: Dask would go on trying to reach it."""
        task = asyncio.ensure_future(work)
        try:
            while not (await asyncio.wait([task], timeout=1))[0] or task.exception():
                present = await self._client.scheduler.ncores() if self._client.status == "running" else ()
                for address, _ in self._actors.values():
                    if address not in present:
                        raise WorkerLostError(f"the worker at {address} died while it held part of a solve")
                if task.done():
                    break
            return task.result()
        finally:
            task.cancel()

    def _call_hosts(self, calls: Mapping[int, Call], method: str = "run") -> list[Any]:
        async def ask() -> list[Outcome]:
            rpc = self._client.rpc
            return await asyncio.gather(*(_send(rpc, self._actors[p], method, calls[p]) for p in calls))

        return [outcome.unwrap() for outcome in self._client.sync(self._await_unless_lost, ask())]

    def _exchange(self, routes: Mapping[int, Route]) -> list[int]:
        calls = {
            process: Call(Host.unpack, (route, [self._actors[sender] for sender in route.incoming]))
            for process, route in routes.items()
            if route.inside or route.incoming
        }
        return self._call_hosts(calls, "exchange")

    def close(self) -> None:
        for future in self._futures:
            future.release()
        self._futures = []
