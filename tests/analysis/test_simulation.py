import numpy as np
import pytest
import xarray as xr

import hpcdsge as hd
from hpcdsge.parallel.local import LocalBackend
from hpcdsge.simulation import paths
from tests.support.closed_forms import ALPHA, RHO, FormulaSolution, brock_mirman, model_from, quadratic_map


def two_shocks(rho):
    model = model_from(
        f"""
        var a b gap; varexo e u;
        model; a = {rho}*a(-1) + e; b = 0.5*b(-1) + u; gap = 2*b; end;
        steady_state_model; a = 0; b = 0; gap = 0; end;
        shocks; var e = 4; var u = 1; var e, u = 1; end;
        """
    )
    return FormulaSolution(
        model,
        lambda a, b: {"gap": 2 * b},
        lambda a, b, **_: {"a": rho * a, "b": 0.5 * b},
        lambda s, e: {"a": s["a"] + e[0], "b": s["b"] + e[1]},
    )


def test_given_shocks_make_one_path_from_the_steady_state():
    solution = brock_mirman()
    path = hd.simulate(solution, shocks={"e": [0.1, -0.05]}, periods=3)
    assert path["period"].values.tolist() == [1, 2, 3]
    assert path["z"].values == pytest.approx([0.1, 0.04, 0.036])
    assert np.log(path["k"].values[:2] / solution.model.steady_state["k"]) == pytest.approx([0.1, 0.076])


def test_paths_do_not_depend_on_threads_blocks_or_length(monkeypatch):
    solution = brock_mirman()
    whole = hd.simulate(solution, periods=30, replications=9, seed=3, backend=LocalBackend(1))
    monkeypatch.setattr(paths, "BLOCK_NUMBERS", 50)
    late = hd.simulate(solution, periods=10, replications=7, seed=3, burn_in=5, backend=LocalBackend(2))
    assert late["c"].dims == ("replication", "period")
    assert np.array_equal(late["c"], whole["c"][:7, 5:15])


def test_explosive_paths_are_counted_and_blanked():
    with pytest.warns(hd.HpcdsgeWarning, match=r"\d+ of 200 paths exploded"):
        result = hd.simulate(quadratic_map(1.2), periods=100, replications=200)
    exploded = result["exploded_at"] > 0
    assert 10 < exploded.sum() == result.attrs["explosive_paths"] < 190
    assert result["x"][exploded].isnull().all()
    assert result["x"][~exploded, :-8].max() < 1
    assert np.array_equal(result["period_"], result["x"] ** 2, equal_nan=True)


def test_a_single_path_is_kept_until_it_explodes():
    with pytest.warns(hd.HpcdsgeWarning, match="exploded or left the model's domain in period 4"):
        path = hd.simulate(quadratic_map(1, sigma=1), shocks={"e": [2]}, periods=8)
    assert path["x"].values[:3].tolist() == [2, 5, 27.5]
    assert path["x"][3:].isnull().all()


def test_a_huge_given_shock_is_not_an_explosion():
    assert hd.simulate(quadratic_map(0), shocks={"e": [1e6, 0]})["x"].values.tolist() == [1e6, 5e5]


def test_a_far_path_is_explosive_only_if_it_would_not_come_back():
    solution = hd.solve(quadratic_map(1).model, "perturbation", order=2)
    assert hd.simulate(solution, shocks={"e": [1000, 0]})["x"].values == pytest.approx([1000, 1e6 + 500])
    with pytest.warns(hd.HpcdsgeWarning, match="in period 1; pruning keeps"):
        hd.simulate(solution, shocks={"e": [1000, 0]}, pruning=False)


def test_simulated_moments_match_the_lognormal_closed_form():
    solution = brock_mirman()
    result = hd.moments(solution, replications=400, periods=1000)
    # log k is an AR(2) with roots α and ρ.
    variance = 0.05**2 * (1 + ALPHA * RHO) / ((1 - ALPHA * RHO) * (1 - ALPHA**2) * (1 - RHO**2))
    mean = solution.model.steady_state["k"] * np.exp(variance / 2)
    assert result["mean"].sel(variable="k") == pytest.approx(mean, rel=0.004)
    assert result["std"].sel(variable="k") == pytest.approx(mean * np.sqrt(np.expm1(variance)), rel=0.015)
    assert result["autocorr"].sel(variable="z").values == pytest.approx(RHO ** np.arange(1, 6), abs=0.01)
    assert result["corr"].sel(variable="c", other="y") == pytest.approx(1)


def test_sampling_errors_are_those_of_an_autoregression():
    result = hd.moments(brock_mirman(), replications=500, periods=500).sel(variable="z")
    std, count = 0.05 / np.sqrt(1 - RHO**2), 500 * 500
    expected = std * np.sqrt([(1 + RHO) / (1 - RHO) / count, (1 + RHO**2) / (1 - RHO**2) / (2 * count)])
    assert [result["mean_sampling_error"], result["std_sampling_error"]] == pytest.approx(expected, rel=0.1)


def test_moments_leave_explosive_paths_out():
    with pytest.warns(hd.HpcdsgeWarning, match="of 300 paths exploded"):
        result = hd.moments(quadratic_map(0.9), replications=300, periods=200)
    assert result.attrs["explosive_paths"] > 0
    assert result["std"].sel(variable="x") < 0.2
    with pytest.raises(hd.ComputationError, match="all 4 paths exploded"):
        hd.moments(quadratic_map(10), replications=4, periods=200)


