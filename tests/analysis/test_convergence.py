"""Simulated figures are those of the ergodic distribution, and their standard errors are honest."""

import numpy as np
import pytest
from scipy import stats

import hpcdsge as hd
from hpcdsge.simulation.dynamics import dynamics_of
from hpcdsge.simulation.ergodic import ergodic_states
from tests.support.closed_forms import FormulaSolution, model_from


def perturbation(text, order=1):
    return hd.solve(model_from(text), "perturbation", order=order)


def within_errors(result, name, right, errors=4):
    return bool((abs(result[name] - right) < errors * result[f"{name}_sampling_error"]).all())


@pytest.mark.parametrize("rho", [0.999, 0.99999])
def test_the_linear_variance_is_summed_to_its_end(rho):
    model = model_from(f"""var x y p; varexo e; model; x = {rho}*x(-1) + e; y = {rho}*y(-1) + x(-1);
        p = p(-1) + e; end; shocks; var e = 1; end;""")
    std = dict(zip(model.states, dynamics_of(model).state_std, strict=True))
    assert std["x"] ** 2 == pytest.approx(1 / (1 - rho**2))
    assert std["y"] ** 2 == pytest.approx((1 + rho**2) / (1 - rho**2) ** 3)


def test_a_process_too_slow_to_wait_for_has_its_lognormal_distribution():
    rho = 0.99999
    model = model_from(f"""var a; varexo e; model; log(a) = {rho}*log(a(-1)) + e; end;
        initval; a = 1; end; shocks; var e = {0.5**2 * (1 - rho**2)}; end;""")
    solution = hd.solve(model, "perturbation", logs=True)
    result = hd.moments(solution, simulate=True, replications=400, periods=10)
    assert within_errors(result, "mean", np.exp(0.125))
    assert within_errors(result, "std", np.sqrt(np.exp(0.25) * np.expm1(0.25)))
    assert np.log(ergodic_states(solution, 3200)).std() == pytest.approx(0.5, rel=0.15)


def test_a_slow_stock_and_a_fast_process_with_one_shock_have_their_covariance():
    solution = perturbation("""var b z; varexo e; model; b = 0.99995*b(-1) + z; z = 0.5*z(-1) + e; end;
        shocks; var e = 1; end;""")
    result, exact = hd.moments(solution, simulate=True, replications=400, periods=10), hd.moments(solution)
    assert within_errors(result, "std", exact["std"])
    assert within_errors(result.sel(variable="b", other="z"), "corr", exact["corr"][0, 1].item())


def test_the_burn_in_fits_persistence_that_the_linearisation_does_not_see():
    """Near zero the state halves each period. Elsewhere it decays by 1%, so its variance is about 50."""
    model = model_from("""var x; varexo e; model; x = 0.99*x(-1) - 0.49*x(-1)*exp(-1e4*x(-1)^2) + e; end;
        shocks; var e = 1; end;""")
    solution = FormulaSolution(
        model,
        lambda x: {},
        lambda x: {"x": 0.99 * x - 0.49 * x * np.exp(-1e4 * x**2)},
        lambda s, e: {"x": s["x"] + e[0]},
    )
    assert within_errors(hd.moments(solution, replications=800, periods=10), "std", (1 - 0.99**2) ** -0.5)


def test_regimes_that_last_thousands_of_periods_get_their_ergodic_shares():
    model = model_from("""var v g; varexo e;
        //! chains.g.values = [0, 1]
        //! chains.g.transition = [[0.9998, 0.0002], [0.0004, 0.9996]]
        model; v = g(+1); g = 0.6*g(-1) + e; end; shocks; var e = 1; end;""")
    result = hd.moments(hd.solve(model, "chebyshev"), replications=256, periods=10)
    assert within_errors(result.sel(variable="g"), "mean", 1 / 3)


def test_replications_grow_until_the_figure_is_precise_unless_the_user_chose_them():
    solution = perturbation("var x; varexo e; model; x = 0.98*x(-1) + e; end; shocks; var e = 1; end;")
    result = hd.moments(solution, simulate=True, periods=100)
    assert result.attrs["replications"] > 512
    assert result["std_sampling_error"] < 0.01 * result["std"]
    assert within_errors(result, "std", (1 - 0.98**2) ** -0.5)
    assert hd.moments(solution, simulate=True, periods=100, replications=512).attrs["replications"] == 512


