"""Blocks spread over processes: what Dask and MPI have in common."""

import math
from abc import abstractmethod
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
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
    """One process's share of an exchange. Blocks go by their numbers within their own process."""

    inside: list[Transfer] = field(default_factory=list)
    incoming: dict[int, list[Transfer]] = field(default_factory=dict)  # by the process that gives
    outgoing: dict[int, list[Transfer]] = field(default_factory=dict)  # by the process that takes


class Host(LocalBlocks):
    """The blocks that one process holds."""

    def give(self, transfers: Sequence[Transfer]) -> list[Floats]:
        return [np.require(self._blocks[source].give(key), requirements="C") for source, _, key in transfers]

    def take(self, route: Route, parcels: Sequence[Outcome]) -> int:
        """Finish an exchange with what each of `route.incoming` gave. Returns the bytes received."""
        self.exchange(route.inside)
        received = 0
        for transfers, parcel in zip(route.incoming.values(), parcels, strict=True):
            for (_, target, key), array in zip(transfers, parcel.unwrap(), strict=True):
                # Numba would compile a kernel again for an array that is read-only.
                self._blocks[target].take(key, np.require(array, requirements=["A", "W"]))
                received += array.nbytes
        return received

    def rows(self, block: int, method: str, start: int, stop: int, row_shape: tuple[int, ...]) -> Floats:
        out = np.empty((stop - start, *row_shape))
        getattr(self._blocks[block], method)(start, stop, out)
        return out


class SpreadBlocks(Blocks):
    """Each process holds a run of neighbouring blocks, in proportion to its threads."""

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
    def _ask(self, calls: Mapping[int, Call]) -> list[Any]:
        """Run each call at once in its process, with that process's Host as its first argument."""

    @abstractmethod
    def _trade(self, routes: Mapping[int, Route]) -> list[int]:
        """Have each process fetch its parcels from the others and pass them to `Host.take`."""

    def _host_makers(
        self, factory: Callable[..., Any], arguments: Sequence[tuple[Any, ...]]
    ) -> dict[int, Call]:
        return {
            process: Call(Host, (factory, [arguments[block] for block in held], self._threads[process]))
            for process, held in self._held.items()
        }

    def call(self, method: str, *args: Any) -> list[Any]:
        replies = self._ask(dict.fromkeys(self._held, Call(Host.call, (method, *args))))
        return [result for results in replies for result in results]

    def exchange(self, transfers: Sequence[Transfer]) -> None:
        routes: dict[int, Route] = defaultdict(Route)
        for source, target, key in transfers:
            (giver, source), (taker, target) = self._places[source], self._places[target]
            transfer = Transfer(source, target, key)
            if giver == taker:
                routes[taker].inside.append(transfer)
            else:
                routes[taker].incoming.setdefault(giver, []).append(transfer)
                routes[giver].outgoing.setdefault(taker, []).append(transfer)
        if routes:
            self.bytes_exchanged += sum(self._trade(routes))

    def collect(self, method: str, edges: Sequence[int], row_shape: tuple[int, ...]) -> Floats:
        def pieces() -> Iterator[Floats]:
            for block, (process, number) in enumerate(self._places):
                for rows in mapped.row_ranges(edges[block], edges[block + 1], 8 * math.prod(row_shape)):
                    yield from self._ask({process: Call(Host.rows, (number, method, *rows, row_shape))})

        return mapped.from_pieces(pieces(), (edges[-1], *row_shape), self._scratch)
