"""Deciding where each task runs."""

import logging
from collections.abc import Callable, Generator, Iterator
from contextlib import closing

from hpcdsge.parallel import checkpoint
from hpcdsge.parallel.interface import Backend
from hpcdsge.parallel.outcome import WorkerLostError
from hpcdsge.runner.checking import Splits
from hpcdsge.runner.job import Task
from hpcdsge.runner.tasks import Performer, Report

log = logging.getLogger(__name__)

Numbered = tuple[int, Task]
Finished = tuple[int, Task, Report]

_BATCH_SECONDS, _QUICK_DEPTH = 0.5, 4
_ATTEMPTS = 3


def execute(
    pending: Callable[[], Iterator[Numbered]], splits: Splits, performer: Performer, backend: Backend
) -> Generator[Finished, None, None]:
    """Do the tasks, and yield each as it ends.

    A solve that splits has the whole backend, as has a job's only task. The rest are spread, one to a
    slot. If they would leave half the slots idle, their analyses are instead each given the whole backend.
    """
    spread = sum(task not in splits for _, task in pending())
    for number, task in pending():
        if task in splits or spread == 1:
            yield number, task, _perform_here(task, performer, backend)
    if spread > 1:
        is_whole = 2 * spread > backend.slots
        tasks = ((number, task) for number, task in pending() if task not in splits)
        finished = _spread(tasks, spread, is_whole, performer, backend)
        for number, task, report in finished if is_whole else list(finished):
            if not is_whole and report.failure is None:
                rest = _perform_here(task, performer, backend)
                report = Report(report.seconds + rest.seconds, rest.failure)
            yield number, task, report


def _perform_here(task: Task, performer: Performer, backend: Backend) -> Report:
    for _ in range(_ATTEMPTS):
        try:
            return performer.perform(task, backend)
        except WorkerLostError as error:
            log.info("%s: %s", task, error)
            loss = error
    return _given_up(task, loss, performer)


def _given_up(task: Task, error: WorkerLostError, performer: Performer) -> Report:
    missing = [key for key in task.keys if not performer.parts.has(key)]
    for key in missing:
        performer.record_failure(key, error)
    return Report(0.0, str(error) if missing else None)


def _spread(
    tasks: Iterator[Numbered], left: int, with_analyses: bool, performer: Performer, backend: Backend
) -> Iterator[Finished]:
    """Quick tasks go in batches, so that handing them out costs little."""
    seconds: dict[tuple[str, str], float] = {}  # of the latest task of each model and label
    batches: dict[int, list[Numbered]] = {}
    is_pausing = False

    def put(batch: list[Numbered]) -> None:
        batches[batch[0][0]] = batch
        labels = "+".join(dict.fromkeys(task.method.label for _, task in batch))
        name = labels, batch[0][1].subject.name, batch[0][1].case
        queue.put(batch[0][0], performer.perform_batch, ([task for _, task in batch], with_analyses), name)

    def fill() -> None:
        nonlocal left
        while left and not is_pausing and len(queue) < (queue.depth + 1) * backend.slots:
            batch: list[Numbered] = []
            expected, most = 0.0, max(left // (8 * backend.slots), 1)
            while expected < _BATCH_SECONDS and len(batch) < most:
                batch.append(next(tasks))
                expected += seconds.get(batch[-1][1].path[::2], _BATCH_SECONDS)
            left -= len(batch)
            queue.depth = _QUICK_DEPTH if len(batch) > 1 else 1
            put(batch)

    with closing(backend.queue()) as queue:
        fill()
        while queue:
            first, outcome = queue.get()
            batch = batches.pop(first)
            if isinstance(outcome.error, checkpoint.PausedError):
                is_pausing = True  # the others get the time to save, too
            elif not isinstance(outcome.error, WorkerLostError):
                reports = outcome.unwrap()
                seconds.update(
                    (task.path[::2], report.seconds) for (_, task), report in zip(batch, reports, strict=True)
                )
                fill()
                yield from ((*numbered, report) for numbered, report in zip(batch, reports, strict=True))
            elif len(batch) > 1:  # only one of them is to blame
                for numbered in batch:
                    put([numbered])
            else:
                fill()
                yield *batch[0], _given_up(batch[0][1], outcome.error, performer)
    if is_pausing:
        raise checkpoint.PausedError
