"""Blocks spread over processes: what Dask and MPI have in common."""

import math
import mmap
from abc import abstractmethod
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from hpcdsge.numerics import Floats
from hpcdsge.parallel import mapped
from hpcdsge.parallel.interface import Blocks, Transfer
from hpcdsge.parallel.local import LocalBlocks
from hpcdsge.parallel.outcome import Call, Outcome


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

    def rows(self, block: int, method: str, start: int, stop: int, row_shape: tuple[int, ...]) -> Floats:
        out = np.empty((stop - start, *row_shape))
        getattr(self._blocks[block], method)(start, stop, out)
        return out

    def write(
        self, handle: mapped.Handle, method: str, edges: Sequence[int], row_shape: tuple[int, ...]
    ) -> bool:
        """Write every block's rows into the driver's file. Returns False if this process cannot open it."""
        if not handle.is_accessible():
            return False
        row_bytes = 8 * math.prod(row_shape)
        with open(handle.path, "r+b") as file:
            file.seek(edges[0] * row_bytes)
            for block, (first, last) in enumerate(pairwise(edges)):
                for rows in mapped.row_ranges(first, last, row_bytes):
                    file.write(self.rows(block, method, *rows, row_shape).data)
        return True


class MultiprocessBlocks(Blocks):
    """Each process holds consecutive blocks, in proportion to its threads."""

    def __init__(self, count: int, threads: Sequence[int], scratch: Path | None) -> None:
        self._threads, self._scratch = threads, scratch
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
    ) -> dict[int, Call]:
        return {
            process: Call(Host, (factory, [arguments[block] for block in held], self._threads[process]))
            for process, held in self._held.items()
        }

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

    def collect(self, method: str, edges: Sequence[int], row_shape: tuple[int, ...]) -> Floats:
        """Processes on the driver's node write their rows into its file at once; the others send theirs."""
        with mapped.temporary_file(self._scratch) as file:
            handle = mapped.Handle.of(file)
            calls = {
                process: Call(Host.write, (handle, method, edges[held[0] : held[-1] + 2], row_shape))
                for process, held in self._held.items()
            }
            has_written = dict(zip(calls, self._call_hosts(calls), strict=True))
            row_bytes = 8 * math.prod(row_shape)
            for block, (process, number) in enumerate(self._places):
                if not has_written[process]:
                    file.seek(edges[block] * row_bytes)
                    for rows in mapped.row_ranges(edges[block], edges[block + 1], row_bytes):
                        call = Call(Host.rows, (number, method, *rows, row_shape))
                        file.write(self._call_hosts({process: call})[0].data)
            file.flush()
            return mapped.from_file(file, 0, (edges[-1], *row_shape), float, mmap.ACCESS_WRITE)
