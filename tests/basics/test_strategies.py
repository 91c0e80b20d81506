"""The runner of a list of strategies, on a clock that the tests move."""

import logging
from types import SimpleNamespace

import numpy as np
import pytest

from hpcdsge import progress
from hpcdsge.errors import ConvergenceError, InputError, collecting_warnings, warn
from hpcdsge.methods import strategies
from hpcdsge.methods.strategies import HopelessError, OutOfTimeError, budget, outcome_of, run_strategies
from hpcdsge.parallel.outcome import WorkerLostError


@pytest.fixture
def clock(monkeypatch):
    clock = SimpleNamespace(now=0.0, monotonic=lambda: clock.now)
    monkeypatch.setattr(strategies, "time", clock)
    return clock


def failing(error):
    def run():
        warn("from a failure")
        raise error

    return run


def poor(result):
    return lambda: warn(f"{result} is poor") or result


def endless(clock):
    """A solver that takes a second for each step, and tries again whenever one fails."""

    def run():
        while True:
            clock.now += 1
            outcome_of(progress.report, "iterating", 1, 0.5)

    return run


def test_the_first_result_without_a_warning_wins_and_each_attempt_is_reported(caplog):
    listed = [("a", failing(ConvergenceError("no"))), ("b", poor(1)), ("c", lambda: 2), ("d", pytest.fail)]
    steps = []
    with caplog.at_level(logging.INFO), progress.listening(steps.append), collecting_warnings() as said:
        assert run_strategies(listed) == 2
    assert not said
    assert [step.stage for step in steps] == ["trying a", "trying b", "trying c"]
    assert caplog.messages == ["a: failed: no", "b: succeeded, but 1 is poor", "c: succeeded"]


def test_otherwise_the_best_wins_with_only_its_own_warnings():
    with collecting_warnings() as said:
        assert run_strategies([("a", poor(3)), ("b", poor(-1)), ("c", poor(2))], key=abs) == -1
    assert said == ["-1 is poor"]


def test_the_error_lists_what_was_tried_and_is_never_numpys():
    stalls = failing(ConvergenceError("stalled"))
    listed = [("a", stalls), ("b", lambda: np.linalg.inv([[0.0]])), ("c", stalls)]
    with pytest.raises(ConvergenceError) as failure:
        run_strategies(listed, advice="Try less.")
    assert str(failure.value).splitlines()[1:] == [
        "1. a: stalled",
        "2. b: a numerical routine failed (Singular matrix)",
        "3. c: it failed as 1 did",
        "Try less.",
    ]


@pytest.mark.parametrize("kind", [InputError, HopelessError, WorkerLostError])
def test_some_errors_end_the_list(kind):
    with pytest.raises(kind, match=r"^at once$"):
        run_strategies([("a", failing(kind("at once"))), ("b", pytest.fail)])


def test_an_inner_budget_never_outlasts_an_outer_one(clock):
    def inner():
        return run_strategies([("b", endless(clock)), ("c", pytest.fail)], seconds=100)

    with pytest.raises(OutOfTimeError, match=r"b: the time ran out at the stage 'iterating', .* of 0.5"):
        run_strategies([("a", inner), ("d", pytest.fail)], seconds=5.5)
    assert clock.now == 6
    assert strategies.seconds_left() == np.inf


def test_a_strategy_may_have_its_own_budget_and_the_best_so_far_outlives_the_time(clock):
    listed = [("a", budget(2.5)(endless(clock))), ("b", poor(1)), ("c", endless(clock)), ("d", pytest.fail)]
    with collecting_warnings() as said:
        assert run_strategies(listed, seconds=9.5) == 1
    assert (said, clock.now) == (["1 is poor"], 10)
