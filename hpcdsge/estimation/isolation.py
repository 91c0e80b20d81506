"""Solving a model at trial parameters without the user hearing of it."""

from collections.abc import Callable
from contextvars import Context
from typing import TypeVar

from hpcdsge.errors import HpcdsgeError, Unread, withheld

T = TypeVar("T")

# What bad parameters can raise. The last two come from linear algebra.
TRIAL_ERRORS = (HpcdsgeError, ArithmeticError, ValueError)


def isolated(work: Callable[[], T], warnings: list[str] | None = None) -> T:
    """Call `work` with no progress reports and no checkpoints. Its warnings go to `warnings`, or nowhere."""
    context = Context()
    # Not `collecting_warnings`, which joins a message's lines: these may be shown again as they are.
    context.run(withheld.set, Unread() if warnings is None else warnings)
    return context.run(work)
