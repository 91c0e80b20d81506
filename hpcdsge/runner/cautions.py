"""Collecting warnings thread by thread, which `warnings.catch_warnings` cannot do."""

import threading
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from typing import Any

from hpcdsge.errors import HpcdsgeWarning

_collected: ContextVar[list[str] | None] = ContextVar("collected", default=None)


class _Diversion:
    """While any thread collects, every HpcdsgeWarning comes here, whatever the filters were."""

    def __init__(self) -> None:
        self._lock, self._users, self._undo = threading.Lock(), 0, ExitStack()

    def __enter__(self) -> None:
        with self._lock:
            self._users += 1
            if self._users == 1:
                self._undo.enter_context(warnings.catch_warnings(action="always", category=HpcdsgeWarning))
                self._usual, warnings.showwarning = warnings.showwarning, self._show

    def __exit__(self, *exception: object) -> None:
        with self._lock:
            self._users -= 1
            if self._users == 0:
                self._undo.close()

    def _show(self, message: Any, category: type[Warning], *place: Any, **more: Any) -> None:
        messages = _collected.get()
        if messages is None or not issubclass(category, HpcdsgeWarning):
            self._usual(message, category, *place, **more)
        elif (line := " ".join(str(message).split())) not in messages:
            messages.append(line)


_diversion = _Diversion()


@contextmanager
def collecting() -> Iterator[list[str]]:
    """Yield a list that fills with this thread's distinct warnings, each as one line."""
    messages: list[str] = []
    token = _collected.set(messages)
    try:
        with _diversion:
            yield messages
    finally:
        _collected.reset(token)
