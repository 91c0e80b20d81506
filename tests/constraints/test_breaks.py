"""Jumps and kinks inside an expectation, against closed forms."""

import numpy as np
import pytest
from scipy import integrate
from scipy.stats import norm

import hpcdsge as hd
from hpcdsge.methods.selection import recommendation
from hpcdsge.numerics.piecewise import Lines
from hpcdsge.simulation.dynamics import dynamics_of
from hpcdsge.simulation.quadrature import quadrature_for
from hpcdsge.simulation.residuals import errors_at
from tests.support.breaks import AR, CASES, Case, Z, call
from tests.support.closed_forms import FormulaSolution, model_from

BY_METHOD = {
    "global": [name for name in CASES if "two" not in name],
    "fem": ["disaster", "regimes", "default"],
    "smolyak": ["very rare disaster", "option on a price", "spread of two"],
    "ergodic": ["regimes", "abs"],
    "pea": ["corridor"],
}


@pytest.mark.parametrize(("method", "name"), [(m, name) for m, names in BY_METHOD.items() for name in names])
def test_each_method_finds_the_closed_form(method, name):
    assert CASES[name].error(hd.solve(CASES[name].model(), method)) < 1e-4


def test_pea_integrates_a_fitted_expectation_across_a_threshold_that_moves():
    assert (
        CASES["regimes"].error(hd.solve(CASES["regimes"].model(), "pea", quadrature=True, periods=2000))
        < 1e-4
    )


def test_the_euler_errors_of_the_exact_price_vanish_across_two_correlated_thresholds():
    case = CASES["two correlated thresholds"]
    rule = np.vectorize(lambda z, x: case.exact([z], [x])[0])
    today = np.array([*case.at.values()])
    prices = dict(zip(today[0], rule(*today), strict=True))  # tomorrow's are not in the equation
    solution = FormulaSolution(case.model(), lambda z, x: {"q": np.vectorize(prices.get)(z, 0.0)}, None, None)
    assert np.abs(errors_at(solution, today)).max() < 1e-4


def test_value_iteration_values_disasters_whose_risk_varies():
    """With full depreciation and log utility, V is a multiple of log k plus the present value of g."""
    model = model_from(
        """var c k z g q; varexo e u; model;
        1/c = 0.95*0.3*exp(g(+1))*k^-0.7/c(+1); c + k = exp(g)*k(-1)^0.3; q = 0.95*c/c(+1);
        z = 0.1*e; g = -0.3*(u < -1.5 + 4*z(-1)); end;
        initval; k = 0.17; c = 0.4; q = 0.95; end; shocks; var e; stderr 1; var u; stderr 1; end;"""
    )
    solution = hd.solve(model, "vfi", reward="log(c)", discount=0.95, grid={"k_lag": 16, "z": 15, "g": 5})
    k, z = 0.285 ** (1 / 0.7), np.array([-0.1, 0.15])
    risk, at = norm.cdf(-1.5 + 4 * z), {"k_lag": k, "z": z, "g": 0}
    np.testing.assert_allclose(solution.policy(**at)["q"], 0.95 * (1 + risk * np.expm1(0.3)), rtol=1e-4)
    np.testing.assert_allclose(np.diff(solution.value(**at)), -0.3 * 0.95 / 0.715 * np.diff(risk), rtol=2e-3)


def test_a_shock_that_only_decides_an_event_gets_one_node_for_each_outcome():
    weights = quadrature_for("projection", CASES["disaster"].model()).weights
    np.testing.assert_allclose(weights, [0.01, 0.99], rtol=1e-10)


def test_the_derivative_of_an_integral_in_its_gaps():
    lines = Lines.of(0.4, 5, [0, 1], np.ones(1))
    x, y = (each.ravel()[:, None] for each in np.meshgrid(lines.nodes, lines.nodes, indexing="ij"))
    gaps, moves = np.array([np.exp(x / 5) - 1.1, y + x / 2]), np.array([np.cos(x), 1 + y**2])
    outcomes = (gaps > 0).prod(axis=0) * np.exp(x / 3) + y
    up, down = ((lines.weights(gaps + step * moves) * outcomes).sum() for step in (1e-6, -1e-6))
    assert (lines.linearised(gaps, outcomes[None])[1] * moves).sum() == pytest.approx(
        (up - down) / 2e-6, 1e-4
    )


