"""The state of a run: the variables of each call, and what is left of the limits."""

from __future__ import annotations

import weakref
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np

from hpcdsge.model.language.matlab.faults import MAX_BYTES, MAX_NESTING, MAX_STEPS, LimitError
from hpcdsge.model.language.matlab.values import Container, Deferred, Function, Value
from hpcdsge.model.language.source import Place

_ELEMENTS_PER_STEP = 100


class Shared(Deferred):
    """A global or persistent variable. Every frame that declares it holds this same object."""

    def __init__(self, value: Value) -> None:
        self._value = value

    def value(self) -> Value:
        return self._value

    def set(self, value: Value) -> None:
        self._value = value


class Machine(ABC):
    def __init__(self, place: Place) -> None:
        self.base = Frame(self, {}, {}, place)
        self.frames = [self.base]
        self.globals: dict[Any, Shared] = {}
        self.steps_left = MAX_STEPS
        self.open_tries = 0
        # By place and text, each statement that was not run, and why.
        self.skipped: dict[tuple[Place, str], str] = {}
        self._bytes = [0]  # in a list, so that the arrays' finalisers need not keep the machine alive

    @abstractmethod
    def function(self, name: str) -> Function | None:
        """That of a file, or else that of the library."""

    @abstractmethod
    def undefined(self, name: str, frame: Frame, is_called: bool) -> Function:
        """What stands for a name that is neither a variable nor a function. It usually raises a Failure."""

    def spend(self, steps: int) -> None:
        self.steps_left -= steps
        if self.steps_left < 0:
            raise self.limit(f"the MATLAB code takes more than the limit of {MAX_STEPS:,} steps")

    def limit(self, cause: str) -> LimitError:
        return LimitError(cause, *self.frames[-1].place)

    def spend_on(self, *values: Value, is_cubic: bool = False) -> None:
        """Pay for work on values: in proportion to their size, or as for the factoring of a matrix."""
        for value in values:
            if isinstance(value, np.ndarray):
                work = value.size * (1 + min(value.shape) // 100 * is_cubic)
                self.spend(1 + work // (1 if value.dtype.kind == "U" else _ELEMENTS_PER_STEP))
            elif isinstance(value, Container):
                self.spend(1 + value.items.size // 10)
            elif isinstance(value, str | dict):
                self.spend(len(value) // 20)

    def made(self, value: Value) -> Value:
        """Count a new value against the limits, for as long as it lives."""
        self.spend_on(value)
        held = value.items if isinstance(value, Container) else value
        if isinstance(held, np.ndarray) and held.size > _ELEMENTS_PER_STEP:
            self._bytes[0] += held.nbytes
            weakref.finalize(held, _release, self._bytes, held.nbytes).atexit = False
            if self._bytes[0] > MAX_BYTES:
                raise self.limit(f"the MATLAB code holds more than the limit of {MAX_BYTES:,} bytes")
        return value

    @contextmanager
    def inside(self, frame: Frame) -> Iterator[None]:
        """Around a call, a script or an `eval`."""
        self.spend(1)
        if len(self.frames) > MAX_NESTING:
            raise self.limit(f"MATLAB calls are nested beyond the limit of {MAX_NESTING}")
        self.frames.append(frame)
        try:
            yield
        finally:
            self.frames.pop()


def _release(total: list[int], count: int) -> None:
    total[0] -= count


class Frame:
    def __init__(
        self, machine: Any, variables: dict[str, Value], functions: Mapping[str, Function], place: Place
    ) -> None:
        self.machine, self.variables, self.place = machine, variables, place
        self.functions = functions  # those that its own file defines
        self.ends: list[Callable[[], int]] = []  # what `end` means in each subscript that is being read
        self.owner: Any = None  # the definition of the function that is running
        self.counts = (0, 0)  # nargin and nargout

    def set(self, name: str, value: Value) -> None:
        held = self.variables.get(name)
        if isinstance(held, Shared):
            held.set(value)
        else:
            self.variables[name] = value

    def find(self, name: str) -> Function | None:
        return self.functions.get(name) or self.machine.function(name)

    def function(self, name: str, is_called: bool = True) -> Function:
        return self.find(name) or self.machine.undefined(name, self, is_called)
