import json
import pickle
from math import factorial
from pathlib import Path

import numpy as np
import pytest
from scipy import special

import hpcdsge as hd
from hpcdsge.methods import restore
from tests.support.closed_forms import model_from

REFERENCE = Path(__file__).parents[1] / "reference"
AWKWARD = Path(__file__).parent / "models" / "awkward.mod"

BROCK_MIRMAN = """
var c k a; varexo e;
model;
1/c = 0.96/c(+1)*0.36*a(+1)*k^(0.36 - 1);
c + k = a*k(-1)^0.36;
log(a) = 0.9*log(a(-1)) + e;
end;
steady_state_model; a = 1; k = (0.36*0.96)^(1/0.64); c = k^0.36 - k; end;
shocks; var e; stderr 0.1; end;
"""


def assert_paths(solution, innovations, expected, pruning):
    model = solution.model
    shocks = np.array([innovations[name] for name in model.shocks.names]).T
    variables, _ = solution.paths(shocks[None], model.steady_state_point[None], pruning)
    for name, path in expected.items():
        assert variables[0, :, model.variables.index(name)] == pytest.approx(path, rel=0, abs=1e-9)


@pytest.mark.parametrize("case", ["benchmark", "extreme"])
@pytest.mark.parametrize("order", [1, 2, 3, 4, 5])
def test_the_growth_model_follows_dynare(case, order):
    reference = json.loads((REFERENCE / "growth.json").read_text())
    model = hd.load_model("growth", parameters=reference["policy"][case]["parameters"])
    solution = hd.solve(model, "perturbation", order=order)
    assert_paths(solution, reference["innovations"], reference["paths"][case][str(order)], pruning=False)


@pytest.mark.parametrize(
    ("scheme", "order"), [*(("unpruned", k) for k in (1, 2, 3, 4)), ("pruned", 2), ("pruned", 3)]
)
def test_nonlinear_processes_follow_dynare(scheme, order):
    reference = json.loads((REFERENCE / "awkward.json").read_text())
    solution = hd.solve(hd.load_model(AWKWARD), "perturbation", order=order)
    assert_paths(solution, reference["innovations"], reference[scheme][str(order)], scheme == "pruned")


def test_order_seven_is_the_taylor_series_of_brock_and_mirman():
    model = model_from(BROCK_MIRMAN)
    steady = model.steady_state["k"]
    x, a = np.meshgrid([-0.6, 0.1, 0.7], [-0.3, 0.4])
    power = [special.binom(0.36, j) * x**j for j in range(8)]
    series = steady * (sum(power) + a * sum(power[:7]))
    policy = hd.solve(model, "perturbation", order=7).policy(k_lag=steady * (1 + x), a=1 + a)
    assert policy["k"] == pytest.approx(series, rel=1e-12)


@pytest.mark.parametrize("order", [1, 4])
def test_brock_and_mirman_is_exact_in_logs(order):
    solution = hd.solve(model_from(BROCK_MIRMAN), "perturbation", order=order, logs=True)
    assert solution.policy(k_lag=0.05, a=1.7)["k"] == pytest.approx(0.36 * 0.96 * 1.7 * 0.05**0.36)
    variables, states = solution.paths(np.array([[[0.3], [-0.2]]]), np.array([[0.05, 1.7]]))
    a = np.exp([np.log(1.7) + 0.3, 0.9 * (np.log(1.7) + 0.3) - 0.2])
    assert states[0, :, 1] == pytest.approx(a)
    assert variables[0, :, 1] == pytest.approx(0.36 * 0.96 * a * states[0, :, 0] ** 0.36)
    assert states[0, :, 0] == pytest.approx([0.05, variables[0, 0, 1]])


