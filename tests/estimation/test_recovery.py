"""Estimates, standard errors and the J test against the truth, closed forms and statsmodels."""

import numpy as np
import pytest
from scipy import signal, stats
from statsmodels.sandbox.regression.gmm import GMM
from statsmodels.stats.sandwich_covariance import S_hac_simple

import hpcdsge as hd
from hpcdsge.estimation.moments.inference import p_value
from hpcdsge.estimation.moments.sample_moments import Sample
from hpcdsge.estimation.moments.statistics import parse_statistic
from tests.support.estimation import FREE, TRUTH, errors_in_std_errors, small_data, small_model

AR = {name: FREE[name] for name in ("mu", "rho", "sigma")}
GROWTH = {"rho": (0.5, 0, 0.999), "sigma": (0.02, 0.001, 0.1), "beta": (0.97, 0.9, 0.9999)}


@pytest.mark.parametrize(("method", "order"), [("gmm", 2), ("gmm", 3), ("smm", 2)])
def test_the_true_parameters_are_recovered(method, order):
    free = FREE | {"u.std": (1.0, 0.01, 2)}
    without = ["fourth(y)"] * (method == "smm")  # its variance is a 16th moment of x, too wild for a test
    result = hd.estimate(small_model(), small_data(10_000), method, free, order=order, without=without)
    assert np.abs(errors_in_std_errors(result, TRUTH | {"u.std": 0.3})).max() < 3
    assert result["std_error"].max() < 0.02
    assert result["degrees_of_freedom"] == {"gmm": 7, "smm": 10}[method] - 5
    assert result["p_value"] > 0.01


@pytest.mark.parametrize(("method", "order"), [("gmm", 2), ("gmm", 3), ("smm", 3)])
def test_the_growth_model_is_recovered(method, order):
    truth = {"rho": 0.8, "sigma": 0.035, "beta": 0.9896}
    solution = hd.solve(hd.load_model("growth", parameters=truth), "perturbation", order=order)
    data = hd.simulate(solution, 5000, burn_in=500, seed=1)[["y"]]
    result = hd.estimate(hd.load_model("growth"), data, method, GROWTH, order=order, lags=[1, 4])
    assert np.abs(errors_in_std_errors(result, truth)).max() < 3
    np.testing.assert_allclose(result["estimate"], list(truth.values()), rtol=0.04)


def test_smm_with_a_global_method_recovers_brock_and_mirmans_closed_form():
    z = signal.lfilter([0.05], [1, -0.7], np.random.default_rng(0).standard_normal(3100))
    data = {"k": np.exp(signal.lfilter([1], [1, -0.36], np.log(0.36 * 0.99) + z))[100:]}
    model = hd.load_model("brock_mirman", parameters={"eta": 1, "delta": 1})
    free, solver = {name: GROWTH[name] for name in ("rho", "sigma")}, {"method": "pea", "periods": 500}
    options = {"replications": 64, "periods": 100, "burn_in": 30, "without": "means"}
    result = hd.estimate(model, data, "smm", free, solver=solver, **options)
    assert np.abs(errors_in_std_errors(result, {"rho": 0.7, "sigma": 0.05})).max() < 3
    assert (result["std_error"] < [0.03, 0.002]).all()


def test_a_linear_model_cannot_see_the_curvature():
    with pytest.warns(hd.HpcdsgeWarning, match="do not identify 'bend': no moment moves"):
        result = hd.estimate(small_model(), small_data(5000), "gmm", FREE, order=1)
    assert result["p_value"] < 1e-6


def test_smm_recovers_a_skewed_shock():
    skew, tail = 0.6, 1.6
    gamma = np.sqrt(tail**2 - skew**2)
    delta = gamma**3 / tail**2
    law = stats.norminvgauss(tail * delta, skew * delta, -delta * skew / gamma, delta)
    data = small_data(40_000, e=law.rvs(40_100, random_state=1))[["x"]]
    free = AR | {"e.skew": (0.0, -0.9, 0.9), "e.tail": (3.0, 1.0, 10)}
    result = hd.estimate(small_model(), data, "smm", free, order=1, replications=3)
    assert np.abs(errors_in_std_errors(result, TRUTH | {"e.skew": skew, "e.tail": tail})).max() < 3
    assert result["std_error"].sel(parameter="e.skew") < 0.15


def test_standard_errors_of_an_autoregression_are_the_textbook_ones():
    periods = 100_000
    result = hd.estimate(small_model(), small_data(periods)[["x"]], "gmm", AR, order=1)
    expected = np.sqrt(np.array([0.25 / 0.25, 1 - 0.25, 0.25 / 2]) / periods)
    np.testing.assert_allclose(result["std_error"], expected, rtol=0.05)
    assert np.isnan(result["p_value"])
    assert "no moment is left over" in result.attrs["note"]


def test_simulation_widens_the_standard_errors():
    data, options = small_data(20_000)[["x"]], {"order": 1, "moments": ["means"]}
    exact = hd.estimate(small_model(), data, "gmm", {"mu": FREE["mu"]}, **options)
    simulated = hd.estimate(small_model(), data, "smm", {"mu": FREE["mu"]}, replications=1, **options)
    np.testing.assert_allclose(simulated["std_error"], np.sqrt(2) * exact["std_error"], rtol=1e-6)


