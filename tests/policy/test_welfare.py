"""Welfare and consumption equivalents, against closed forms and against a file's own welfare equation."""

import numpy as np
import pytest

import hpcdsge as hd

KINDS = ["conditional", "unconditional"]
ENDOWMENT = """var c q z; varexo e; parameters beta gam sd mean; beta = 0.96; gam = 5; sd = 0.01; mean = 1;
model; c = mean*exp(z); q = beta*(c(+1)/c)^(-gam); z = 0.9*z(-1) + sd*e; end;
steady_state_model; z = 0; c = mean; q = beta; end; shocks; var e = 1; end;"""
POWER = {"reward": "c^(1 - gam)/(1 - gam)", "discount": "beta"}
DATES = np.arange(2000)


def lognormal(sd, start=0.0):
    """Conditional and unconditional welfare."""
    variances = sd**2 / 0.19 * np.array([1 - 0.81**DATES, 1 + 0 * DATES])
    return np.exp(8 * variances - 4 * np.outer([start, 0], 0.9**DATES)) @ 0.96**DATES / -4


def figures(result, end=""):
    return np.array([float(result[kind + end]) for kind in KINDS])


@pytest.mark.parametrize(("method", "options"), [("chebyshev", {}), ("perturbation", {"order": 6})])
def test_the_cost_of_business_cycles(load, method, options):
    calm, rough = (hd.solve(load(ENDOWMENT, parameters={"sd": sd}), method, **options) for sd in (0.01, 0.02))
    level = hd.analyse(calm, "welfare", start={"z": 0.02}, **POWER)
    gain = hd.compare_welfare(calm, rough, consumption="c", **POWER)
    for found, right in (
        (level, lognormal(0.01, 0.02)),
        (gain, (lognormal(0.02) / lognormal(0.01)) ** -0.25 - 1),
    ):
        errors = figures(found, "_sampling_error") if method == "chebyshev" else 0
        assert (np.abs(figures(found) - right) < 4 * errors + 1e-4 * np.abs(right)).all()
        assert np.all(errors < 2e-3 * np.abs(right))
    assert level["steady_state"] == pytest.approx(-6.25)


@pytest.mark.parametrize(
    "preferences",
    [
        {"reward": "-1/(c - 0.7*c(-1))", "discount": "beta", "consumption": "c"},
        {"reward": "log(c - 0.2)", "discount": "beta*c^-0.01", "consumption": "c"},
        {"value": "c^2/q", "homogeneity": 2},
    ],
)
def test_an_economy_that_is_richer_by_a_share_is_better_by_that_share(load, preferences):
    base, other = (
        hd.solve(load(ENDOWMENT, parameters={"mean": x}), "perturbation", order=2) for x in (1, 1.3)
    )
    gain = hd.compare_welfare(base, other, **preferences)
    assert gain["unconditional"] == pytest.approx(0.3, abs=1e-7)


def test_consumption_in_logs_is_shifted(load):
    base, other = (
        hd.solve(load(ENDOWMENT, parameters={"sd": x}), "perturbation", order=2) for x in (0, 0.01)
    )
    logs = hd.compare_welfare(base, other, reward="-exp(-4*z)", discount="beta", consumption="exp(z)")
    assert figures(logs) == pytest.approx(figures(hd.compare_welfare(base, other, consumption="c", **POWER)))


@pytest.fixture(scope="module")
def growth(tmp_path_factory):
    """With a welfare equation of its own, whose discount varies."""
    (path := tmp_path_factory.mktemp("welfare") / "growth.mod").write_text("""var c k z w; varexo e;
        model; 1/c = 0.95*(0.3*exp(z(+1))*k^-0.7 + 0.9)/c(+1); c + k = exp(z)*k(-1)^0.3 + 0.9*k(-1);
        z = 0.8*z(-1) + e; w = -1/(c - 0.5*c(-1)) + 0.95*(c(+1)/c)^-0.5*w(+1); end;
        initval; c = 1; k = 2.6; w = -37; end; shocks; var e; stderr 0.02; end;""")
    return hd.load_model(path)


HABIT = {"reward": "-1/(c - 0.5*c(-1))", "discount": "0.95*(c(+1)/c)^-0.5"}


@pytest.mark.parametrize("order", [2, 3])
def test_it_is_what_a_welfare_equation_would_give(growth, order):
    solution, start = hd.solve(growth, "perturbation", order=order), {"k_lag": 2.7, "c_lag": 1.05, "z": 0.01}
    right = [solution.policy(**start)["w"], hd.moments(solution)["mean"].sel(variable="w").item()]
    for preferences in (HABIT, {"value": "w"}):
        assert figures(hd.analyse(solution, "welfare", start=start, **preferences)) == pytest.approx(
            right, 1e-12
        )


