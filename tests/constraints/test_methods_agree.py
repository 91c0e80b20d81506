"""Occasionally binding constraints under every global method."""

from functools import cache

import numpy as np
import pytest

import hpcdsge as hd

pytestmark = pytest.mark.xdist_group("constraints")


@cache
def solved(name, method):
    return hd.solve(hd.load_model(name), method)


@pytest.mark.parametrize("method", ["fem", "chebyshev", "smolyak", "vfi", "pea"])
def test_the_floor_and_its_multiplier_hold_at_every_state(method):
    solution = solved("irreversible_investment", method)
    paths = hd.simulate(solution, periods=500, replications=20, seed=1)
    gap = paths["i"].values - 0.975 * solution.model.steady_state["i"]
    assert np.abs(np.minimum(gap, paths["mu"].values)).max() < 1e-10
    assert 0.3 < (gap < 1e-10).mean() < 0.45


@pytest.mark.parametrize("method", ["fem", "chebyshev", "smolyak", "vfi"])
def test_grid_methods_are_accurate_and_agree_on_how_often_the_floor_binds(method):
    solution, other = solved("irreversible_investment", method), "fem" if method == "vfi" else "vfi"
    errors = hd.euler_errors(solution, points=500)
    assert errors["mean"] <= -4.5
    assert errors["ergodic_max"].max() <= -3
    expected = solved("irreversible_investment", other).diagnostics["share_binding"]
    assert solution.diagnostics["share_binding"] == pytest.approx(expected, abs=0.01)


@pytest.mark.parametrize("method", ["fem", "smolyak"])
def test_the_lower_bound_binds_in_one_quarter_of_twenty(method):
    solution = solved("nk_zlb", method)
    paths = hd.simulate(solution, periods=1000, replications=40, seed=1)
    np.testing.assert_allclose(paths["r"], np.maximum(1, paths["notional"]), rtol=1e-14)
    assert 0.04 < (paths["r"] == 1).mean() < 0.06
    assert solution.diagnostics["euler_error_mean"] <= -4


@pytest.mark.parametrize(
    ("method", "options"), [("fem", {"grid": {"d": 15, "z": 3}}), ("smolyak", {"level": {"d": 4, "z": 1}})]
)
def test_with_large_shocks_the_error_says_that_no_equilibrium_was_found(method, options):
    model = hd.load_model("nk_zlb", parameters={"sigma_d": 0.008, "sigma_z": 0})
    with pytest.raises(hd.ComputationError, match="no equilibrium was found"):
        hd.solve(model, method, **options)
