import json
from itertools import product
from pathlib import Path

import numpy as np
import pytest

import hpcdsge as hd
from hpcdsge.methods.perturbation.extended_state import ExtendedState
from hpcdsge.methods.perturbation.state_space import StateSpace
from hpcdsge.simulation.draws import innovations
from tests.support.closed_forms import model_from

REFERENCE = Path(__file__).parents[1] / "reference"
AWKWARD = Path(__file__).parent / "models" / "awkward.mod"
SKEWED = {"distribution": "nig", "skew": 0.9, "tail": 2.0}
# Table 3 of Andreasen, Fernández-Villaverde and Rubio-Ramírez (2013), column GMM3rd.
THIRD_ORDER_ESTIMATES = {
    **{"beta": 0.9926, "b": 0.7137, "h_ss": 0.3401, "phi1": 6.1252, "phi2": 1.5339, "phi3": -197.36},
    **{"kappa": 3.5910, "alpha": 0.9189, "rho_r": 0.6759, "beta_pi": 3.6974, "beta_y": 0.50691},
    **{"mu_ups": 1.0017, "mu_z": 1.0051, "rho_a": 0.9165, "rho_d": 0.9914, "pi_ss": 1.0419},
    **{"sig_a": 0.0183, "sig_d": 0.0144},
}


def assert_moments(solution, expected, std_factors):
    names = list(expected["mean"])
    mean, (covariance, lagged) = solution.exact_moments(1, names)
    std = np.sqrt(np.diag(covariance))
    found = {"mean": mean, "std": std * [std_factors.get(name, 1) for name in names]}
    for kind, values in {**found, "autocorr1": np.diag(lagged) / std**2}.items():
        assert dict(zip(names, values, strict=True)) == pytest.approx(expected[kind], rel=0, abs=1e-8)
    for pair, correlation in expected.get("corr", {}).items():
        i, j = map(names.index, pair.split(","))
        assert covariance[i, j] / (std[i] * std[j]) == pytest.approx(correlation, rel=0, abs=1e-8)


@pytest.mark.parametrize(("order", "key"), [(2, "order2"), (3, "order3_independent")])
def test_the_rotemberg_model_s_moments(order, key):
    reference = json.loads((REFERENCE / "nk_rotemberg.json").read_text())
    assert_moments(hd.solve(hd.load_model("nk_rotemberg"), "perturbation", order=order), reference[key], {})


def test_the_calvo_model_s_moments():
    reference = json.loads((REFERENCE / "nk_calvo.json").read_text())["dynare_printed_parameters"]
    assert_moments(hd.solve(hd.load_model("nk_calvo"), "perturbation", order=2), reference, {"logh_obs": 100})


def test_the_third_order_term_premium():
    model = hd.load_model("nk_calvo", parameters=THIRD_ORDER_ESTIMATES)
    mean, autocovariances = hd.solve(model, "perturbation", order=3).exact_moments(0, ["tp40"])
    assert (round(mean[0]), round(np.sqrt(autocovariances[0, 0, 0]))) == (175, 20)


@pytest.mark.parametrize("order", [2, 3])
def test_the_two_algorithms_agree_for_gaussian_shocks(order):
    model = hd.load_model(AWKWARD)
    solution = hd.solve(model, "perturbation", order=order)
    mean, autocovariances = solution.exact_moments(3)
    system = StateSpace.of(solution.rules)
    gap, expected = ExtendedState(system, model.shocks).moments(system.outputs, 3)
    assert mean == pytest.approx(solution.rules.variables.steady + gap, abs=1e-12)
    assert autocovariances == pytest.approx(expected, abs=1e-12)


def every_history(nodes, weights, periods):
    choices = np.array(list(product(range(len(weights)), repeat=periods)))
    return nodes[choices], weights[choices].prod(axis=1)


