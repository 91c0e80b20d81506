"""Deciding where each task runs."""

import logging
import time
from collections import Counter, deque
from collections.abc import Callable, Generator, Iterator
from contextlib import closing
from dataclasses import dataclass, field, replace

from hpcdsge import progress
from hpcdsge.errors import InputError, collecting_warnings
from hpcdsge.model.model import Model
from hpcdsge.parallel import checkpoint
from hpcdsge.parallel.interface import Backend, TaskQueue
from hpcdsge.parallel.outcome import Call, Outcome, WorkerLostError
from hpcdsge.parallel.shared_files import UnsharedError
from hpcdsge.runner import stages, streaming
from hpcdsge.runner.worker import Report, Worker
from hpcdsge.tasks.task import Family, Task

log = logging.getLogger(__name__)

Numbered = tuple[int, Task]
Finished = tuple[int, Task, Report]

_BATCH_SECONDS = 2.0  # handing out a batch costs Dask about 15 ms
_QUICK_DEPTH = 4
_ATTEMPTS = 3
_REPLACEMENT_SECONDS = 120


def execute(
    pending: Callable[[], Iterator[Numbered]], splits: set[Family], worker: Worker, backend: Backend
) -> Generator[Finished, None, None]:
    """Do tasks of which none needs another, and yield each as it ends.

    A task that splits has the whole backend, as has a job's only task. The rest are spread, one to a
    slot. If they would leave half the slots idle, their subtasks are instead each given the whole backend.
    """
    spread = sum(task.family not in splits for _, task in pending())
    for number, task in pending():
        if task.family in splits or spread == 1:
            yield number, task, _perform_here(task, worker, backend)
    if spread > 1:
        is_whole = 2 * spread > backend.slots
        tasks = ((number, task) for number, task in pending() if task.family not in splits)
        with closing(backend.queue()) as queue:
            finishing = _Spreader(tasks, spread, is_whole, worker, backend, queue).run()
            if is_whole:
                yield from finishing
                return
            solved = list(finishing)
        for number, task, report in solved:
            if report.failure is None:
                rest = _perform_here(task, worker, backend)
                report = Report(report.seconds + rest.seconds, rest.failure)
            yield number, task, report


def _perform_here(task: Task, worker: Worker, backend: Backend) -> Report:
    """Do a task on the whole backend, and go on from its checkpoint whenever a worker is lost.

    The task is blamed only for workers that die, rather than end, and do so repeatedly at one of its steps.
    """
    deaths: Counter[tuple[str, int | None]] = Counter()
    latest = deque([stages.SOLVING], maxlen=1)
    while True:
        started, endings, slots = time.monotonic(), backend.endings(), backend.slots
        try:
            with progress.listening(latest.append):
                return worker.perform(task, backend)
        except WorkerLostError as error:
            if backend.endings() > endings:
                log.info("%s: a worker has ended, as at its time limit; the others go on", task)
            else:
                log.info("%s: %s", task, error)
                deaths[latest[0][:2]] += 1
                if max(deaths.values()) == _ATTEMPTS:
                    cause = f"its workers died {_ATTEMPTS} times at one step; it may need more memory"
                    return _given_up(task, WorkerLostError(f"{cause}. The last time, {error}"), worker)
        # Where losses come faster than checkpoints, the task would never get further.
        lasted = time.monotonic() - started
        worker = replace(worker, checkpoint_interval=min(worker.checkpoint_interval, lasted / 4))
        _await_replacements(task, worker, backend, slots, patience=min(lasted / 10, _REPLACEMENT_SECONDS))


def _await_replacements(task: Task, worker: Worker, backend: Backend, slots: int, patience: float) -> None:
    """A solve keeps the workers that it starts with. So wait a while for more, and until it fits."""
    deadline, has_logged = time.monotonic() + patience, False
    while backend.slots < slots and not worker.claim.must_pause():
        if time.monotonic() > deadline:
            try:
                with collecting_warnings():
                    task.check(Model.of(task.recipe), backend, 1)
                return
            except InputError as error:
                if not has_logged:
                    log.info("%s waits for more workers: %s", task, error)
                has_logged = True
        time.sleep(1)


