"""Sparse-grid collocation against closed forms, a reference solution and perturbation."""

import json
import pickle
from pathlib import Path

import numpy as np
import pytest

import hpcdsge as hd
from hpcdsge.methods.bounds.box import first_box
from hpcdsge.methods.projection.smolyak import collocation
from hpcdsge.simulation.ergodic import ergodic_states
from tests.support.closed_forms import model_from

REFERENCE = json.loads((Path(__file__).parents[1] / "reference/growth.json").read_text())["policy"]

# Four trees with correlated growth, whose prices are known as sums.
TREES = """
var p1 p2 p3 p4 x1 x2 x3 x4; varexo e1 e2 e3 e4;
model;
@#for j in 1:4
p@{j} = 0.9*exp(-2*x@{j}(+1) + x1(+1))*(1 + p@{j}(+1));
x@{j} = 0.5*x@{j}(-1) + e@{j};
@#endfor
end;
initval; p1 = 9; p2 = 9; p3 = 9; p4 = 9; end;
shocks; var e1 = 0.0004; var e2 = 0.0004; var e3 = 0.0004; var e4 = 0.0004; corr e1, e2 = 0.9; end;
"""


def tree_price(mean, variance):
    """Burnside's (1998) sum, for a log kernel that is an AR(1) at `mean` with innovations of `variance`."""
    horizons = np.arange(1, 400)
    loadings = (1 - 0.5**horizons) / (1 - 0.5)
    exponents = 0.5 * loadings[:, None] * mean + variance / 2 * np.cumsum(loadings**2)[:, None]
    return 0.9**horizons @ np.exp(exponents)


@pytest.fixture(scope="module")
def countries():
    return hd.load_model("countries", defines={"N": 3})


def test_errors_fall_with_the_level_toward_a_closed_form():
    model, errors = model_from(TREES), []
    for level in (1, 2, 3):
        solution = hd.solve(model, "smolyak", level=level)
        states = dict(zip(model.states, ergodic_states(solution, 256), strict=True))
        exact = tree_price(states["x1"] - 2 * states["x2"], 0.0004 * (1 + 4 - 4 * 0.9))
        errors.append(np.abs(solution.policy(**states)["p2"] / exact - 1).max())
    assert errors[2] < errors[1] / 30 < errors[0] / 900
    assert errors[2] < 1e-7


def test_the_growth_model_matches_the_reference_within_given_bounds():
    reference = REFERENCE["benchmark"]
    bounds = {"k_lag": (15, 32), "z": (-0.12, 0.12)}
    solution = hd.solve(hd.load_model("growth"), "smolyak", bounds=bounds)
    policy = solution.policy(k_lag=reference["k_lag"], z=reference["z"])
    np.testing.assert_allclose(policy["l"], reference["l"], rtol=1e-8)
    assert np.allclose(list(solution.bounds.values()), list(bounds.values()))


def test_countries_agree_with_high_order_perturbation(countries):
    solution = hd.solve(countries, "smolyak", level=3)
    assert solution.diagnostics["points"] == 389
    assert solution.diagnostics["share_outside_bounds"] < 0.01
    assert solution.diagnostics["euler_error_mean"] < -7
    states = dict(zip(countries.states, ergodic_states(solution, 256), strict=True))
    expected = hd.solve(countries, "perturbation", order=6).policy(**states)
    for name in ("c", "k1", "k3"):
        assert np.abs(solution.policy(**states)[name] / expected[name] - 1).mean() < 1e-6


def test_the_rotated_domain_beats_the_box_around_it(countries):
    rotated = hd.solve(countries, "smolyak", level=2)
    upright = hd.solve(countries, "smolyak", level=2, bounds=rotated.bounds)
    assert rotated.diagnostics["euler_error_mean"] < upright.diagnostics["euler_error_mean"] - 0.2


def test_monomial_rules_approach_gauss(countries):
    steady = dict(zip(countries.states, countries.steady_state_point, strict=True))
    gauss, third, fifth = (
        hd.solve(countries, "smolyak", level=2, **rule).policy(**steady)["c"]
        for rule in ({"quadrature_nodes": 4}, {"monomial_degree": 3}, {"monomial_degree": 5})
    )
    assert abs(fifth - gauss) < abs(third - gauss) / 10 < 1e-8


