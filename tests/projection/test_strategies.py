"""The list of strategies: its budget, its account of a failure, and starts from other solutions."""

import itertools
import pickle
from types import SimpleNamespace

import numpy as np
import pytest

import hpcdsge as hd
from hpcdsge import progress
from hpcdsge.errors import ConvergenceError
from hpcdsge.methods import strategies
from hpcdsge.methods.projection import smolyak
from hpcdsge.simulation.ergodic import ergodic_states

METHODS = ("fem", "chebyshev", "smolyak")
FROM_START = "the controls from the given start"


@pytest.fixture(scope="module")
def growth():
    return hd.load_model("growth")


def gap(a, b):
    states = dict(zip(b.model.states, ergodic_states(b, 64), strict=True))
    return np.abs(a.policy(**states)["c"] / b.policy(**states)["c"] - 1).max()


@pytest.mark.parametrize("method", METHODS)
def test_the_budget_stops_newtons_method(growth, method, monkeypatch):
    steps = []  # each report takes a second
    monkeypatch.setattr(strategies, "time", SimpleNamespace(monotonic=lambda: len(steps)))
    with pytest.raises(ConvergenceError) as failure, progress.listening(steps.append):
        hd.solve(growth, method, max_seconds=2.5)
    _, attempt, advice = str(failure.value).splitlines()
    assert attempt.startswith("1. the controls on a wide box: the time ran out at the stage 'Newton on")
    assert "'max_seconds'" in advice
    assert len(steps) == 3


def test_a_failure_lists_every_attempt_and_names_no_bound_that_was_not_given(growth):
    with pytest.raises(ConvergenceError) as failure:
        hd.solve(growth.with_parameters({"tau": 50, "sigma": 0.035}), "fem", max_iterations=1)
    _, *attempts, advice = str(failure.value).splitlines()
    forms, boxes = ("controls", "expectations"), ("a wide box", "a box grown from a narrow one")
    tried = [f"the {form} on {box}" for form, box in itertools.product(forms, boxes)]
    assert [line[3:].partition(":")[0] for line in attempts] == [
        *tried,
        "the controls with shocks grown from small ones",
    ]
    assert all("k_lag = " in line and "bound of" not in line for line in attempts)
    assert '"global"' in advice


def test_smolyak_says_when_it_drops_to_its_lowest_level(growth, monkeypatch):
    def failing_when_fine(problem, unknowns, start, *others):
        if len(start) > 13:
            raise np.linalg.LinAlgError("Singular matrix")
        return solve_by_newton(problem, unknowns, start, *others)

    solve_by_newton = smolyak.solve_by_newton
    monkeypatch.setattr(smolyak, "solve_by_newton", failing_when_fine)
    with pytest.warns(hd.HpcdsgeWarning, match="default level 5, so this solution is at level 2"):
        assert hd.solve(growth, "smolyak").diagnostics["points"] == 13
    with pytest.raises(ConvergenceError, match="Singular matrix"):
        hd.solve(growth, "smolyak", level=3)


@pytest.mark.parametrize("method", METHODS)
def test_a_stored_neighbour_is_solved_on_its_domain(growth, method):
    start, other = pickle.loads(pickle.dumps(hd.solve(growth, method))), growth.with_parameters({"tau": 2.1})
    if method != "fem":  # whose mesh is laid afresh
        assert hd.solve(growth, method, start=start).diagnostics["newton_steps"] == 0
    cold, warm = hd.solve(other, method), hd.solve(other, method, start=start)
    assert (warm.diagnostics["strategy"], warm.bounds) == (FROM_START, start.bounds)
    assert gap(warm, cold) < (1e-5 if method == "fem" else 1e-8)


@pytest.mark.parametrize("approximate", ["controls", "expectations"])
@pytest.mark.parametrize(
    ("first", "method"), [("perturbation", "fem"), ("fem", "smolyak"), ("smolyak", "chebyshev")]
)
def test_any_method_starts_any_other(first, method, approximate):
    model = hd.load_model("brock_mirman", parameters={"eta": 1, "delta": 1, "sigma": 0.01})
    solution = hd.solve(model, method, start=hd.solve(model, first), approximate=approximate)
    assert solution.diagnostics["strategy"] == f"the {approximate} from the given start"
    assert solution.policy(k_lag=0.2, z=1.02)["k"] == pytest.approx(0.36 * 0.99 * 1.02 * 0.2**0.36, rel=1e-8)


@pytest.mark.parametrize("method", ["chebyshev", "smolyak"])
def test_a_start_with_smaller_shocks_has_its_domain_widened(growth, method):
    risky = growth.with_parameters({"sigma": 0.021})
    warm = hd.solve(risky, method, start=hd.solve(growth, method))
    assert warm.diagnostics["share_outside_bounds"] < 0.002
    assert gap(warm, hd.solve(risky, method)) < 1e-6


def test_given_bounds_override_those_of_the_start(growth):
    start = hd.solve(growth, "chebyshev")
    warm = hd.solve(growth, "chebyshev", start=start, bounds={"k_lag": (16, 30)})
    assert warm.bounds == {"k_lag": (16, 30), "z": start.bounds["z"]}
