"""Constraints on a normal AR(1) process, for which everything has a closed form."""

import numpy as np
import pytest
from scipy import stats

import hpcdsge as hd
from hpcdsge.simulation.accuracy import assess
from hpcdsge.simulation.quadrature import Quadrature, dense_rule
from hpcdsge.simulation.residuals import errors_at
from tests.support.closed_forms import FormulaSolution, model_from

RHO, STD = 0.6, 0.1  # of z, whose innovations have 0.08
NORMAL = stats.norm(0, STD)


def solved(equations, rule, steady="r = 1; m = 0;"):
    model = model_from(f"""
        var r m a b z; varexo u v e;
        model; {equations} a = 0.5*a(-1) + u; b = 0.5*b(-1) + v; z = {RHO}*z(-1) + e; end;
        steady_state_model; {steady} a = 0; b = 0; z = 0; end;
        shocks; var u = 0.01; var e; stderr 0.08; end;""")
    return FormulaSolution(
        model,
        lambda z, **_: rule(z),
        lambda a, b, z, **_: {"a": a / 2, "b": b / 2, "z": RHO * z},
        lambda states, shocks: {name: states[name] + e for name, e in zip("abz", shocks, strict=True)},
    )


def floor(z):
    return {"r": np.maximum(0.9, 1 + z), "m": np.maximum(0, -0.1 - z)}


FORMS = [
    "[name='floor'] r = max(0.9, 1 + z); m = r - 1 - z;",
    "[name='floor'] min(m, r - 0.9) = 0; r = 1 + z + m;",
    "[name='floor', mcp='r > 0.9'] r = 1 + z; m = r - 1 - z;",
]


@pytest.mark.parametrize("equations", FORMS)
def test_how_often_for_how_long_and_where_a_floor_binds(equations):
    result = hd.analyse(solved(equations, floor), "constraints", periods=2000).sel(constraint="floor")
    share = NORMAL.cdf(-0.1)
    twice = stats.multivariate_normal([0, 0], [[1, RHO], [RHO, 1]]).cdf([-1, -1])
    assert result["share_binding"] == pytest.approx(share, abs=0.003)
    assert result["mean_spell"] == pytest.approx(share / (share - twice), rel=0.02)
    below = -(STD**2) * NORMAL.pdf(-0.1) / share
    assert result["mean_state"].values == pytest.approx([0, 0, below], abs=0.003)
    assert result["share_violated"] == result["largest_violation"] == 0
    assert result["complementarity_error"] < 1e-15

    position, shares = (result[name].sel(state="z") for name in ("position", "share_by_state"))
    clear = np.abs(position + 0.1) > 0.015
    np.testing.assert_array_equal(shares[clear], position[clear] < -0.1)
    assert result["share_by_state"].sel(state="a")[8:16].values == pytest.approx(share, abs=0.01)
    assert result["region"].dims == ("a", "z")
    assert (result["region"] == (result["z"] < -0.1)).all()


def test_a_solution_that_ignores_the_floor_is_shown_to_break_it():
    with pytest.warns(hd.HpcdsgeWarning, match="perturbation ignores the constraint"):
        linear = hd.solve(solved(FORMS[1], floor).model, "perturbation")
    options = {"replications": 20, "periods": 100, "burn_in": 0}
    with pytest.warns(hd.HpcdsgeWarning, match="breaks the constraint 'floor'"):
        result = hd.analyse(linear, "constraints", **options)
    rate = hd.simulate(linear, **options)["r"]
    assert result["share_violated"] == result["share_binding"] == pytest.approx((rate < 0.9).mean().item())
    worst = pytest.approx(0.9 - rate.min().item())
    assert result["largest_violation"].item() == worst
    assert result["complementarity_error"].item() == worst
    errors = hd.euler_errors(linear, box={"z": (-0.2, 0.2)}, points=64)
    assert (errors["unit"].item(), errors["max"].item()) == ("relative violation", pytest.approx(-1))


def test_every_global_solution_records_the_share_of_each_constraint():
    band = solved(
        "[name='band'] r = max(0.9, min(1.2, 1 + z)); m = 0;",
        lambda z: {"r": np.clip(1 + z, 0.9, 1.2), "m": 0},
    )
    assess(band)
    shares = [NORMAL.cdf(-0.1), NORMAL.sf(0.2)]
    assert band.diagnostics["share_binding"] == pytest.approx(sum(shares), abs=0.015)
    listed = dict(part.split(": ") for part in band.diagnostics["shares_binding"].split("; "))
    assert list(listed) == ["band (1)", "band (2)"]
    assert [float(text[:-1]) / 100 for text in listed.values()] == pytest.approx(shares, abs=0.015)


def test_a_constraint_that_never_binds_has_no_spells():
    far = solved("r = max(-9, 1 + z); m = 0;", lambda z: {"r": 1 + z, "m": 0})
    result = hd.analyse(far, "constraints", replications=3, plane=["z"])
    assert result["share_binding"] == result["region"].max() == 0
    assert result["mean_spell"].isnull()


def test_a_model_without_constraints_is_refused():
    with pytest.raises(hd.InputError, match="no occasionally binding constraint"):
        hd.analyse(solved("r = 1 + z; m = 0;", floor), "constraints")


def option_value(strike):
    return stats.norm.pdf(strike) - strike * stats.norm.sf(strike)


def test_euler_errors_see_past_a_kink_that_misleads_gauss_hermite():
    def rule(z):
        return {"r": floor(z)["r"], "m": 0.9 + 0.08 * option_value((-0.1 - RHO * z) / 0.08)}

    exact = solved("r = max(0.9, 1 + z); m = r(+1);", rule, "r = 1; m = 1;")
    states = np.linspace([0, 0, -0.3], [0, 0, 0.1], 40).T
    gauss = Quadrature(*exact.model.shocks.quadrature(10))
    assert np.abs(errors_at(exact, states, nodes=gauss)).max() > 1e-3
    assert np.abs(errors_at(exact, states)).max() < 1e-8


@pytest.mark.parametrize(("dimensions", "tolerance"), [(1, 2e-4), (2, 2e-3), (5, 1e-2)])
def test_the_dense_rule_integrates_kinks(dimensions, tolerance):
    nodes, weights = dense_rule(dimensions)
    assert weights.min() > 0
    np.testing.assert_allclose((nodes.T * weights) @ nodes, np.eye(dimensions), atol=1e-12)
    strikes = np.linspace(-2.5, 2.5, 101)
    for direction in (np.eye(dimensions)[0], np.full(dimensions, dimensions**-0.5)):
        values = np.maximum(nodes @ direction - strikes[:, None], 0) @ weights
        np.testing.assert_allclose(values, option_value(strikes), atol=tolerance)


def test_a_bound_in_the_law_of_a_process_is_reported():
    """Wages may fall by only 1%. Written so, with no tag, they are an exogenous process."""
    model = model_from("""var w z q; varexo e;
        model; z = 0.8*z(-1) + 0.02*e; w = max(0.99*w(-1), exp(z)); q = 0.95*w(+1); end;
        initval; w = 1; q = 1; end; shocks; var e = 1; end;""")
    z, wage, shares = np.zeros(2000), np.ones(2000), []
    for draws in np.random.default_rng(0).standard_normal((200, 2000)):
        z = 0.8 * z + 0.02 * draws
        shares.append(np.mean(np.exp(z) < 0.99 * wage))
        wage = np.maximum(0.99 * wage, np.exp(z))
    found = hd.analyse(hd.solve(model, "chebyshev"), "constraints", replications=40)
    assert found["share_binding"].item() == pytest.approx(np.mean(shares[100:]), abs=0.02)
