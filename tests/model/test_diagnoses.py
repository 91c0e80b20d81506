"""Answers that mean nothing are refused, and each failure is blamed on its cause."""

import pickle

import numpy as np
import pytest

import hpcdsge as hd
from hpcdsge.errors import StabilityError, SteadyStateError
from hpcdsge.estimation.isolation import isolated
from hpcdsge.simulation import present_values
from tests.support.closed_forms import model_from


def model_of(variables, equations, rest="", std=0.01, **parameters):
    values = "".join(f"parameters {name}; {name} = {value};" for name, value in parameters.items())
    shocks = f"shocks; var e; stderr {std}; end;"
    return model_from(f"var {variables}; varexo e; {values} model; {equations} end; {rest} {shocks}")


def failure_of(model, method="perturbation"):
    with pytest.raises(StabilityError) as caught:
        hd.solve(model, method)
    return str(pickle.loads(pickle.dumps(caught.value)))


ROUNDED_ZERO = "y = 0.1*3 + e; c = 0.3;"  # y − c is 6e-17


@pytest.mark.parametrize(
    ("equations", "message"),
    [
        ("y = e; c = 0; [name='trade'] exp(x) = exp(y) - exp(c);", "trade .* x runs to minus infinity"),
        (ROUNDED_ZERO + "[name='trade'] exp(x) = y - c;", "trade .* x runs to minus infinity"),
        ("y = e; c = y; [name='trade'] exp(x) = c;", "trade .* x runs to minus infinity"),
        ("y = 1 + e; c = y; [name='share'] c = 1/(1 + exp(-x));", "share .* x runs to infinity"),
    ],
)
def test_a_limit_is_no_steady_state(equations, message):
    with pytest.raises(SteadyStateError, match=message):
        model_of("y c x", equations)


def test_a_pole_is_no_steady_state():
    with pytest.raises(SteadyStateError, match=r"trade .* within rounding of a pole"):
        model_of("y c x", ROUNDED_ZERO + "[name='trade'] x = log(y - c);", "initval; y = 1; c = 0.5; end;")


@pytest.mark.parametrize(("left", "root"), [("x*exp(-x)", 0), ("(x - 1)^2", 1), ("exp(x) - 1e-6", -13.8155)])
def test_a_finite_root_is_found_past_a_limit_or_if_double_or_remote(left, root):
    model = model_of("x y", f"y = 1 + e; {left} = y - 1;", "initval; x = 3; y = 1; end;")
    assert model.steady_state["x"] == pytest.approx(root, abs=1e-4)


def test_a_stated_steady_state_that_means_nothing_draws_a_warning():
    stated = "steady_state_model; y = 0.1*3; c = 0.3; x = log(y - c); end;"
    with pytest.warns(hd.HpcdsgeWarning, match="x runs to minus infinity"):
        model_of("y c x", ROUNDED_ZERO + "exp(x) = y - c;", stated)
    stock, stated = "[name='stock'] k = 0.9*k(-1) + y; y = 1e-9*exp(e);", "steady_state_model; y = 1e-9;"
    with pytest.warns(hd.HpcdsgeWarning, match="(?s)for its size misses.*stock"):
        model_of("k y", stock, stated + "k = 2e-8; end;")
    model_of("k y", stock, stated + "k = 1e-8; end;")


@pytest.mark.parametrize(
    ("equations", "message"),
    [
        (
            "[name='level'] x = x(-1) + y; [name='rate'] y = 0.001 + 0.8*y(-1) + e;",
            r"\n  level .*given y = 0\.005 from rate .*x rises by 0\.005 every period",
        ),
        (
            "[name='euler'] x^-2 = 0.96*y*x(+1)^-2; [name='world'] y = 1.1 + e;",
            rf"euler .*5\.3% of its terms.*from world .*x grows by {100 * (1.056**0.5 - 1):.3g}%",
        ),
        ("1 = 0.3*y/x^0.7; [name='process'] y = 0.9*y(-1) + e;", "process .* puts y at 0.*shrinks by 10%"),
        ("1 = 0.3*y/x^0.7; [name='trend'] y = 1.005*y(-1)*exp(e);", r"trend .*grows by 0\.5%.*detrended"),
    ],
)
def test_what_drifts_or_collapses_is_named(equations, message):
    with pytest.raises(SteadyStateError, match="(?s)" + message):
        model_of("x y", equations, "initval; x = 1; y = 1; end;")


