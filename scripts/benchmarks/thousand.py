"""The model of a job on 1000 ranks that docs/performance.md describes, fitted to measurements made here.

What the driver does for each rank is measured by a rehearsal. In it one process directs a real job for 1000
ranks, and plays each of them in turn with the clock stopped.
"""

import os
import pickle
import resource
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from pathlib import Path
from typing import Any, NamedTuple

from benchmarks.harness import Figure, output_of
from benchmarks.writing import job_text

from hpcdsge.parallel import interface
from hpcdsge.parallel.interface import Backend, Blocks
from hpcdsge.parallel.local import LocalBackend
from hpcdsge.parallel.multiprocess import Host, MultiprocessBackend, MultiprocessBlocks, Route
from hpcdsge.parallel.outcome import Call, Outcome
from hpcdsge.runner.reading import read_job
from hpcdsge.runner.running import Request, run

POINTS, RANKS = 1e10, 1000
SMALL, LARGE = 2_000_000, 20_000_000  # the points of the jobs that are measured
# Assumed: seconds for a command and its reply, and the bytes that a rank can receive and write in a second.
MESSAGE, NETWORK, WRITING = 38e-6, 0.2e9, 1e9


class Fit(NamedTuple):
    start: float  # seconds of a job that has next to no points
    work: float  # processor seconds for a point, with the system calls that write it
    written: float  # bytes for a point
    received: float  # bytes for a point
    directing: float  # the driver's seconds for a rank

    def seconds(self, ranks: int, file_system: float) -> float:
        exchange = self.received * POINTS / ranks / NETWORK if ranks > 1 else 0
        writing = self.written * POINTS / min(ranks * WRITING, file_system)
        return self.start + self.work * POINTS / ranks + exchange + writing + self.directing * ranks


class Rehearsal(MultiprocessBackend):
    slots = RANKS
    has_quick_messages = False  # the middle grids, which a few ranks would share, count as the driver's

    def __init__(self) -> None:
        self.played = self.commands = self.received = 0.0

    @contextmanager
    def playing(self) -> Iterator[None]:
        started = time.process_time()
        yield
        self.played += time.process_time() - started

    def command(self, messages: Mapping[int, Any], act: Callable[[int, Any], Any]) -> list[Any]:
        """The driver pickles each command and unpickles each reply, as it does for MPI."""
        sent = {rank: pickle.dumps(Outcome(message), -1) for rank, message in messages.items()}
        self.commands += len(sent)
        with self.playing():
            replies = [pickle.dumps(Outcome(act(rank, pickle.loads(sent[rank]).value)), -1) for rank in sent]
        return [pickle.loads(reply).value for reply in replies]

    def everywhere(self, call: Call) -> list[Any]:
        return self.command(dict.fromkeys(range(RANKS), call), lambda _, call: call.run())

    def blocks(self, factory: Callable[..., Any], arguments: Sequence[tuple[Any, ...]]) -> Blocks:
        return RehearsedBlocks(self, factory, arguments)

    memory, queue = LocalBackend(1).memory, LocalBackend(1).queue


class RehearsedBlocks(MultiprocessBlocks):
    def __init__(self, backend: Rehearsal, factory: Callable[..., Any], arguments: Sequence[Any]) -> None:
        super().__init__(len(arguments), [1] * RANKS, backend)
        self._backend, self._hosts = backend, {}
        for calls in self._host_constructors(factory, arguments):
            backend.command(calls, lambda rank, call: self._hosts.update({rank: call.run()}))

    def _call_hosts(self, calls: Mapping[int, Call]) -> list[Any]:
        return self._backend.command(calls, lambda rank, call: call.run(self._hosts[rank]))

    def _exchange(self, routes: Mapping[int, Route]) -> list[int]:
        def receive(rank: int, route: Route) -> int:
            messages = [Outcome(self._hosts[other].pack(wanted)) for other, wanted in route.incoming.items()]
            return Host.unpack(self._hosts[rank], route, messages)

        received = self._backend.command(routes, receive)
        self._backend.received += sum(received)
        return received

    def close(self) -> None:
        self._backend.command(dict.fromkeys(self._hosts), lambda rank, _: self._hosts.pop(rank).close())


def job_seconds(folder: Path, backend: Backend, points: int, blocks: int = 1) -> tuple[float, int]:
    """The processor time of a job in this process, and the bytes of its store."""

    class Given(Request):
        def open_backend(self, tasks: int = 1) -> AbstractContextManager[Backend]:
            return nullcontext(backend)

    job, out = folder / "job.toml", folder / "job.h5"
    job.write_text(f"{job_text(points)}blocks = {blocks}\n")
    out.unlink(missing_ok=True)
    started = time.process_time()
    run(lambda: read_job(job), out, Given())
    return time.process_time() - started, out.stat().st_size


def starting_seconds(folder: Path) -> float:
    """The whole command for a small grid on two ranks. On a busy machine, the processor time of both."""
    (folder / "start.toml").write_text(f"{job_text(SMALL // 4)}blocks = 2\n")
    command = "run", folder / "start.toml", "--out", folder / "start.h5", "--force"
    before = os.times()
    output_of(Path(sys.executable).with_name("mpiexec"), "-n", "2", sys.executable, "-m", "hpcdsge", *command)
    _, _, user, system, elapsed = (new - old for new, old in zip(os.times(), before, strict=True))
    return min(elapsed, user + system)


def fitted(folder: Path) -> Fit:
    job_seconds(folder, LocalBackend(1), SMALL)  # compiles
    (small, _), (large, size) = (job_seconds(folder, LocalBackend(1), points) for points in (SMALL, LARGE))
    start = min(starting_seconds(folder) for _ in range(2))

    interface._BYTES_PER_WRITER = 1 << 12  # so that every rank writes, as it would for 10¹⁰ points
    backend = Rehearsal()
    seconds, _ = job_seconds(folder, backend, SMALL, blocks=RANKS)
    directing = (seconds - backend.played + MESSAGE * backend.commands) / RANKS
    return Fit(
        start, (large - small) / (LARGE - SMALL), 2 * size / LARGE, backend.received / SMALL, directing
    )


def measure() -> Iterator[Figure]:
    resource.setrlimit(resource.RLIMIT_NOFILE, 2 * resource.getrlimit(resource.RLIMIT_NOFILE)[1:])
    with tempfile.TemporaryDirectory() as folder:
        fit = fitted(Path(folder))
    yield Figure("seconds to start and end a job", fit.start)
    yield Figure("ns of work for a point", 1e9 * fit.work)
    yield Figure("bytes written for a point", fit.written)
    yield Figure("bytes received for a point, on 1000 ranks", fit.received)
    yield Figure("ms of the driver's time for a rank", 1e3 * fit.directing)
    for ranks, bandwidth in ((10, 200), (100, 200), (RANKS, 10), (RANKS, 50), (RANKS, 200), (RANKS, 1000)):
        seconds, is_target = fit.seconds(ranks, 1e9 * bandwidth), (ranks, bandwidth) == (RANKS, 200)
        alone = fit.seconds(1, WRITING)
        yield Figure(
            f"modelled speed-up for 10¹⁰ points on {ranks} ranks, at {bandwidth} GB/s",
            alone / seconds,
            at_least=300 if is_target else None,
            detail=f"{alone:,.0f} s and {seconds:,.1f} s",
        )
