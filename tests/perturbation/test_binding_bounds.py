"""Steady states at which the bound of an mcp tag binds."""

import numpy as np
import pytest

import hpcdsge as hd
from hpcdsge.model.constraints import constraints_of
from hpcdsge.symbolic.printing import as_text
from tests.support.closed_forms import model_from

pytestmark = pytest.mark.filterwarnings("ignore:perturbation ignores the constraint")

SAVER = """
var c a y; varexo e; parameters limit; limit = -0.5;
model;
c + a = y + 1.02*a(-1);
[mcp='a > limit'] c^(-2) = 0.95*1.02*c(+1)^(-2);
log(y) = 0.7*log(y(-1)) + e;
end;
shocks; var e; stderr 0.1; end;
"""


@pytest.mark.parametrize(
    "steady",
    ["", "initval; y = 1; c = 1; a = 1; end;", "steady_state_model; a = limit; y = 1; c = 1 + 0.02*a; end;"],
)
@pytest.mark.parametrize("limit", [0, -0.5])
def test_an_impatient_saver_stays_at_the_limit_and_consumes_the_rest(steady, limit):
    model = model_from(SAVER + steady, parameters={"limit": limit})
    assert model.steady_state == pytest.approx({"c": 1 + 0.02 * limit, "a": limit, "y": 1})
    policy = hd.solve(model, "perturbation", order=2).policy(a_lag=0.3, y=1.1)
    assert (policy["a"], policy["c"]) == pytest.approx((limit, 1.1 + 1.02 * 0.3 - limit))


@pytest.mark.parametrize(("cap", "path"), [(3, [2.1, 2.05]), (2, [2.1, 2.05]), (1, [1, 1])])
def test_a_cap_binds_only_if_the_free_steady_state_is_above_it(cap, path):
    model = model_from(f"var x; varexo e; model; [mcp='x < {cap}'] x = 1 + 0.5*x(-1) + e; end;")
    simulated = hd.simulate(hd.solve(model, "perturbation"), shocks={"e": [0.1, 0]})
    assert np.ravel(simulated["x"]) == pytest.approx(path)


def test_a_limit_may_depend_on_the_past():
    model = model_from(SAVER.replace("a > limit", "a > limit*y(-1)"))
    policy = hd.solve(model, "perturbation").policy(a_lag=-0.5, y=1, y_lag=1.2)
    assert (model.steady_state["a"], policy["a"]) == pytest.approx((-0.5, -0.6))


def test_a_limit_on_a_predetermined_stock_is_on_the_one_chosen_today():
    text = SAVER.replace("c + a =", "c + a(+1) =").replace("a(-1)", "a") + "predetermined_variables a;"
    assert hd.solve(model_from(text), "perturbation").policy(a_lag=0.3, y=1)["a"] == pytest.approx(-0.5)


@pytest.mark.parametrize("kink", ["min(mu, a)", "min(a, mu)"])
def test_a_stock_at_zero_is_not_taken_for_the_multiplier(kink):
    text = SAVER.replace("[mcp='a > limit'] c^(-2) =", f"{kink} = 0; c^(-2) - mu =")
    model = model_from(f"var mu; {text} steady_state_model; a = 0; y = 1; c = 1; mu = 1 - 0.95*1.02; end;")
    (constraint,) = constraints_of(model)
    assert (as_text(constraint.slack), as_text(constraint.complement)) == ("a", "mu")