@pytest.mark.parametrize("sampling", ["newey_west", "newey_west_about_model"])
def test_statsmodels_agrees(sampling):
    data = small_data(500)
    x, y = data.to_numpy().T
    terms = np.column_stack([x, y, x * x, x * y])

    def expected(mu, sigma):
        variance = sigma**2 / 0.75
        mean_y = mu + 0.4 * variance
        return np.array([mu, mean_y, variance + mu**2, variance + mu * mean_y])

    class Peer(GMM):
        def momcond(self, values):
            return terms - expected(*values)

    free, moments = {name: FREE[name] for name in ("mu", "sigma")}, ["means", "mean(x^2)", "mean(x*y)"]
    ours = hd.estimate(
        small_model(), data, "gmm", free, moments=moments, newey_west_lags=4, sampling=sampling
    )
    centre = terms.mean(axis=0) if sampling == "newey_west" else expected(*ours["first_step"].values)
    covariance = S_hac_simple(terms - centre, 4) / 500
    peer = Peer(x, None, None, k_moms=4, k_params=2)
    found = peer.fitgmm([0.5, 1.0], np.linalg.inv(covariance), "bfgs", {"disp": 0, "gtol": 1e-9})
    slopes = peer.gradient_momcond(found)
    np.testing.assert_allclose(ours["estimate"], np.abs(found), rtol=1e-5)
    np.testing.assert_allclose(
        ours["j_statistic"], 500 * peer.gmmobjective(found, np.linalg.inv(covariance)), 1e-6
    )
    variances = np.linalg.inv(slopes.T @ np.linalg.solve(covariance, slopes)) / 500
    np.testing.assert_allclose(ours["std_error"], np.sqrt(np.diag(variances)), rtol=1e-4)


def test_intervals_cover_and_the_j_test_has_its_size():
    """A small run of scripts/reproductions/estimation_coverage.py, with the parameters pooled."""
    model, free = small_model(), {name: (TRUTH[name], *FREE[name][1:]) for name in FREE}
    results = [hd.estimate(model, small_data(4000, seed), "gmm", free) for seed in range(80)]
    errors = np.array([errors_in_std_errors(result, TRUTH) for result in results])
    assert (np.abs(errors) < 1.96).mean() == pytest.approx(0.95, abs=0.04)
    assert errors.std(axis=0) == pytest.approx(1, abs=0.25)
    assert stats.kstest([float(result["p_value"]) for result in results], "uniform").pvalue > 0.01


def test_a_simulated_covariance_is_the_spread_of_the_moments():
    data = small_data(200)[["x"]]
    result = hd.estimate(
        small_model(), data, "gmm", {"mu": FREE["mu"]}, moments="means", sampling="simulated"
    )
    assert result["std_error"].item() == pytest.approx(0.5 / (1 - 0.5) / np.sqrt(200), rel=0.07)
    assert result["data_std_error"].item() == pytest.approx(result["std_error"].item())


@pytest.mark.parametrize(
    "name", ["mean(x*y)", "std(y)", "cov(x,y)", "corr(x,y)", "third(y)", "skewness(y)", "kurtosis(y)"]
)
def test_influence_is_what_one_more_observation_does(name):
    series = {name: column.to_numpy() for name, column in small_data(200_000).items()}
    moment, sample = parse_statistic(name, small_model()), Sample(series)
    influence = sample.influence([moment])[0]
    for row in range(3):
        longer = Sample({name: np.append(values, values[row]) for name, values in series.items()})
        assert 200_000 * (longer.values([moment]) - sample.values([moment])) == pytest.approx(
            influence[row], rel=2e-3
        )


@pytest.mark.parametrize("method", ["gmm", "smm"])
def test_a_cross_covariance_has_the_direction_of_its_lag(method):
    model = hd.load_model("growth")
    data = hd.simulate(hd.solve(model, "perturbation"), 30_000).to_dataframe()
    moments = ["corr(k,i(-8))", "corr(k(-8),i)"]
    options = {"optimiser": "none", "order": 1, "moments": moments, "newey_west_lags": 0}
    result = hd.estimate(model, data, method, {"rho": (0.95, 0, 1)}, **options)
    expected = [data["k"].corr(data["i"].shift(8)), data["i"].corr(data["k"].shift(8))]
    assert expected[0] > expected[1] + 0.3
    np.testing.assert_allclose(result["data"], expected, atol=1e-3)
    np.testing.assert_allclose(result["model"], expected, atol=0.05)


@pytest.mark.parametrize(
    ("objective", "freedom", "printed"), [(0.0920, 24, 0.8437), (0.1055, 24, 0.7183), (0.0958, 32, 0.9797)]
)
def test_the_p_values_of_table_5_follow_from_its_printed_objectives(objective, freedom, printed):
    """Andreasen and others (2013). This checks the definition of the J test, and no estimator."""
    assert p_value(186 * (objective + 5e-5), freedom) - 5e-5 < printed
    assert p_value(186 * (objective - 5e-5), freedom) + 5e-5 > printed
