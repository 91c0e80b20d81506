import numpy as np
import pytest

import hpcdsge as hd
from hpcdsge.errors import OptionError
from hpcdsge.model.reading import read_model
from tests.support.linear import (
    FRICTIONS,
    KEYNESIAN,
    assert_right_to_first_order,
    assert_survives_a_file,
    static_residuals,
)


def lq(name, parameters=None, **options):
    return hd.solve(hd.load_model(name, parameters=parameters), "lq", **options)


def table(solution, *terms):
    return solution.rules.sel(term=["constant", *terms, "k(-1)"]).values


@pytest.mark.parametrize(
    ("name", "eta", "rules"),
    [
        ("brock_mirman", 0.5, {"x": [1.9190, 3.2243, -0.0255]}),
        ("brock_mirman", 1.5, {"x": [1.0512, 2.7668, -0.0027]}),
        ("brock_mirman", 3.0, {"x": [0.7015, 2.7244, 0.0065]}),
        ("hansen", 0.5, {"x": [0.7368, 2.6129, -0.0332], "N": [0.3801, 0.7383, -0.0037]}),
        ("hansen", 1.5, {"x": [0.7368, 1.7499, -0.0332], "N": [0.5459, 0.3718, -0.0168]}),
        ("hansen", 3.0, {"x": [0.7368, 1.5342, -0.0332], "N": [0.6127, 0.2242, -0.0221]}),
    ],
)
def test_planners_have_the_rules_of_perez(name, eta, rules):
    solution = lq(name, {"eta": eta}, decisions=list(rules))
    assert solution.diagnostics["rules"] == "Riccati equation"
    np.testing.assert_allclose(table(solution, "log(z)"), list(rules.values()), atol=5.01e-5, rtol=0)


def test_by_default_hansen_has_rules_23_of_novales_and_keeps_only_its_constraints():
    solution = lq("hansen")
    printed = [[0.7368, 1.7499, 0.9418], [0.5459, 0.3718, -0.0168]]
    np.testing.assert_allclose(table(solution, "log(z)"), printed, atol=5.01e-5, rtol=0)
    assert solution.equations[0] == "k = 0.736781 + 0.941817*k(-1) + 1.74991*log(z)"
    policy = solution.policy(k_lag=10.0, z=1.2)
    np.testing.assert_allclose([policy["k"], policy["N"]], table(solution, "log(z)") @ [1, np.log(1.2), 10])
    residuals = static_residuals(solution)
    assert residuals.pop("labour") > 1e-3
    assert list(residuals) == solution.constraints
    assert max(residuals.values()) < 1e-12


@pytest.mark.parametrize(
    ("growth", "printed", "tolerance"),
    [
        (
            1.015,
            [[1.88633, -0.58175, 0.55474, -0.05898], [0.64419, 1.73073, 0.30219, -0.03318]],
            {"abs": 4e-4},
        ),
        (
            1.15,
            [[2.07319, -0.66585, 0.63537, -0.07726], [0.52716, 1.51216, 0.26423, -0.03318]],
            {"rel": 0.025},
        ),
    ],
)
def test_a_distorted_economy_has_its_first_order_rules(growth, printed, tolerance):
    solution = lq("cooley_hansen", {"g_ss": growth}, decisions=["p", "x"])
    assert solution.diagnostics["rules"] == "first-order equilibrium"
    assert table(solution, "log(z)", "log(g)") == pytest.approx(np.array(printed), **tolerance)
    assert_right_to_first_order(solution)
    assert max(static_residuals(solution).values()) < 1e-12


@pytest.mark.parametrize("eta", [0.5, 1.5, 3.0])
def test_in_brock_mirman_it_is_the_eigenvector_method_in_the_variables_of_perez(eta):
    solution = lq("brock_mirman", {"eta": eta})
    k, z = np.meshgrid([20, 38, 60], [0.8, 1, 1.3])
    same, other = (
        hd.solve(solution.model, "eigen", variables=names).policy(k_lag=k, z=z) for names in (["x"], None)
    )
    for name, values in solution.policy(k_lag=k, z=z).items():
        np.testing.assert_allclose(same[name], values, atol=1e-10, rtol=0)
    assert np.abs(other["k"] - same["k"]).max() > 1e-2


