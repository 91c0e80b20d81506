"""Economies far from their linearisation: high risk aversion, and a collateral limit that binds at rest."""

import numpy as np
import pytest

import hpcdsge as hd
from hpcdsge.errors import StabilityError
from hpcdsge.methods.bounds.box import first_box
from hpcdsge.simulation.quadrature import quadrature_for
from tests.support.closed_forms import model_from

# Recursive utility with a unit elasticity of substitution, in logarithms. The exact v is linear in x.
LONG_RUN_RISK = """var v ce x g rf; varexo e_x e_g; parameters b a; b = 0.998; a = 100;
model;
g = 0.0015 + x(-1) + e_g; x = 0.99*x(-1) + e_x; v = b*ce;
{equivalent};
exp(-rf) = b*exp(-g(+1) + (1 - a)*(v(+1) + g(+1) - ce));
end;
steady_state_model; x = 0; g = 0.0015; ce = g/(1 - b); v = b*ce; rf = g - log(b); end;
shocks; var e_x; stderr 0.00034; var e_g; stderr 0.0078; end;"""
AS_EXPONENTIALS = "exp((1 - a)*ce) = exp((1 - a)*(v(+1) + g(+1)))"
AS_POWERS = "exp(v(+1))^(1 - a)*exp(g(+1))^(1 - a) = exp(ce)^(1 - a)"

# Debt is limited by income, valued at the price of the good that is not traded.
SUDDEN_STOP = """var c b p mu y; varexo e;
model;
0.31*(0.31*c^-0.2 + 0.69)^4*c^-1.2 = 0.91*1.04*0.31*(0.31*c(+1)^-0.2 + 0.69)^4*c(+1)^-1.2 + mu;
p = 0.69/0.31*c^1.2; c + b = 1.04*b(-1) + exp(y); min(mu, b + 0.32*(exp(y) + p)) = 0; y = 0.5*y(-1) + e;
end;
initval; c = 0.96; b = -0.95; p = 2.1; mu = 0.02; end;
shocks; var e; stderr 0.02; end;"""


@pytest.mark.parametrize(("method", "equivalent"), [("chebyshev", AS_EXPONENTIALS), ("smolyak", AS_POWERS)])
def test_a_certainty_equivalent_whose_exponential_overflows(method, equivalent):
    solution = hd.solve(model_from(LONG_RUN_RISK.format(equivalent=equivalent)), method)
    x, slope = np.array([-0.005, 0, 0.005]), 0.998 / (1 - 0.99 * 0.998)
    exact = 499 * (0.0015 - 99 / 2 * (0.0078**2 + (slope * 0.00034) ** 2)) + slope * x
    np.testing.assert_allclose(solution.policy(x=x, g=0.0015)["v"], exact, rtol=1e-7)
    assert hd.euler_errors(solution, points=64)["ergodic_max"].max() < -7


def test_only_high_risk_aversion_gets_more_nodes_and_only_by_default():
    averse = model_from(LONG_RUN_RISK.format(equivalent=AS_EXPONENTIALS))
    assert len(quadrature_for("chebyshev", averse).weights) > 100
    assert len(quadrature_for("chebyshev", averse, 3).weights) == 9
    assert len(quadrature_for("chebyshev", averse.with_parameters({"a": 5})).weights) == 49


@pytest.mark.filterwarnings("ignore:the solution is inaccurate")
def test_a_collateral_limit_under_which_the_linearised_model_explodes():
    model = model_from(SUDDEN_STOP)
    with pytest.raises(StabilityError):
        hd.solve(model, "perturbation")
    solution = hd.solve(model, "fem", grid={"b_lag": 61, "y": 15}, quadrature_nodes=31)
    # From time iteration on 3601 × 61 points, with the limit found by bisection.
    found = solution.policy(b_lag=[-1.0, -0.95, -0.9], y=0.0)["c"]
    np.testing.assert_allclose(found, [0.94831, 0.98885, 1.01937], rtol=2e-3)
    assert solution.diagnostics["share_binding"] == pytest.approx(0.18, abs=0.02)


def test_the_first_box_of_a_more_patient_borrower_stays_near_the_limit():
    debt, _ = first_box(model_from(SUDDEN_STOP.replace("0.91", "0.94")), {})
    assert -1.05 < debt.low < -1 < debt.high < -0.4


def test_an_explosive_model_whose_constraint_is_slack_is_still_refused():
    model = model_from("var x y; varexo e; model; x = 1.1*x(-1) + y + e; y = max(-1, 0.5*y(+1)); end;")
    with pytest.raises(StabilityError, match="no stable solution"):
        hd.solve(model, "fem")
