import numpy as np
import pytest
import statsmodels.api as sm
from statsmodels.stats.diagnostic import het_arch
from statsmodels.stats.sandwich_covariance import S_hac_simple

import hpcdsge as hd
from hpcdsge.analysis import analyse
from tests.support.closed_forms import brock_mirman, model_from, quadratic_map
from tests.support.forward_models import retyped

ONE_PATH = {"replications": 1, "periods": 400, "burn_in": 5, "seed": 4}


@pytest.fixture(scope="module")
def monetary():
    return hd.solve(hd.load_model("cooley_hansen"), "perturbation", logs=True)


@pytest.fixture(scope="module")
def by_hand(monetary):
    """The two residuals of `ONE_PATH`, and a function that gives a variable some periods earlier."""
    path = hd.simulate(monetary, periods=406, seed=4)

    def at(name, shift=0):
        return path[name].values[5 + shift : 405 + shift]

    euler = at("lambda") - 0.99 * at("lambda", 1) * at("R", 1)
    return np.array([euler, at("lambda") * at("c") - 0.99 / at("g", 1)]), at


@pytest.mark.parametrize(("lags", "joint"), [(0, False), (3, False), (2, True)])
def test_the_statistic_is_the_textbook_one(monetary, by_hand, lags, joint):
    residuals, at = by_hand
    known = np.array([np.ones(400), at("k", -1), np.log(at("z")), at("g", -2)])
    terms = (residuals[: 2 if joint else 1, None] * known).reshape(-1, 400)
    expected = terms.sum(axis=1) @ np.linalg.solve(S_hac_simple(terms.T, lags), terms.sum(axis=1))
    instruments = ["k_lag", "log(z)", "g(-2)", "2*k(-1) - 1"]  # the last is redundant
    result = analyse(
        monetary, "den_haan_marcet", instruments=instruments, newey_west_lags=lags, joint=joint, **ONE_PATH
    )
    assert result["statistic"][0] == pytest.approx(expected, rel=1e-6)
    assert result["degrees_of_freedom"][0] == len(terms)


def test_a_scale_gives_the_test_of_the_equation_retyped():
    ratio = hd.solve(retyped("1 = beta*(c(+1)/c)^(-eta)*R(+1)"), "perturbation")
    levels = hd.solve(hd.load_model("brock_mirman"), "perturbation")
    plain, scaled, expected = (
        analyse(solution, "den_haan_marcet", scale=scale, **ONE_PATH)["statistic"].item()
        for solution, scale in ((ratio, "1"), (ratio, "c^(-eta)"), (levels, "1"))
    )
    assert scaled == pytest.approx(expected, rel=1e-8) != plain


def test_residual_tests_agree_with_statsmodels(monetary, by_hand):
    euler = by_hand[0][0]
    fit = sm.OLS(euler[1:], sm.add_constant(euler[:-1])).fit()
    arch, arch_p_value, *_ = het_arch(euler, nlags=4)

    def ours(level):
        return analyse(monetary, "residual_tests", level=level, **ONE_PATH).sel(equation="euler")

    result = ours(0.05)
    assert [result["intercept"], result["slope"], result["arch"]] == pytest.approx([*fit.params, arch])
    assert result["autocorr"].values == pytest.approx(sm.tsa.acf(euler, nlags=10)[1:])
    for name, p_value in zip(("intercept", "slope", "arch"), (*fit.pvalues, arch_p_value), strict=True):
        assert [ours(p_value + gap)[f"{name}_rejected"] for gap in (-1e-7, 1e-7)] == [0, 1]


def test_an_accurate_solution_has_five_percent_in_each_tail_and_a_wrong_one_is_rejected():
    model = hd.load_model("growth", parameters={"sigma": 0.002})
    accurate = hd.solve(model, "perturbation", order=6)
    assert hd.euler_errors(accurate, points=400)["ergodic_max"] < -10
    result = analyse(accurate, "den_haan_marcet", replications=1000, periods=2000, pruning=False)
    assert [result["lower_tail"].item(), result["upper_tail"].item()] == pytest.approx([0.05, 0.05], abs=0.02)

    wrong = hd.solve(model.with_parameters({"beta": 0.9893}), "perturbation", order=3)
    wrong.model = model
    assert analyse(wrong, "den_haan_marcet", replications=50, periods=3000)["upper_tail"] > 0.95


def test_a_residual_that_is_only_rounding_has_no_statistic():
    result = analyse(brock_mirman(), "den_haan_marcet", replications=3)
    assert result["upper_tail"].isnull().all()
    assert "rounding" in result.attrs["note"]


def test_the_money_identity_takes_its_lead_in_expectation(monetary):
    options = {"replications": 3, "periods": 100}
    ahead = analyse(monetary, "identity", equation="lambda*c = beta/g(+1)", **options)
    integrated = "lambda*c = beta*g_ss^(rho_g - 1)*g^(-rho_g)*exp(sigma_g^2/2)"
    explicit = analyse(monetary, "identity", equation=integrated, **options)
    assert ahead["rms_gap"] == pytest.approx(explicit["rms_gap"].item(), rel=1e-8)
    assert ahead["correlation"] == pytest.approx(1)
    # The log-linear rule leaves out only the variance term.
    assert ahead["mean_gap"] == pytest.approx(-0.99 / 1.015 * 0.009**2 / 2, rel=0.01)


def test_equation_errors_of_a_known_mistake():
    result = analyse(brock_mirman(0.9), "equation_errors", replications=2, periods=50)
    assert result["relative_rmse"].values == pytest.approx(np.array([[0.1, 0, 0, 0]] * 2), abs=1e-12)


def test_pruned_expectations_are_taken_in_the_pruned_system():
    # With x = f + s, f = ρ f(−1) + e and s = ρ s(−1) + b f(−1)², the pruned p is exactly E[x(+1)].
    text = """
        var x p; varexo e;
        model; x = 0.5*x(-1) + 0.3*x(-1)^2 + e; [name='price'] p = x(+1); end;
        steady_state_model; x = 0; p = 0; end;
        shocks; var e; stderr 0.1; end;
        """
    solution = hd.solve(model_from(text), "perturbation", order=2)
    errors = analyse(solution, "equation_errors", replications=4, periods=200, equations=["price"])["rmse"]
    assert errors.max() < 1e-14
    square = analyse(hd.solve(quadratic_map(0.3).model, "perturbation", order=2), "equation_errors")["rmse"]
    assert square.sel(scheme="unpruned") < 1e-15 < 1e-3 < square.sel(scheme="pruned")


def test_pruned_errors_follow_a_unit_root_all_the_way():
    # At order 2, y = a + a² exactly, so that the error is the missing a³.
    model = model_from("""var y x a; varexo e; model; [name='cubic'] y = a + a^2 + a^3; a = a(-1) + e;
        x = 0.5*x(-1) + 0.3*x(-1)^2 + e; end; shocks; var e; stderr 0.01; end;""")
    solution, sample = (
        hd.solve(model, "perturbation", order=2),
        {"replications": 3, "periods": 200, "burn_in": 0},
    )
    errors = analyse(solution, "equation_errors", every=1, **sample)["rmse"].sel(equation="cubic")
    assert errors.values == pytest.approx(np.sqrt((hd.simulate(solution, **sample)["a"] ** 6).mean().item()))