def test_a_nominal_variable_that_is_zero_in_the_steady_state_has_no_moments():
    solution = perturbation(
        """var p inflation gap nominal_gap; varexo e u;
        model; p = p(-1)*exp(inflation); inflation = 0.5*inflation(-1) + e; gap = 0.8*gap(-1) + u;
        nominal_gap = p*gap; end;
        steady_state_model; p = 1; inflation = 0; gap = 0; nominal_gap = 0; end;
        shocks; var e; stderr 0.001; var u; stderr 0.01; end;""",
        order=2,
    )
    result = hd.moments(solution, simulate=True, replications=20, periods=100)
    assert result["std"].isnull().values.tolist() == [True, False, False, True]
    assert result.attrs["note"].endswith("p, nominal_gap")


FLOOR = """var r z square; varexo e; model; r = max(-2, z); z = 0.9*z(-1) + e; square = z^2; end;
    shocks; var e = 1; end;"""


@pytest.fixture(scope="module")
def floor():
    return FormulaSolution(
        model_from(FLOOR),
        lambda z, **_: {"r": np.maximum(-2, z), "square": z**2},
        lambda z, **_: {"z": 0.9 * z},
        lambda s, e: {"z": s["z"] + e[0]},
    )


@pytest.mark.parametrize(
    ("analysis", "options", "name", "where"),
    [
        ("moments", {"periods": 100}, "autocorr", {"variable": "r", "lag": 2}),
        ("moments", {"periods": 100}, "corr", {"variable": "r", "other": "z"}),
        ("statistics", {"periods": 50, "ar_order": 1}, "skewness", {"variable": "r"}),
        ("irf", {"periods": 5, "start": "ergodic"}, "r", {"period": 5}),
        (
            "densities",
            {"periods": 50, "bins": 3, "ranges": {"z": (-3, 3)}},
            "density",
            {"variable": "z", "bin": 1},
        ),
    ],
)
def test_a_standard_error_is_the_spread_of_its_figure_across_seeds(floor, analysis, options, name, where):
    results = [
        hd.analyse(floor, analysis, seed=seed, replications=40, **options).sel(where) for seed in range(24)
    ]
    figures, errors = np.array([[each[name], each[f"{name}_sampling_error"]] for each in results]).T
    assert np.sqrt(np.mean(errors**2)) == pytest.approx(figures.std(ddof=1), rel=0.35)


def test_a_response_averaged_over_the_ergodic_set_is_the_difference_of_two_normal_means(floor):
    def mean(centre, std):
        below = (-2 - centre) / std
        return centre + std * (stats.norm.pdf(below) + below * stats.norm.cdf(below))

    result = hd.irf(floor, size=-1, periods=1, start="ergodic", replications=6000).sel(period=1)
    assert within_errors(result, "r", mean(-1, 0.9 / np.sqrt(0.19)) - mean(0, 1 / np.sqrt(0.19)))


def test_the_mean_euler_error_has_an_honest_standard_error():
    solution = hd.solve(hd.load_model("growth"), "perturbation")
    results = [hd.euler_errors(solution, seed=seed, points=400, quadrature_nodes=2) for seed in range(20)]
    figures, errors = np.array([[each["mean"], each["ergodic_mean_sampling_error"][0]] for each in results]).T
    assert np.sqrt(np.mean(errors**2)) == pytest.approx(figures.std(ddof=1), rel=0.35)


def test_one_long_path_has_a_standard_error_too():
    solution = perturbation("var x; varexo e; model; x = 0.9*x(-1) + e; end; shocks; var e = 1; end;")
    result = hd.moments(solution, simulate=True, replications=1, periods=100_000)
    assert result["mean_sampling_error"] == pytest.approx(10 / np.sqrt(100_000), rel=0.4)


def test_statistics_of_short_samples_say_that_they_are_not_the_populations():
    solution = perturbation("var x; varexo e; model; x = 0.99*x(-1) + e; end; shocks; var e = 1; end;")
    assert "few for x" in hd.analyse(solution, "statistics", periods=100, replications=30).attrs["note"]
    assert "note" not in hd.analyse(solution, "statistics", periods=5000, replications=30).attrs
