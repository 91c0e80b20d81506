"""Continuation, along curves whose solutions and turning points are known."""

import math

import numpy as np
import pytest
from scipy.special import lambertw

from hpcdsge.errors import ConvergenceError
from hpcdsge.numerics.continuation import StepSizes, continuation
from hpcdsge.numerics.newton import Settings, newton

SIZES = StepSizes(0.25, growth=2, cut=1 / 4, shortest=1e-4)


def lambert(largest):
    """Solves x = a exp(x), where a is a share of `largest`. The root is −W(−a), and turns back at a = 1/e."""

    def solve(share, last):
        a = share * largest
        root = newton(
            lambda x: x - a * np.exp(x),
            lambda x: lambda r, _: r / (1 - a * np.exp(x)),
            last.solution,
            Settings(8, 1e-14),
        )
        return ConvergenceError(root.failure) if root.failure else root.values

    return solve


def attempts(sizes, succeeds):
    """The shares tried, if `succeeds(share, share reached)` says which can be solved."""
    tried = []

    def solve(share, last):
        tried.append(share)
        return share if succeeds(share, last.share) else None

    continuation(solve, 0.0, sizes)
    return tried


def test_it_follows_a_curve_to_its_end():
    reached = continuation(lambert(0.36), np.zeros(1), SIZES)
    assert reached.share == 1
    assert reached.solution == pytest.approx([-lambertw(-0.36).real], rel=1e-12)


def test_a_failure_brackets_the_turning_point():
    reached = continuation(lambert(1.0), np.zeros(1), SIZES)
    assert reached.share < 1 / math.e < reached.failed_at < reached.share + 4e-4
    assert reached.solution == pytest.approx([-lambertw(-reached.share).real], rel=1e-10)
    assert isinstance(reached.error, ConvergenceError)


def test_with_no_success_it_keeps_the_start():
    reached = continuation(lambda share, last: None, "start", SIZES._replace(shortest=1 / 16))
    assert (reached.share, reached.solution, reached.failed_at, reached.error) == (0, "start", 1 / 16, None)


def test_steps_grow_after_a_success_and_are_cut_after_a_failure():
    assert attempts(SIZES, lambda share, last: True) == [1 / 4, 3 / 4, 1]
    assert attempts(SIZES, lambda share, last: share - last < 0.5)[:4] == [1 / 4, 3 / 4, 3 / 8, 5 / 8]


@pytest.mark.parametrize(("keeps_overshoot", "fourth"), [(False, 13 / 16), (True, 1)])
def test_a_failed_step_to_the_end_is_cut_from_its_own_length_or_the_planned_one(keeps_overshoot, fourth):
    sizes = SIZES._replace(keeps_overshoot=keeps_overshoot, max_attempts=4)
    assert attempts(sizes, lambda share, last: share < 1) == [1 / 4, 3 / 4, 1, fourth]


def test_the_shortest_step_may_grow_with_the_share_reached():
    sizes = SIZES._replace(shortest_relative=1 / 4)
    assert attempts(sizes, lambda share, last: share <= 1 / 4) == [1 / 4, 3 / 4, 3 / 8]
