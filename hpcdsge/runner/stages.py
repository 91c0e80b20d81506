"""The stages of a task: those that its solver reports, and any wait for the compiler between them."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from numba.core import event

from hpcdsge import progress

SOLVING = progress.Step("solving", None, None)
COMPILING = progress.Step("compiling, which only a first run does", None, None)


class _Stages:
    def __init__(self, listener: Callable[[progress.Step], None]) -> None:
        self.listener, self.latest = listener, SOLVING
        self.compilations = 0  # one function's compilation starts those of the functions that it calls

    def report(self, step: progress.Step) -> None:
        self.latest = step
        self.listener(step)


_stages: ContextVar[_Stages | None] = ContextVar("stages", default=None)


class _Compiler(event.Listener):
    """Numba calls this in the thread that compiles, and not for what it loads from its cache."""

    def on_start(self, _: event.Event) -> None:
        self._count(1)

    def on_end(self, _: event.Event) -> None:
        self._count(-1)

    def _count(self, change: int) -> None:
        if stages := _stages.get():
            stages.compilations += change
            stages.listener(COMPILING if stages.compilations else stages.latest)


event.register("numba:compile", _Compiler())


@contextmanager
def following(listener: Callable[[progress.Step], None]) -> Iterator[None]:
    """Pass `listener` each stage of this thread's work."""
    token = _stages.set(stages := _Stages(listener))
    try:
        with progress.also_listening(stages.report):
            yield
    finally:
        _stages.reset(token)
