import tracemalloc

import numpy as np
import pytest
import xarray as xr
from scipy import stats
from statsmodels.tsa.ar_model import AutoReg
from statsmodels.tsa.filters.hp_filter import hpfilter
from statsmodels.tsa.stattools import ccf

import hpcdsge as hd
from hpcdsge.analysis import analyse
from hpcdsge.parallel.local import LocalBackend
from hpcdsge.simulation import paths, summary
from tests.support.closed_forms import ALPHA, BETA, RHO, brock_mirman, quadratic_map

SAMPLE = {"replications": 5, "periods": 120, "burn_in": 10, "seed": 2}


@pytest.fixture(scope="module")
def hansen():
    return hd.solve(hd.load_model("hansen"), "perturbation", order=2)


@pytest.mark.parametrize("filtered", [False, True])
def test_statistics_agree_with_scipy_and_statsmodels(hansen, filtered, monkeypatch):
    monkeypatch.setattr(paths, "BLOCK_NUMBERS", 400)
    options = {"logs": True, "hp_filter": 1600} if filtered else {}
    result = analyse(hansen, "statistics", variables=["c", "N"], reference="y", **options, **SAMPLE)
    simulated = hd.simulate(hansen, **SAMPLE)
    c, y = (simulated[name].values for name in "cy")
    if filtered:
        c, y = (np.array([hpfilter(np.log(path), 1600)[0] for path in series]) for series in (c, y))
    expected = {
        "mean": (np.log(simulated["c"].values) if filtered else c).mean(axis=1),
        "std": c.std(axis=1, ddof=1),
        "relative_std": c.std(axis=1) / y.std(axis=1),
        "skewness": stats.skew(c, axis=1),
        "kurtosis": stats.kurtosis(c, axis=1, fisher=False),
        "cross_corr": [
            [*ccf(b, a, adjusted=False)[4:0:-1], *ccf(a, b, adjusted=False)[:5]]
            for a, b in zip(c, y, strict=True)
        ],
        "ar": [[[*AutoReg(path, p).fit().params, *[np.nan] * (4 - p)] for p in range(1, 5)] for path in c],
    }
    ours = result.sel(variable="c")
    for name, values in expected.items():
        close = {"rtol": 1e-6, "atol": 1e-10, "err_msg": name}
        np.testing.assert_allclose(ours[name], np.mean(values, axis=0), **close)
        np.testing.assert_allclose(ours[f"{name}_spread"], np.std(values, axis=0, ddof=1), **close)
        np.testing.assert_allclose(
            ours[f"{name}_quantiles"].sel(quantile=0.5), np.median(values, axis=0), **close
        )


def test_expressions_with_lags_are_series_too():
    result = analyse(
        brock_mirman(), "statistics", variables=["z - rho*z(-1)", "e", "k/y"], **{**SAMPLE, "burn_in": 0}
    )
    assert result["cross_corr"].sel(variable="e", shift=0) == pytest.approx(1)
    constant = result.sel(variable="k/y")
    assert (constant["mean"], constant["std"]) == pytest.approx((ALPHA * BETA, 0))
    assert constant["skewness"].isnull()


def test_expressions_may_hold_states():
    texts = ["log(k(-2))", "log(k_lag(-1))", "k(-1)/steady_state(k)", "k_lag/steady_state(k_lag)"]
    means = analyse(brock_mirman(), "statistics", variables=texts, **SAMPLE)["mean"].values
    assert means[0] == means[1] != means[2] == means[3]


def test_a_growing_economys_levels_have_statistics():
    solution = hd.solve(hd.load_model("uzawa"), "perturbation")
    result = analyse(solution, "statistics", variables=["y", "c/y"], logs=["y"], hp_filter=1600, **SAMPLE)
    paths = hd.simulate(solution, **SAMPLE)
    cycles = [hpfilter(np.log(path), 1600)[0] for path in paths["y"].values]
    assert result["std"][0] == pytest.approx(np.std(cycles, axis=1, ddof=1).mean())
    assert result["mean"][1] == pytest.approx((paths["c"] / paths["y"]).mean().item())
    with pytest.raises(hd.InputError, match="'y' only at today's date"):
        analyse(solution, "statistics", variables=["y/y(-1)"])


def test_paths_on_which_an_expression_is_undefined_are_counted():
    options = {"replications": 40, "periods": 20, "burn_in": 0}
    negative = int((hd.simulate(brock_mirman(), **options)["z"] < -0.15).any("period").sum())
    with pytest.warns(hd.HpcdsgeWarning, match=f"{negative} of 40 paths are left out .*: log.z . 0.15.$"):
        result = analyse(brock_mirman(), "statistics", variables=["c", "log(z + 0.15)"], **options)
    assert result.attrs["undefined_paths"] == negative > 0
    assert result["mean"].notnull().all()


