"""Progress reports from a running solver: its stage, iteration and residual."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import NamedTuple


class Step(NamedTuple):
    stage: str
    iteration: int | None
    residual: float | None


_listener: ContextVar[Callable[[Step], None] | None] = ContextVar("listener", default=None)


def report(stage: str, iteration: int | None = None, residual: float | None = None) -> None:
    if (listener := _listener.get()) is not None:
        listener(Step(stage, iteration, residual))


@contextmanager
def listening(listener: Callable[[Step], None]) -> Iterator[None]:
    """Within the `with` block, pass each step that this thread reports to `listener`."""
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


@contextmanager
def also_listening(listener: Callable[[Step], None]) -> Iterator[None]:
    """Like `listening`, but whoever was listening still gets each step, and gets it first."""
    earlier = _listener.get()

    def both(step: Step) -> None:
        if earlier is not None:
            earlier(step)
        listener(step)

    with listening(both):
        yield