def test_second_order_is_dynares(growth):
    found = hd.analyse(hd.solve(growth, "perturbation", order=2), "welfare", **HABIT)
    assert figures(found) == pytest.approx([-37.29695964402, -37.304212790188], rel=1e-11)


def test_simulation_agrees_with_the_closed_form_and_knows_its_error(growth):
    solution = hd.solve(growth, "perturbation", order=4)
    right = figures(hd.analyse(solution, "welfare", **HABIT))
    few = {"simulate": True, "replications": 128, "periods": 100, **HABIT}
    runs = [hd.analyse(solution, "welfare", seed=seed, **few) for seed in range(8)]
    scores = np.array([(figures(run) - right) / figures(run, "_sampling_error") for run in runs])
    assert np.sqrt(np.mean(scores**2)) == pytest.approx(1, abs=0.6)


def test_both_economies_start_from_the_bases_states():
    """With log utility and full depreciation, a fixed share of output is saved."""
    model = hd.load_model("brock_mirman", parameters={"eta": 1, "delta": 1})
    alpha, beta = model.parameters["alpha"], model.parameters["beta"]
    base, other = (
        hd.solve(model.with_parameters({"beta": each}), "perturbation", order=2, logs=True)
        for each in (beta, 0.9)
    )

    def welfare(saving):
        logs = (
            np.log(saving) / (1 - alpha) * (1 - alpha**DATES) + np.log(model.steady_state["k"]) * alpha**DATES
        )
        return (np.log(1 - saving) + alpha * logs) @ beta**DATES

    gain = hd.compare_welfare(base, other, reward="log(c)", discount=beta, consumption="c")
    assert gain["conditional"] == pytest.approx(
        np.expm1((1 - beta) * (welfare(alpha * 0.9) - welfare(alpha * beta)))
    )


def test_a_linear_model_needs_only_a_first_order_solution(load):
    model = load("var x p; varexo e; model; x = 0.5*x(-1) + e; p = p(-1) + x; end; shocks; var e = 3; end;")
    solution = hd.solve(model, "perturbation")
    assert figures(hd.analyse(solution, "welfare", reward="x^2", discount=0.9)) == pytest.approx(
        [27 / 0.775, 40]
    )
    for simulate in (False, True):
        with pytest.warns(hd.HpcdsgeWarning, match="a unit root moves the reward"):
            drifting = hd.analyse(
                solution, "welfare", reward="p", discount=0.9, start={"p": 1}, simulate=simulate
            )
        assert figures(drifting) == pytest.approx([10, np.nan], nan_ok=True)


def test_different_preferences_draw_a_warning(load):
    base, other = (
        hd.solve(load(ENDOWMENT, parameters={"beta": x}), "perturbation", order=2) for x in (0.9, 0.91)
    )
    with pytest.warns(hd.HpcdsgeWarning, match="differ in beta"):
        hd.compare_welfare(base, other, consumption="c", **POWER)


def test_a_ranking_without_support_draws_a_warning(load):
    model = load(ENDOWMENT)
    linear, third = (hd.solve(model, "perturbation", order=order) for order in (1, 3))
    with pytest.warns(hd.HpcdsgeWarning, match="a first-order solution .* cannot rank"):
        hd.compare_welfare(linear, third, consumption="c", **POWER)
    other = hd.solve(model.with_parameters({"mean": 1.001}), "perturbation", order=3)
    other.diagnostics["euler_error_mean"] = -2.5
    with pytest.warns(hd.HpcdsgeWarning, match="not reliable: the gain of 0.001 is less than .* Euler error"):
        hd.compare_welfare(third, other, consumption="c", **POWER)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"discount": "beta"}, "needs the option 'reward'"),
        ({**POWER, "discount": 1}, "needs one below 1"),
        ({**POWER, "value": "q"}, "give either"),
        (POWER, "needs the option 'consumption'"),
        ({**POWER, "consumption": "q"}, "does not hold q"),
        ({"reward": "z", "discount": 0.9, "consumption": "z"}, r"write \"exp\(z\)\""),
        ({"value": "q"}, "homogeneity"),
    ],
)
def test_wrong_preferences_are_named(load, options, message):
    solution = hd.solve(load(ENDOWMENT), "perturbation", order=2)
    with pytest.raises(hd.InputError, match=message):
        hd.compare_welfare(solution, solution, **options)
