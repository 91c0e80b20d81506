"""Rank 0's side: it sends commands and hands out tasks, and takes its own share of both."""

import atexit
import pickle
import sys
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from itertools import count
from typing import Any

import numpy as np
from mpi4py import MPI

from hpcdsge.parallel import allocation
from hpcdsge.parallel.interface import Blocks, TaskQueue
from hpcdsge.parallel.mpi.rank import Rank, Tag, poll_intervals, sleep
from hpcdsge.parallel.multiprocess import MultiprocessBackend, MultiprocessBlocks, Route
from hpcdsge.parallel.outcome import Call, Outcome, attempt


class MpiBackend(MultiprocessBackend):
    def __init__(self, rank: Rank) -> None:
        self.rank = rank
        self.slots = sum(rank.threads_by_rank)
        self.is_in_command = False  # stays true if a command is interrupted, leaving the ranks out of step
        self.dispatcher = _Dispatcher(rank)
        self._solves = count()

    def command(self, calls: Mapping[int, Call]) -> list[Any]:
        """Have each rank run its call, all at once."""
        rank, self.is_in_command = self.rank, True
        sending = [rank.start_sending(Outcome(calls[other]), other, Tag.COMMAND) for other in calls if other]
        rank.finish(sending)  # a long message moves only while its sender is in MPI
        own = calls[0].attempt(rank) if 0 in calls else Outcome()
        replies = [rank.receive(other, Tag.REPLY) if other else own for other in calls]
        self.is_in_command = False
        return [reply.unwrap() for reply in replies]

    def _command_all(self, call: Call) -> list[Any]:
        return self.command(dict.fromkeys(range(self.rank.comm.size), call))

    def everywhere(self, call: Call) -> list[Any]:
        return self._command_all(Call(Rank.run, (call,)))

    def memory(self) -> int:
        return allocation.total_memory(self.everywhere(Call(allocation.node_memory, ())))

    def blocks(self, factory: Callable[..., Any], arguments: Sequence[tuple[Any, ...]]) -> Blocks:
        return _MpiBlocks(self, next(self._solves), factory, arguments)

    def queue(self) -> TaskQueue:
        return _MpiQueue(self.dispatcher)

    def close(self) -> None:
        """Let the other ranks go. If they are busy, they are stopped when this process exits."""
        self.rank.tasks.close()
        if self.is_in_command or self.dispatcher.is_busy:
            atexit.register(_abort)
        else:
            self._command_all(Call(Rank.stop, ()))


def _abort() -> None:
    sys.stdout.flush()
    MPI.COMM_WORLD.Abort(1)


class _MpiBlocks(MultiprocessBlocks):
    def __init__(
        self,
        backend: MpiBackend,
        solve: int,
        factory: Callable[..., Any],
        arguments: Sequence[tuple[Any, ...]],
    ) -> None:
        super().__init__(len(arguments), backend.rank.threads_by_rank, backend)
        self._backend, self._solve = backend, solve
        try:
            for constructors in self._host_constructors(factory, arguments):
                self._command(Rank.make_host, constructors)
        except Exception:
            self.close()
            raise

    def _command(self, function: Callable[..., Any], work: Mapping[int, Any]) -> list[Any]:
        return self._backend.command({rank: Call(function, (self._solve, it)) for rank, it in work.items()})

    def _call_hosts(self, calls: Mapping[int, Call]) -> list[Any]:
        return self._command(Rank.on_host, calls)

    def _exchange(self, routes: Mapping[int, Route]) -> list[int]:
        return self._command(Rank.exchange, routes)

    def close(self) -> None:
        if not self._backend.is_in_command:
            self._backend.command(dict.fromkeys(self._held, Call(Rank.close_host, (self._solve,))))


class _Dispatcher:
    """Gives each waiting task to the next free thread of any rank. Queues know their tasks by ticket."""

    def __init__(self, rank: Rank) -> None:
        self._rank = rank
        self._loads = np.zeros(len(rank.threads_by_rank), int)
        self._threads = np.array(rank.threads_by_rank)
        self._tickets = count()
        self._sending: list[MPI.Request] = []
        self._waiting: dict[int, tuple[Call, int]] = {}  # with the queue's depth
        self._running: set[int] = set()
        self._inboxes: dict[int, deque[tuple[int, Outcome]]] = {}

    @property
    def is_busy(self) -> bool:
        return bool(self._running)

    def submit(self, call: Call, depth: int, inbox: deque[tuple[int, Outcome]]) -> int:
        ticket = next(self._tickets)
        self._waiting[ticket], self._inboxes[ticket] = (call, depth), inbox
        self._dispatch()
        return ticket

    def forget(self, ticket: int) -> None:
        self._waiting.pop(ticket, None)
        self._inboxes.pop(ticket, None)

    def _dispatch(self) -> None:
        while self._waiting:
            ticket, (call, depth) = next(iter(self._waiting.items()))
            # Rank 0 also drives the job, so it is served last, and never has a task waiting.
            shares = self._loads / self._threads
            owner = len(shares) - 1 - int(shares[::-1].argmin())
            if not owner and shares[0] >= 1 and len(shares) > 1:
                owner = 1 + int(shares[1:].argmin())
            if shares[owner] >= (depth if owner else 1):
                return
            del self._waiting[ticket]
            if owner:
                message = ticket, pickle.dumps(call, pickle.HIGHEST_PROTOCOL)
                self._sending.append(self._rank.comm.isend(message, owner, Tag.TASK))
            else:
                self._rank.tasks.put(ticket, call)
            self._loads[owner] += 1
            self._running.add(ticket)

    def await_any(self) -> None:
        """Wait for one task to end, and put its outcome in its queue's inbox."""
        rank, status = self._rank, MPI.Status()
        for interval in poll_intervals():
            self._sending = [request for request in self._sending if not request.Test()]
            if rank.has_message(MPI.ANY_SOURCE, Tag.RESULT, status):
                owner = status.source
                ticket, outcome = rank.comm.recv(None, owner, Tag.RESULT)
                outcome = outcome if outcome.error else attempt(pickle.loads, outcome.value)
                break
            if not rank.tasks:
                sleep(interval)
            elif rank.tasks.has_result(max(interval, 1e-3)):  # each poll takes the GIL from the task
                owner, (ticket, outcome) = 0, rank.tasks.get()
                break
        self._running.remove(ticket)
        self._loads[owner] -= 1
        if ticket in self._inboxes:
            self._inboxes.pop(ticket).append((ticket, outcome))
        self._dispatch()


class _MpiQueue(TaskQueue):
    def __init__(self, dispatcher: _Dispatcher) -> None:
        self._dispatcher = dispatcher
        self._pending: dict[int, int] = {}  # by ticket
        self._inbox: deque[tuple[int, Outcome]] = deque()

    def put(self, number: int, call: Call, name: tuple[str, ...]) -> None:
        self._pending[self._dispatcher.submit(call, self.depth, self._inbox)] = number

    def get(self) -> tuple[int, Outcome]:
        while not self._inbox:
            self._dispatcher.await_any()
        ticket, outcome = self._inbox.popleft()
        return self._pending.pop(ticket), outcome

    def close(self) -> None:
        for ticket in self._pending:
            self._dispatcher.forget(ticket)