@pytest.mark.parametrize("order", [1, 2, 3])
@pytest.mark.parametrize("shocks", [{}, {"e": SKEWED}])
def test_moments_of_a_model_with_a_short_memory_match_quadrature_over_every_history(order, shocks):
    text = """
    var x a b p; varexo e;
    model;
    x = exp(e + 0.5*e(-1)) - 1;
    a = exp(x)*(1 + e(-1)) - 1;
    b = a(-1)*exp(x(-1) + x) + sin(a(-1)) + p;
    p = exp(a(+1)) - 1;
    end;
    shocks; var e; stderr 0.3; end;
    """
    model = model_from(text, shocks=shocks)
    solution = hd.solve(model, "perturbation", order=order)
    histories, weights = every_history(*model.shocks.quadrature(4), periods=6)
    variables, _ = solution.paths(histories, np.zeros((len(weights), len(model.states))))
    mean, autocovariances = solution.exact_moments(2)
    assert mean == pytest.approx(weights @ variables[:, -1], abs=1e-12)
    for lag in range(3):
        expected = (variables[:, -1] - mean).T * weights @ (variables[:, -1 - lag] - mean)
        assert autocovariances[lag] == pytest.approx(expected, abs=1e-11)


def test_moments_with_skewed_shocks_agree_with_a_long_simulation():
    model = hd.load_model(AWKWARD, shocks={"e_v": SKEWED, "e_c": SKEWED})
    solution = hd.solve(model, "perturbation", order=3)
    draws = innovations(model.shocks, 1, range(100), 2100)
    variables = solution.paths(draws, np.tile(model.steady_state_point, (100, 1)))[0][:, 100:]
    mean, autocovariances = solution.exact_moments(1)
    gaps = variables - mean
    samples = [gaps, gaps**2, gaps[:, 1:] * gaps[:, :-1]]
    for sample, expected in zip(samples, [0, *map(np.diag, autocovariances)], strict=True):
        by_path = sample.mean(axis=1)
        assert (np.abs(by_path.mean(axis=0) - expected) < 4 * by_path.std(axis=0) / np.sqrt(100)).all()


def test_first_order_moments_in_logs_are_lognormal_and_higher_ones_are_simulated():
    text = """
    var a z; varexo e; model; a = 2*exp(z); z = 0.8*z(-1) + e; end; initval; a = 2; end;
    shocks; var e; stderr 0.3; end;
    """
    model = model_from(text)
    mean, autocovariances = hd.solve(model, "perturbation", logs=["a"]).exact_moments(1)
    variance, level = 0.25, 2 * np.exp(0.125)
    assert mean == pytest.approx([level, 0])
    lagged = 0.8 * variance
    expected = [[level**2 * np.expm1(lagged), level * lagged], [level * lagged, lagged]]
    assert autocovariances[1] == pytest.approx(np.array(expected))
    second = hd.solve(model, "perturbation", order=2, logs=["a"])
    assert second.exact_moments(1) is None
    assert second.exact_response({"e": 1}, None, 3) is None


def test_there_is_no_closed_form_above_order_three():
    solution = hd.solve(hd.load_model("growth"), "perturbation", order=4)
    assert solution.exact_moments(1) is None
    assert solution.exact_response({"e": 1}, None, 3) is None


@pytest.mark.parametrize("order", [1, 2, 3])
def test_a_unit_root_spoils_only_the_variables_that_it_moves(order):
    """Prices and wages share a unit root, so the real wage is stationary."""
    common = """
    varexo e; model; {} infl = 0.5*infl(-1) + 0.2*real^2 + 0.1*real + 0.3*infl(+1); end;
    steady_state_model; real = 0; end; shocks; var e; stderr 0.1; end;
    """
    nominal = "p = p(-1) + infl; w = p + 0.8*(w(-1) - p(-1)) + e; real = w - p;"
    nonstationary, stationary = (
        hd.solve(model_from(variables + common.format(equations)), "perturbation", order=order)
        for variables, equations in [
            ("var infl real p w;", nominal),
            ("var infl real;", "real = 0.8*real(-1) + e;"),
        ]
    )
    mean, autocovariances = nonstationary.exact_moments(2)
    expected_mean, expected = stationary.exact_moments(2)
    assert mean == pytest.approx([*expected_mean, np.nan, np.nan], nan_ok=True)
    assert autocovariances[:, :2, :2] == pytest.approx(expected)
    assert np.isnan(autocovariances[:, 2:]).all()
    assert nonstationary.stochastic_steady_state["infl"] == pytest.approx(
        stationary.stochastic_steady_state["infl"]
    )
    responses = [each.exact_response({"e": 0.2}, None, 5) for each in (nonstationary, stationary)]
    assert responses[0][:, :2] == pytest.approx(responses[1])
    assert responses[0][:, 2] == pytest.approx(responses[1][:, 0].cumsum())


