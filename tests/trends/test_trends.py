import numpy as np
import pytest

import hpcdsge as hd
from hpcdsge.model.reading import read_model

WALK = """var g s; varexo e; parameters mu; mu = 0.02;
model; g = mu + 0.1*e; s = 0.5*s(-1) + exp(g); end;
steady_state_model; g = mu; s = 2*exp(mu); end;
shocks; var e = 1; end;
"""


def walk(*lines):
    return hd.solve(read_model(WALK + "".join(f"//! {line}\n" for line in lines), "walk"), "perturbation")


@pytest.fixture(scope="module")
def uzawa():
    return hd.solve(hd.load_model("uzawa"), "eigen")


def test_uzawa_has_the_papers_balanced_path(uzawa):
    steady = uzawa.model.steady_state
    assert steady["gh"] == pytest.approx(1.003654, abs=5e-7)
    assert [steady["u"], steady["kh"], steady["ch"]] == pytest.approx([0.42020, 12.69553, 1.02489], abs=5e-6)
    path = hd.simulate(uzawa, periods=200, shocks={"e_theta": [0]})
    np.testing.assert_allclose(path["k"], steady["kh"] * steady["gh"] ** path.period, 1e-12)
    np.testing.assert_allclose(path["c_detrended"], steady["ch"], 1e-12)


@pytest.mark.parametrize("suffix", ["", "_detrended"])
def test_levels_solve_the_papers_equations_each_period(uzawa, suffix):
    """(51) and (52), or with the trend removed, (67) and (68)."""
    path, p = hd.simulate(uzawa, periods=400, seed=3), uzawa.model.parameters
    gamma = uzawa.model.steady_state["gh"] if suffix else 1
    c, k, h = (path[name + suffix].values for name in "ckh")
    u, theta, xi = (path[name].values for name in ("u", "theta", "xi"))
    k_lag, h_lag = np.append(uzawa.model.steady_state["kh"], k[:-1]), np.append(1, h[:-1])
    output = p["A"] * theta * k_lag ** p["alpha"] * (u * h_lag) ** (1 - p["alpha"])
    np.testing.assert_allclose(p["n"] * gamma * k, output + (1 - p["delta_k"]) * k_lag - c, 1e-12)
    np.testing.assert_allclose(gamma * h, (p["B"] * (1 - u) * xi + 1 - p["delta_h"]) * h_lag, 1e-12)


@pytest.mark.parametrize("shock", ["e_theta", "e_xi"])
def test_after_a_transitory_shock_ratios_return_and_levels_settle(uzawa, shock):
    path = hd.simulate(uzawa, periods=10_000, shocks={shock: [3.0]}).sel(period=slice(1000, None))
    for name, value in uzawa.model.steady_state.items():
        np.testing.assert_allclose(path[name], value, 1e-12)
    for name in ("h", "k", "c"):
        settled = path[f"{name}_detrended"].values
        assert np.ptp(settled) < 1e-11 * settled[0]
    assert abs(path["h_detrended"][-1] - 1) > 1e-4  # the shock's effect on the level is permanent


def test_responses_come_in_levels(uzawa):
    response = hd.irf(uzawa, "e_xi", periods=300, start="steady_state", replications=200)
    path = hd.simulate(uzawa, periods=300, shocks={"e_xi": [1.0]})
    np.testing.assert_allclose(response["h_detrended"], path["h_detrended"] - 1, 0.05)
    trend = uzawa.model.steady_state["gh"] ** response.period
    np.testing.assert_allclose(response["k"], response["k_detrended"] * trend, 1e-7)


def test_a_random_walk_with_drift_is_its_closed_form():
    solution = walk('trends.growth.a = "exp(g)"', "trends.start.a = 5", 'trends.levels.b = "s*a(-1)^2"')
    shocks = np.array([1.0, -2.0, 0.5])
    path = hd.simulate(solution, shocks={"e": shocks})
    np.testing.assert_allclose(path["a_detrended"], 5 * np.exp(0.1 * shocks.cumsum()))
    np.testing.assert_allclose(path["a"], 5 * np.exp((0.02 + 0.1 * shocks).cumsum()))
    np.testing.assert_allclose(path["b"], path["s"] * np.append(5, path["a"][:-1]) ** 2)


def test_trends_start_after_the_burn_in():
    paths = hd.simulate(walk('trends.growth.a = "exp(g)"'), periods=5, replications=3, burn_in=50)
    np.testing.assert_allclose(np.log(paths["a"]), paths["g"].cumsum("period"))


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ('trends.growth.b = "g - mu"', "must be the gross factor"),
        ('trends.growth.s = "exp(g)"', "'s' is already in use"),
        ('trends.growth.b = "exp(g(+1))"', r"uses g\(\+1\)"),
        ('trends.growth.b = "a"', "unknown name 'a'"),
        ('trends.levels.b = "s*a(-2)"', r"uses a\(-2\)"),
        ('trends.levels.a_detrended = "s"', "'a_detrended' is already in use"),
        ('trends.level.b = "s*a"', "did you mean 'levels'"),
        ("trends.start.b = 2", "unknown trend 'b'"),
        ("trends.start.a = 0", "greater than 0"),
    ],
)
def test_a_wrong_declaration_is_refused_with_its_line(line, cause):
    with pytest.raises(hd.InputError, match=f"line 6: .*{cause}"):
        hd.simulate(walk('trends.growth.a = "exp(g)"', line))
