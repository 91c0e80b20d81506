"""The [estimation] table: its store, its report, running it again, and every backend."""

import json
import tomllib

import pytest
import xarray as xr

import hpcdsge as hd
from tests.support.commands import ROOT, mpiexec
from tests.support.estimation import FREE, TEXT, small_data, small_model

JOB = """model = "small.mod"
[estimation]
data = "data.csv"
starts = 2
[estimation.parameters]
mu = [0, -5, 5]
rho = [0.1, -0.95, 0.95]
u.std = [1, 0.01, inf]
"""


@pytest.fixture
def folder(shell):
    (shell.folder / "own").mkdir()
    (shell.folder / "own/small.mod").write_text(TEXT)
    (shell.folder / "own/fit.toml").write_text(JOB)
    small_data(500).to_csv(shell.folder / "own/data.csv")
    return shell.folder


def expected():
    free = {"mu": FREE["mu"], "rho": FREE["rho"], "u.std": (1, 0.01, None)}
    return hd.estimate(small_model(), small_data(500), "gmm", free, starts=2)


def stored(folder, **place):
    with hd.open_store(folder / "results/fit.h5") as store:
        return store.estimation(**place)


def test_a_job_prints_stores_and_reports_what_estimate_returns(folder, hpcdsge):
    printed, result = hpcdsge("run", "own/fit.toml"), expected()
    xr.testing.assert_equal(stored(folder), result)
    tree = xr.open_datatree(folder / "results/fit.h5", engine="h5netcdf")
    assert tree["small/base/estimation"]["estimate"].sel(parameter="rho") == result["estimate"][1]
    assert f"{result['estimate'][1].item():.6g}" in printed
    assert "with 4 degrees of freedom" in printed
    shown = json.loads(hpcdsge("show", "results/fit.h5", "--json"))["estimations"][0]["result"]
    assert shown["std_error"]["mu"] == result["std_error"][0]

    hpcdsge("report", "results/fit.h5", "--out", "fit.html")
    page = (folder / "fit.html").read_text()
    assert f"{result['estimate'][1].item():.5g}" in page
    assert 'data-name="small/base/estimation/fit"' in page
    assert "small/base/estimation/moments" in hpcdsge("export", "results/fit.h5", "--list")
    with pytest.raises(hd.InputError, match="holds no solution"):
        hd.open_store(folder / "results/fit.h5").solution()


def test_new_data_make_another_job_and_a_new_method_estimates_nothing(folder, hpcdsge):
    hpcdsge("run", "own/fit.toml")
    first = stored(folder)
    (folder / "own/fit.toml").write_text(JOB + "[methods.perturbation]\n[analyses.moments]\n")
    assert "Reusing 1 finished" in hpcdsge("run", "own/fit.toml", "--update")
    xr.testing.assert_identical(stored(folder), first)
    small_data(500, seed=1).to_csv(folder / "own/data.csv")
    assert "another job" in hpcdsge("run", "own/fit.toml", status=2)
    hpcdsge("run", "own/fit.toml", "--update")
    assert (stored(folder)["estimate"] != first["estimate"]).all()


def test_each_case_has_its_own_result_warning_or_failure(folder, hpcdsge):
    job = """model = "small.mod"
    cases = { sound = {}, explosive = { rho = 1.5 } }
    estimation.data = { "mean(x)" = 2, "std(x)" = 1 }
    estimation.parameters = { mu = [0, -5, 5], idle = [1, 0, 2] }"""
    (folder / "own/fit.toml").write_text(job)
    printed = hpcdsge("run", "own/fit.toml", status=1)
    hpcdsge("report", "results/fit.h5", "--out", "fit.html")
    for text in (printed, (folder / "fit.html").read_text()):
        assert "no standard errors and no J test" in text
        assert "do not identify" in text
        assert "no answer at the start" in text
    assert stored(folder, case="sound")["estimate"].sel(parameter="mu") == pytest.approx(2, abs=1e-3)
    with pytest.raises(hd.ComputationError, match="no stable solution"):
        stored(folder, case="explosive")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("starts", "stats", "line 4: unknown estimation option 'stats'"),
        ("rho =", "rhoo =", "line 7: unknown parameter 'rhoo'"),
        ("[1, 0.01", "[0, 0.01", "line 8: parameter 'u.std' starts at 0"),
        ("data.csv", "absent.csv", "line 3: own/absent.csv cannot be read"),
        ('data = "data.csv"', "", "line 2: the estimation needs 'data'"),
        ("starts = 2", 'observables = { x = "z" }', "data.csv: unknown column 'z'"),
    ],
)
def test_a_wrong_table_is_refused_at_its_line(old, new, message, folder, hpcdsge):
    (folder / "own/fit.toml").write_text(JOB.replace(old, new))
    assert message in hpcdsge("run", "own/fit.toml", status=2)


@pytest.mark.parametrize("backend", ["dask", "mpi"])
def test_a_paused_estimation_ends_the_same_on_another_backend(backend, folder, shell):
    process = shell.start("run", "own/fit.toml", "--checkpoint-every", "0.01")
    process.until(lambda: list(folder.glob("results/*.work/parts/*.checkpoint")))
    process.kill()
    if backend == "dask":
        shell.run("run", "own/fit.toml", "--backend", "dask", "--workers", "2")
    else:
        shell.run("run", "own/fit.toml", "--backend", "mpi", under=mpiexec(2))
    xr.testing.assert_equal(stored(folder), expected())


def test_the_calvo_job_predicts_the_papers_own_fit():
    """At Table 3's GMM2nd parameters, the job's moments are those of Table 4's GMM2nd column."""
    job = tomllib.loads((ROOT / "jobs/estimate.toml").read_text(encoding="utf-8"))["estimation"]
    assert (len(job["data"]), len(job["parameters"])) == (42, 18)
    model = hd.load_model("nk_calvo")
    result = hd.estimate(model, job["data"], "gmm", {"b": (0.6889, 0, 1)}, optimiser="none")
    printed = {"mean(dc_obs)": 2.399, "std(xhr40_obs)": 22.646, "std(logh_obs)": 0.03659}
    printed |= {"autocorr(di_obs,1)": 0.493, "corr(dc_obs,logh_obs)": -0.677, "corr(r1_obs,r40_obs)": 0.986}
    assert result["model"].sel(moment=list(printed)).values == pytest.approx(
        list(printed.values()), rel=0.003
    )
