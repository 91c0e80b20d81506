"""Parameterized expectations against closed forms and other methods."""

import numpy as np
import pytest

import hpcdsge as hd
from hpcdsge.model.reading import read_model
from tests.support.closed_forms import model_from
from tests.support.forward_models import IRREVERSIBLE, LINEAR_KEYNESIAN, TWO_CAPITALS, retyped
from tests.support.perez import CASES

poor = pytest.mark.filterwarnings("ignore:the solution is inaccurate")

SAVER = """var c a y; varexo e;
model;
c + a = 1.02*a(-1) + y;
log(y) = 0.5*log(y(-1)) + e;
{}
end;
steady_state_model; a = 0; y = 1; c = 1; end;
shocks; var e; stderr 0.1; end;"""

ASSET = """var p x; varexo e;
model; p = 0.95*exp(-1.5*x(+1))*(1 + {}); x = 0.6*x(-1) + e; end;
initval; p = 10; end;
shocks; var e; stderr 0.02; end;"""


def visited(solution, periods=200):
    """States along one path."""
    model = solution.model
    shocks = (
        np.random.default_rng(0).standard_normal((1, periods, len(model.shocks.names))) * model.shocks.std
    )
    return dict(
        zip(model.states, solution.paths(shocks, model.steady_state_point[None])[1][0].T, strict=True)
    )


def gap(solution, other, name):
    states = visited(other)
    return np.abs(solution.policy(**states)[name] - other.policy(**states)[name]).max()


@pytest.mark.parametrize(
    "options", [{"degree": 1}, {"degree": 3}, {"errors": "absolute"}, {"quadrature": False}]
)
def test_brock_and_mirmans_closed_form(options):
    model = hd.load_model("brock_mirman", parameters={"eta": 1, "delta": 1, "sigma": 0.05})
    solution = hd.solve(model, "pea", **options)
    k, z = np.linspace(0.1, 0.35, 7)[:, None], np.linspace(0.7, 1.4, 5)
    np.testing.assert_allclose(solution.policy(k_lag=k, z=z)["k"], 0.36 * 0.99 * z * k**0.36, rtol=1e-9)
    (found,) = solution.coefficients.values()
    exact = {"1": -np.log(0.99 * (1 - 0.36 * 0.99)), "log(k_lag)": -0.36, "log(z)": -1}
    assert found == pytest.approx(dict.fromkeys(found, 0) | exact, abs=1e-8)


def test_a_model_with_nothing_to_fit():
    model = read_model(ASSET.format("0"), "asset", {})
    solution, x = hd.solve(model, "pea"), np.linspace(-0.1, 0.1, 5)
    assert solution.coefficients == {}
    np.testing.assert_allclose(solution.policy(x=x)["p"], 0.95 * np.exp(-0.9 * x + 0.03**2 / 2), rtol=1e-13)


def test_burnsides_asset_price():
    solution = hd.solve(read_model(ASSET.format("p(+1)"), "asset", {}), "pea", degree=4, quadrature=True)
    x, i = np.linspace(-0.06, 0.06, 5)[:, None], np.arange(1, 2000)
    sums = (1 - 0.6**i) / 0.4
    exact = (0.95**i * np.exp(-0.9 * sums * x + 0.03**2 / 2 * np.cumsum(sums**2))).sum(axis=1)
    np.testing.assert_allclose(solution.policy(x=x[:, 0])["p"], exact, rtol=1e-8)


def test_the_money_equation_is_integrated_exactly():
    solution = hd.solve(hd.load_model("cooley_hansen"), "pea", periods=10_000)
    assert list(solution.coefficients) == ["lambda(+1)*R(+1)"]
    states = visited(solution)
    policy = solution.policy(**states)
    exact = 0.99 * np.exp(0.009**2 / 2) * 1.015**-0.52 * states["g"] ** -0.48
    np.testing.assert_allclose(policy["lambda"] * policy["c"], exact, rtol=1e-13)


@pytest.mark.filterwarnings("ignore:sampling noise")
@pytest.mark.parametrize("case", CASES, ids=lambda case: case.name)
def test_the_papers_cases_converge_around_chebyshevs_solution(case):
    model = case.load()
    solution = hd.solve(model, "pea", replications=12)
    assert solution.diagnostics["failed_replications"] == 0
    rest = dict(zip(model.states, model.steady_state_point, strict=True))
    found = [solution.replication(number).policy(**rest)["c"] for number in range(12)]
    accurate = hd.solve(model, "chebyshev", grid={name: 5 if name == "g" else 9 for name in model.states})
    assert (
        abs(np.median(found) - accurate.policy(**rest)["c"]) < 1.5 * np.std(found) < 0.01 * np.median(found)
    )


