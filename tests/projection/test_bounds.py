"""Ordinary models whose first box cannot be solved, or whose states are awkward."""

import numpy as np
import pytest

import hpcdsge as hd
from hpcdsge.errors import ConvergenceError
from hpcdsge.methods.bounds.box import first_box
from hpcdsge.simulation.ergodic import ergodic_states
from tests.support.closed_forms import model_from

# Investment is costly to change. Where it must fall by a third, its condition has no root.
STICKY_INVESTMENT = """var c k y n i q z; varexo e;
model;
# x = i/i(-1);
8*n*c = 0.67*y/n;
q = 0.99*c/c(+1)*(0.33*y(+1)/k + 0.975*q(+1));
1 = q*(1 - 1.25*(x - 1)^2 - 2.5*(x - 1)*x) + 0.99*c/c(+1)*q(+1)*2.5*(i(+1)/i - 1)*(i(+1)/i)^2;
y = exp(z)*k(-1)^0.33*n^0.67; c + i = y; k = 0.975*k(-1) + i*(1 - 1.25*(x - 1)^2); z = 0.95*z(-1) + e;
end;
initval; c = 0.8; k = 9; y = 1; n = 0.33; q = 1; i = 0.23; end;
shocks; var e; stderr 0.01; end;"""

# Debt is positive in the steady state and often negative, and the rate is a curved function of it.
OPEN_ECONOMY = """var c d r y; varexo e;
model;
d = (1 + r(-1))*d(-1) + c - y; c^-2 = (1 + r)/1.04*c(+1)^-2; r = 0.04 + 0.01*(exp(d - 0.1) - 1);
log(y) = 0.5*log(y(-1)) + e;
end;
steady_state_model; r = 0.04; d = 0.1; y = 1; c = 0.996; end;
shocks; var e; stderr 0.02; end;"""


def gap_from_perturbation(solution):
    local = hd.solve(solution.model, "perturbation", order=6)
    states = dict(zip(solution.model.states, ergodic_states(solution, 64), strict=True))
    return np.abs(solution.policy(**states)["c"] / local.policy(**states)["c"] - 1).mean()


@pytest.mark.parametrize(
    ("method", "options"), [("fem", {}), ("chebyshev", {"grid": {"k_lag": 7, "i_lag": 7, "z": 7}})]
)
def test_a_box_whose_corners_have_no_equilibrium_is_narrowed(method, options):
    solution = hd.solve(model_from(STICKY_INVESTMENT), method, **options)
    assert solution.bounds["k_lag"][1] < 1.3 * solution.model.steady_state["k"]
    assert gap_from_perturbation(solution) < 3e-5


@pytest.mark.parametrize(("method", "options"), [("chebyshev", {"tolerance": 1e-5}), ("smolyak", {})])
def test_debt_may_change_sign(method, options):
    solution = hd.solve(model_from(OPEN_ECONOMY), method, **options)
    assert solution.bounds["d_lag"][0] < -0.2
    assert gap_from_perturbation(solution) < 3e-6


def test_smolyak_follows_two_states_that_move_together_along_a_curve():
    model = model_from(
        """var t n w q z; varexo e;
        model;
        q = 0.4*t^-0.5; n = 0.965*n(-1) + q*t*(1 - n(-1)); w = 0.5*(exp(z) + 0.1*t) + 0.45;
        0.1/q = 0.997*(exp(z(+1)) - w(+1) + 0.0965/q(+1)); z = 0.97*z(-1) + e;
        end;
        initval; t = 0.8; n = 0.9; w = 0.98; q = 0.45; end; shocks; var e; stderr 0.004; end;"""
    )
    sparse, tensor = hd.solve(model, "smolyak"), hd.solve(model, "chebyshev")
    states = ergodic_states(tensor, 64)
    np.testing.assert_allclose(sparse.evaluate(states), tensor.evaluate(states), rtol=3e-5)


def test_an_endogenous_state_under_a_power_keeps_its_logarithm_through_a_definition():
    model = model_from(
        """var c k used z; varexo e;
        model;
        1/c = 0.96*0.3*exp(z(+1))*used(+1)^-0.7/c(+1); c + k = exp(z)*used^0.3; used = k(-1);
        z = 0.9*z(-1) + e;
        end;
        initval; k = 0.17; used = 0.17; c = 0.42; end; shocks; var e; stderr 0.2; end;"""
    )
    capital, _ = first_box(model, {})
    assert capital.is_log
    assert hd.solve(model, "chebyshev").policy(k_lag=0.05, z=0)["k"] == pytest.approx(0.288 * 0.05**0.3)


@pytest.mark.parametrize("method", ["fem", "chebyshev", "smolyak"])
def test_shocks_in_percent_are_named(method):
    with pytest.raises(ConvergenceError, match=r"'z' has a standard deviation of 3.2: .* in percent"):
        hd.solve(model_from(STICKY_INVESTMENT.replace("stderr 0.01", "stderr 1")), method)