def test_a_collapse_to_the_edge_of_the_domain_is_named():
    equations = "k = 0.9*k(-1) + 0.2*a*k(-1)^0.3; [name='process'] a = 0.9*a(-1) + e;"
    with pytest.warns(hd.HpcdsgeWarning, match="edge.* process .* puts a at 0, against a guess of 1"):
        model_of("k a", equations, "initval; k = 2; a = 1; end;")


def test_constants_that_were_rounded_leave_a_drift_that_is_only_warned_of():
    equations, guess = "x = x(-1) + y - {}; y = 1/3 + e;", "initval; x = 1; end;"
    with pytest.warns(hd.HpcdsgeWarning, match="misses equation 1 .* by 3e-08"):
        assert model_of("x y", equations.format(0.3333333), guess).steady_state["y"] == pytest.approx(1 / 3)
    with pytest.raises(SteadyStateError, match=r"x rises by 0\.000333"):
        model_of("x y", equations.format(0.333), guess)


def test_a_level_that_can_rest_only_at_zero_is_named():
    equations, guess = "[name='money'] m = m(-1)*1.02/pi; pi = 1.03*exp(e);", "initval; m = 8; pi = 1; end;"
    with pytest.warns(hd.HpcdsgeWarning, match=r"money .* puts m at 0.*shrinks by 0\.971%.*detrended"):
        model_of("m pi", equations, guess)
    model_of("m pi", "m = 0.9*m(-1) + pi - 1; pi = exp(e);", guess)  # a shock can move this zero


@pytest.mark.parametrize(("phi", "method"), [(0.6, "perturbation"), (0, "perturbation"), (0.6, "eigen")])
def test_a_passive_rule_is_told_its_threshold(phi, method):
    """By the Taylor principle, kappa (phi − 1) + (1 − beta) phi_y must be positive."""
    equations = """y = y(+1) - r; r = i - pi(+1); pi = beta*pi(+1) + kappa*y;
        [name='rule'] i = rho*i(-1) + (1 - rho)*(phi*pi + phi_y*y) + e;"""
    model = model_of("y pi i r", equations, beta=0.99, kappa=0.1, rho=0.7, phi=phi, phi_y=0.5)
    message = failure_of(model, method)
    assert "passive: rule" in message
    assert f"phi, in rule, is above {1 - 0.01 * 0.5 / 0.1:g};" in message
    assert "timing mistake" not in message


def test_a_process_dated_ahead_is_blamed_and_the_price_that_it_drives_is_not():
    model = model_of("y z", "[name='price'] y = 0.9*y(+1) + z; [name='law'] z(+1) = rho*z + e(+1);", rho=0.9)
    message = failure_of(model)
    assert "timing mistake: law (line 1) sets z(+1) from z\n" in message
    assert "price" not in message
    assert "passive" not in message


@pytest.mark.parametrize(
    ("demand", "rule", "phi", "message"),
    [
        ("y = y(+1)", "pi", -1.5, "phi, in rule, is above 1;"),
        (
            "y = y(+1)",
            "pi(+1)",
            8,
            f"phi, in rule, is below {1 + 2 * 1.99 / 0.8:g};",
        ),  # Bernanke and Woodford
        ("y(-1) = y", "pi", 1.5, r"timing mistake: demand (line 1) sets y(-1) from y"),
    ],
)
def test_a_wrong_sign_a_strong_response_and_an_early_date_are_told_apart(demand, rule, phi, message):
    equations = f"[name='demand'] {demand} - i + pi(+1); pi = 0.99*pi(+1) + 0.8*y;"
    found = failure_of(model_of("y pi i", f"{equations} [name='rule'] i = phi*{rule} + e;", phi=phi))
    assert message in found
    assert "passive" not in found


def test_a_rule_within_fishers_equation_is_told_its_threshold():
    message = failure_of(model_of("pi", "[name='rule'] pi(+1) = phi*pi + e;", phi=0.5))
    assert "If the dates are right, there is one stable solution once phi, in rule, is above 1;" in message


def test_an_explosive_debt_is_told_the_tax_that_would_hold_it():
    model = model_of("b t", "b = R*b(-1) - t + e; [name='tax'] t = gamma*b(-1);", R=1.04, gamma=0.01)
    assert "gamma, in tax, is above 0.04;" in failure_of(model)


