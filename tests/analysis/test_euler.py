import subprocess
import sys

import numpy as np
import pytest
from scipy import stats

import hpcdsge as hd
from hpcdsge.simulation.accuracy import assess
from hpcdsge.simulation.ergodic import ergodic_states
from hpcdsge.simulation.residuals import errors_at
from tests.support.closed_forms import ALPHA, BETA, EULER, RHO, FormulaSolution, brock_mirman, model_from

STATES = np.array([[0.1, 0.19, 0.3], [-0.2, 0.0, 0.1]])


@pytest.mark.parametrize(
    "euler",
    [
        EULER,
        "1 = beta*c/c(+1)*alpha*y(+1)/k",
        "beta*alpha*y(+1)/c(+1) - k/c",
        "1e-20/c = 1e-20*beta*alpha*y(+1)/k/c(+1)",
    ],
)
def test_the_error_is_in_consumption_units_however_the_equation_is_written(euler):
    assert errors_at(brock_mirman(0.9, euler=euler), STATES) == pytest.approx(np.full((1, 3), 0.1), abs=1e-12)
    assert np.abs(errors_at(brock_mirman(euler=euler), STATES)).max() < 1e-14


def test_a_named_unit_is_reached_through_a_definition():
    solution = brock_mirman(0.9, euler="mu = beta*alpha*y(+1)/k*mu(+1)")
    assert errors_at(solution, STATES, "c") == pytest.approx(np.full((1, 3), 0.1))
    assert errors_at(solution, STATES) == pytest.approx(np.full((1, 3), 1 - 1 / 0.9))
    assert errors_at(solution, STATES, "relative") == pytest.approx(np.full((1, 3), -0.1))
    assert hd.euler_errors(solution, points=64)["unit"].item() == "mu"


def test_variables_in_logs_and_technology_in_levels():
    model = model_from(
        f"""
        var c k a; varexo e;
        model;
        exp(-c) = {BETA * ALPHA}*a(+1)*exp({ALPHA - 1}*k - c(+1));
        exp(c) + exp(k) = a*exp({ALPHA}*k(-1));
        log(a) = {RHO}*log(a(-1)) + e;
        end;
        steady_state_model;
        a = 1; k = log({ALPHA * BETA})/{1 - ALPHA}; c = log(exp({ALPHA}*k) - exp(k));
        end;
        shocks; var e; stderr 0.4; end;
        """
    )
    saving = 1.05 * ALPHA * BETA

    def rule(k_lag, a):
        return {"k": np.log(saving * a) + ALPHA * k_lag, "c": np.log((1 - saving) * a) + ALPHA * k_lag}

    errors = errors_at(FormulaSolution(model, rule, None, None), np.array([[-2.0, -1.0], [0.5, 1.4]]))
    assert errors == pytest.approx(np.full((1, 2), -0.05))


def test_long_lags_direct_shocks_and_simultaneous_processes():
    model = model_from(
        """
        var p z a b; varexo e u;
        model;
        p = exp(z(+1) + a(+1)) + u + u(-1) + z(-1) + 0.1*p(-2);
        z = 0.5*z(-1) + 0.2*z(-2) + e;
        a + b = 0.8*a(-1) + u;
        a - b = 0.4*b(-1);
        end;
        steady_state_model; p = 1/0.9; z = 0; a = 0; b = 0; end;
        shocks; var e = 0.04; var u = 0.01; var e, u = 0.01; end;
        """
    )

    def rule(p_lag, p_lag2, z, z_lag, a, b, u, u_lag):
        variance = 0.04 + 0.5**2 * 0.01 + 2 * 0.5 * 0.01
        ahead = np.exp(0.5 * z + 0.2 * z_lag + 0.4 * a + 0.2 * b + variance / 2)
        return {"p": ahead + u + u_lag + z_lag + 0.1 * p_lag2}

    states = np.random.default_rng(0).normal(0, 0.2, (8, 20))
    assert np.abs(errors_at(FormulaSolution(model, rule, None, None), states)).max() < 1e-12


def test_expectations_follow_the_shocks_distribution():
    text = """
        var p z; varexo e;
        model; p = exp(z(+1)); z = 0.5*z(-1) + e; end;
        steady_state_model; p = 1; z = 0; end;
        shocks; var e; stderr 0.2; end;
        """
    alpha, beta = 1.25, 0.23
    gamma = np.sqrt(alpha**2 - beta**2)
    delta = gamma**3 / alpha**2
    premium = -0.2 * delta * beta / gamma + delta * (gamma - np.sqrt(alpha**2 - (beta + 0.2) ** 2))
    nig = {"e": {"distribution": "nig", "skew": beta, "tail": alpha}}
    skewed, normal = (
        errors_at(
            FormulaSolution(model, lambda z: {"p": np.exp(z / 2 + premium)}, None, None), np.zeros((1, 1))
        )
        for model in (model_from(text, shocks=nig), model_from(text))
    )
    assert abs(skewed.item()) < 1e-12
    assert normal.item() == pytest.approx(1 - np.exp(0.02 - premium))


