"""Continuation: solve a hard problem by way of easier ones, each started from the solution before it."""

import math
from collections.abc import Callable
from typing import Generic, NamedTuple, TypeVar

from hpcdsge.errors import ComputationError

T = TypeVar("T")


class StepSizes(NamedTuple):
    """How `continuation` chooses its steps, as shares of the whole way."""

    first: float
    growth: float  # of the step after a success
    cut: float  # of the step after a failure
    shortest: float  # it gives up rather than take a shorter step
    shortest_relative: float = 0.0  # likewise, as a multiple of the share reached
    max_attempts: float = math.inf
    keeps_overshoot: bool = False  # whether a failed step to 1 is cut from the length that was planned


class Reached(NamedTuple, Generic[T]):
    """How far a continuation has come. If it ends with `share` below 1, it has failed."""

    share: float  # the largest at which the problem was solved
    solution: T  # at that share
    failed_at: float = math.nan  # the share of the latest attempt that failed
    error: ComputationError | None = None  # why that attempt failed, if it said


def continuation(
    solve: Callable[[float, Reached[T]], T | ComputationError | None], start: T, sizes: StepSizes
) -> Reached[T]:
    """Follow the solution x(s) of a family of problems H(x, s) = 0 from s = 0 to s = 1.

    Parameters
    ----------
    solve : callable
        Given a share s and what has been reached, it returns x(s). If it fails, it returns None or an error.
    start : object
        x(0), or whatever tells `solve` that nothing is solved yet.
    sizes : StepSizes

    Returns
    -------
    Reached
        With a share of exactly 1 on success. Otherwise it holds the last share that was solved, which lies
        just short of the turning point if x(s) has one.

    Notes
    -----
    Each attempt is at min(s + h, 1), where s is the share reached. The step h grows after a success and is
    cut after a failure. It stops at s = 1, after `max_attempts`, or when h is below the shortest allowed.
    """
    reached, step, attempts = Reached(0.0, start), sizes.first, 0
    while reached.share < 1 and attempts < sizes.max_attempts:
        if step < max(sizes.shortest, sizes.shortest_relative * reached.share):
            break
        share, attempts = min(reached.share + step, 1.0), attempts + 1
        outcome = solve(share, reached)
        if outcome is None or isinstance(outcome, ComputationError):
            step = sizes.cut * (step if sizes.keeps_overshoot else share - reached.share)
            reached = reached._replace(failed_at=share, error=outcome)
        else:
            reached, step = reached._replace(share=share, solution=outcome), sizes.growth * step
    return reached
