"""`estimation` and the commands around it, as files write them."""

import shutil

import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat

import hpcdsge as hd
from hpcdsge.library import load_source
from tests.support.likelihood import AR, FOLDER, ar_likelihood, autoregression, written

X = np.array([0.25, -0.5, 0.75, 0.5])
ESTIMATED = AR + "varobs y; estimated_params; rho, 0.5, -0.99, 0.99; stderr e, 0.4; end;"


@pytest.mark.parametrize("ending", ["csv", "m", "mat", "xlsx", "xls"])
def test_each_kind_of_data_file_is_read_and_carried(ending, tmp_path):
    y, path = np.r_[np.nan, 1 + X], tmp_path / f"data.{ending}"
    frame = pd.DataFrame({"date": [f"2000Q{q}" for q in (1, 2, 3, 4)] + ["2001Q1"], "y": y})
    {
        "csv": lambda: frame.to_csv(path, index=False),
        "m": lambda: path.write_text(f"raw = [NaN {' '.join(map(str, X))}]';\ny = raw + 1;"),
        "mat": lambda: savemat(path, {"y": y}),
        "xlsx": lambda: frame.to_excel(path, index=False),
        "xls": lambda: shutil.copy(FOLDER / "data.xls", path),
    }[ending]()
    file = written(tmp_path, ESTIMATED + "estimation(datafile=data, first_obs=3);")
    expected = pytest.approx(ar_likelihood(X[1:], 0.5, 0.4))
    assert hd.posterior(file)([0.4, 0.5]) == expected
    assert hd.posterior(hd.load_model(file))([0.4, 0.5]) == expected
    assert hd.posterior(file, path)([0.4, 0.5]) == expected
    assert dict(load_source(file, is_whole=True).companions)[path.name] == path.read_bytes()
    assert not load_source(file).companions  # so a solve's key does not depend on the data


def test_a_data_script_reads_a_workbook(tmp_path):
    shutil.copy(FOLDER / "data.xls", tmp_path / "raw.xls")
    script = "[v, names] = xlsread('raw', 'data', 'A1:B5'); y = 1 + demean(v) + strcmp(names{1, 2}, 'y');"
    written(tmp_path, script, "data.m")
    posterior = hd.posterior(written(tmp_path, ESTIMATED + "estimation(datafile=data);"))
    assert posterior([0.5, 0.6]) == pytest.approx(ar_likelihood(1 + X[:3] - X[:3].mean()))


def test_a_file_estimates_on_what_it_has_simulated(tmp_path):
    commands = """
    stoch_simul(order=1, periods=200, irf=0);
    datatomfile('simulated', {'y'});
    estimation(datafile=simulated, first_obs=101, mode_compute=0);
    """
    with hd.run_job(written(tmp_path, ESTIMATED + commands), out=tmp_path / "model.h5") as store:
        x = store.command("stoch_simul")["path"].sel(variable="x").values[100:]
        assert store.command("estimation")["log_likelihood"] == pytest.approx(ar_likelihood(x, 0.5, 0.4))


def test_a_posterior_needs_no_estimation_command(tmp_path):
    file = written(tmp_path, ESTIMATED.replace("varobs", "stoch_simul; varobs"))
    assert hd.posterior(file, {"y": 1 + X, "x": X})([0.5, 0.6]) == pytest.approx(ar_likelihood(X))


def test_missing_data_stop_a_job_unless_an_earlier_command_has_results(hpcdsge, tmp_path):
    file = written(tmp_path, ESTIMATED + "estimation(datafile=lost);")
    assert "no file 'lost'" in hpcdsge("run", file, "--out", "alone.h5", status=2)
    written(tmp_path, ESTIMATED + "stoch_simul(order=1); estimation(datafile=lost);")
    printed = hpcdsge("run", file, "--out", "both.h5", status=1)
    assert "THEORETICAL MOMENTS" in printed
    assert "no file 'lost'" in printed


def test_rows_of_units_and_totals_are_not_periods(tmp_path):
    rows = ["date,y", ",-", "2000Q1,NaN", "2000Q2,1.25", "2000Q3,0.5", "2000Q4,1.75", "2001Q1,1.5"]
    file = written(tmp_path, ESTIMATED + "estimation(datafile=data, first_obs=3);")
    written(tmp_path, "\n".join(rows), "data.csv")
    assert hd.posterior(file)([0.5, 0.6]) == pytest.approx(ar_likelihood(X[1:]))
    written(tmp_path, "\n".join([*rows, "Total,5"]), "data.csv")
    with pytest.raises(hd.InputError, match="line 8: 'Total' is not a date"):
        hd.posterior(file)