def test_default_paths_are_accurate_and_noisy_ones_say_how_far_they_stray():
    model = hd.load_model("growth")
    right = hd.simulate(hd.solve(model, "perturbation", order=5), 300, 20)

    def straying(solution):
        gaps = hd.simulate(solution, 300, 20) - right
        return float(np.sqrt((gaps**2).mean() / right.var()).to_array().max())

    default = hd.solve(model, "pea")
    assert straying(default) < 0.002
    with pytest.warns(hd.HpcdsgeWarning, match="k_lag beyond the ergodic set"):
        hd.simulate(default, start={"k_lag": 5})
    with pytest.warns(hd.HpcdsgeWarning, match="sampling noise .* quadrature = true removes it"):
        noisy = hd.solve(model, "pea", quadrature=False, periods=5000)
    assert noisy.diagnostics["path_error"] == pytest.approx(straying(noisy), rel=0.3)


def test_with_quadrature_each_degree_gains_a_digit():
    model = hd.load_model("growth")
    accurate = hd.solve(model, "chebyshev", grid={"k_lag": 14, "z": 10})
    options = {"quadrature": True, "periods": 5000, "tolerance": 1e-12}
    solutions = (hd.solve(model, "pea", degree=degree, **options) for degree in (1, 2, 3, 4))
    gaps = np.array([gap(solution, accurate, "c") for solution in solutions])
    assert (gaps[1:] < gaps[:-1] / 10).all()
    assert gaps[-1] < 1e-9


def test_an_economy_far_from_its_steady_state():
    """Capital's median is nearly twice its steady state, and far beyond the first moving bounds."""
    model = hd.load_model("growth", parameters={"tau": 50, "sigma": 0.035})
    solution = hd.solve(model, "pea", degree=3, quadrature=True, periods=5000)
    assert solution.diagnostics["euler_error_mean"] < -5
    capital = hd.simulate(solution, periods=2000, replications=100)["k"].values[:, 1000:]
    assert np.median(capital) == pytest.approx(44, rel=0.08)


def test_the_wording_of_the_euler_equation_does_not_matter():
    euler = "1 = beta*(c(+1)/c)^(-eta)*R(+1)"
    models = hd.load_model("brock_mirman"), retyped(euler)
    plain, other = (hd.solve(model, "pea", degree=2, periods=5000) for model in models)
    assert gap(other, plain, "c") < 1e-9


def test_a_named_expectation_is_the_one_fitted():
    model, named = hd.load_model("brock_mirman"), "beta*c(+1)^(-eta)*R(+1)"
    (plain,), (found,) = (hd.solve(model, "pea", expectations=e).coefficients.values() for e in ([], named))
    assert found == pytest.approx(plain | {"1": plain["1"] + np.log(0.99)}, abs=1e-6)


def test_listed_terms_give_the_papers_form():
    """k·z² is listed without k·z or z², and centring must not bring them in."""
    solution = hd.solve(hd.load_model("hansen"), "pea", terms=["log(z)", "k(-1)", "k_lag^2", "k_lag*z^2"])
    (q,), states = solution.coefficients.values(), visited(solution)
    assert list(q) == ["1", "log(z)", "log(k_lag)", "log(k_lag)^2", "log(k_lag)*log(z)^2"]
    k, z = np.log(states["k_lag"]), np.log(states["z"])
    psi = np.exp(np.dot(list(q.values()), [k**0, z, k, k**2, k * z**2]))
    np.testing.assert_allclose(solution.policy(**states)["c"] ** -1.5, 0.99 * psi, rtol=1e-11)


def test_a_linear_model_is_solved_exactly():
    model = read_model(LINEAR_KEYNESIAN, "keynesian", {})
    solution = hd.solve(model, "pea", quadrature=True, periods=1000)
    assert gap(solution, hd.solve(model, "perturbation"), "pi") < 1e-12


def test_debt_sets_inflation_though_no_equation_says_so():
    """Under the fiscal theory, inflation must be just what keeps debt from exploding."""
    text = """var p b; varexo e; model(linear); p(+1) = 0.5*p; b = 1.02*b(-1) - p + e; end;
    shocks; var e; stderr 0.01; end;"""
    solution = hd.solve(read_model(text, "fiscal", {}), "pea", quadrature=True, periods=1000)
    assert solution.policy(b_lag=0.02, e=0.01)["p"] == pytest.approx((1 - 0.5 / 1.02) * (1.02 * 0.02 + 0.01))