def _given_up(task: Task, error: WorkerLostError, worker: Worker) -> Report:
    missing = [key for key in task.keys if not worker.parts.has(key)]
    for key in missing:
        worker.record_failure(key, error)
    return Report(0.0, str(error) if missing else None)


@dataclass
class _Spreader:
    """Keeps a queue full. Quick tasks go in batches, so that handing them out costs little."""

    tasks: Iterator[Numbered]
    left: int  # how many of those are yet to be put
    with_subtasks: bool
    worker: Worker
    backend: Backend
    queue: TaskQueue
    seconds: dict[Family, float] = field(default_factory=dict)  # of the latest task of each family
    batches: dict[int, list[Numbered]] = field(default_factory=dict)  # in the queue, by their first numbers
    losses: Counter[int] = field(default_factory=Counter)  # of each task's workers, by its number
    is_pausing: bool = False
    is_streaming: bool = False  # once a worker is found not to see the job's folder

    def run(self) -> Iterator[Finished]:
        self._fill()
        while self.queue:
            first, outcome = self.queue.get()
            finished = self._settle(self.batches.pop(first), outcome)
            self._fill()
            yield from finished
        if self.is_pausing:
            raise checkpoint.PausedError

    def _settle(self, batch: list[Numbered], outcome: Outcome) -> list[Finished]:
        if isinstance(outcome.error, checkpoint.PausedError):
            self.is_pausing = True  # the others get the time to save, too
            return []
        if isinstance(outcome.error, WorkerLostError):
            return self._settle_loss(batch, outcome.error)
        if isinstance(outcome.error, UnsharedError):
            self.backend.warn_of_streaming([outcome.error.args[0]], outcome.error.args[1])
            self.is_streaming = True
            self._put(batch)
            return []
        if isinstance(outcome.value, streaming.Streamed):
            streaming.save(outcome.value.contents, self.worker.parts)
            outcome = Outcome(outcome.value.reports)
            self.is_pausing |= self.worker.claim.must_pause()
        finished = [(*numbered, report) for numbered, report in zip(batch, outcome.unwrap(), strict=True)]
        self.seconds.update((task.family, report.seconds) for _, task, report in finished)
        return finished

    def _settle_loss(self, batch: list[Numbered], error: WorkerLostError) -> list[Finished]:
        """Dask blames a worker's death on all its tasks, even those that waited behind the one that ran."""
        if len(batch) == 1:
            ((number, task),) = batch
            self.losses[number] += 1
            if self.worker.progress_of(task).clear() or self.losses[number] > _ATTEMPTS:
                return [(number, task, _given_up(task, error, self.worker))]
        for numbered in batch:
            self._put([numbered])
        return []

    def _fill(self) -> None:
        queue, slots = self.queue, self.backend.slots
        while self.left and not self.is_pausing and len(queue) < (queue.depth + 1) * slots:
            batch: list[Numbered] = []
            expected, most = 0.0, max(self.left // (8 * slots), 1)
            while expected < _BATCH_SECONDS and len(batch) < most:
                batch.append(next(self.tasks))
                expected += self.seconds.get(batch[-1][1].family, _BATCH_SECONDS)
            self.left -= len(batch)
            queue.depth = _QUICK_DEPTH if len(batch) > 1 else 1
            self._put(batch)

    def _put(self, batch: list[Numbered]) -> None:
        first, tasks = batch[0][0], [task for _, task in batch]
        labels = "+".join(dict.fromkeys(task.step.label for task in tasks))
        name = labels, *tasks[0].path[:2]
        self.batches[first] = batch
        call = Call(self.worker.perform_batch, (tasks, self.with_subtasks))
        if self.is_streaming:
            inputs = streaming.inputs_of(tasks, self.worker.parts)
            call = Call(streaming.perform_batch, (self.worker, *call.args, inputs))
        self.queue.put(first, call, name)
