"""Blocks spread over processes: what Dask and MPI have in common."""

import os
import socket
from abc import abstractmethod
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache, partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hpcdsge.numerics import Floats
from hpcdsge.parallel import mapped
from hpcdsge.parallel.interface import Backend, Blocks, Transfer
from hpcdsge.parallel.local import LocalBlocks
from hpcdsge.parallel.outcome import Call, Outcome
from hpcdsge.parallel.references import by_reference
from hpcdsge.parallel.regions import Fill, Regions, Row
from hpcdsge.parallel.shared_files import File, Handle


class MultiprocessBackend(Backend):
    @abstractmethod
    def everywhere(self, call: Call) -> list[Any]:
        """Run a quick call once in every process, even in those that are busy with a task."""

    def sender(self) -> Callable[[Call], Call]:
        are_shared = cache(self.are_shared)

        def sendable(call: Call) -> Call:
            if not mapped.are_in_use():
                return call
            referring, handles = by_reference(call)
            return referring if are_shared(handles) else call

        return sendable

    def can_read_inputs(self, fill: Fill) -> bool:
        return not mapped.are_in_use() or self.are_shared(by_reference(Call(fill, ()))[1])

    def are_shared(self, handles: frozenset[Handle]) -> bool:
        """Whether every process can open some files. If not, the user is told."""
        lacks = [lack for lack in self.everywhere(Call(_lack, (handles,))) if lack] if handles else []
        if lacks:
            self.warn_of_streaming([host for host, _ in lacks], lacks[0][1].folder)
        return not lacks


def _lack(handles: frozenset[Handle]) -> tuple[str, Handle] | None:
    return next(((socket.gethostname(), each) for each in handles if not each.is_accessible()), None)


@dataclass
class Route:
    """One process's share of an exchange. Blocks are numbered within their own process."""

    inside: list[Transfer] = field(default_factory=list)
    incoming: dict[int, list[Transfer]] = field(default_factory=dict)  # by sending process
    outgoing: dict[int, list[Transfer]] = field(default_factory=dict)  # by receiving process


class Host(LocalBlocks):
    """The blocks that one process holds."""

    def pack(self, transfers: Sequence[Transfer]) -> list[Floats]:
        return [np.require(self._blocks[source].give(key), requirements="C") for source, _, key in transfers]

    def unpack(self, route: Route, messages: Sequence[Outcome]) -> int:
        """Finish an exchange, given a message from each of `route.incoming`. Returns the bytes received."""
        self.exchange(route.inside)
        received = 0
        for transfers, message in zip(route.incoming.values(), messages, strict=True):
            for (_, target, key), array in zip(transfers, message.unwrap(), strict=True):
                # Numba would compile a kernel again for an array that is read-only.
                self._blocks[target].take(key, np.require(array, requirements=["A", "W"]))
                received += array.nbytes
        return received

    def write_own(
        self, method: str, edges: Sequence[int], handle: Handle, regions: Regions
    ) -> list[list[int]] | str:
        """Each block's checksums, or this host's name if it cannot open the driver's file."""
        if not handle.is_accessible(os.O_WRONLY):
            return socket.gethostname()
        # Given leave to read, NFS would write whole pages, and undo a neighbour's bytes in them.
        return self._write(method, edges, partial(handle.open, os.O_WRONLY), regions)

    def rows(self, block: int, method: str, start: int, stop: int, regions: Regions) -> list[NDArray[Any]]:
        return regions.computed(getattr(self._blocks[block], method), start, stop)


class MultiprocessBlocks(Blocks):
    """Each process holds consecutive blocks, in proportion to its threads."""

    def __init__(self, count: int, threads: Sequence[int], backend: MultiprocessBackend) -> None:
        self._threads, self._owner = threads, backend
        owner_of_slot = [process for process, slots in enumerate(threads) for _ in range(slots)]
        self._held: dict[int, list[int]] = {}
        self._places: list[tuple[int, int]] = []  # each block's process, and its number there
        for block in range(count):
            process = owner_of_slot[block * len(owner_of_slot) // count]
            self._places.append((process, len(self._held.setdefault(process, []))))
            self._held[process].append(block)
        self.workers = len(self._held)

    @abstractmethod
    def _call_hosts(self, calls: Mapping[int, Call]) -> list[Any]:
        """Run each call at once in its process, with that process's Host as its first argument."""

    @abstractmethod
    def _exchange(self, routes: Mapping[int, Route]) -> list[int]:
        """Have each process fetch its messages from the others and pass them to `Host.unpack`."""

    def _host_constructors(
        self, factory: Callable[..., Any], arguments: Sequence[tuple[Any, ...]]
    ) -> Iterator[dict[int, Call]]:
        """The calls that make the hosts, in rounds. One that carries a mapped array's numbers goes alone."""
        are_shared, together = cache(self._owner.are_shared), {}
        packed: dict[tuple[int, ...], tuple[Call, frozenset[Handle]]] = {}  # like blocks are pickled once
        for process, held in self._held.items():
            own, threads = [arguments[block] for block in held], self._threads[process]
            call, likeness = Call(Host, (factory, own, threads)), (threads, *map(id, own))
            referring, handles = packed[likeness] = packed.get(likeness) or by_reference(call)
            if are_shared(handles):
                together[process] = referring
            else:
                yield {process: call}
                mapped.drop_pages()
        yield together

    def call(self, method: str, *args: Any) -> list[Any]:
        replies = self._call_hosts(dict.fromkeys(self._held, Call(Host.call, (method, *args))))
        return [result for results in replies for result in results]

    def exchange(self, transfers: Sequence[Transfer]) -> None:
        routes: dict[int, Route] = defaultdict(Route)
        for source, target, key in transfers:
            (sender, source), (receiver, target) = self._places[source], self._places[target]
            transfer = Transfer(source, target, key)
            if sender == receiver:
                routes[receiver].inside.append(transfer)
            else:
                routes[receiver].incoming.setdefault(sender, []).append(transfer)
                routes[sender].outgoing.setdefault(receiver, []).append(transfer)
        if routes:
            self.bytes_exchanged += sum(self._exchange(routes))

    def write(self, method: str, edges: Sequence[int], file: File, regions: Regions) -> list[int]:
        """Processes that can open the file write their rows at once. The others then send theirs."""
        handle = Handle.of(file)
        calls = {
            process: Call(Host.write_own, (method, edges[held[0] : held[-1] + 2], handle, regions))
            for process, held in self._held.items()
        }
        replies = dict(zip(calls, self._call_hosts(calls), strict=True))
        hosts = [reply for reply in replies.values() if isinstance(reply, str)]
        if hosts and regions.count * regions.row_bytes > mapped.PIECE_BYTES:
            self._owner.warn_of_streaming(hosts, handle.folder)

        def fetch(process: int, number: int, start: int, stop: int, *outs: NDArray[Any]) -> None:
            (sent,) = self._call_hosts({process: Call(Host.rows, (number, method, start, stop, regions))})
            for out, rows in zip(outs, sent, strict=True):
                out[:] = rows

        checksums = [
            regions.write(os.dup(file.fileno()), partial(fetch, process, number), *edges[block : block + 2])
            if isinstance(replies[process], str)
            else replies[process][number]
            for block, (process, number) in enumerate(self._places)
        ]
        return regions.joined(edges, checksums)

    def collect(self, method: str, edges: Sequence[int], row_shape: tuple[int, ...]) -> Floats:
        regions = Regions.after(0, edges[-1], [Row(row_shape)])
        return regions.in_scratch(self._owner.scratch, partial(self.write, method, edges))[0]
