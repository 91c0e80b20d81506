"""Planners' problems of other shapes, against closed forms and perturbation."""

import numpy as np
import pytest

import hpcdsge as hd
from tests.support.closed_forms import model_from
from tests.support.linear import FRICTIONS, assert_survives_a_file

LOG_UTILITY = {"reward": "log(c)", "discount": "0.95"}
A, B, BETA = 0.3, 0.25, 0.95


def full_depreciation(technology="z = 0.9*z(-1) + e;", names="z", shocks="var e; stderr 0.03;", more=""):
    """Whatever the technology z, the planner saves the share A × BETA."""
    return model_from(
        f"""
        var c k y {names}; varexo e u;
        model;
        1/c = {BETA}*{A}*y(+1)/k/c(+1); y = exp(z)*k(-1)^{A}; k = y - c; {technology} {more}
        end;
        initval; c = 0.4; k = 0.2; y = 0.6; end;
        shocks; {shocks} end;
        """
    )


def spread(solution, count=200):
    """States all over the middle of the box."""
    generator = np.random.default_rng(0)
    shares = {name: generator.uniform(0.2, 0.8, count) for name in solution.bounds}
    return {name: low + shares[name] * (high - low) for name, (low, high) in solution.bounds.items()}


def test_policy_and_value_match_the_closed_form():
    solution = hd.solve(full_depreciation(), "vfi", **LOG_UTILITY)
    states = spread(solution)
    policy, saving = solution.policy(**states), A * BETA
    np.testing.assert_allclose(policy["k"], saving * np.exp(states["z"]) * states["k_lag"] ** A, rtol=1e-9)
    constant = (np.log(1 - saving) + saving / (1 - saving) * np.log(saving)) / (1 - BETA)
    value = constant + (A * np.log(states["k_lag"]) + states["z"] / (1 - 0.9 * BETA)) / (1 - saving)
    bound = solution.diagnostics["value_error_bound"]
    assert bound < 1e-8
    np.testing.assert_allclose(solution.value(**states), value, atol=1e-8)


@pytest.mark.parametrize(
    "technology",
    [
        {"shocks": ""},
        {"technology": "z = 1.2*z(-1) - 0.4*z(-2) + e;"},
        {"technology": "z = 0.8*z(-1) + 0.3*w(-1) + e; w = 0.5*w(-1) + u;", "names": "z w",
         "shocks": "var e; stderr 0.02; var u; stderr 0.01; corr e, u = 0.6;"},
    ],
    ids=["no risk", "two lags", "two correlated processes"],
)  # fmt: skip
def test_other_technologies_leave_the_saving_rate(technology):
    solution = hd.solve(full_depreciation(**technology), "vfi", grid={"k_lag": 60}, **LOG_UTILITY)
    policy = solution.policy(**spread(solution))
    np.testing.assert_allclose(policy["k"] / policy["y"], A * BETA, rtol=2e-6)  # 17 nodes for each process


def test_correlated_shocks_move_precautionary_saving_as_perturbation_says():
    text = """
    var c k a b; varexo e u; parameters r; r = 0;
    model;
    c^-5 = 0.95*c(+1)^-5*(0.9 + 0.3*exp(a(+1) + b(+1))*k^-0.7);
    k = exp(a + b)*k(-1)^0.3 + 0.9*k(-1) - c; a = 0.8*a(-1) + e; b = 0.5*b(-1) + u;
    end;
    initval; c = 1; k = 3; end;
    shocks; var e; stderr 0.01; var u; stderr 0.01; corr e, u = r; end;
    """
    found, expected = [], []
    for correlation in (-0.8, 0.8):
        model = model_from(text, parameters={"r": correlation})
        rest = dict(zip(model.states, model.steady_state_point, strict=True))
        solution = hd.solve(model, "vfi", reward="c^-4/-4", discount=0.95, grid={"k_lag": 100})
        found.append(solution.policy(**rest)["k"])
        expected.append(hd.solve(model, "perturbation", order=6).policy(**rest)["k"])
    assert np.diff(found) == pytest.approx(np.diff(expected), rel=1e-3)
    assert np.diff(found) > 1e-4


@pytest.mark.parametrize("blocks", [1, 3])
def test_two_endogenous_states_match_their_closed_form(blocks):
    model = model_from(
        f"""
        var c k h y z; varexo e;
        model;
        1/c = {BETA}*{A}*y(+1)/k/c(+1); 1/c = {BETA}*{B}*y(+1)/h/c(+1);
        y = exp(z)*k(-1)^{A}*h(-1)^{B}; y = c + k + h; z = 0.8*z(-1) + e;
        end;
        initval; c = 0.1; k = 0.05; h = 0.05; y = 0.2; end;
        shocks; var e; stderr 0.02; end;
        """
    )
    grid = {"k_lag": 40, "h_lag": 31}
    solution = hd.solve(model, "vfi", grid=grid, blocks=blocks, **LOG_UTILITY)
    policy = solution.policy(**spread(solution))
    np.testing.assert_allclose(policy["k"] / policy["y"], A * BETA, rtol=1e-8)
    np.testing.assert_allclose(policy["h"] / policy["y"], B * BETA, rtol=1e-8)