@pytest.mark.parametrize("logs", [True, ["k", "a"], ["c"]])
def test_logs_and_levels_differ_at_the_next_order(logs):
    model = hd.load_model(AWKWARD)

    def gap(size):
        calm = model_from(AWKWARD.read_text().replace("stderr ", f"stderr {size}*"))
        states = (model.steady_state_point + size * np.linspace(0.1, 0.2, len(model.states)))[:, None]
        one, other = (hd.solve(calm, "perturbation", order=3, logs=x).evaluate(states) for x in (False, logs))
        return np.abs(one - other).max()

    assert gap(0.04) / gap(0.02) == pytest.approx(16, rel=0.1)


def test_every_moment_of_a_shock_enters_at_its_own_order():
    """p = log E exp(z') is the cumulant generating function, which is known for this distribution."""
    text = """
    var p z; varexo e; model; exp(p) = exp(z(+1)); z = 0.8*z(-1) + e; end; shocks; var e; stderr 0.3; end;
    """
    tail, skew = 1.5, 0.6
    model = model_from(text, shocks={"e": {"distribution": "nig", "tail": tail, "skew": skew}})
    gamma = np.sqrt(tail**2 - skew**2)
    t = 0.3 * np.exp(2j * np.pi * np.arange(64) / 64)
    cumulants = gamma**3 / tail**2 * (gamma - np.sqrt(tail**2 - (skew + t) ** 2) - skew / gamma * t)
    terms = np.fft.fft(cumulants).real / 64
    assert terms[3] == pytest.approx(3 * skew / gamma**2 * 0.3**3 / factorial(3))
    for order in range(1, 7):
        price = hd.solve(model, "perturbation", order=order).policy(z=0.1)["p"]
        assert price == pytest.approx(0.08 + terms[: order + 1].sum(), abs=1e-13)


def test_too_few_moments_are_refused():
    model = hd.load_model("growth", shocks={"e": {"distribution": "moments", "skewness": -1}})
    with pytest.raises(hd.InputError, match="up to order 4"):
        hd.solve(model, "perturbation", order=4)


FUNCTIONS = {
    **{f"{name}(x)": getattr(np, name) for name in ("exp", "log", "sqrt", "sin", "cos", "tan")},
    **{f"{name}(x)": getattr(np, name) for name in ("asin", "acos", "atan", "sinh", "cosh", "tanh")},
    "erf(x)": special.erf,
    "normcdf(x)": special.ndtr,
    "cbrt(x)": lambda x: x ** (1 / 3),
    "x^x/(1 + x)": lambda x: x**x / (1 + x),
    "3^x - x*x": lambda x: 3**x - x * x,
    "(x - 0.5)^two": lambda x: (x - 0.5) ** 2,
}


def test_every_function_has_the_taylor_series_that_cauchy_s_formula_gives():
    names = " ".join(f"y{i}" for i in range(len(FUNCTIONS)))
    equations = "".join(f"y{i} = {formula};" for i, formula in enumerate(FUNCTIONS))
    model = model_from(
        f"var x {names}; varexo e; parameters two; two = 2; model; x = 0.5 + e; {equations} end;"
        f"steady_state_model; x = 0.5; {equations} end;"
    )
    policy = hd.solve(model, "perturbation", order=6).policy(x=0.8)
    circle = 0.5 + 0.3 * np.exp(2j * np.pi * np.arange(128) / 128)
    for i, (formula, function) in enumerate(FUNCTIONS.items()):
        assert policy[f"y{i}"] == pytest.approx(np.fft.fft(function(circle))[:7].real.sum() / 128), formula


@pytest.mark.parametrize("order", [1, 3])
def test_a_kink_is_warned_of_and_ties_break_as_in_dynare(order):
    model = model_from(
        "var x a b c d; varexo e; model; x = e;\n[name='floor'] a = max(2*x, 3*x); b = min(2*x, 3*x);"
        "c = abs(x); d = max(exp(x), x - 5); end;"
    )
    with pytest.warns(hd.HpcdsgeWarning, match=r"ignores the constraint or kink in floor \(line 2\)"):
        policy = hd.solve(model, "perturbation", order=order).policy(x=1)
    exponential = sum(1 / factorial(j) for j in range(order + 1))
    assert [policy[name] for name in "abcd"] == pytest.approx([3, 3, 0, exponential])