def test_a_skewed_shock_is_cut_at_its_own_quantile():
    model = CASES["disaster"].model(shocks={"e": {"distribution": "nig", "skew": -0.5, "tail": 1.5}})
    draws = model.shocks.from_normals(norm.ppf((np.arange(200_000) + 0.5) / 200_000)[:, None])
    exact = 0.97 * np.where(draws < norm.ppf(0.01), 0.7**-4, 1).mean()
    assert hd.solve(model, "chebyshev").policy(z=0)["q"] == pytest.approx(exact, rel=2e-5)


def test_a_steep_logistic_function_is_integrated_too():
    def outcome(e):
        return norm.pdf(e) * np.exp(1.2 / (1 + np.exp(50 * (e + 2.3))))

    exact = integrate.quad(outcome, -8, 8, points=[-2.3])[0]
    equations = "z = 0.8*z(-1) - 0.3/(1 + exp(50*(e + 2.3))); q = exp(-4*z(+1));"
    case = Case("z", equations, {"z": [0.0]}, lambda z: exact)
    assert case.error(hd.solve(case.model(), "chebyshev")) < 1e-7


def test_a_payoff_two_periods_ahead_is_not_read_as_a_bound():
    case = Case("z", f"{AR} q = 0.9*max(z(+2), 0);", Z, lambda z: 0.9 * call(0.64 * z, 0.1 * 1.64**0.5, 0))
    assert case.error(hd.solve(case.model(), "chebyshev")) < 1e-4


def test_a_bare_payoff_that_is_read_as_a_bound_says_so():
    with pytest.warns(hd.HpcdsgeWarning, match="is read as a bound on an expectation"):
        hd.solve(Case("z", f"{AR} q = max(z(+1) - 0.01, 0);", Z, call).model(), "fem")


@pytest.mark.parametrize(("method", "nodes"), [("fem", 7), ("chebyshev", 10), ("smolyak", 5)])
def test_no_check_certifies_a_kink_that_the_solver_stepped_over(method, nodes):
    """Each count is that of one of the checks. The square root hides the kink from the piecewise rule."""
    model = Case("z", f"{AR} q = 1 + sqrt(z(+1)^2 + 1e-12);", Z, call).model()
    with pytest.warns(hd.HpcdsgeWarning, match="inaccurate.*more 'quadrature_nodes'"):
        solution = hd.solve(model, method, quadrature_nodes=nodes)
    error = np.log10(abs(solution.policy(z=0)["q"] - 1 - 2 * call(0, 0.1, 0)))
    assert solution.diagnostics["euler_error_max"] == pytest.approx(error, abs=0.3)
    assert hd.euler_errors(solution, points=64)["max"] == pytest.approx(error, abs=0.3)
    assert hd.analyse(solution, "equation_errors", replications=2, periods=200)["rmse"].min() > 10**error / 3


def test_an_analysis_integrates_across_the_breaks_of_its_own_expression():
    solution = hd.solve(Case("z", f"{AR} q = z(+1);", Z, call).model(), "perturbation", order=1)
    equation = "(q(+1) > 0.04) = normcdf((0.8*z - 0.05)/0.1)"
    assert hd.analyse(solution, "identity", equation=equation, replications=2, periods=50)["max_gap"] < 1e-6


@pytest.mark.parametrize("name", ["regimes", "sign of a shock", "claim on recessions"])
def test_a_model_whose_derivatives_are_constant_need_not_be_linear(name):
    model = CASES[name].model()
    assert "linear" not in recommendation(model, [])[1]
    with pytest.warns(hd.HpcdsgeWarning, match="perturbation ignores"):
        hd.solve(model, "perturbation", order=1)


def test_a_burn_in_allows_for_the_persistence_of_regimes():
    assert dynamics_of(CASES["regimes"].model()).persistence == pytest.approx(0.8 - 0.05, abs=0.02)
