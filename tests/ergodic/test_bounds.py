"""Occasionally binding constraints, against finite elements and in each way of writing them."""

import re

import numpy as np
import pytest

import hpcdsge as hd
from tests.support.closed_forms import model_from
from tests.support.ergodic import assert_same_policy, visited
from tests.support.forward_models import IRREVERSIBLE


def test_the_lower_bound_agrees_with_finite_elements(load, solved):
    solution, elements = solved("nk_zlb", 2e-4), hd.solve(load("nk_zlb"), "fem")
    states = visited(solution, 1000, 30)
    assert_same_policy(solution, elements, states, ["c", "infl", "r"], rtol=1e-3)
    found = solution.policy(**states)
    np.testing.assert_allclose(found["r"], np.maximum(found["notional"], 1), rtol=1e-13)
    assert (found["notional"] < 1).mean() > 0.03
    shares = [each.diagnostics["share_binding"] for each in (solution, elements)]
    assert shares[0] == pytest.approx(shares[1], abs=0.015)


@pytest.mark.parametrize("form", ["tag", "inside min"])
def test_a_bound_on_an_euler_equation_agrees_with_a_multiplier(form):
    plain, other = (
        hd.solve(model_from(IRREVERSIBLE[each]), "ergodic", tolerance=1e-3) for each in ("multiplier", form)
    )
    states = visited(plain)
    assert_same_policy(other, plain, states, ["c", "k"], rtol=1e-4)
    assert_same_policy(other, plain, states, ["mu"], rtol=0.01, atol=1e-4)
    found = other.policy(**states)
    slack = found["i"] - other.model.parameters["floor"]
    assert 0.2 < (slack < 1e-10).mean() < 0.6
    assert slack.min() > -1e-12


def test_max_agrees_with_a_tag_on_an_euler_equation():
    """The value of an option to stop, which is the greater of its payoff and its discounted value."""
    text = """var v z; varexo e; model; {} z = 0.8*z(-1) + e; end;
        initval; v = 1; end; shocks; var e; stderr 0.02; end;"""
    waiting = "0.1*exp(z) + 0.9*v(+1)"
    z = np.linspace(-0.25, 0.25, 501)
    odds = np.exp(-(((z - 0.8 * z[:, None]) / 0.02) ** 2) / 2)
    value = np.ones(len(z))
    for _ in range(300):
        value = np.maximum(0.99, 0.1 * np.exp(z) + 0.9 * odds @ value / odds.sum(axis=1))
    inner = slice(150, 351, 10)
    assert value[inner].min() == 0.99
    for equation in (f"v = max(0.99, {waiting});", f"[mcp='v > 0.99'] v = {waiting};"):
        solution = hd.solve(model_from(text.format(equation)), "ergodic", tolerance=1e-3)
        np.testing.assert_allclose(solution.policy(z=z[inner])["v"], value[inner], rtol=1e-4)


def test_a_model_with_no_equilibrium_is_told_from_a_failure():
    """The solutions by finite elements end between 76% and 80% of this size of the shocks to patience."""
    with pytest.raises(hd.ComputationError, match="the model has no equilibrium") as failure:
        hd.solve(hd.load_model("nk_zlb", {"sigma_d": 0.005}), "ergodic", tolerance=1e-2)
    assert 72 <= int(re.search(r"turns back at about (\d+)%", str(failure.value))[1]) <= 85