def test_each_state_may_have_its_level():
    solution = hd.solve(hd.load_model("growth"), "smolyak", level={"k_lag": 3, "z": 1})
    assert solution.to_dataset()["degree"].max("term").values.tolist() == [8, 2]


def test_states_that_move_as_one_or_not_at_all_are_covered():
    model = model_from(
        """
        var c k y z g h; varexo e;
        model;
        1/c = 0.95*0.3*y(+1)/k/c(+1); y = exp(z)*k(-1)^0.3*h(-1); k = y - c; z = 0.9*z(-1) + e;
        g = y/y(-1); h = h(-1)^0.5;
        end;
        initval; c = 0.4; k = 0.2; y = 0.6; g = 1; h = 1; end;
        shocks; var e; stderr 0.03; end;
        """
    )
    solution = hd.solve(model, "smolyak", level=3)
    path = hd.simulate(solution, periods=200, seed=1)
    np.testing.assert_allclose(path["k"] / path["y"], 0.95 * 0.3, rtol=1e-7)
    assert solution.diagnostics["share_outside_bounds"] < 0.01


def test_sticky_prices_get_bounds_that_suit_a_rate_and_a_dispersion():
    """The usual margin of 35% would put inflation where Calvo's price index does not exist."""
    model = model_from(
        """
        var c n w pi best x1 x2 s r a; varexo ea em;
        model;
        1/c = 0.99*r/pi(+1)/c(+1); w = c*n; c*s = exp(a)*n; a = 0.9*a(-1) + ea;
        x1 = w/exp(a) + 0.99*0.75*pi(+1)^9*x1(+1); x2 = 1 + 0.99*0.75*pi(+1)^8*x2(+1);
        best = 9/8*x1/x2; 1 = 0.75*pi^8 + 0.25*best^-8; s = 0.25*best^-9 + 0.75*pi^9*s(-1);
        r = r(-1)^0.7*(pi^1.5/0.99)^0.3*exp(em);
        end;
        initval; c = 1; n = 1; w = 0.9; pi = 1; best = 1; x1 = 3; x2 = 4; s = 1; r = 1.01; end;
        shocks; var ea; stderr 0.007; var em; stderr 0.002; end;
        """
    )
    dispersion, rate, *_ = first_box(model, {})
    assert 0.9 < dispersion.low < dispersion.high < 1.1
    assert 0.98 < rate.low < rate.high < 1.04
    solution = hd.solve(model, "smolyak")
    assert solution.diagnostics["euler_error_mean"] < -6
    assert solution.diagnostics["share_outside_bounds"] < 0.01


def test_lu_agrees_with_gmres(countries, monkeypatch):
    direct = hd.solve(countries, "smolyak", level=2)
    monkeypatch.setattr(collocation, "MOST_ENTRIES", 0)
    iterated = hd.solve(countries, "smolyak", level=2)
    assert direct.diagnostics["krylov_products"] == 0 < iterated.diagnostics["krylov_products"]
    assert direct.diagnostics["newton_steps"] <= iterated.diagnostics["newton_steps"] + 1
    np.testing.assert_allclose(direct.coefficients, iterated.coefficients, atol=1e-10)


def test_blocks_and_storage_change_nothing(countries):
    whole, split = (hd.solve(countries, "smolyak", level=2, blocks=blocks) for blocks in (1, 7))
    states = ergodic_states(whole, 64)
    np.testing.assert_allclose(split.evaluate(states), whole.evaluate(states), rtol=1e-10)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(whole)).evaluate(states), whole.evaluate(states))


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"level": {"k1": 2}}, "did you mean 'k1_lag'"),
        ({"level": 0}, "level"),
        ({"level": 8, "quadrature_nodes": 3}, "GB of memory"),
        ({"quadrature_nodes": 3, "monomial_degree": 5}, "not both"),
    ],
)
def test_bad_options_are_refused_with_their_cause(options, cause):
    with pytest.raises(hd.InputError, match=cause):
        hd.solve(hd.load_model("countries", defines={"N": 6}), "smolyak", **options)
