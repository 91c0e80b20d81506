"""How a running solver tells whoever is listening where it stands."""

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
    listener = _listener.get()
    if listener is not None:
        listener(Step(stage, iteration, residual))


@contextmanager
def listening(listener: Callable[[Step], None]) -> Iterator[None]:
    """Pass `listener` the steps that this thread reports."""
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)
