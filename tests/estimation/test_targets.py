"""Calibration to tables of moments, matching of responses, and the refusal of wrong options."""

import numpy as np
import pandas as pd
import pytest

import hpcdsge as hd
from hpcdsge.model.reading import read_model
from tests.support.estimation import FREE, TEXT, TRUTH, small_data, small_model

VARIANCE = 0.25 / 0.75
EXACT = {"mean(x)": 1.0, "mean(y)": 1 + 0.4 * VARIANCE, "std(x)": VARIANCE**0.5, "autocorr(x,2)": 0.25}
POSITIVE = FREE | {"rho": (0.1, 0, 0.95)}


def test_a_table_without_a_covariance_calibrates_and_says_what_it_lacks():
    result = hd.estimate(small_model(), EXACT, "gmm", POSITIVE)
    np.testing.assert_allclose(result["estimate"], list(TRUTH.values()), rtol=1e-7)
    for name in ("std_error", "covariance", "data_std_error", "j_statistic", "p_value"):
        assert np.isnan(result[name]).all()
    assert "no standard errors and no J test" in result.attrs["note"]


def test_calibration_is_to_the_ergodic_mean_not_the_steady_state():
    model = hd.load_model("growth", parameters={"tau": 10, "sigma": 0.035})
    result = hd.estimate(model, {"mean(k)": 30.0}, "gmm", {"beta": (0.98, 0.9, 0.999)})
    fitted = model.with_parameters(result["estimate"].to_series().to_dict())
    assert hd.moments(hd.solve(fitted, "perturbation", order=2))["mean"].sel(variable="k") == pytest.approx(
        30
    )
    assert fitted.steady_state["k"] < 28


def test_gaps_from_a_table_do_not_depend_on_its_units():
    targets = {"mean(x)": 5, "std(x)": 2, "var(y)": 9, "cov(x,y)": 1, "corr(x,y)": 0.2, "mean(y^2)": 50}
    options = {"optimiser": "none", "without": "var(y)"}
    result = hd.estimate(small_model(), targets, "gmm", {"mu": FREE["mu"]}, **options)
    assert np.diag(result["weight"]) ** -0.5 == pytest.approx([2, 2, 2 * 3, 1, 50])


def test_a_target_out_of_reach_is_named():
    with pytest.warns(hd.HpcdsgeWarning) as caught:
        result = hd.estimate(small_model(), {"mean(x)": 9.0}, "gmm", {"mu": FREE["mu"]})
    assert result["estimate"].item() == pytest.approx(5)
    assert "at a bound of 'mu'" in str(caught[0].message)
    assert "mean(x) is not met" in str(caught[1].message)


@pytest.mark.parametrize("title", [None, "std_error", "Std. Error", "standard error", "s.e."])
def test_standard_errors_of_targets_only_weigh_them(title):
    targets = {"mean(x)": (1.0, 1.0), "mean(y)": (2.0, 0.5)}
    if title:
        targets = pd.DataFrame({"moment": list(targets), "value": [1, 2], title: [1, 0.5]})
    result = hd.estimate(small_model(bend=0), targets, "gmm", {"mu": FREE["mu"]})
    assert result["estimate"].item() == pytest.approx((1 + 4 * 2) / 5)
    assert np.isnan(result["std_error"].item())


@pytest.mark.parametrize("form", ["matrix", "frame", "file"])
def test_a_table_with_its_covariance_gives_generalised_least_squares(form, tmp_path):
    matrix, values = np.array([[0.04, 0.01], [0.01, 0.09]]), np.array([1.0, 1.5])
    frame = pd.DataFrame(matrix, ["mean(x)", "mean(y)"], ["mean(x)", "mean(y)"]).iloc[::-1, ::-1]
    frame.to_csv(tmp_path / "covariance.csv")
    (tmp_path / "targets.csv").write_text(
        "Targets\n\nMoment;Value\nMEAN(X);1,0\n\nmean( y );1,5\nSource: none\n"
    )
    covariance = {"matrix": matrix, "frame": frame, "file": tmp_path / "covariance.csv"}[form]
    result = hd.estimate(
        small_model(bend=0), tmp_path / "targets.csv", "gmm", {"mu": FREE["mu"]}, covariance=covariance
    )
    weight = np.linalg.inv(matrix)
    assert result["estimate"].item() == pytest.approx(weight.sum(axis=0) @ values / weight.sum())
    assert result["std_error"].item() == pytest.approx(weight.sum() ** -0.5)
    assert result["j_statistic"] == pytest.approx(0.5**2 / (0.04 + 0.09 - 0.02))
    assert result["degrees_of_freedom"] == 1


def test_one_step_has_the_sandwich_and_no_test():
    matrix = np.array([[0.04, 0.01], [0.01, 0.09]])
    targets = {"mean(x)": 1.0, "mean(y)": 1.5}
    result = hd.estimate(small_model(bend=0), targets, "gmm", {"mu": FREE["mu"]}, covariance=matrix, steps=1)
    shares = np.array([9, 4]) / 13
    assert result["std_error"].item() == pytest.approx(np.sqrt(shares @ matrix @ shares))
    assert np.isnan(result["p_value"])


