"""Try a flat list of strategies in turn, under one budget of time. This module knows no method."""

import logging
import math
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from itertools import islice
from typing import Any, TypeVar

from hpcdsge import progress
from hpcdsge.errors import ComputationError, ConvergenceError, collecting_warnings, warn
from hpcdsge.parallel.outcome import WorkerLostError

T = TypeVar("T")
Strategy = tuple[str, Callable[[], T]]  # what it tries, in a few words, and the call that tries it

log = logging.getLogger(__name__)
_deadline: ContextVar[float] = ContextVar("deadline", default=math.inf)
_is_one_try = ContextVar("is_one_try", default=False)


class HopelessError(ConvergenceError):
    """A failure that no other strategy would avoid, so none is tried."""


class OutOfTimeError(ConvergenceError):
    """A budget of time was spent."""


class _Interruption(BaseException):
    """Ends the work within a budget. It is no Exception, so that no solver takes it for one failed step."""


def seconds_left() -> float:
    """What remains of the tightest budget around this call. It is infinite if there is none."""
    return _deadline.get() - time.monotonic()


@contextmanager
def budget(seconds: float | None) -> Iterator[None]:
    """Stop the `with` block at its first `progress.report` after `seconds`, and raise OutOfTimeError.

    A budget never outlasts one around it. With None it sets no limit of its own.
    """
    deadline = min(_deadline.get(), math.inf if seconds is None else time.monotonic() + seconds)

    def check(step: progress.Step) -> None:
        if time.monotonic() > deadline:
            residual = "" if step.residual is None else f", with a residual of {step.residual:.2g}"
            raise _Interruption(f"the time ran out at the stage '{step.stage}'{residual}")

    token = _deadline.set(deadline)
    try:
        with progress.also_listening(check):
            yield
    except _Interruption as interruption:
        raise OutOfTimeError(str(interruption)) from None
    finally:
        _deadline.reset(token)


@contextmanager
def first_strategy_only() -> Iterator[None]:
    """For the many solves of an estimation: a failure is quick, and does not depend on the clock."""
    token = _is_one_try.set(True)
    try:
        yield
    finally:
        _is_one_try.reset(token)


def outcome_of(step: Callable[..., T], *arguments: object) -> T | ComputationError:
    """Call `step`, and return its result or why it failed. An error that no retry would avoid is raised."""
    try:
        return step(*arguments)
    except (WorkerLostError, HopelessError):
        raise
    except ComputationError as error:
        return error
    except (ArithmeticError, ValueError) as error:  # how NumPy and SciPy refuse a singular or undefined array
        log.debug("a numerical routine failed", exc_info=True)
        return ConvergenceError(f"a numerical routine failed ({error})")


def run_strategies(
    strategies: Iterable[Strategy[T]],
    *,
    seconds: float | None = None,
    key: Callable[[T], Any] = lambda result: 0,
    advice: str = "",
) -> T:
    """Return the result of the first strategy that succeeds without a warning, or else the best result.

    Parameters
    ----------
    strategies : iterable of (str, callable)
        Each is taken only when it is needed, so a generator may decide by what the earlier ones found.
    seconds : float, optional
        The `budget` of them all. A strategy may set a shorter one for itself.
    key : callable, optional
        Among results that all drew warnings, the least by this key is returned. By default it is the first.
    advice : str, optional
        A sentence with which the error ends.

    Returns
    -------
    object
        Only the warnings of this result are issued.

    Raises
    ------
    ConvergenceError
        If no strategy succeeds. It lists each attempt and why it failed. It is an OutOfTimeError if the
        budget was spent. An InputError, a HopelessError or a lost worker is raised at once, as it is.
    """
    started, results, failures = time.monotonic(), list[tuple[T, list[str]]](), list[tuple[str, str]]()

    if _is_one_try.get():
        strategies, seconds = islice(strategies, 1), None

    def left() -> float:
        return min(seconds_left(), math.inf if seconds is None else started + seconds - time.monotonic())

    def attempt(description: str, run: Callable[[], T]) -> T:
        log.debug("trying %s", description)
        with budget(left()):
            progress.report(f"trying {description}")
            return run()

    for description, run in strategies:
        with collecting_warnings() as warnings:
            outcome = outcome_of(attempt, description, run)
        if isinstance(outcome, ComputationError):
            log.info("%s: failed: %s", description, outcome)
            failures.append((description, str(outcome)))
        elif warnings:
            log.info("%s: succeeded, but %s", description, "; ".join(warnings))
            results.append((outcome, warnings))
        else:
            log.log(logging.INFO if failures or results else logging.DEBUG, "%s: succeeded", description)
            return outcome
        if left() <= 0:
            break
    if not results:
        raise (OutOfTimeError if left() <= 0 else ConvergenceError)(_account(failures, advice))
    best, warnings = min(results, key=lambda result: key(result[0]))
    for message in warnings:
        warn(message)
    return best


def _account(failures: list[tuple[str, str]], advice: str) -> str:
    lines, reasons = ["no solution was found. These were tried:"], [reason for _, reason in failures]
    for number, (description, reason) in enumerate(failures, 1):
        first = reasons.index(reason) + 1
        said = reason.replace("\n", "\n    ") if first == number else f"it failed as {first} did"
        lines.append(f"{number}. {description}: {said}")
    return "\n".join([*lines, advice]).strip()
