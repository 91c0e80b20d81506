"""The errors and warnings meant for users."""

import difflib
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar


class HpcdsgeError(Exception):
    """Base of every error whose message is written for the user."""

    exit_status = 1


class InputError(HpcdsgeError):
    """A file, option or argument is wrong. The message starts with the place, where one is known."""

    exit_status = 2

    def __init__(self, cause: str, file: str | None = None, line: int | None = None) -> None:
        super().__init__(cause, file, line)
        self.cause, self.file, self.line = cause, file, line

    def __str__(self) -> str:
        if self.file is None:
            return self.cause
        place = self.file if self.line is None else f"{self.file}, line {self.line}"
        return f"{place}: {self.cause}"


class OptionError(InputError):
    """An option is wrong. `key` is its path, which lets a job file's reader find the line."""

    def __init__(
        self, cause: str, file: str | None = None, line: int | None = None, key: tuple[str, ...] = ()
    ) -> None:
        super().__init__(cause, file, line)
        self.key = key


class ComputationError(HpcdsgeError):
    """The input was understood, but no trustworthy answer came of it."""


class SteadyStateError(ComputationError):
    """No steady state was found."""


class StabilityError(ComputationError):
    """The linearised model has no stable solution, or many."""


class ConvergenceError(ComputationError):
    """An iteration did not reach its tolerance."""


class HpcdsgeWarning(UserWarning):
    """An answer was found, but deserves caution."""


# Takes the warnings while a search tries points that the user never sees. It is one thread's own.
withheld: ContextVar[list[str] | None] = ContextVar("withheld", default=None)


def warn(message: str) -> None:
    if (messages := withheld.get()) is not None:
        messages.append(message)
    else:
        warnings.warn(message, HpcdsgeWarning, stacklevel=3)


@contextmanager
def collecting_warnings() -> Iterator[list[str]]:
    """Yield a list that afterwards holds this thread's distinct warnings, each as one line."""
    messages: list[str] = []
    token = withheld.set(messages)
    try:
        yield messages
    finally:
        withheld.reset(token)
        messages[:] = dict.fromkeys(" ".join(message.split()) for message in messages)


def listed(names: Iterable[str], most: int = 12) -> str:
    """Names for a message, of which only the first few are spelt out."""
    names = list(names)
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if names[most:] else "")


def unknown(kind: str, name: str, known: Iterable[str]) -> str:
    """The message for a name that is not among `known`, with the nearest one suggested."""
    choices = list(known)
    by_folded = {choice.casefold(): choice for choice in choices}
    nearest = [folded for folded in by_folded if folded == f"{name}_lag".casefold()]  # a stock, as a state
    nearest += difflib.get_close_matches(name.casefold(), by_folded, n=1, cutoff=0.5)
    if nearest:
        return f"unknown {kind} '{name}'; did you mean '{by_folded[nearest[0]]}'?"
    if 0 < len(choices) <= 20:
        return f"unknown {kind} '{name}'; choose from {', '.join(choices)}"
    return f"unknown {kind} '{name}'"