def test_a_unit_root_has_no_moments():
    result = hd.moments(two_shocks(1), replications=100, periods=500)
    assert np.isnan([result["mean"].sel(variable="a"), result["std"].sel(variable="a")]).all()
    assert result.attrs["note"] == "these have a unit root, and so no moments: a"
    assert result["std"].sel(variable="gap") == pytest.approx(2 / np.sqrt(0.75), rel=0.02)


@pytest.mark.parametrize(
    ("analysis", "options"), [("euler_errors", {"points": 16}), ("densities", {"replications": 2})]
)
def test_a_unit_root_has_no_ergodic_set(analysis, options):
    assert "a unit root moves a," in hd.analyse(two_shocks(1), analysis, **options).attrs["note"]
    assert "note" not in hd.analyse(two_shocks(0.9), analysis, **options).attrs


def test_a_state_with_a_unit_root_explodes_only_if_it_goes_on_growing():
    model = model_from("""var c b; varexo e; model; c = c(+1); b = 1.05*b(-1) + e - c; end;
        shocks; var e = 1; end;""")
    smoothing = hd.solve(model, "perturbation")
    assert hd.simulate(smoothing, shocks={"e": [1e6]}, periods=50)["b"][-1] == pytest.approx(1e6 / 1.05)
    # Constant consumption meets the Euler equation exactly, by a Ponzi scheme.
    ponzi = FormulaSolution(
        model,
        lambda b_lag, e: {"c": 0, "b": 1.05 * b_lag + e},
        lambda b, e, **_: {"b_lag": b, "e": 0 * e},
        lambda _, shocks: {"e": shocks[0]},
    )
    assert hd.analyse(ponzi, "explosions", replications=5)["explosive_paths"].values.tolist() == [5, 5]


@pytest.mark.parametrize("analysis", ["simulate", "irf", "moments"])
def test_variables_choose_part_of_the_same_result(analysis):
    options = {"replications": 4, "periods": 10}
    whole, part = (hd.analyse(brock_mirman(), analysis, variables=v, **options) for v in (None, ["y", "c"]))
    names = [name for name in whole.data_vars if name.removesuffix("_sampling_error") in ("y", "c")]
    expected = whole.sel(variable=["y", "c"], other=["y", "c"]) if "other" in whole.dims else whole[names]
    xr.testing.assert_identical(part, expected)


def test_responses_integrate_out_correlated_shocks():
    solution, decay = two_shocks(0.9), 0.5 ** np.arange(4)
    both = hd.irf(solution, size=-2, periods=4, replications=8)
    assert both["a"].sel(shock="e").values == pytest.approx(-4 * 0.9 ** np.arange(4))
    assert both["b"].sel(shock="e").values == pytest.approx(-decay)
    together = hd.irf(solution, shock={"e": 1, "u": 0}, periods=4, replications=8)
    assert together["b"].values == pytest.approx(0 * decay, abs=1e-14)


@pytest.mark.parametrize("size", [2.0, -2.0])
def test_a_generalised_response_depends_on_sign_and_state(size):
    # E[x² | e] − E[x²] = 2 ρ^t x₀ ρ^t e + ρ^2t (e² − σ²)
    result = hd.irf(quadratic_map(0), "e", size, periods=3, start={"x": 0.3}, replications=20_000)
    e = 0.1 * size
    assert result["period_"].values == pytest.approx(0.25 ** np.arange(3) * (0.6 * e + e**2 - 0.01), rel=0.01)


def test_responses_start_at_the_ergodic_mean():
    solution = brock_mirman(0.8)
    mean = float(hd.moments(solution, replications=400, periods=500)["mean"].sel(variable="k"))
    there = hd.irf(solution, periods=3, start={"k_lag": mean})
    xr.testing.assert_allclose(hd.irf(solution, periods=3), there, rtol=0.003)
    assert hd.irf(solution, periods=3, start="steady_state")["y"][0] > 1.1 * there["y"][0]


@pytest.mark.parametrize(
    ("function", "options", "message"),
    [
        ("simulate", {"shocks": {"eps": [1]}}, "unknown shock 'eps'"),
        ("simulate", {"shocks": {"e": [1, 2]}, "periods": 1}, "has 2 values, but 'periods' is 1"),
        ("simulate", {"shocks": {"e": [1]}, "replications": 3}, "one path"),
        ("simulate", {"periods": 0}, "'periods' is 0"),
        ("simulate", {"periods": 10**9, "replications": 10**6}, "GB of memory"),
        ("simulate", {"start": {"k": 1}}, "unknown state 'k'"),
        ("irf", {"shock": "u"}, "unknown shock 'u'"),
        ("irf", {"size": float("nan")}, "finite"),
        ("moments", {"lag": 3}, "did you mean 'lags'"),
    ],
)
def test_bad_options_are_refused(function, options, message):
    with pytest.raises(hd.InputError, match=message):
        getattr(hd, function)(brock_mirman(), **options)


def test_a_shock_without_variance_needs_its_own_units():
    solution = brock_mirman(sigma=0)
    with pytest.raises(hd.InputError, match="has no variance"):
        hd.irf(solution, "e")
    assert hd.irf(solution, "e", 0.1, 2, size_units="own", replications=2)["z"].values == pytest.approx(
        [0.1, 0.09]
    )