def test_a_complementarity_tag_is_warned_of():
    model = model_from("var x y; varexo e; model; x = e; [mcp='y > -1'] y = x; end;")
    with pytest.warns(hd.HpcdsgeWarning, match="ignores the constraint"):
        hd.solve(model, "perturbation")


def test_states_whose_large_terms_offset_one_another_are_warned_of():
    model = model_from(
        "var x y; varexo e; model(linear); x = 1e4*(x(-1) - y(-1)) + e; y = 1e4*(x(-1) - y(-1)); end;"
    )
    hd.solve(model, "perturbation", order=1)
    with pytest.warns(hd.HpcdsgeWarning, match="rounding may spoil .* restate x, y"):
        hd.solve(model, "perturbation", order=2)


def test_a_yield_curve_solved_after_the_core_equals_one_solved_with_it():
    """A term that is zero ties the longest bond into the core, and with it all the others."""
    text = hd.load_model("nk_calvo", defines={"N": 6}).text
    tied = text.replace("y = c + invest;", "y = c + invest + (delta - 0.025)*(tp40 + xhr40_obs);")
    assert tied != text
    apart, together = (hd.solve(model_from(each), "perturbation", order=3) for each in (text, tied))
    states = 1.01 * apart.model.steady_state_point[:, None] + 0.01
    assert apart.evaluate(states) == pytest.approx(together.evaluate(states), rel=1e-8)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"order": 0}, "order"),
        ({"order": 2.5}, "order"),
        ({"order": 30}, r"order 30 in 9 states needs about [\d,.]+ GB"),
        ({"logs": ["lamb"]}, "did you mean 'lam'"),
        ({"logs": ["log_a"]}, "its steady state is 0"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(hd.InputError, match=message):
        hd.solve(hd.load_model("nk_calvo"), "perturbation", **options)


@pytest.mark.parametrize("options", [{"order": 1}, {"order": 3, "logs": ["c", "k"]}])
def test_a_solution_survives_its_dataset_and_pickling(options):
    model = hd.load_model(AWKWARD)
    solution = hd.solve(model, "perturbation", **options)
    shocks, start = np.full((1, 5, 4), 0.05), 1.05 * model.steady_state_point[None]
    expected = solution.paths(shocks, start)[0]
    restored = restore(model, "perturbation", solution.options, solution.to_dataset())
    for copy in (restored, pickle.loads(pickle.dumps(solution))):
        assert (copy.paths(shocks, start)[0] == expected).all()


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("var y; model; y = 0.5*y(+1)^0.5 + 0.5; end; initval; y = 1; end;", 1),
        ("var y; model; y = 0.5*y(-1)^0.5 + 0.5; end; initval; y = 1; end;", 1),
        ("var y; varexo e; model; y = exp(e); end;", 1),
        ("var y; varexo e; model; y = exp(e(+1)); end; shocks; var e = 0.1; end;", 1.05),
    ],
)
def test_models_without_states_shocks_or_choices(text, expected):
    model = model_from(text)
    solution = hd.solve(model, "perturbation", order=3)
    solution = restore(model, "perturbation", solution.options, solution.to_dataset())
    calm = np.zeros((1, 2, len(model.shocks.names)))
    assert solution.paths(calm, model.steady_state_point[None])[0][0, :, 0] == pytest.approx([expected] * 2)
    assert solution.evaluate(model.steady_state_point[:, None])[0] == pytest.approx([expected])
    assert solution.stochastic_steady_state == pytest.approx({"y": expected})
    mean, autocovariances = solution.exact_moments(1)
    assert (mean[0], autocovariances[0, 0, 0]) == pytest.approx((expected, 0))
    assert not solution.exact_response({}, None, 2).any()