def test_in_logs_it_is_exact_where_the_solution_is_log_linear():
    k, z = np.meshgrid([0.02, 0.2, 2], [0.5, 1, 2])
    policy = lq("brock_mirman", {"eta": 1, "delta": 1}, logs=True).policy(k_lag=k, z=z)
    np.testing.assert_allclose(policy["k"], 0.36 * 0.99 * z * k**0.36, 1e-11)


@pytest.mark.parametrize(
    ("name", "parameters", "decisions"),
    [("growth", {}, ["k", "l"]), ("growth", {"tau": 50}, ["k", "l"]), ("inventories", {}, ["k", "i"])],
)
def test_the_riccati_equation_agrees_with_the_euler_equations(name, parameters, decisions):
    solution = lq(name, parameters)
    assert solution.diagnostics["rules"] == "Riccati equation"
    assert solution.rules["decision"].values.tolist() == decisions
    assert_right_to_first_order(solution)


def test_constraints_are_told_from_optimality_conditions_even_where_their_steady_multiplier_is_zero():
    solution = hd.solve(read_model(FRICTIONS, "frictions"), "lq")
    assert solution.constraints == ["labour", "change", "capital", "production", "resources", "growth"]
    assert_right_to_first_order(solution)


def test_a_quadratic_loss_has_its_closed_form():
    text = """var x u p; varexo e; parameters beta; beta = 0.9;
    model; x = x(-1) + u + e; p = -u; p = x + beta*p(+1); end;"""
    solution = hd.solve(read_model(text, "regulator"), "lq", reward="-x^2 - u^2", discount="beta")
    share = max(np.roots([0.9, 2 - 0.9, -1]))
    assert solution.policy(x_lag=1.0, e=0.0)["u"] == pytest.approx(-share, rel=1e-12)


def test_a_model_with_no_planner_needs_no_options():
    assert_right_to_first_order(hd.solve(read_model(KEYNESIAN, "keynesian"), "lq"))


@pytest.mark.parametrize(
    "options",
    [{"decisions": ["k"]}, {"constraints": ["labour", "return", "production", "resources", "capital"]}],
)
def test_an_optimality_condition_can_be_kept(options):
    solution = lq("hansen", **options)
    assert static_residuals(solution)["labour"] < 1e-10
    assert_right_to_first_order(solution)


def test_without_a_reward_the_constraints_can_be_named():
    constraints = ["return", "production", "resources", "capital"]
    solution = lq("hansen", reward="", constraints=constraints, decisions=["k", "N"])
    np.testing.assert_allclose(solution.rules, lq("hansen").rules, 1e-10)


def test_negative_capital_is_flagged_and_counted():
    solution = lq("hansen", {"sigma": 0.06, "eta": 0.5})
    with pytest.warns(hd.HpcdsgeWarning, match="of 32 paths exploded"):
        paths = hd.simulate(solution, 3000, 32, keep_explosive=True)
    assert paths.attrs["explosive_paths"] == np.isnan(paths["k"]).any("period").sum() > 16
    assert paths["k"].min() > 0


def test_a_solution_survives_a_file(tmp_path):
    assert_survives_a_file(lq("hansen", logs=True), tmp_path / "solution.h5")


@pytest.mark.parametrize(
    ("name", "options", "cause"),
    [
        ("hansen", {"discount": 0.95}, "does not match"),
        ("hansen", {"reward": "log(c) - A_N*N*steady_state(c)^(eta-1)"}, "does not match"),
        ("hansen", {"reward": "A_N*N - c^(1-eta)/(1-eta)"}, "sign"),
        ("cooley_hansen", {"reward": "log(c) - A_N*N", "discount": "beta"}, 'reward = ""'),
        ("cooley_hansen", {"reward": "log(c) - A_N*N"}, "needs the option 'discount'"),
        ("cooley_hansen", {"decisions": ["x"]}, "undetermined; add"),
        ("hansen", {"decisions": ["k", "x"]}, "capital must hold"),
        ("hansen", {"decisions": ["z"]}, "exogenous"),
        ("hansen", {"decisions": ["n"]}, "did you mean 'N'"),
        ("hansen", {"constraints": ["euler"]}, "unknown equation without an expectation"),
        ("hansen", {"constraints": ["production", "capital"]}, "a constraint is missing"),
    ],
)
def test_wrong_options_are_refused(name, options, cause):
    with pytest.raises(OptionError, match=cause):
        lq(name, **options)
