"""stoch_simul against Dynare and against closed forms."""

import json
from functools import reduce
from operator import getitem
from pathlib import Path

import numpy as np
import pytest
from scipy.io import loadmat

import hpcdsge as hd
from hpcdsge.report.matlab import write_results

DYNARE = json.loads((Path(__file__).parents[1] / "reference/stoch_simul.json").read_text())["results"]
AR1 = "var y; varexo e; model; y = 1 + 0.9*(y(-1) - 1) + e; end; shocks; var e; stderr 0.1; end;\n"
BROCK_MIRMAN = """var c k z; varexo e; parameters alpha beta; alpha = 0.3; beta = 0.96;
model;
  1/c = beta/c(+1)*alpha*exp(z(+1))*k^(alpha - 1);
  c + k = exp(z)*k(-1)^alpha;
  z = 0.5*z(-1) + e;
end;
initval; k = 0.17; c = 0.4; end;
shocks; var e; stderr 0.05; end;
"""


@pytest.mark.parametrize("line", DYNARE)
def test_the_exported_results_are_dynares(run, economy, line):
    (path,) = write_results(run(economy + line), Path())
    outcome = loadmat(path, simplify_cells=True)["oo_"]
    for field, expected in DYNARE[line].items():
        found = np.array(list(reduce(getitem, field.split("."), outcome)), float)
        np.testing.assert_allclose(found, expected, rtol=1e-6, atol=1e-11, err_msg=field)


def test_a_second_order_response_starts_as_dynares_rules_say(run, economy):
    dynare = next(iter(DYNARE.values()))
    result = run(economy + "stoch_simul(order=2, pruning, irf=2, drop=20, nomoments);").command("stoch_simul")
    rows = np.argsort(dynare["dr.order_var"])
    for shock, size in zip(result["shock"], np.linalg.cholesky(result["shock_covariance"]).T, strict=True):
        expected = np.dot(dynare["dr.ghu"], size) + np.dot(dynare["dr.ghuu"], np.kron(size, size)) / 2
        np.testing.assert_allclose(
            result["irf"].sel(shock=shock, period=1), expected[rows], rtol=1e-3, atol=1e-12
        )
    assert "std" not in result


def test_rules_have_long_lags_and_lagged_shocks_as_arguments(run):
    text = """var y x; varexo e; model; y = 0.5*y(-2) + x^2 + x; x = 0.3*x(-1) + e + 2*e(-1); end;
        shocks; var e = 0.01; end; stoch_simul(irf=0);"""
    result = run(text).command("stoch_simul").sel(variable="y")
    slopes = {"y(-1)": 0, "x(-1)": 0.3, "y(-2)": 0.5, "e(-1)": 2, "e": 1}
    assert result["rule_slope"].to_series().to_dict() == pytest.approx(slopes)
    in_x = np.array([0, 0.3, 0, 2, 1])
    np.testing.assert_allclose(result["rule_curvature"], 2 * np.outer(in_x, in_x), atol=1e-12)
    assert result["mean"] == pytest.approx(0.01 * (1 + 4 + 2 * 0.3 * 2) / (1 - 0.09) / 0.5)


def test_a_samples_moments_lie_within_their_standard_errors(run):
    result = run(AR1 + "stoch_simul(periods=20100, irf=0);").command("stoch_simul").sel(variable="y")
    for name, expected in {"mean": 1, "std": 0.1 / np.sqrt(0.19), "skewness": 0, "kurtosis": 0}.items():
        assert abs(result[name] - expected) < 4 * result[f"{name}_sampling_error"]
    assert result["mean_sampling_error"] == pytest.approx(0.1 / 0.1 / np.sqrt(20000), rel=0.5)
    assert result["std"] == pytest.approx(result["path"][100:].std())
    path, shocks = result["path"].values, result["shock_path"].values[0]
    np.testing.assert_allclose(path[1:] - 1, 0.9 * (path[:-1] - 1) + shocks[1:], atol=1e-12)


def test_a_long_sample_of_a_random_walk_claims_no_precision(run):
    result = run("""var p x; varexo e; model; p = p(-1) + x; x = e; end; shocks; var e = 1; end;
        stoch_simul(order=1, irf=0, periods=5100);""").command("stoch_simul")
    assert result["std_sampling_error"].values == pytest.approx([np.nan, 0.01], rel=0.5, nan_ok=True)
    assert np.isnan(result["corr_sampling_error"].values).tolist() == [[True, True], [True, False]]


