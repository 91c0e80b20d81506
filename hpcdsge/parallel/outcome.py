"""A function call and its result or exception, in forms that can be sent between processes."""

import pickle
import traceback
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from hpcdsge.errors import ComputationError, HpcdsgeError


class WorkerLostError(ComputationError):
    """A worker process died while it ran a task or held blocks."""


@dataclass(frozen=True)
class Outcome:
    """The value that a call returned, or the exception that it raised."""

    value: Any = None
    error: Exception | None = None

    def unwrap(self) -> Any:
        if self.error is not None:
            raise self.error
        return self.value

    def __reduce__(self) -> tuple[Any, ...]:
        return Outcome, (self.value, None if self.error is None else _portable(self.error))


@dataclass(frozen=True)
class Call:
    """A function and its arguments. Dask may rewrite tuples, lists and dictionaries, but not this."""

    function: Callable[..., Any]
    args: tuple[Any, ...]

    def run(self, *first: Any) -> Any:
        """Call the function, with `first` before the stored arguments."""
        return self.function(*first, *self.args)

    def attempt(self, *first: Any) -> Outcome:
        return attempt(self.function, *first, *self.args)


def attempt(function: Callable[..., Any], *args: Any) -> Outcome:
    try:
        return Outcome(function(*args))
    except Exception as error:
        return Outcome(error=error)


def _portable(error: Exception) -> Exception:
    """The error with its traceback as a note, or a RuntimeError with its text if it does not pickle."""
    if not isinstance(error, HpcdsgeError) and error.__traceback__:
        error.add_note("On a worker:\n" + "".join(traceback.format_tb(error.__traceback__)).rstrip())
    try:
        pickle.loads(pickle.dumps(error))
    except Exception:
        return RuntimeError("".join(traceback.format_exception_only(error)).rstrip())
    return error
