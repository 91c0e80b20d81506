"""How a long solve saves where it stands, so that another run, on any backend, can go on from there.

    saved = checkpoint.load()
    ...  # a block starts from saved.arrays["value"].rows(start, stop)
    if checkpoint.is_due():
        checkpoint.save({"iteration": iteration}, value=blocks.collect("value_rows", edges, row_shape))

Call these in the thread that runs the solver's loop. Outside a job nothing is ever due or loaded.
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


class PausedError(Exception):
    """The run was asked to stop, and has saved its work. Solvers let this pass."""


class Saved(NamedTuple):
    notes: dict[str, Any]
    arrays: dict[str, arrayfile.SavedArray]


@dataclass
class _Keeper:
    path: Path
    interval: float
    must_pause: Callable[[], bool]
    due: float


_keeper: ContextVar[_Keeper | None] = ContextVar("keeper", default=None)


@contextmanager
def saving_to(path: Path, interval: float, must_pause: Callable[[], bool]) -> Iterator[None]:
    """Keep the checkpoints of this thread's solve at `path`, one every `interval` seconds."""
    token = _keeper.set(_Keeper(path, interval, must_pause, time.monotonic() + interval))
    try:
        yield
    finally:
        _keeper.reset(token)


def load() -> Saved | None:
    """The last checkpoint of this very solve, if a sound one exists."""
    if (keeper := _keeper.get()) is None:
        return None
    try:
        (notes, names), arrays = arrayfile.read(keeper.path, verify=True)
    except (FileNotFoundError, arrayfile.DamagedFileError):
        return None
    return Saved(notes, dict(zip(names, arrays, strict=True)))


def is_due() -> bool:
    keeper = _keeper.get()
    return keeper is not None and (time.monotonic() >= keeper.due or keeper.must_pause())


def save(notes: dict[str, Any], **arrays: NDArray[Any]) -> None:
    """Replace the checkpoint with these arrays, and `notes` that JSON can hold."""
    if (keeper := _keeper.get()) is None:
        return
    started = time.monotonic()
    with arrayfile.writing(keeper.path) as writer:
        writer.notes = notes, list(arrays)
        for array in arrays.values():
            writer.add(array)
    if keeper.must_pause():
        raise PausedError
    # However slow the disk, saving takes a small share of the solve.
    keeper.due = time.monotonic() + max(keeper.interval, 10 * (time.monotonic() - started))
