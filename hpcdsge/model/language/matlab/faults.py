"""Why something has no value, and the limits on what a file may compute."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

from hpcdsge.errors import HpcdsgeError, InputError, SteadyStateError
from hpcdsge.model.language.source import Place

MAX_STEPS = 3_000_000
MAX_ELEMENTS = 10_000_000  # of one array
MAX_BYTES = 400_000_000  # of all the arrays alive at one time
MAX_NESTING = 64  # of brackets, of blocks and of calls


@dataclass(frozen=True)
class Fault:
    cause: str
    place: Place
    is_numerical: bool = False  # other numbers might have done
    is_in_closed_form: bool = False

    def error(self, consequence: str = "") -> HpcdsgeError:
        cause = f"{consequence}: {self.cause}" if consequence else self.cause
        if self.is_in_closed_form:
            return SteadyStateError(f"{self.place}: {cause}")
        return self.place.error(cause)


class Failure(Exception):
    """Code that hpcdsge cannot run. The statement that holds it turns the cause into a Fault."""

    is_numerical = False
    is_fatal = False  # whether more is lost than the value that was being computed

    def __init__(self, reason: str | Fault) -> None:
        self.fault = reason if isinstance(reason, Fault) else None
        super().__init__(reason.cause if isinstance(reason, Fault) else reason)


class MatlabError(Failure):
    """MATLAB itself would stop here, so `catch` may handle it."""


class NoSolution(Failure):
    is_numerical = True


class LimitError(InputError):
    """A limit was reached. Nothing in the file can catch it."""


# With what NumPy and SciPy raise when they are given the wrong kind or shape of thing.
FAILURES = (Failure, ArithmeticError, ValueError, TypeError, LookupError, AttributeError, MemoryError)


def fault_of(error: Exception, quoted: str, place: Place) -> Fault:
    """The fault of the innermost statement that failed, which is the one quoted if none is known yet."""
    if isinstance(error, Failure) and error.fault:
        return error.fault
    cause = error if isinstance(error, Failure) else "its values have the wrong kind or size"
    return Fault(f"{quoted} cannot be run: {cause}", place, isinstance(error, NoSolution))


def require_room(shape: Iterable[int]) -> None:
    """Call it before making an array that may be larger than those it is made from."""
    if math.prod(max(int(extent), 1) for extent in shape) > MAX_ELEMENTS:
        raise Failure(f"it needs an array of more than the limit of {MAX_ELEMENTS:,} elements")
