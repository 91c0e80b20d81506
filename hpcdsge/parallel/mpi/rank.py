"""What every rank can do: hold blocks, trade with other ranks, and run tasks on its threads."""

import os
import pickle
import time
from collections.abc import Callable, Iterator
from enum import IntEnum
from typing import Any

import numpy as np
from mpi4py import MPI

from hpcdsge.parallel.local import ThreadQueue
from hpcdsge.parallel.outcome import Call, Outcome, attempt
from hpcdsge.parallel.spread import Host, Route


class Tag(IntEnum):
    ORDER = 1  # from rank 0: a Call to run at once, with the Rank as its first argument
    REPLY = 2
    TASK = 3  # from rank 0: a Call to run on the next free thread
    RESULT = 4
    PARCEL = 5
    ARRAY = 6


def pauses() -> Iterator[float]:
    """How long to sleep between polls. MPI's own waiting spins, and would take the core from real work.

    The first 0.5 ms is spent polling; after that, sleeping adds a twentieth to a wait, and at most 5 ms.
    """
    started = time.perf_counter()
    while True:
        waited = time.perf_counter() - started
        yield 0.0 if waited < 5e-4 else min(waited / 20, 5e-3)


def wait_until(is_done: Callable[[], object]) -> None:
    for pause in pauses():
        if is_done():
            return
        rest(pause)


def rest(seconds: float) -> None:
    if seconds:
        time.sleep(seconds)
    else:
        os.sched_yield()


class Rank:
    def __init__(self, communicator: MPI.Intracomm, threads: int) -> None:
        self.comm = communicator
        self.threads = threads
        self.threads_by_rank: list[int] = communicator.allgather(threads)
        self.tasks = ThreadQueue(threads)
        self._hosts: dict[int, Host] = {}
        self._is_serving = True

    def has_message(self, source: int, tag: int, status: MPI.Status | None = None) -> bool:
        # A probe that finds nothing lets MPI take in what has arrived, which only the next one sees.
        return self.comm.Iprobe(source, tag, status) or self.comm.Iprobe(source, tag, status)

    def receive(self, source: int, tag: Tag) -> Outcome:
        wait_until(lambda: self.has_message(source, tag))
        received = attempt(self.comm.recv, None, source, tag)
        return received.value if received.error is None else received

    def start_sending(self, outcome: Outcome, target: int, tag: Tag) -> MPI.Request:
        """Send the outcome, or else why it cannot be sent: the other side waits for something."""
        try:
            return self.comm.isend(outcome, target, tag)
        except (pickle.PicklingError, TypeError, AttributeError) as error:
            return self.comm.isend(Outcome(error=error), target, tag)

    def finish(self, requests: list[MPI.Request]) -> None:
        wait_until(lambda: MPI.Request.Testall(requests))

    def serve(self) -> None:
        status = MPI.Status()
        sending: list[MPI.Request] = []
        while self._is_serving:
            for pause in pauses():
                sending = [request for request in sending if not request.Test()]
                if self.has_message(0, MPI.ANY_TAG, status):
                    sending += self._obey(Tag(status.tag))
                    break
                if not self.tasks:
                    rest(pause)
                elif self.tasks.has_result(0.1 if len(self.tasks) >= self.threads else pause):
                    sending.append(self.comm.isend(self.tasks.get(), 0, Tag.RESULT))
                    break
        self.finish(sending)

    def _obey(self, tag: Tag) -> list[MPI.Request]:
        if tag == Tag.TASK:
            ticket, call = self.comm.recv(None, 0, tag)
            self.tasks.put(ticket, _run_pickled, (call,))
            return []
        order = self.receive(0, tag)
        reply = order if order.error else self.perform(order.value)
        return [self.start_sending(reply, 0, Tag.REPLY)]

    def perform(self, order: Call) -> Outcome:
        return attempt(order.function, self, *order.args)

    # The orders that rank 0 gives.

    def stop(self) -> None:
        self._is_serving = False

    def run(self, call: Call) -> Any:
        return call.function(*call.args)

    def make_host(self, solve: int, maker: Call) -> None:
        self._hosts[solve] = self.run(maker)

    def close_host(self, solve: int) -> None:
        if solve in self._hosts:
            self._hosts.pop(solve).close()

    def on_host(self, solve: int, call: Call) -> Any:
        return call.function(self._hosts[solve], *call.args)

    def trade(self, solve: int, route: Route) -> int:
        """A parcel is the arrays' shapes, or why there are none, and then each array as it lies in memory."""
        host, requests, parcels = self._hosts[solve], [], []
        for taker, transfers in route.outgoing.items():
            given = attempt(host.give, transfers)
            arrays = given.value or []
            layouts = [(array.shape, array.dtype.str) for array in arrays]
            requests.append(self.start_sending(Outcome(layouts, given.error), taker, Tag.PARCEL))
            requests += [self.comm.Isend(array, taker, Tag.ARRAY) for array in arrays]
        for giver in route.incoming:
            announced = self.receive(giver, Tag.PARCEL)
            arrays = [np.empty(*layout) for layout in announced.value]
            requests += [self.comm.Irecv(array, giver, Tag.ARRAY) for array in arrays]
            parcels.append(Outcome(arrays, announced.error))
        self.finish(requests)
        return host.take(route, parcels)


def _run_pickled(call: bytes) -> bytes:
    """Pickling is part of the task, so that a fault in it is the task's and reaches rank 0."""
    task: Call = pickle.loads(call)
    return pickle.dumps(task.function(*task.args), pickle.HIGHEST_PROTOCOL)
