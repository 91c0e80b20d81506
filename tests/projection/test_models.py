"""Other economies: with closed forms, with distortions, and with one to four states."""

import numpy as np
import pytest

import hpcdsge as hd
from hpcdsge.simulation.ergodic import ergodic_states
from tests.support.closed_forms import model_from
from tests.support.forward_models import LINEAR_KEYNESIAN, TWO_CAPITALS
from tests.support.perez import CASES

METHODS = ("fem", "chebyshev")
TREE = """var v d; varexo e;
model; v = 0.95*exp(-1.5*d(+1))*(1 + v(+1)); d = 0.018*0.5 + 0.5*d(-1) + e; end;
initval; v = 12; d = 0.018; end;
shocks; var e; stderr 0.02; end;"""


def gap(a, b, states, names=("c", "k")):
    rows = [a.model.variables.index(name) for name in names]
    return np.abs(a.evaluate(states)[rows] / b.evaluate(states)[rows] - 1).max()


@pytest.mark.parametrize("case", CASES, ids=lambda case: case.name)
def test_the_methods_agree_on_the_cases_of_perez(case):
    model = case.load()
    grid = {"k_lag": 21, "z": 17, "g": 3} if "g" in model.states else {}
    elements, polynomials = hd.solve(model, "fem", order=2, grid=grid), hd.solve(model, "chebyshev")
    states = ergodic_states(polynomials, 64)
    assert polynomials.diagnostics["euler_error_max"] < -9
    assert gap(elements, polynomials, states) < (1e-3 if 0.06 in case.parameters.values() else 1e-4)
    if 0.01 in case.parameters.values():
        assert gap(polynomials, hd.solve(model, "perturbation", order=5), states) < 2e-6


@pytest.mark.parametrize("approximate", ["controls", "expectations"])
@pytest.mark.parametrize("method", METHODS)
def test_full_depreciation(method, approximate):
    model = hd.load_model("brock_mirman", parameters={"eta": 1, "delta": 1, "sigma": 0.05})
    k, z = np.linspace(0.1, 0.3, 7), np.array([[0.7], [1.0], [1.4]])
    found = hd.solve(model, method, approximate=approximate).policy(k_lag=k, z=z)["k"]
    np.testing.assert_allclose(found, 0.36 * 0.99 * z * k**0.36, rtol=1e-9)


@pytest.mark.parametrize(("method", "tolerance"), [("fem", 1e-6), ("chebyshev", 1e-9)])
def test_burnsides_asset_price(method, tolerance):
    i, growth = np.arange(1, 2000)[:, None], np.linspace(-0.04, 0.08, 5)
    variance = (i - 2 * (1 - 0.5**i) + (1 - 0.25**i) / 3) * (0.02 / 0.5) ** 2
    mean = 0.018 * i + (1 - 0.5**i) * (growth - 0.018)
    exact = (0.95**i * np.exp(-1.5 * mean + 1.5**2 * variance / 2)).sum(axis=0)
    np.testing.assert_allclose(hd.solve(model_from(TREE), method).policy(d=growth)["v"], exact, tolerance)


@pytest.mark.parametrize("method", METHODS)
def test_a_linear_model_is_solved_exactly(method):
    model = model_from(LINEAR_KEYNESIAN)
    solution, linear = hd.solve(model, method), hd.solve(model, "perturbation", order=1)
    states = ergodic_states(linear, 32)
    np.testing.assert_allclose(solution.evaluate(states), linear.evaluate(states), atol=1e-11)


@pytest.mark.parametrize(
    ("method", "options", "tolerance"),
    [
        ("fem", {"order": 2, "grid": {"k_lag": 9, "h_lag": 9, "z": 5}}, 3e-4),
        ("chebyshev", {"tolerance": 1e-6}, 1e-5),
    ],
)
def test_two_endogenous_states(method, options, tolerance):
    model = model_from(TWO_CAPITALS)
    local = hd.solve(model, "perturbation", order=5)
    assert gap(hd.solve(model, method, **options), local, ergodic_states(local, 32), "ckh") < tolerance


@pytest.mark.parametrize("method", METHODS)
def test_four_states_and_no_shocks_at_all(method):
    text = """var c k {names}; varexo {shocks};
    model; 1/c = 0.96*0.3*exp({ahead})*k^(-0.7)/c(+1); c + k = exp({today})*k(-1)^0.3; {laws} end;
    initval; k = 0.17; c = 0.42; end; shocks; {sizes} end;"""
    four = text.format(
        names="a b", shocks="e u", ahead="a(+1) + b(+1)", today="a + b",
        laws="a = 1.2*a(-1) - 0.4*a(-2) + e; b = 0.5*b(-1) + u;", sizes="var e = 1e-4; var u = 4e-4;",
    )  # fmt: skip
    model = model_from(four)
    solution = hd.solve(model, method, grid=dict.fromkeys(model.states, 3))
    found = solution.policy(k_lag=0.2, a=0.03, a_lag=-0.01, b=0.02)["k"]
    assert found == pytest.approx(0.288 * np.exp(0.05) * 0.2**0.3, rel=1e-9)
    deterministic = model_from(text.format(names="", shocks="e", ahead="0", today="0*e", laws="", sizes=""))
    assert hd.solve(deterministic, method).policy(k_lag=0.2)["k"] == pytest.approx(0.288 * 0.2**0.3, rel=1e-9)


@pytest.mark.parametrize("method", METHODS)
def test_a_model_without_expectations(method):
    model = model_from(
        """var k y z; varexo e;
        model; k = 0.9*k(-1) + 0.2*y; y = exp(z)*k(-1)^0.5; z = 0.9*z(-1) + e; end;
        initval; k = 4; y = 2; end; shocks; var e = 1e-4; end;"""
    )
    path = hd.simulate(hd.solve(model, method), shocks={"e": [0.1]})["k"]
    assert float(path.values.ravel()[0]) == pytest.approx(3.6 + 0.4 * np.exp(0.1))


def test_bounds_hold_a_state_that_adjusts_at_once():
    solution = hd.solve(
        hd.load_model("inventories"), "chebyshev", grid={"k_lag": 13, "i_lag": 11, "theta": 6}
    )
    corners = dict(zip(solution.bounds, np.meshgrid(*solution.bounds.values()), strict=True))
    (low, high), chosen = solution.bounds["i_lag"], solution.policy(**corners)["i"]
    assert 0.9 * low < chosen.min() < chosen.max() < 1.1 * high
    assert solution.diagnostics["euler_error_max"] < -6


def test_skewed_shocks_are_honoured():
    skewed = {"e": {"distribution": "nig", "skew": -0.6, "tail": 1.5}}
    model, gaussian = model_from(TREE, shocks=skewed), model_from(TREE)
    found, other = (hd.solve(each, "chebyshev").policy(d=0.018)["v"] for each in (model, gaussian))
    local = hd.solve(model, "perturbation", order=5).policy(d=0.018)["v"]
    assert abs(found - local) < 0.1 * abs(found - other)


def test_a_control_with_a_large_elasticity_is_replaced_unless_it_is_named():
    model = hd.load_model("cooley_hansen")
    default, named = hd.solve(model, "chebyshev"), hd.solve(model, "chebyshev", controls=["c", "R"])
    assert [each.diagnostics["approximated"] for each in (default, named)] == ["c, lambda", "c, R"]
    assert gap(default, named, ergodic_states(default, 32)) < 1e-8
