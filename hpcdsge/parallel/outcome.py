"""A call, and what came of it, in forms that travel between processes."""

import pickle
import traceback
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from hpcdsge.errors import ComputationError, HpcdsgeError


class WorkerLostError(ComputationError):
    """A process died with work in its hands."""


@dataclass(frozen=True)
class Outcome:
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
    """Dask looks inside tuples, lists and dictionaries and may change them; it leaves this alone."""

    function: Callable[..., Any]
    args: tuple[Any, ...]

    def attempt(self) -> Outcome:
        return attempt(self.function, *self.args)


def attempt(function: Callable[..., Any], *args: Any) -> Outcome:
    try:
        return Outcome(function(*args))
    except Exception as error:
        return Outcome(error=error)


def _portable(error: Exception) -> Exception:
    """The error, or a stand-in if it would not unpickle. A traceback does not travel, so its text does."""
    if not isinstance(error, HpcdsgeError) and error.__traceback__:
        error.add_note("On a worker:\n" + "".join(traceback.format_tb(error.__traceback__)).rstrip())
    try:
        pickle.loads(pickle.dumps(error))
    except Exception:
        return RuntimeError("".join(traceback.format_exception_only(error)).rstrip())
    return error