@pytest.mark.parametrize("unit", [1e-12, 1, 1e12])
def test_unit_roots_are_found_in_any_units(unit):
    equations = f"m = m(-1) + {unit}*g; g = 0.5*g(-1) + e; p = 0.5*p(+1) + m/{unit}; real = p - 2*m/{unit};"
    model = model_from(f"var m g p real; varexo e; model(linear); {equations} end; shocks; var e = 3; end;")
    variances = np.diag(hd.solve(model, "perturbation").exact_moments(0)[1][0])
    assert variances == pytest.approx([np.nan, 4, np.nan, 4 * (2 / 3) ** 2], nan_ok=True)


def test_a_variable_that_holds_a_unit_root_only_in_its_square_has_no_second_order_moments():
    model = model_from(
        "var w y; varexo e; model; w = w(-1) + e; y = 0.5*y(-1) + w^2; end; shocks; var e = 1; end;"
    )
    assert np.isnan(hd.solve(model, "perturbation", order=2).exact_moments(0)[0]).all()


TWO_SHOCKS = """
var c k a v; varexo e u;
model;
c^(-3) = 0.95*c(+1)^(-3)*(0.3*a(+1)*k^(-0.7) + 0.8);
c + k = a*k(-1)^0.3 + 0.8*k(-1) + 0.1*u;
log(a) = 0.8*log(a(-1)) + exp(v)*e;
v = 0.6*v(-1) + u;
end;
steady_state_model; a = 1; v = 0; k = (0.3/(1/0.95 - 0.8))^(1/0.7); c = k^0.3 - 0.2*k; end;
shocks; var e; stderr 0.1; var u; stderr 0.3; {} end;
"""


@pytest.mark.parametrize("order", [1, 2, 3])
@pytest.mark.parametrize(
    ("correlation", "shocks", "impulse"),
    [
        (0, {"e": SKEWED, "u": SKEWED}, {"e": -0.25}),
        (0, {"u": SKEWED}, {"e": 0.1, "u": 0.5}),
        (0.6, {}, {"u": 0.4}),
    ],
)
def test_responses_match_quadrature_over_every_future(order, correlation, shocks, impulse):
    model = model_from(TWO_SHOCKS.format(f"corr e, u = {correlation};"), shocks=shocks)
    solution = hd.solve(model, "perturbation", order=order)
    start = model.steady_state_point + np.linspace(0.2, -0.1, len(model.states))
    futures, weights = every_history(*model.shocks.quadrature(2), periods=4)
    struck = futures.copy()
    struck[:, 0, 0] += correlation * 0.1 / 0.3 * (impulse.get("u", 0) - futures[:, 0, 1])
    for name, size in impulse.items():
        struck[:, 0, model.shocks.names.index(name)] = size
    one, other = (solution.paths(each, np.tile(start, (len(weights), 1)))[0] for each in (struck, futures))
    expected = np.tensordot(weights, one - other, 1)
    assert solution.exact_response(impulse, start, 4) == pytest.approx(expected, abs=1e-13)


def test_the_default_response_starts_with_the_second_order_effects_at_their_mean():
    """By hand: E[x₂] = 0.4 Var(x₁) / 0.5, and y's response on impact is (1 + E[x₂]) times the shock."""
    model = model_from(
        "var x y; varexo e u; model; x = 0.5*x(-1) + 0.4*x(-1)^2 + e; y = u*(1 + x); end;"
        "steady_state_model; x = 0; end; shocks; var e = 0.3; end;"
    )
    response = hd.solve(model, "perturbation", order=3).exact_response({"u": 2}, None, 2)
    assert response[:, 1] == pytest.approx([2 * (1 + 0.8 * 0.3 / 0.75), 0])
