"""Checkpoints: a long solve saves its state, so that a later run, on any backend, can resume from it.

    saved = checkpoint.load()
    ...  # a block starts from saved.arrays["value"].rows(start, stop)
    if checkpoint.is_due():
        checkpoint.save({"iteration": iteration}, value=blocks.collect("value_rows", edges, row_shape))

Call these in the thread that runs the solver's loop. Outside a job nothing is ever due or loaded. What
`collect` returns is already on disk, written by the blocks, and `save` does not copy it.
"""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from numpy.typing import NDArray

from hpcdsge.parallel import arrayfile
from hpcdsge.parallel.interface import Backend


class PausedError(Exception):
    """The run was asked to stop, and has saved its work. Solvers must not catch this."""


class Saved(NamedTuple):
    notes: dict[str, Any]
    arrays: dict[str, arrayfile.SavedArray]


@dataclass
class _Schedule:
    path: Path
    interval: float
    must_pause: Callable[[], bool]
    due: float


_schedule: ContextVar[_Schedule | None] = ContextVar("schedule", default=None)


@contextmanager
def saving_to(path: Path, interval: float, must_pause: Callable[[], bool]) -> Iterator[None]:
    """Make a checkpoint at `path` due every `interval` seconds, and when `must_pause()`, in this thread."""
    token = _schedule.set(_Schedule(path, interval, must_pause, time.monotonic() + interval))
    try:
        yield
    finally:
        _schedule.reset(token)


def load(backend: Backend | None = None) -> Saved | None:
    """This solve's last checkpoint, or None if there is none or it is damaged. `backend` checks it."""
    if (schedule := _schedule.get()) is None:
        return None
    try:
        (notes, names), arrays = arrayfile.read(schedule.path, verify=True, backend=backend)
    except (FileNotFoundError, arrayfile.DamagedFileError):
        return None
    return Saved(notes, dict(zip(names, arrays, strict=True)))


def is_due() -> bool:
    schedule = _schedule.get()
    return schedule is not None and (time.monotonic() >= schedule.due or schedule.must_pause())


def save(notes: dict[str, Any], **arrays: NDArray[Any]) -> None:
    """Replace the checkpoint with these arrays, and `notes` as JSON. Raise PausedError if asked to pause."""
    if (schedule := _schedule.get()) is None:
        return
    started = time.monotonic()
    with arrayfile.writing(schedule.path) as writer:
        writer.notes = notes, list(arrays)
        for array in arrays.values():
            writer.add(array)
    if schedule.must_pause():
        raise PausedError
    # However slow the disk, saving takes a small share of the solve.
    schedule.due = time.monotonic() + max(schedule.interval, 10 * (time.monotonic() - started))