def test_an_auxiliary_is_shown_as_its_expression():
    message = failure_of(model_of("y x", "y = 2*y(+3) + x; x = 0.5*x(-1) + e;"))
    assert "forward-looking: y, E[y(+2)], E[y(+3)]" in message
    assert "aux" not in message
    model = model_of("y x", "y = x(+2)^1.5 + EXPECTATION(-1)(x); x = e;", "steady_state_model; x = 0; end;")
    with pytest.raises(hd.ComputationError, match=r"E\[x\(\+1\)\^1\.5\], an expectation in equation 1"):
        hd.solve(model, "perturbation", order=2)
    with pytest.raises(hd.InputError, match=r"'aux1_lag' \(that is, EXPECTATION\(-1\)\(x\)\)"):
        hd.solve(model, "fem", grid={"aux1_lg": 5})


GROWTH = "g = 0.7*0.0179 + 0.3*g(-1) + e;"
SUMS = [
    ("p g", "p = 0.95*exp(-10*g(+1))*(1 + p(+1));"),
    ("p g x m", "p = m(+1)*x(+1); x = 1 + p; m = 0.95*exp(-10*g);"),
    ("p g x", "p = 0.95*exp(-10*g(+1))*x(+1); x - p - 1 = 0;"),
    ("p g", "p = 0.95^2*exp(-10*g(+1) - 10*g(+2))*(1 + p(+2));"),
    ("p g", "p = 0.95*exp(-10*g(+1))*(max(1, exp(g(+1))) + p(+1));"),
]


@pytest.mark.filterwarnings("ignore:perturbation ignores")
@pytest.mark.parametrize(("variables", "equations"), SUMS)
def test_a_price_past_its_pole_is_refused(variables, equations):
    """The terms of Burnside's (1998) series grow by the factor β exp(−10 μ + ½ (10 σ/(1 − ρ))²)."""
    factor = 0.95 * np.exp(-0.179 + (0.6 / 0.7) ** 2 / 2)
    model = model_of(variables, equations + GROWTH, std=0.06)
    with pytest.raises(hd.ComputationError, match=f"p has no finite value.* {factor:.3g} a period.*pole"):
        hd.solve(model, "chebyshev")
    with pytest.warns(hd.HpcdsgeWarning, match=f"p has no finite value.* {factor:.3g} a period"):
        hd.solve(model, "perturbation", order=2)


def test_a_price_short_of_its_pole_is_returned():
    n = np.arange(1, 3000)
    variances = np.cumsum((0.44 * (1 - 0.3**n) / 0.7) ** 2)
    price = np.exp(n * (np.log(0.95) - 0.179) + variances / 2).sum()
    solution = hd.solve(model_of(SUMS[0][0], SUMS[0][1] + GROWTH, std=0.044), "chebyshev")
    assert solution.policy(g=0.0179)["p"] == pytest.approx(price, rel=1e-6)


def test_a_solver_that_fails_for_want_of_a_price_says_so():
    """The price is written through its return, and growth is independent over time."""
    equations = "1 = 0.97*exp(-6*g(+1))*R(+1); R = (1 + p)/p(-1)*exp(g); g = 0.02 + e;"
    model = model_of("p R g", equations, "initval; p = 7; R = 1.2; end;", std=0.15)
    factor = 0.97 * np.exp(-5 * 0.02 + (5 * 0.15) ** 2 / 2)
    with pytest.raises(hd.ComputationError, match=f"p has no finite value.* {factor:.3g} a period"):
        hd.solve(model, "pea")


def test_a_price_of_every_second_dividend_is_returned_short_of_its_pole():
    n = np.arange(1, 3000)
    variances = np.cumsum((0.44 * (1 - 0.3**n) / 0.7) ** 2)
    price = np.exp(n * (np.log(0.95) - 0.179) + variances / 2)[1::2].sum()
    solution = hd.solve(model_of(SUMS[3][0], SUMS[3][1] + GROWTH, std=0.044), "chebyshev")
    assert solution.policy(g=0.0179)["p"] == pytest.approx(price, rel=1e-6)


def test_a_search_does_not_pay_for_a_warning_that_it_throws_away(monkeypatch):
    monkeypatch.setattr(present_values, "_sampled", None)
    model = model_of(SUMS[0][0], SUMS[0][1] + GROWTH, std=0.06)
    assert isolated(lambda: hd.solve(model, "perturbation", order=2)).method == "perturbation"


def test_a_steady_state_past_the_pole_is_explained():
    model = model_of("p", "p = beta*1.03*(1 + e + p(+1));", beta=0.98)
    message = failure_of(model)
    assert "factor of 1.0094 a period, so it has no finite value" in message
    assert f"beta, in equation 1, is below {1 / 1.03:.4g};" in message