def test_prices_and_growth_rates_follow_from_the_plan(tmp_path):
    """Equity's price-dividend ratio is BETA/(1 − BETA), and the safe rate is lognormal."""
    more = f"1/c = {BETA}*exp(r)/c(+1); p/c = {BETA}*(p(+1) + c(+1))/c(+1); g = log(y/y(-1));"
    solution = hd.solve(full_depreciation(names="z r p g", more=more), "vfi", **LOG_UTILITY)
    states = spread(solution)
    policy = solution.policy(**states)
    growth = 0.9 * states["z"] + A * np.log(policy["k"]) - np.log(policy["y"])
    np.testing.assert_allclose(policy["r"], -np.log(BETA) + growth - 0.03**2 / 2, atol=1e-7)
    np.testing.assert_allclose(policy["p"] / policy["c"], BETA / (1 - BETA), rtol=1e-6)
    np.testing.assert_allclose(policy["g"], np.log(policy["y"] / states["y_lag"]), atol=1e-12)
    assert_survives_a_file(solution, tmp_path / "solution.h5")


def test_marginal_utility_under_habits_comes_from_its_own_equation():
    model = model_from(
        """
        var c k lam z; varexo e;
        model;
        lam = 0.98*lam(+1)*(0.95 + 0.33*exp(z(+1))*k^-0.67); lam = 1/(c - 0.6*c(-1)) - 0.588/(c(+1) - 0.6*c);
        c + k = exp(z)*k(-1)^0.33 + 0.95*k(-1); z = 0.9*z(-1) + e;
        end;
        initval; c = 1.6; k = 10; lam = 0.6; end;
        shocks; var e; stderr 0.01; end;
        """
    )
    grid, rest = (
        {"c_lag": 32, "k_lag": 32, "z": 9},
        dict(zip(model.states, model.steady_state_point, strict=True)),
    )
    found = hd.solve(model, "vfi", reward="log(c - 0.6*c(-1))", discount=0.98, grid=grid).policy(**rest)
    assert found == pytest.approx(hd.solve(model, "perturbation", order=6).policy(**rest), rel=1e-4)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"reward": "-1/c"}, "does not match the model's Euler equation"),
        ({"discount": 0.9}, "does not match the model's Euler equation"),
        ({"reward": "z"}, "no choice between today and later"),
        ({"reward": "log(c(+1))"}, "neither one of today's variables nor a state"),
        ({"discount": 1.0}, "not between 0 and 1"),
        ({"discount": "0.95*c/steady_state(c)"}, "parameters and exogenous variables only"),
        ({"markov_chain": "tauchen", "quadrature_nodes": 5}, "takes the place of quadrature"),
        ({"markov_chain": "rouwenhorst", "bounds": {"z": (-1, 1)}}, "sets the bounds of 'z' itself"),
        ({"grid": {"k_lag": 3}}, "at least 4 nodes"),
        ({"reward": "c^0/0"}, "write the logarithm"),
        ({"reward": "log(cons)"}, "cons"),
        ({"grid": {"k": 100}}, "did you mean 'k_lag'"),
        ({"bounds": {"k_lag": (0.3, 0.1)}}, r"must be \(low, high\)"),
        ({"grid": {"k_lag": 10**11}}, "4,100,000,000,000 points"),
    ],
)
def test_bad_options_are_refused_with_their_cause(options, cause):
    with pytest.raises(hd.InputError, match=cause):
        hd.solve(full_depreciation(), "vfi", **LOG_UTILITY | options)


def test_a_markov_chain_refuses_a_process_that_it_cannot_follow():
    with pytest.raises(
        hd.InputError, match="tauchen needs each exogenous state to be a stationary first-order"
    ):
        hd.solve(
            full_depreciation("z = 1.2*z(-1) - 0.4*z(-2) + e;"), "vfi", markov_chain="tauchen", **LOG_UTILITY
        )


def test_stored_decisions_are_never_taken_for_others():
    solution = hd.solve(full_depreciation(), "vfi", grid={"k_lag": 20}, **LOG_UTILITY)
    relabelled = solution.to_dataset().assign_coords(decision=["y"])
    with pytest.raises(hd.InputError, match=r"has the decisions \['y'\]"):
        hd.methods.restore(solution.model, "vfi", solution.options, relabelled)


def test_a_third_endogenous_state_is_refused():
    model = model_from(FRICTIONS)
    with pytest.raises(hd.InputError, match="one or two endogenous states, and this model has c_lag, k_lag"):
        hd.solve(model, "vfi", **model.defaults["methods"]["lq"])


def test_bounds_beyond_the_models_domain_name_a_point_there():
    bounds = {"k_lag": (-0.1, 0.3), "z": (-0.3, 0.3)}
    with pytest.raises(hd.HpcdsgeError, match=r"no feasible best decision at \d+ points, such as k_lag = -"):
        hd.solve(full_depreciation(), "vfi", bounds=bounds, **LOG_UTILITY)


def test_too_few_iterations_raise():
    with pytest.raises(hd.ComputationError, match=r"did not converge.*raise max_iterations"):
        hd.solve(hd.load_model("growth"), "vfi", max_iterations=1)