@pytest.mark.parametrize(
    "equation",
    [
        "p = max(0.9, exp(z(+1)))",
        "max(exp(z(+1)), 0.9) = p",
        "min(p - 0.9, p - exp(z(+1))) = 0",
        "[mcp='p > 0.9'] p = exp(z(+1))",
    ],
)
def test_a_binding_constraint_is_no_error_and_a_broken_one_is(equation):
    model = model_from(
        f"""
        var p z; varexo e;
        model; {equation}; z = 0.5*z(-1) + e; end;
        steady_state_model; p = 1; z = 0; end;
        shocks; var e; stderr 0.2; end;
        """
    )
    states = np.array([[-1.0, 0.5]])

    def errors(rule):
        return np.abs(errors_at(FormulaSolution(model, lambda z: {"p": rule(z)}, None, None), states))[0]

    assert errors(lambda z: np.maximum(0.9, np.exp(z / 2 + 0.02))).max() < 1e-12
    assert errors(lambda z: np.exp(z / 2 + 0.02)) == pytest.approx([0.9 - np.exp(-0.48), 0], abs=1e-12)
    assert errors(lambda z: 0.9 + 0 * z) == pytest.approx([0, 1 - 0.9 / np.exp(0.27)], abs=1e-12)


def test_the_dataset_maps_the_box():
    result = hd.euler_errors(brock_mirman(0.999), box={"z": (-0.1, 0.1)}, points=400)
    assert result["unit"].sel(equation="euler") == "c"
    assert result["map"].dims == ("equation", "k_lag", "z")
    assert result["z"].values[[0, -1]].tolist() == [-0.1, 0.1]
    for name in ("max", "mean", "box_max", "ergodic_max", "ergodic_mean", "map", "slices"):
        assert np.allclose(result[name], -3)


def test_points_outside_the_domain_are_counted():
    with pytest.warns(hd.HpcdsgeWarning, match="50.0% of the box"):
        result = hd.euler_errors(brock_mirman(0.9), box={"k_lag": (-0.2, 0.2)}, points=100)
    assert result.attrs["share_undefined_box"] == 0.5
    assert result["max"] == pytest.approx(-1)