def test_units_that_make_marginal_utility_tiny():
    text = """var c k lam z; varexo e; parameters A; A = 1;
    model; lam = c^-4; lam = 0.97*lam(+1)*(0.3*A*exp(z(+1))*k^-0.7 + 0.92);
    c + k = A*exp(z)*k(-1)^0.3 + 0.92*k(-1); z = 0.9*z(-1) + e; end;
    steady_state_model; k = (0.3*A/(1/0.97 - 0.92))^(1/0.7); c = A*k^0.3 - 0.08*k; lam = c^-4; z = 0; end;
    shocks; var e; stderr 0.01; end;"""
    plain, large = (hd.solve(read_model(text, "m", {"A": unit**0.7}), "pea") for unit in (1, 1e4))
    expected = 1e4 * plain.policy(k_lag=4, z=0.03)["c"]
    assert large.policy(k_lag=4e4, z=0.03)["c"] == pytest.approx(expected, rel=1e-7)


def test_two_euler_equations_for_one_marginal_utility():
    model = read_model(TWO_CAPITALS, "capitals", {})
    solution = hd.solve(model, "pea", quadrature=True, periods=3000, degree=3)
    assert len(solution.coefficients) == 2
    assert gap(solution, hd.solve(model, "perturbation", order=5), "h") < 1e-5


def test_skewed_shocks_are_honoured():
    skewed = {"e": {"distribution": "nig", "skew": 0.9, "tail": 1.6}}
    gaussian, model = (hd.load_model("hansen", parameters={"sigma": 0.03}, shocks=s) for s in (None, skewed))
    options = {"degree": 4, "quadrature": True, "quadrature_nodes": 9, "periods": 5000}
    solutions = [hd.solve(each, "pea", **options) for each in (gaussian, model)]
    accurate = hd.solve(model, "chebyshev", grid={"k_lag": 12, "z": 12})
    assert gap(solutions[1], accurate, "c") < 5e-7 < gap(solutions[0], accurate, "c") / 10


@poor
@pytest.mark.parametrize("form", IRREVERSIBLE)
def test_a_floor_on_investment_holds_at_every_state(form):
    model = read_model(IRREVERSIBLE[form], form, {})
    solution = hd.solve(model, "pea", degree=3, quadrature=True, periods=5000)
    k, z = model.steady_state["k"] * np.linspace(0.95, 1.15, 41)[:, None], np.linspace(-0.1, 0.1, 41)
    policy = solution.policy(k_lag=k, z=z)
    assert np.abs(np.minimum(policy["mu"], policy["i"] - model.parameters["floor"])).max() < 1e-10
    accurate = hd.solve(hd.load_model("irreversible_investment"), "fem", grid={"k_lag": 31, "z": 21})
    assert solution.diagnostics["share_binding"] == pytest.approx(
        accurate.diagnostics["share_binding"], abs=0.02
    )


@poor
@pytest.mark.parametrize(
    "euler",
    ["min(a, c^(-2) - 0.969*c(+1)^(-2)) = 0;", "c^(-2) = max((1.02*a(-1) + y)^(-2), 0.969*c(+1)^(-2));"],
)
def test_a_state_at_its_bound_still_gets_a_slope(euler):
    """Finite elements on 71 × 31 nodes give these three."""
    solution = hd.solve(read_model(SAVER.format(euler), "saver", {}), "pea", degree=3)
    found = solution.policy(a_lag=[0, 0.1, 0.3], y=1)["c"]
    np.testing.assert_allclose(found, [0.9915, 1.0254, 1.0694], atol=0.008)


@poor
def test_a_lower_bound_binds_until_large_shocks_leave_no_equilibrium():
    solution = hd.solve(hd.load_model("nk_zlb"), "pea", quadrature=True, periods=3000)
    assert 0.03 < solution.diagnostics["share_binding"] < 0.07
    assert solution.policy(**visited(solution, 2000))["r"].min() == 1
    sigma = 2 * solution.model.parameters["sigma_d"]
    with pytest.raises(hd.HpcdsgeError, match=r"no equilibrium.* shocks cut to [56]\d%"):
        hd.solve(hd.load_model("nk_zlb", parameters={"sigma_d": sigma}), "pea", quadrature=False)


def test_the_default_paths_of_a_search_model_are_within_a_thirtieth_of_a_deviation():
    model = model_from("""var n th J z; varexo e; model;
        z = 0.95*z(-1) + 0.005*e; J = 0.5*exp(z) - 0.15*th - 0.425 + 0.891*J(+1); 0.3*th^0.5 = 0.693*J(+1);
        n = 0.9*n(-1) + 0.7*th^0.5*(1 - n(-1)); end;
        initval; n = 0.8; th = 0.4; J = 0.3; end; shocks; var e = 1; end;""")
    shocks = {"e": np.random.default_rng(1).standard_normal(2000)}
    found, right = (
        hd.simulate(solution, shocks=shocks, pruning=False)["n"]
        for solution in (hd.solve(model, "pea"), hd.solve(model, "perturbation", order=6))
    )
    assert abs(found - right).max() < right.std() / 30
