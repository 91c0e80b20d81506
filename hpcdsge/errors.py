"""The errors and warnings meant for users."""

import difflib
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any


class HpcdsgeError(Exception):
    """The base of `InputError` and `ComputationError`: catch it to catch either.

    The message of these errors is written for the user, and the command prints it without a traceback.

    Examples
    --------
    >>> import hpcdsge as hd
    >>> issubclass(hd.InputError, hd.HpcdsgeError), issubclass(hd.ComputationError, hd.HpcdsgeError)
    (True, True)
    """

    exit_status = 1


class InputError(HpcdsgeError):
    """A file, name, option or argument is wrong. The command exits with status 2.

    The message starts with the file and the line, where they are known.

    Examples
    --------
    >>> import hpcdsge as hd
    >>> try:
    ...     hd.solve(hd.load_model("growth"), "fem", grid={"k": 71})
    ... except hd.InputError as error:
    ...     print(error)
    unknown state 'k'; did you mean 'k_lag'?
    """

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
    """An option is wrong. From `key`, such as ("grid", "k_lag"), a job file's reader finds the line."""

    def __init__(
        self, cause: str, file: str | None = None, line: int | None = None, key: tuple[str, ...] = ()
    ) -> None:
        super().__init__(cause, file, line)
        self.key = key


class ComputationError(HpcdsgeError):
    """The input is valid, but the computation failed. The command exits with status 1.

    The usual causes are that no steady state was found, that the linearised model has no stable solution
    or many (the Blanchard–Kahn conditions fail), or that an iteration did not converge.

    Examples
    --------
    Productivity that explodes leaves no stable solution:

    >>> import hpcdsge as hd
    >>> try:
    ...     hd.solve(hd.load_model("growth", parameters={"rho": 1.1}), "perturbation")
    ... except hd.ComputationError:
    ...     print("not solved")
    not solved
    """


class SteadyStateError(ComputationError):
    """No steady state was found."""


class StabilityError(ComputationError):
    """The linearised model has no stable solution, or many."""

    is_explosive = False  # whether it has too few stable roots
    eigenvalues: Any = ()
    # Gives the message's last lines. They take many solves, which a search that skips the error never pays.
    advice: Callable[[], str] | None = None

    def __str__(self) -> str:
        if advice := vars(self).pop("advice", None):
            self.args = (self.args[0] + advice(),)
        return super().__str__()

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (str(self),), vars(self)


class ConvergenceError(ComputationError):
    """An iteration did not reach its tolerance."""


class HpcdsgeWarning(UserWarning):
    """The category of warnings about a result that was returned but may be poor, as with large Euler errors.

    A job keeps these warnings in its store.

    Examples
    --------
    To treat them as errors:

    >>> import warnings
    >>> import hpcdsge as hd
    >>> with warnings.catch_warnings(action="error", category=hd.HpcdsgeWarning):
    ...     solution = hd.solve(hd.load_model("growth"), "perturbation")
    """


class Unread(list[str]):
    """Warnings that will be thrown away, so that no costly check need be made for them."""


# If set, this thread's warnings go to the list and are not shown, as when a search tries many points.
withheld: ContextVar[list[str] | None] = ContextVar("withheld", default=None)
_wording: ContextVar[Callable[[str, bool], str] | None] = ContextVar("wording", default=None)


def warn(message: str) -> None:
    """Issue an HpcdsgeWarning, or record the message if this thread's warnings are being collected."""
    if reword := _wording.get():
        message = reword(message, False)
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


@contextmanager
def reworded(reword: Callable[[str, bool], str]) -> Iterator[None]:
    """Pass this thread's warnings and errors through `reword`, which is also told if they are about input."""
    token = _wording.set(reword)
    try:
        yield
    except HpcdsgeError as error:
        if error.args:
            error.args = (reword(str(error.args[0]), isinstance(error, InputError)), *error.args[1:])
        if isinstance(error, InputError):
            error.cause = error.args[0]
        raise
    finally:
        _wording.reset(token)


def counted(count: int, noun: str) -> str:
    """A count for a message, as in "1 shock" or "2 shocks"."""
    return f"{count} {noun}{'s' * (count != 1)}"


def listed(names: Iterable[str], most: int = 12) -> str:
    """Join names for a message, as in "a, b, c and 5 more"."""
    names = list(names)
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if names[most:] else "")


def unknown(kind: str, name: str, known: Iterable[str]) -> str:
    """The message for a name that is not among `known`, with the nearest one suggested."""
    choices = list(known)
    by_folded = {choice.casefold(): choice for choice in choices}
    nearest = [folded for folded in by_folded if folded == f"{name}_lag".casefold()]  # k for the state k_lag
    nearest += difflib.get_close_matches(name.casefold(), by_folded, n=1, cutoff=0.5)
    if nearest:
        return f"unknown {kind} '{name}'; did you mean '{by_folded[nearest[0]]}'?"
    if 0 < len(choices) <= 20:
        return f"unknown {kind} '{name}'; choose from {', '.join(choices)}"
    return f"unknown {kind} '{name}'"
