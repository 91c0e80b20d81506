"""How the reward and the discount are written, and whether they are the model's."""

import numpy as np
import pytest

import hpcdsge as hd
from tests.support.closed_forms import model_from
from tests.support.linear import in_units

RECURSIVE = """
var c k v s z; varexo e; parameters beta aversion; beta = 0.98; aversion = 10;
model;
v = (1 - beta)*log(c) + beta*log(s)/(1 - aversion); s = exp((1 - aversion)*v(+1));
[name='saving'] 1/c = beta*exp((1 - aversion)*v(+1))/s/c(+1)*(0.33*exp(z(+1))*k^-0.67 + 0.95);
c + k = exp(z)*k(-1)^0.33 + 0.95*k(-1); z = 0.9*z(-1) + e;
end;
steady_state_model;
k = (0.33/(1/beta - 0.95))^(1/0.67); c = k^0.33 - 0.05*k; v = log(c); s = exp((1 - aversion)*v); z = 0;
end;
shocks; var e; stderr 0.01; end;
"""
BORROWER = """
var c a mu y; varexo e;
model;
c^-2 = 0.95*1.03*c(+1)^-2 + mu; c + a = 1.03*a(-1) + exp(y); min(mu, a + 1) = 0; y = 0.8*y(-1) + e;
end;
steady_state_model; a = -1; c = 0.97; mu = (1 - 0.95*1.03)*c^-2; y = 0; end;
shocks; var e; stderr 0.1; end;
"""
# Output is a random walk, and everything is divided by it.
RANDOM_WALK = """
var c k g; varexo e;
model;
c^-2 = 0.98*exp(-2*g(+1))*c(+1)^-2*(0.33*(k/exp(g(+1)))^-0.67 + 0.9);
c + k = (k(-1)/exp(g))^0.33 + 0.9*k(-1)/exp(g); g = 0.005 + e;
end;
initval; c = 1.2; k = 3.6; g = 0.005; end;
shocks; var e; stderr 0.02; end;
"""


@pytest.mark.parametrize("nodes", [40, 200], ids=["one grid", "several"])
def test_a_constant_in_the_reward_moves_only_the_value(nodes):
    model, states = in_units(1000), {"k_lag": [3000, 4000], "z": 0.05}
    plain, shifted = (
        hd.solve(model, "vfi", reward=reward, discount=0.96, grid={"k_lag": nodes})
        for reward in ("c^-3/-3", "(c^-3 - 1)/-3")
    )
    np.testing.assert_allclose(shifted.policy(**states)["c"], plain.policy(**states)["c"], rtol=1e-12)
    np.testing.assert_allclose(shifted.value(**states) - 1 / 3 / 0.04, plain.value(**states), rtol=1e-4)


@pytest.mark.parametrize("unit", [1e-4, 1e4])
def test_units_change_nothing(unit):
    solutions = (hd.solve(in_units(own), "vfi", reward="c^-3/-3", discount=0.96) for own in (1, unit))
    usual, other = (s.policy(k_lag=3 * own, z=0.05)["c"] for s, own in zip(solutions, (1, unit), strict=True))
    assert other / unit == pytest.approx(usual, rel=1e-9)


def test_a_random_discount_gives_the_policy_of_perturbation():
    model, states = model_from(RANDOM_WALK), {"k_lag": 4.0, "g": 0.03}
    with pytest.raises(hd.InputError, match="date that factor today, and multiply the reward by it"):
        hd.solve(model, "vfi", reward="-1/c", discount="0.98*exp(-g(+1))")
    found = hd.solve(model, "vfi", reward="-exp(-g)/c", discount="0.98*exp(-g)").policy(**states)
    assert found == pytest.approx(hd.solve(model, "perturbation", order=6).policy(**states), rel=1e-7)


def test_recursive_preferences_are_not_passed_off_as_a_sum_of_rewards():
    with pytest.warns(hd.HpcdsgeWarning, match="seems not to match saving"):
        hd.solve(model_from(RECURSIVE), "vfi", reward="log(c)", discount="beta")


def test_a_wrong_reward_is_found_out_where_a_constraint_binds_in_the_steady_state():
    options = {"discount": 0.95, "grid": {"a_lag": 200, "y": 31}, "bounds": {"a_lag": (-1.02, 6)}}
    right = hd.solve(model_from(BORROWER), "vfi", reward="-1/c", **options)
    assert right.diagnostics["euler_error_mean"] < -3.3  # most of it is the multiplier's
    with pytest.warns(hd.HpcdsgeWarning) as caught:
        hd.solve(model_from(BORROWER), "vfi", reward="log(c)", **options)
    assert any("seems not to match" in str(warning.message) for warning in caught)