def test_each_pass_draws_other_shocks_and_starts_from_histval(run):
    store = run(AR1 + "histval; y(0) = 3; end;\nfor n = 1:2\nstoch_simul(periods=20, drop=0, irf=0);\nend")
    first, second = (store.command("stoch_simul", number) for number in (1, 2))
    assert (first["shock_path"] != second["shock_path"]).all()
    assert first["path"][0, 0] == pytest.approx(2.8 + first["shock_path"][0, 0])


def test_options_stay_set_but_the_order_does_not(run, economy):
    store = run(
        economy
        + "stoch_simul(order=1, hp_filter=1600, irf=3, noprint);\noptions_.ar = 2;\nstoch_simul(print) hours;"
    )
    first, last = store.command("stoch_simul", 1), store.command("stoch_simul")
    assert (first.attrs["order"], first.attrs["noprint"], first.sizes["lag"]) == (1, 1, 5)
    assert (last.attrs["order"], last.attrs["noprint"], last.sizes["lag"], last.sizes["period"]) == (
        2,
        0,
        2,
        3,
    )
    np.testing.assert_allclose(last["std"], first["std"])


def test_a_unit_root_has_responses_and_forecast_errors_but_no_moments(run):
    text = """var p x; varexo e u; model; p = p(-1) + x + u; x = 0.5*x(-1) + e; end;
        shocks; var e = 1; var u = 1; end; stoch_simul(irf=3, conditional_variance_decomposition=2);"""
    result = run(text).command("stoch_simul")
    np.testing.assert_allclose(result["std"], [np.nan, np.sqrt(4 / 3)])
    np.testing.assert_allclose(result["irf"].sel(shock="e", variable="p"), [1, 1.5, 1.75])
    assert result["conditional_variance_share"].sel(variable="p", shock="e") == pytest.approx(3.25 / 5.25)


def test_an_explosive_path_is_named_and_leaves_the_rules(run):
    text = "var y; varexo e; model; y = 0.9*y(-1) + y(-1)^2 + e; end; shocks; var e = 1; end;"
    with pytest.warns(hd.HpcdsgeWarning, match="gave warnings"):
        result = run(text + "stoch_simul(periods=300, irf=2);").command("stoch_simul")
    assert "pruning keeps" in result.attrs["warnings"]
    assert np.isnan(result["std"]).all()
    assert np.isnan(result["irf"]).all()
    assert result["rule_slope"].values.ravel() == pytest.approx([0.9, 1])


def test_a_global_solution_answers_beside_the_files_own(run):
    """In logarithms the model is exactly linear, so the two must agree, at either calibration."""
    command = "stoch_simul(order=1, loglinear, irf=4, periods=500) c k;\n"
    with pytest.warns(hd.HpcdsgeWarning, match="gave warnings"):  # z has no logarithm
        store = run(BROCK_MIRMAN + command + "alpha = 0.35;\n" + command, method="chebyshev")
    for number in (1, 2):
        own, other = (store.command("stoch_simul", number, method=method) for method in (None, "chebyshev"))
        assert other.attrs["method"] == "chebyshev"
        for name in ("steady_state", "irf", "path", "std", "autocorr"):
            np.testing.assert_allclose(other[name], own[name], rtol=1e-5, atol=1e-6, err_msg=name)
    assert store.analysis("euler_errors")["max"] < -5
    assert [path.name for path in write_results(store, Path())] == [
        "model_results.mat",
        "model_chebyshev_results.mat",
    ]


def test_an_option_that_is_not_honoured_is_named(run):
    with pytest.warns(hd.HpcdsgeWarning, match="gave warnings"):
        result = run(AR1 + "stoch_simul(spectral_density, graph_format=pdf, simul_replic=2);").command(
            "stoch_simul"
        )
    assert result.attrs["warnings"].endswith("are not honoured: spectral_density, simul_replic")


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("stoch_simul yy;", "unknown variable 'yy'; did you mean 'y'"),
        ("stoch_simul(irf_shocks=(u));", "unknown shock 'u'"),
        ("stoch_simul(periods=100);", "the first 100 are dropped"),
        ("stoch_simul(order=1.5);", "order must be a whole number"),
        ("stoch_simul(irf=abc);", "irf must be a number"),
        ("stoch_simul(hp_filter=1600, bandpass_filter);", "there can be one filter"),
        ("stoch_simul(bandpass_filter=[32 6]);", "the shorter period first"),
        ("stoch_simul(conditional_variance_decomposition=[0 1]);", "whole numbers of periods"),
    ],
)
def test_a_wrong_option_is_refused_before_any_work(run, command, message):
    with pytest.raises(hd.InputError, match=f"model.mod, line 2: stoch_simul: .*{message}"):
        run(AR1 + command)
    assert not Path("model.h5").exists()