@pytest.mark.parametrize("form", ["columns", "horizons", "names"])
def test_responses_are_matched(form):
    gap = 2 * 0.5 * 0.5 ** np.arange(6)
    data = pd.DataFrame({"x": gap, "y": gap + 0.4 * (gap**2 - gap**2 / 4)})
    if form == "horizons":
        data = data.assign(horizon=range(6)).iloc[::-2]
    elif form == "names":
        data = {f"irf({name},e,{row + 1})": data[name][row] for name in "xy" for row in range(6)}
    free = {name: POSITIVE[name] for name in ("rho", "sigma", "bend")}
    result = hd.estimate(small_model(), data, "irf", free, shock="e", size=2)
    np.testing.assert_allclose(result["estimate"], [0.5, 0.5, 0.4], rtol=1e-6)


def test_the_responses_of_irf_serve_as_targets():
    targets = hd.irf(hd.solve(small_model(), "perturbation", order=2), periods=5)
    result = hd.estimate(small_model(), targets, "irf", {"rho": FREE["rho"], "u.std": (1, 0, 2)})
    np.testing.assert_allclose(result["estimate"], [0.5, 0.3], rtol=1e-6)


def test_a_measurement_error_in_the_shocks_block_is_not_passed_over():
    model, free = read_model(TEXT + "shocks; var x; stderr 0.5; end;", "noisy"), {"mu": FREE["mu"]}
    with pytest.raises(hd.InputError, match=r"'x' a measurement error, which var\(x\) would leave out"):
        hd.estimate(model, small_data(100), "gmm", free)
    assert hd.estimate(model, {"mean(x)": 2}, "gmm", free)["estimate"].item() == pytest.approx(2)


def test_moments_are_chosen_by_family_and_by_name():
    options = {"moments": ["variances", "autocovariances", "corr(y,x(-2))"], "lags": [1, 3]}
    result = hd.estimate(
        small_model(), small_data(500), "gmm", {"rho": FREE["rho"]}, without="autocov(y,3)", **options
    )
    assert result["moment"].values.tolist() == [
        *("var(x)", "var(y)", "autocov(x,1)", "autocov(y,1)", "autocov(x,3)", "corr(y,x(-2))")
    ]


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"method": "mle"}, "unknown estimation method 'mle'"),
        ({"parameters": None}, "must map each name"),
        ({"parameters": {"rhoo": (0.5, 0, 1)}}, "did you mean 'rho'"),
        ({"parameters": {"rho": (0, 0.5, 1)}}, "outside its bounds"),
        ({"parameters": {"rho": (0.5, 1, 0)}}, "has bounds 1 and 0"),
        ({"parameters": {"rho": 0.5}}, "start, lower bound, upper bound"),
        ({"oder": 2}, "did you mean 'order'"),
        ({"order": 4}, "stop at order 3"),
        ({"solver": "lq"}, 'use "smm"'),
        ({"periods": 100}, "is for smm"),
        ({"population": 40}, 'needs optimiser = "cma"'),
        ({"moments": ["skewness(x)"]}, "no closed form"),
        ({"moments": ["mean"]}, "did you mean 'means'"),
        ({"moments": ["cov(x)"]}, "two variables"),
        ({"moments": ["mean(y)"], "observables": ["x"]}, "needs data on 'y'"),
        ({"without": ["std(x)"]}, "not among the moments"),
        ({"lags": 60}, "need at least"),
        ({"observables": {"x": "log(x"}}, "ends too soon"),
        ({"observables": {"x": "__import__(x)"}}, "unknown function"),
        ({"observables": {"x": "0*x"}}, "constant"),
        ({"observables": {"z": "x"}}, "unknown variable 'z'"),
        ({"data": np.zeros((9, 2))}, "must be a path"),
        ({"data": pd.DataFrame({"gdp": [1.0]})}, r"no column \(gdp\)"),
        ({"data": {"mean(x)": 1, "mean(y)": None}}, r"row 2: mean\(y\) has no value"),
        ({"data": {"cov(x,y)": 1, "cov(y,x)": 2}}, "two targets"),
        ({"data": {"mean(x)": 1}, "covariance": [[1, 0]]}, "1 × 1 matrix"),
        ({"data": {"mean(x)": 1, "mean(y)": 1}, "covariance": [[1, 2], [2, 1]]}, "semidefinite"),
        ({"data": {"irf(x,e,1)": 1}}, 'method "irf"'),
        ({"method": "irf"}, "which `shock`"),
        ({"method": "irf", "shock": "e", "data": {"h": [0, 1, 4], "x": [3, 2, 1]}}, "row 3: .* from 1 to 4"),
    ],
)
def test_wrong_input_names_its_cause(changes, cause):
    call = {"data": small_data(100), "method": "gmm", "parameters": FREE} | changes
    with pytest.raises(hd.InputError, match=cause):
        hd.estimate(small_model(), **call)
