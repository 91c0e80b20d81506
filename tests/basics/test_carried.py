"""Value iteration and parameterized expectations, started from another solution."""

import numpy as np
import pytest

import hpcdsge as hd
from hpcdsge.methods.carried import Carried
from hpcdsge.methods.vfi.multigrid import Multigrid
from tests.support.closed_forms import model_from

# Brock and Mirman's model, in which c = (1 - 0.36 beta) exp(z) k^0.36.
TEXT = """var c k z; varexo e; parameters beta; beta = 0.95;
model; 1/c = beta*0.36*exp(z(+1))*k^-0.64/c(+1); c + k = exp(z)*k(-1)^0.36; z = 0.9*z(-1) + e; end;
steady_state_model; z = 0; k = (0.36*beta)^(1/0.64); c = k^0.36 - k; end;
shocks; var e; stderr 0.03; end;
//! methods.vfi.reward = "log(c)"
//! methods.vfi.discount = "beta"
//! methods.vfi.grid = {k_lag = 100, z = 9}
"""
MODEL = model_from(TEXT)
POINTS = np.array([[0.15, 0.19, 0.23], [-0.1, 0, 0.1]])
CONSUMPTION = (1 - 0.36 * 0.95) * np.exp(POINTS[1]) * POINTS[0] ** 0.36


@pytest.fixture(scope="module")
def impatient():
    """Its steady state has half the capital."""
    return hd.solve(MODEL.with_parameters({"beta": 0.6}), "vfi", grid={"k_lag": 50, "z": 9})


def test_a_solution_is_carried_to_the_new_steady_state(impatient):
    assert Carried(impatient, MODEL).evaluate(POINTS)[0] == pytest.approx(CONSUMPTION, rel=1e-5)
    own = POINTS * [[0.5], [1]]
    assert Carried(impatient, impatient.model).evaluate(own) == pytest.approx(
        impatient.evaluate(own), rel=1e-12
    )


def test_value_iteration_begins_with_the_starts_decisions(impatient, monkeypatch):
    guesses, guess = [], Multigrid._guess
    monkeypatch.setattr(Multigrid, "_guess", lambda *args: guesses.append(args[2]) or guess(*args))
    solution = hd.solve(MODEL, "vfi", start=impatient)
    assert isinstance(guesses[0], Carried)
    assert None not in guesses
    assert solution.evaluate(POINTS)[0] == pytest.approx(CONSUMPTION, rel=1e-7)
    assert solution.diagnostics["start"] == "vfi at beta = 0.6"


@pytest.mark.parametrize("method", ["vfi", "pea"])
@pytest.mark.parametrize("factor", [-30, np.nan])
def test_a_useless_start_does_no_harm(method, factor, monkeypatch):
    start = hd.solve(MODEL, "perturbation")
    for name in ("evaluate", "paths"):
        sound = getattr(start, name)
        spoil = (
            (lambda found: factor * found)
            if name == "evaluate"
            else (lambda both: [factor * a for a in both])
        )
        monkeypatch.setattr(start, name, lambda *args, sound=sound, spoil=spoil: spoil(sound(*args)))
    assert hd.solve(MODEL, method, start=start).evaluate(POINTS)[0] == pytest.approx(CONSUMPTION, rel=1e-6)


@pytest.mark.filterwarnings("ignore:sampling noise")
def test_expectations_from_a_nearby_solution_reach_the_same_fixed_point_sooner():
    model = hd.load_model("growth", {"tau": 50, "sigma": 0.035})
    start = hd.solve(model.with_parameters({"tau": 45}), "pea", quadrature=False)
    cold, warm = (hd.solve(model, "pea", quadrature=False, start=each) for each in (None, start))
    assert warm.diagnostics["iterations"] < cold.diagnostics["iterations"] / 2
    np.testing.assert_allclose(warm.centred, cold.centred, atol=1e-7)


def test_a_model_without_states_takes_a_start():
    model = model_from("var x; varexo e; model; x = 0.5*x(+1)^0.5 + 0.5; end; initval; x = 1; end;")
    assert hd.solve(model, "pea", start=hd.solve(model, "eigen")).policy()["x"] == pytest.approx(1)
