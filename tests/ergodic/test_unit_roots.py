"""A nominal unit root is divided out and multiplied back. A real one is refused."""

import re

import numpy as np
import pytest

import hpcdsge as hd
from tests.support.closed_forms import model_from
from tests.support.ergodic import visited

CAGAN = """
var p m g; varexo e;
model;
exp(m - p) = 0.3 + 0.7*exp(m(+1) - p(+1) - g(+1));
m = m(-1) + g;
g = e;
end;
steady_state_model; m = 0; p = 0; g = 0; end;
shocks; var e; stderr 0.05; end;
"""
IN_RATIOS = """
var c k h y lam P W z g; varexo e_z e_g;
model;
P*c = 1;
lam = 0.99*exp(-g(+1));
lam*P = 0.99*lam(+1)*P(+1)*(0.35*y(+1)/k + 0.975);
W = (W(-1)/exp(g))^0.5*(7.5*h/lam)^0.5;
W*h = 0.65*P*y;
y = exp(z)*k(-1)^0.35*h^0.65;
c + k = y + 0.975*k(-1);
z = 0.95*z(-1) + e_z;
g = 0.5*g(-1) + e_g;
end;
initval; c = 0.87; k = 11.6; h = 0.34; y = 1.16; lam = 0.99; P = 1.15; W = 2.55; end;
shocks; var e_z; stderr 0.007; var e_g; stderr 0.006; end;
"""


@pytest.mark.parametrize("factor", [1e-3, 50])
def test_the_solution_is_homogeneous_in_money(solved, factor):
    solution = solved("nominal_levels", 1e-7)
    assert solution.diagnostics["divided_by"] == "W_lag"
    assert solution.bounds.keys() == {"k_lag", "z", "g"}
    states = visited(solution)
    base = solution.policy(**states)
    scaled = solution.policy(**states | {name: factor * states[name] for name in ("M", "W_lag")})
    for name, values in base.items():
        degree = (name in ("M", "P", "W", "Q")) - (name == "lam")
        np.testing.assert_allclose(scaled[name], factor**degree * values, 1e-8, equal_nan=False, err_msg=name)


def test_it_agrees_with_the_model_divided_by_money_by_hand(solved):
    solution = solved("nominal_levels", 1e-7)
    states = visited(solution, periods=300)
    assert states["M"].std() > 0.1
    found, money_before = solution.policy(**states), states["M"] / np.exp(states["g"])
    expected = hd.solve(model_from(IN_RATIOS), "smolyak", level=3).policy(
        k_lag=states["k_lag"], W_lag=states["W_lag"] / money_before, z=states["z"], g=states["g"]
    )
    for name, degree in {"c": 0, "k": 0, "h": 0, "P": 1, "W": 1, "lam": -1}.items():
        np.testing.assert_allclose(found[name], expected[name] * found["M"] ** degree, 1e-6, equal_nan=False)


def test_a_price_level_in_logarithms_has_its_closed_form():
    solution = hd.solve(model_from(CAGAN), "global")
    money, growth = np.array([-30, 0, 2.0]), np.array([[-0.08], [0.1]])
    balances = 0.3 / (1 - 0.7 * np.exp(0.05**2 / 2))
    found = solution.policy(m=money, g=growth)["p"]
    np.testing.assert_allclose(found, money - np.log(balances) + 0 * growth, rtol=0, atol=1e-8)


@pytest.mark.parametrize("method", ["ergodic", "global"])
def test_a_real_unit_root_is_refused_with_its_variables(load, method):
    with pytest.raises(hd.InputError, match="a real unit root moves") as refusal:
        hd.solve(load("real_unit_root"), method)
    named = set(re.findall(r"\w+", str(refusal.value).partition(":")[0]))
    assert named & set(load("real_unit_root").variables) == {"c", "debt"}


@pytest.mark.parametrize("method", ["fem", "chebyshev", "smolyak", "pea"])
def test_the_other_methods_advise_global(method):
    with pytest.raises(hd.HpcdsgeError, match=r'has a unit root.*"global"'):
        hd.solve(model_from(CAGAN), method)
