"""Neither the units of a model nor the size of a request overflows."""

import numpy as np
import pytest

import hpcdsge as hd
from hpcdsge.simulation.paths import blocks_of
from tests.support.closed_forms import model_from

RECURSIVE = """var c k y a v ev m; varexo e; parameters s; s = {};
    model;
    v = (0.01*c^(1/3) + 0.99*ev^(-1/117))^3; ev = v(+1)^-39;
    m = 0.99*(c/c(-1))^(-2/3)*(v/ev(-1)^(-1/39))^(2/3 - 40); 1 = m(+1)*(0.33*y(+1)/k + 0.975);
    y = s*exp(a)*(k(-1)/s)^0.33; c + k = y + 0.975*k(-1); a = 0.95*a(-1) + e;
    end;
    steady_state_model;
    k = s*((1/0.99 - 0.975)/0.33)^(-1/0.67); y = s*(k/s)^0.33; c = y - 0.025*k; v = c; ev = v^-39; m = 0.99;
    a = 0;
    end;
    shocks; var e; stderr 0.001; end;"""


@pytest.fixture(scope="module")
def figures():
    def at(scale):
        solution = hd.solve(model_from(RECURSIVE.format(scale)), "perturbation", order=3)
        steady, sample = solution.model.steady_state, {"replications": 4, "periods": 60, "burn_in": 10}
        sizes = np.array([level or 1 for level in steady.values()])
        simulated, cycle = (
            hd.moments(solution, simulate=True, **sample),
            hd.analyse(solution, "statistics", **sample),
        )
        exact = hd.moments(solution, **sample)
        return {
            "exact": exact["std"] / sizes if exact.attrs["source"] == "closed form" else None,
            "exact correlation": exact["corr"] if exact.attrs["source"] == "closed form" else None,
            "response": hd.irf(solution, periods=3)["ev"] / steady["ev"],
            **{name: simulated[name] / sizes for name in ("mean", "std", "std_sampling_error")},
            **{name: simulated[name] for name in ("corr", "autocorr")},
            "spread": cycle["std_spread"] / sizes,
            **{name: cycle[name] for name in ("kurtosis", "cross_corr")},
            "slope": cycle["ar"].sel(order=1, lag=1),
            **hd.analyse(solution, "residual_tests", **sample)[["arch", "slope_sampling_error"]],
            "test": hd.analyse(solution, "den_haan_marcet", instruments=["ev"], **sample)["statistic"],
        }

    return at, at(0.4)


@pytest.mark.parametrize("seed", range(4))
def test_statistics_do_not_depend_on_units(figures, seed):
    """The auxiliary ev is near 1e±100, and then near 1e±200, where its variance is out of range."""
    at, usual = figures
    digits = (-1) ** seed * (100 + 100 * (seed // 2) + np.random.default_rng(seed).uniform(0, 20))
    for name, found in at(0.4 * 10 ** (digits / 39)).items():
        if found is not None or seed < 2:
            np.testing.assert_allclose(
                found, usual[name], rtol=1e-5, atol=1e-9, equal_nan=False, err_msg=name
            )


@pytest.mark.parametrize(
    ("analysis", "options", "message"),
    [
        ("statistics", {"replications": 10**11}, "less than or equal to 1000000000"),
        ("irf", {"replications": 10**11}, "less than or equal to 1000000000"),
        ("moments", {"burn_in": 10**12}, "less than or equal to 100000000"),
        ("den_haan_marcet", {"newey_west_lags": 10**400}, "at most 1,000,000,000,000,000"),
        ("residual_tests", {"periods": 10**7, "arch_lags": 10**6}, "GB of memory"),
    ],
)
def test_an_analysis_past_a_limit_is_refused_at_once(analysis, options, message):
    with pytest.raises(hd.InputError, match=message):
        hd.analyse(hd.solve(hd.load_model("growth"), "perturbation"), analysis, **options)


def test_a_grid_past_a_limit_is_refused_at_once():
    with pytest.raises(hd.InputError, match="GB of memory"):
        hd.solve(hd.load_model("growth"), "vfi", grid={"k_lag": 4, "z": 10**6}, markov_chain="tauchen")
    model = hd.load_model("countries", defines={"N": 10})
    with pytest.raises(hd.InputError, match="at most 1e"):
        hd.solve(model, "fem", grid=dict.fromkeys(model.states, 10**15))


def test_replications_are_not_listed_in_advance():
    assert next(blocks_of(hd.load_model("growth"), 10**15, 100)).start == 0


def test_a_variance_that_overflows_about_a_zero_steady_state():
    text = "var z p; varexo e; model; z = 0.6*z(-1) + e; p = 1e200*z; end; shocks; var e = 0.64; end;"
    found = hd.moments(hd.solve(model_from(text), "perturbation"), replications=16)
    assert found["std"].sel(variable="p") == pytest.approx(1e200, rel=0.03)


def test_lags_are_not_listed_before_their_limit_is_checked():
    with pytest.raises(hd.InputError, match="less than or equal to 1000"):
        hd.estimate(hd.load_model("growth"), {"mean(c)": 1}, "gmm", {"rho": (0.5, 0, 1)}, lags=10**12)