@pytest.mark.parametrize(
    ("analysis", "options"),
    [("statistics", {"hp_filter": 100}), ("densities", {}), ("identity", {"equation": "x(+1) = x"})],
)
def test_when_every_path_explodes_the_count_is_the_only_number(analysis, options):
    with pytest.warns(hd.HpcdsgeWarning, match="3 of 3 paths exploded"):
        result = analyse(quadratic_map(50), analysis, replications=3, **options)
    assert result.attrs["explosive_paths"] == 3
    assert all(values.isnull().all() for values in result.data_vars.values())


def test_results_are_the_same_on_any_number_of_threads(hansen, monkeypatch):
    monkeypatch.setattr(paths, "BLOCK_NUMBERS", 400)
    for analysis in ("statistics", "densities", "den_haan_marcet", "residual_tests"):
        one, three = (analyse(hansen, analysis, backend=LocalBackend(n), **SAMPLE) for n in (1, 3))
        xr.testing.assert_identical(one, three)


def test_memory_does_not_grow_with_replications(hansen, monkeypatch):
    monkeypatch.setattr(paths, "BLOCK_NUMBERS", 30_000)
    monkeypatch.setattr(summary, "KEPT", 100)

    def peak(replications):
        tracemalloc.start()
        analyse(
            hansen, "statistics", replications=replications, periods=20, burn_in=0, backend=LocalBackend(1)
        )
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    peak(10)
    assert peak(4000) < 1.2 * peak(400)


def test_a_density_is_the_known_one():
    result = analyse(brock_mirman(), "densities", variables=["z"], bins=20, replications=1000).squeeze()
    normal = stats.norm(0, 0.05 / np.sqrt(1 - RHO**2))
    assert result["density"].values == pytest.approx(normal.pdf(result["position"]), abs=0.08)
    half = analyse(brock_mirman(), "densities", variables=["z"], ranges={"z": (0, 1)}, replications=500)
    assert half["share_outside"].item() == pytest.approx(0.5, abs=0.015)


def test_bins_fit_a_variable_of_any_scale():
    result = analyse(brock_mirman(), "densities", variables=["c", "1e-20*c", "0*c"], replications=8)
    shares = result["density"] * result["position"].diff("bin")[:, 0]
    np.testing.assert_allclose(shares[1], shares[0])
    assert shares[2].max() == pytest.approx(1)


def test_decision_rules_are_the_policy():
    result = analyse(
        brock_mirman(), "decision_rules", box={"k_lag": (0.1, 0.3)}, at={"z": 0.2}, grid={"z": 3, "k_lag": 5}
    )
    capital = np.linspace(0.1, 0.3, 61)
    assert result["position"].sel(state="k_lag").values == pytest.approx(capital)
    assert result["slices"].sel(variable="y", state="k_lag").values == pytest.approx(
        np.exp(0.2) * capital**ALPHA
    )
    xr.testing.assert_allclose(
        result["table"].sel(variable="y", drop=True), np.exp(result["z"]) * result["k_lag"] ** ALPHA
    )


def test_pruning_removes_explosions():
    model = quadratic_map(1.2).model
    options = {"replications": 100, "periods": 100, "burn_in": 0}
    result = analyse(hd.solve(model, "perturbation", order=2), "explosions", **options)
    with pytest.warns(hd.HpcdsgeWarning, match="exploded"):
        by_hand = hd.simulate(quadratic_map(1.2), **{**options, "periods": 101})
    assert result["explosive_paths"].values.tolist() == [0, by_hand.attrs["explosive_paths"]]


def test_negative_capital_on_a_linear_path_is_counted():
    solution = hd.solve(brock_mirman(sigma=0.15).model, "perturbation")
    options = {"replications": 50, "periods": 100, "burn_in": 0}
    with pytest.warns(hd.HpcdsgeWarning, match="k is negative in"):
        negative = (hd.simulate(solution, **options)["k"][:, :-1] < 0).any("period").sum()
    assert analyse(solution, "explosions", **options)["undefined_paths"].sel(scheme="pruned") == negative > 0


@pytest.mark.parametrize(
    ("analysis", "options", "message"),
    [
        ("statistic", {}, "did you mean 'statistics'"),
        ("statistics", {"variables": ["cc"]}, "'cc'"),
        ("statistics", {"logs": ["z"]}, "'z' is not positive"),
        ("statistics", {"hp_filter": True}, "hp_filter"),
        ("statistics", {"periods": 20, "shifts": 8}, "at most 5"),
        ("densities", {"ranges": {"c": (1, 1)}}, "must be .low, high."),
        ("decision_rules", {"grid": {"k_lag": 10**7, "z": 10**7}}, "GB of memory"),
        ("den_haan_marcet", {"instruments": ["k(+1)"]}, "looks further"),
        ("den_haan_marcet", {"equations": ["oiler"]}, "did you mean 'euler'"),
        ("den_haan_marcet", {"periods": 20, "newey_west_lags": 15}, "more than 36 periods"),
        ("identity", {"equation": "c + k"}, "left = right"),
        ("identity", {}, "needs the option 'equation'"),
    ],
)
def test_bad_options_are_refused(analysis, options, message):
    with pytest.raises(hd.InputError, match=message):
        analyse(brock_mirman(), analysis, **options)
