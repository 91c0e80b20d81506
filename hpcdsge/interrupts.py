"""Making sure that an interrupt stops the work, wherever it lands.

Python drops an exception raised in a finaliser or in a callback from C, and LLVM calls back often while it
compiles. Other code turns the interrupt into an error of its own, which would pass for a failed task.
"""

import signal
import sys
import threading
import time
import traceback
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from types import FrameType
from typing import Any, NoReturn

_REPEAT_SECONDS = 0.05


@dataclass
class _Listener:
    usual_hook: Callable[[Any], object]
    number: int | None = None  # of the latest signal
    is_dropped: bool = False  # Python discarded the KeyboardInterrupt, so the signal must be sent again

    def on_signal(self, number: int, frame: FrameType | None) -> None:
        self.number = number
        callers = {caller.f_code for caller, _ in traceback.walk_stack(frame)} if frame else set()
        if not (self.is_dropped and _Listener.on_unraisable.__code__ in callers):  # the hook drops it too
            self.interrupt()

    def on_unraisable(self, unraisable: Any) -> None:
        if self.number is None or not isinstance(unraisable.exc_value, KeyboardInterrupt):
            self.usual_hook(unraisable)
            return
        self.is_dropped = True
        threading.Thread(target=self._repeat, args=(self.number,), daemon=True).start()

    def interrupt(self) -> NoReturn:
        self.is_dropped = False
        raise KeyboardInterrupt(self.number) from None

    def _repeat(self, number: int) -> None:
        """Resend the signal until it takes effect. Only a real signal wakes a main thread that is waiting."""
        main = threading.main_thread().ident
        time.sleep(_REPEAT_SECONDS)
        while self.is_dropped and main is not None:
            signal.pthread_kill(main, number)
            time.sleep(_REPEAT_SECONDS)


_listeners: list[_Listener] = []


@contextmanager
def stopping_on(*numbers: signal.Signals) -> Iterator[None]:
    """Make these signals end the `with` block by raising `KeyboardInterrupt(number)`.

    A signal that is ignored, or that already has a handler of the caller's, is left alone.
    """
    free = [n for n in numbers if signal.getsignal(n) in (signal.SIG_DFL, signal.default_int_handler)]
    if not free or not _is_main_thread():
        yield
        return
    listener = _Listener(sys.unraisablehook)
    with ExitStack() as stack:
        _listeners.append(listener)
        stack.callback(_listeners.pop)
        stack.callback(setattr, sys, "unraisablehook", listener.usual_hook)
        sys.unraisablehook = listener.on_unraisable
        for number in free:
            stack.callback(signal.signal, number, signal.signal(number, listener.on_signal))
        try:
            yield
        except Exception:
            raise_if_received()
            raise
        finally:
            if listener.is_dropped:
                listener.interrupt()


def raise_if_received() -> None:
    """Raise KeyboardInterrupt if a signal has arrived.

    Call this before recording an error as a task's failure, since the interrupt may have caused the error.
    """
    for listener in _listeners if _is_main_thread() else ():
        if listener.number is not None:
            listener.interrupt()


def _is_main_thread() -> bool:
    return threading.current_thread() is threading.main_thread()
