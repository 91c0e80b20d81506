"""A file with discretionary_policy loads as the model with the time-consistent rules."""

import pickle
from pathlib import Path

import numpy as np
import pytest
from scipy.linalg import solve_discrete_are

import hpcdsge as hd

KEYNESIAN = """var p x i u; varexo e; parameters goal care; goal = 0; care = 0;
model(linear); p = 0.99*p(+1) + 0.2*x + u; x = x(+1) - (i - p(+1)); u = 0.5*u(-1) + e; end;
shocks; var e = 1; end; planner_objective p^2 + 0.1*(x - goal)^2 + care*i^2;
discretionary_policy(instruments=(i), planner_discount=0.99);"""


def test_the_planner_leans_against_the_wind_and_has_a_bias(load):
    """Clarida, Galí and Gertler (1999): in every period, x − goal = −(κ/w) p."""
    model = pickle.loads(pickle.dumps(load(KEYNESIAN).with_parameters({"goal": 0.3})))
    bias, slope = 0.2 * 0.3 / (0.01 + 0.4), 1 / (0.4 + 1 - 0.99 * 0.5)
    assert model.steady_state["p"] == pytest.approx(bias)
    found = hd.solve(model, "perturbation").policy(u=1.0)
    assert (found["p"], found["x"]) == pytest.approx((bias + slope, 0.3 - 2 * (bias + slope)))


def test_the_markov_equilibrium_is_found_where_its_conditions_have_others(load):
    """With this weight on the rate, the condition 0.2 p + 0.1 x = 5 i breaks the Taylor principle."""
    found = hd.solve(load(KEYNESIAN, parameters={"care": 5}), "perturbation").policy(u=1.0)
    equations = [[1 - 0.99 * 0.5, -0.2, 0], [-0.5, 0.5, 1], [0.2, 0.1, -5]]
    assert [found[name] for name in "pxi"] == pytest.approx(np.linalg.solve(equations, [1, 0, 0]))


def test_without_expectations_it_is_the_regulator(load):
    model = load("""var p y i; varexo e;
        model; p = p(-1) + 0.3*y(-1) + e; y = 0.8*y(-1) - 0.5*(i(-1) - p(-1)); end;
        shocks; var e = 1; end; planner_objective p^2 + y^2; discretionary_policy(planner_discount=0.9);""")
    a, b = 0.9**0.5 * np.array([[1, 0.3], [0.5, 0.8]]), 0.9**0.5 * np.array([[0], [-0.5]])
    value = solve_discrete_are(a, b, np.eye(2), np.zeros((1, 1)))
    rule = -np.linalg.solve(b.T @ value @ b, b.T @ value @ a)[0]
    found = hd.solve(model, "perturbation").policy(p_lag=0.4, y_lag=-0.1, i_lag=0.2, e=0.3)
    assert found["i"] == pytest.approx(rule @ [found["p"], found["y"]])


def test_inflation_with_inertia_matches_dynare():
    moments = hd.moments(
        hd.solve(hd.load_model(Path(__file__).parent / "files/discretion.mod"), "perturbation")
    )
    assert moments["std"].values[:3] == pytest.approx([0.788992692273, 0.872947740449, 1.24685556887], 1e-9)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("0.1*(x - goal)^2", "exp(x)", "has a slope in"),
        ("p^2 + 0.1*(x - goal)^2", "u^2", "no unique best policy"),
        ("0.5*u(-1)", "1.002*u(-1)", "explodes"),
        ("goal = 0;", "", "'goal' is used in the model, but has no value"),
        ("=(i)", "=(i, x)", "lists 2 instruments, but the model has 1 variable more"),
        ("shocks;", "ramsey_model; shocks;", "cannot stand in one file with ramsey_model"),
    ],
)
def test_what_has_no_linear_answer_is_named(load, old, new, message):
    with pytest.raises(hd.HpcdsgeError, match=message):
        load(KEYNESIAN.replace(old, new))