def test_a_mode_file_is_matched_by_name(tmp_path):
    names = np.array([["rho"], ["e"]], object)
    savemat(
        tmp_path / "old.mat", {"xparam1": [0.7, 0.3], "parameter_names": names, "hh": np.diag([4.0, 100])}
    )
    file = written(tmp_path, ESTIMATED + "estimation(datafile=data, mode_file=old, mode_compute=0);", y=1 + X)
    assert hd.posterior(file).start.tolist() == [0.3, 0.7]
    assert hd.estimate(file, None, "ml", starts=0)["std_error"].values == pytest.approx([0.1, 0.5])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("estimation(datafile='../outside.csv');", "outside the project's folder"),
        ("estimation(datafile=lost);", "no file 'lost' that ends in .m, .mat"),
        ("estimation(datafile=data, first_obs=3, nobs=3);", "observations 3 to 5, but there are 4"),
        ("estimation(datafile=data, nobs=[2:3]);", "several samples"),
        ("estimation(datafile=data, dsge_var=1);", "dsge_var would change the result"),
        ("estimation(datafile=data, order=2);", "needs a measurement error in every observable"),
        ("varobs x; estimation(datafile=data);", "unknown column 'x'"),
        ("estimated_params; mu, beta_pdf, 0.5, 0.1; end; estimation(datafile=data);", "but not e.std, rho"),
        ("estimated_params; stderr x, 1; end; estimation(datafile=data);", "x is not observed"),
        ("estimated_params_init; rho, 2; end; estimation(datafile=data);", "rho starts at 2, outside"),
        ("steady_state_model; rho = 0.1; x = 0; y = mu; end; estimation(datafile=data);", "sets rho"),
    ],
)
def test_what_is_wrong_is_named(text, cause, tmp_path):
    with pytest.raises(hd.InputError, match=cause):
        hd.posterior(written(tmp_path, ESTIMATED + text, y=1 + X))


def test_commands_follow_an_estimation_and_are_reported(hpcdsge, tmp_path):
    x = autoregression(80)
    commands = """
    varobs y;
    estimated_params; rho, beta_pdf, 0.5, 0.2; end;
    estimation(datafile=data, mh_replic=1200, smoother, sub_draws=20, forecast=3,
        bayesian_irf, irf=4, moments_varendo, conditional_variance_decomposition=[1 4], mode_check);
    shock_decomposition(parameter_set=posterior_mode) y;
    mu = oo_.posterior_mode.parameters.rho;
    histval; x(0) = 2; end;
    forecast(periods=2);
    """
    printed = hpcdsge("run", written(tmp_path, AR + commands, y=1 + x), "--out", "model.h5")
    assert "POSTERIOR MODE" in printed
    assert "not honoured: mode_check" in printed
    with hd.open_store("model.h5") as store:
        result, forecast = store.command("estimation"), store.command("forecast").sel(variable="y")
        parts = store.command("shock_decomposition")["contribution"].sel(variable="y")
    mode, mean = result["estimate"].item(), result["posterior_mean"].item()
    assert forecast["forecast"].values == pytest.approx(mode + 2 * mean ** np.array([1, 2]))
    assert (forecast["forecast_upper"] - forecast["forecast"])[0] == pytest.approx(0.5 * 1.6448536)
    assert parts.sel(shock="initial").values == pytest.approx(x[0] * mode ** (2 + np.arange(80.0)))
    response = result.sel(shock="e", variable="y", response_period=2)
    assert response["irf_lower"] < 0.5 * mean < response["irf_upper"]
    assert [axes.get_title() for axes in hd.plot(result, "y").axes] == [
        "rho",
        "rho",
        "e",
        "y",
        "y",
        "Responses to e: y",
    ]


def test_shocks_are_grouped(tmp_path):
    text = """
    var y; varexo a b c; model; y = a + b + c; end; shocks; var a = 1; var b = 1; var c = 2; end;
    varobs y; shock_groups(name=sides); 'real side' = a, c; end;
    shock_decomposition(datafile=data, parameter_set=calibration);
    plot_shock_decomposition(use_shock_groups=sides) y;
    """
    with hd.run_job(written(tmp_path, text, y=X), out=tmp_path / "model.h5") as store:
        result = store.command("plot_shock_decomposition").load()
    assert result["group"].values.tolist() == ["real side", "others", "initial"]
    assert result["grouped"].values[0] == pytest.approx(np.outer([0.75, 0.25, 0], X))
    assert [each.get_text() for each in hd.plot(result).legends[0].texts] == result["group"].values.tolist()


def test_identification_names_what_the_data_cannot_tell_apart(tmp_path):
    text = """
    var y x z; varexo e; parameters rho a b c mu; rho = 0.5; a = 2; b = 3; c = 1; mu = 0;
    model; x = rho*x(-1) + a*b*e; y = mu + x; z = c*x; end; shocks; var e = 1; end;
    varobs y; identification;
    """
    with pytest.warns(hd.HpcdsgeWarning):
        store = hd.run_job(written(tmp_path, text), out=tmp_path / "model.h5")
    with store:
        groups = store.command("identification")["group"].to_series().to_dict()
    assert groups == {"e.std": 1, "a": 1, "b": 1, "c": 2, "rho": 0, "mu": 0}


def test_a_job_estimates_by_likelihood(hpcdsge, tmp_path):
    x = autoregression(60)
    written(tmp_path, AR, y=1 + x)
    job = 'model = "model.mod"\n[estimation]\nmethod = "ml"\ndata = "data.csv"\nparameters.e.std = [1, 0, 9]'
    assert "MAXIMUM LIKELIHOOD" in hpcdsge("run", written(tmp_path, job, "job.toml"), "--out", "job.h5")
    assert "log_likelihood" in hpcdsge("show", "job.h5", "--json")
    with hd.open_store("job.h5") as store:
        shocks = np.r_[0.8 * x[0], x[1:] - 0.6 * x[:-1]]
        assert store.estimation()["estimate"].item() == pytest.approx(np.sqrt(np.mean(shocks**2)), rel=1e-4)