def test_a_model_without_risk_still_has_a_box():
    solution = brock_mirman(sigma=0)
    result = hd.euler_errors(solution, points=16)
    capital = solution.model.steady_state["k"]
    assert result["box"].values == pytest.approx(np.array([[0.9 * capital, 1.1 * capital], [0, 0]]))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"unit": "cc"}, "unknown variable 'cc'; did you mean 'c'"),
        ({"unit": "y"}, "no expectational equation depends on today's 'y'"),
        ({"unit": {"eular": "c"}}, "did you mean 'euler'"),
        ({"box": {"k": (0, 1)}}, "unknown state 'k'"),
        ({"box": {"z": (1, 0)}}, "must be .low, high."),
        ({"seed": -1}, "seed must be a whole number"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(hd.InputError, match=message):
        hd.euler_errors(brock_mirman(), **options)


def test_ergodic_states_have_the_known_distribution():
    states = ergodic_states(brock_mirman(), 20_000)
    assert states.shape == (2, 20_000)
    assert stats.kstest(states[1], stats.norm(0, 0.05 / np.sqrt(1 - RHO**2)).cdf).statistic < 0.02


def test_assess_records_accuracy_and_warns_when_it_is_poor():
    good = brock_mirman(0.9999, box={"k_lag": (0.05, 0.5), "z": (-1, 1)})
    assess(good)
    expected = {"euler_error_max": -4, "euler_error_mean": -4, "share_outside_bounds": 0}
    assert good.diagnostics == pytest.approx(expected)
    with pytest.warns(hd.HpcdsgeWarning, match="Euler error is -1.0 on average"):
        assess(brock_mirman(0.9))
    with pytest.warns(hd.HpcdsgeWarning, match="50.0% of the ergodic set lies outside the bounds: 'z'"):
        assess(brock_mirman(box={"k_lag": (0.05, 0.5), "z": (0, 1)}))


def test_assess_does_not_import_xarray():
    code = "import sys, hpcdsge.simulation.accuracy; sys.exit('xarray' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


@pytest.mark.parametrize(("mistake", "nodes"), [(1e-3, 22), (1e-7, 243)])
def test_many_shocks_get_the_smallest_monomial_rule_that_sees_the_error(mistake, nodes):
    names = [f"z{i}" for i in range(11)]
    model = model_from(f"""
        var p {" ".join(names)}; varexo {" ".join(f"e{z}" for z in names)};
        model; p = exp({" + ".join(f"{z}(+1)" for z in names)}); {"".join(f"{z} = e{z};" for z in names)} end;
        initval; p = 1; end;
        shocks; {"".join(f"var e{z}; stderr 0.01;" for z in names)} end;""")
    solution = FormulaSolution(
        model,
        lambda **_: {"p": np.exp(11 * 0.01**2 / 2) / (1 - mistake)},
        lambda **_: dict.fromkeys(names, 0),
        lambda _, shocks: dict(zip(names, shocks, strict=True)),
    )
    result = hd.euler_errors(solution, points=64)
    assert result.attrs["quadrature_points"] == nodes
    assert result["mean"] == pytest.approx(np.log10(mistake), abs=0.01)


def test_a_log_linear_rule_is_seen_to_break_the_budget_constraint():
    solution = hd.solve(hd.load_model("brock_mirman"), "perturbation", logs=True)
    result = hd.euler_errors(solution, points=256)
    policy = solution.policy(**dict(zip(solution.model.states, ergodic_states(solution, 256), strict=True)))
    gaps = np.abs(policy["c"] + policy["x"] - policy["y"]) / policy["y"]
    assert result["static_mean"].sel(static_equation="resources") == pytest.approx(np.log10(gaps.mean()))
    assert result["static_max"].sel(static_equation="resources") == pytest.approx(np.log10(gaps.max()))
    assert result["static_max"].sel(static_equation="production") < -14


@pytest.mark.parametrize(("logs", "largest"), [(False, -3.01), (True, -2.96)])
def test_first_order_rules_have_independently_computed_errors_on_the_box_of_aruoba(logs, largest):
    # Those figures take the return from the production function, and not from a rule for output.
    text = hd.load_model("growth").text.replace("y(+1)/k", "exp(z(+1))*(l(+1)/k)^(1-alpha)")
    solution = hd.solve(model_from(text), "perturbation", logs=logs)
    result = hd.euler_errors(solution, box={"k_lag": (16.2, 30.08), "z": (-0.065, 0.065)}, points=100)
    assert result["max"] == pytest.approx(largest, abs=0.005)


def test_an_expectation_of_a_constant_and_an_overflowing_residual_are_no_crash():
    model = model_from("""var p q a z; varexo e; model; p = a(+1) + z; a = 2; q = exp(1000*z(+1)); z = e; end;
        initval; p = 2; a = 2; q = 1; end; shocks; var e = 1; end;""")
    solution = hd.solve(model, "perturbation")
    assert (hd.analyse(solution, "expectations", periods=3, shocks={"e": [0.01]})["value"][0] == 2).all()
    with pytest.warns(hd.HpcdsgeWarning, match="2 of 2 paths are left out"):
        hd.analyse(solution, "residual_tests", replications=2)


@pytest.mark.parametrize("multiplier", ["0", "nu"])
def test_errors_do_not_depend_on_the_units_of_the_economy(multiplier):
    def figures(scale):
        model = model_from(f"""var c k lam nu z; varexo e; parameters s; s = {scale};
            model; lam - {multiplier} = 0.96*lam(+1)*(0.9 + 0.3*exp(z(+1))*(k/s)^-0.7); lam = c^-4; nu = 0;
            c + k = s*exp(z)*(k(-1)/s)^0.3 + 0.9*k(-1); z = 0.9*z(-1) + e; end;
            steady_state_model; k = s*(0.3/(1/0.96 - 0.9))^(1/0.7); c = s*(k/s)^0.3 - 0.1*k; lam = c^-4;
            nu = 0; z = 0; end; shocks; var e; stderr 0.01; end;""")
        solution, sample = hd.solve(model, "perturbation"), {"replications": 2, "periods": 50}
        errors, relative = (hd.euler_errors(solution, points=64, unit=unit) for unit in (None, "relative"))
        return [
            *errors["static_max"].values[[0, 2]],
            *(result["max"].item() for result in (errors, relative)),
            hd.analyse(solution, "den_haan_marcet", **sample)["statistic"].item(),
            hd.analyse(solution, "statistics", logs=True, **sample)["std"].sel(variable="lam").item(),
            hd.moments(solution)["autocorr"].sel(variable="lam", lag=1).item(),
        ]

    for scale in (1e2, 1e5, 1e-11):
        assert figures(scale) == pytest.approx(figures(1), rel=1e-5)
