"""What every rank can do: hold blocks, exchange arrays with other ranks, and run tasks on its threads."""

import os
import pickle
import time
from collections.abc import Callable, Iterator
from enum import IntEnum
from typing import Any

import numpy as np
from mpi4py import MPI

from hpcdsge.parallel.local import ThreadQueue
from hpcdsge.parallel.multiprocess import Host, Route
from hpcdsge.parallel.outcome import Call, Outcome, attempt


class Tag(IntEnum):
    COMMAND = 1  # from rank 0: a Call to run at once, with the Rank as its first argument
    REPLY = 2
    TASK = 3  # from rank 0: a Call to run on the next free thread
    RESULT = 4
    HEADER = 5
    ARRAY = 6


def poll_intervals() -> Iterator[float]:
    """How long to sleep between polls. MPI's own waiting spins, and would take the core from real work.

    The first 0.5 ms is spent polling; after that, sleeping adds a twentieth to a wait, and at most 5 ms.
    """
    started = time.perf_counter()
    while True:
        waited = time.perf_counter() - started
        yield 0.0 if waited < 5e-4 else min(waited / 20, 5e-3)


def wait_until(is_done: Callable[[], object]) -> None:
    for interval in poll_intervals():
        if is_done():
            return
        sleep(interval)


def sleep(seconds: float) -> None:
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
        """Send the outcome. If it does not pickle, send that error, since the other rank is waiting."""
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
            for interval in poll_intervals():
                sending = [request for request in sending if not request.Test()]
                if self.has_message(0, MPI.ANY_TAG, status):
                    sending += self._handle(Tag(status.tag))
                    break
                if not self.tasks:
                    sleep(interval)
                elif self.tasks.has_result(0.1 if len(self.tasks) >= self.threads else interval):
                    sending.append(self.comm.isend(self.tasks.get(), 0, Tag.RESULT))
                    break
        self.finish(sending)

    def _handle(self, tag: Tag) -> list[MPI.Request]:
        if tag == Tag.TASK:
            ticket, call = self.comm.recv(None, 0, tag)
            self.tasks.put(ticket, Call(_run_pickled, (call,)))
            return []
        command = self.receive(0, tag)
        reply = command if command.error else command.value.attempt(self)
        return [self.start_sending(reply, 0, Tag.REPLY)]

    # The commands that rank 0 gives.

    def stop(self) -> None:
        self._is_serving = False

    def run(self, call: Call) -> Any:
        return call.run()

    def make_host(self, solve: int, constructor: Call) -> None:
        self._hosts[solve] = constructor.run()

    def close_host(self, solve: int) -> None:
        if solve in self._hosts:
            self._hosts.pop(solve).close()

    def on_host(self, solve: int, call: Call) -> Any:
        return call.run(self._hosts[solve])

    def exchange(self, solve: int, route: Route) -> int:
        """Each message is a header, with the arrays' shapes or an error, followed by the raw arrays."""
        host, requests, messages = self._hosts[solve], [], []
        for receiver, transfers in route.outgoing.items():
            given = attempt(host.pack, transfers)
            arrays = given.value or []
            layouts = [(array.shape, array.dtype.str) for array in arrays]
            requests.append(self.start_sending(Outcome(layouts, given.error), receiver, Tag.HEADER))
            requests += [self.comm.Isend(array, receiver, Tag.ARRAY) for array in arrays]
        for sender in route.incoming:
            announced = self.receive(sender, Tag.HEADER)
            arrays = [np.empty(*layout) for layout in announced.value]
            requests += [self.comm.Irecv(array, sender, Tag.ARRAY) for array in arrays]
            messages.append(Outcome(arrays, announced.error))
        self.finish(requests)
        return host.unpack(route, messages)


def _run_pickled(call: bytes) -> bytes:
    """Pickling is part of the task, so that a fault in it is the task's and reaches rank 0."""
    return pickle.dumps(pickle.loads(call).run(), pickle.HIGHEST_PROTOCOL)
