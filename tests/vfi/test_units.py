"""Methods that work from a planner's problem or from simulations give the same answer in any units."""

import numpy as np
import pytest

import hpcdsge as hd
from tests.support.closed_forms import model_from

# Each has a variable that is zero in the steady state, and so does not show its own size.
ADDITIVE = """var c k z; varexo e; parameters s; s = 1;
    model; c^-2 = 0.96*c(+1)^-2*(0.9 + 0.3*(k/s)^-0.7);
    c + k = z + s*(k(-1)/s)^0.3 + 0.9*k(-1); z = 0.9*z(-1) + e; end;
    steady_state_model; k = s*(0.3/(1/0.96 - 0.9))^(1/0.7); c = s*(k/s)^0.3 - 0.1*k; z = 0; end;
    shocks; var e; stderr 0.02*s; end;"""
FLOOR = """var c k i mu z; varexo e; parameters s; s = 1;
    model; c^-2 - mu = 0.96*(c(+1)^-2*(0.9 + 0.3*exp(z(+1))*(k/s)^-0.7) - 0.9*mu(+1));
    c + i = s*exp(z)*(k(-1)/s)^0.3; k = i + 0.9*k(-1); min(mu, i - 0.975*steady_state(i)) = 0;
    z = 0.9*z(-1) + e; end;
    steady_state_model; k = s*(0.3/(1/0.96 - 0.9))^(1/0.7); i = 0.1*k; c = s*(k/s)^0.3 - i;
    mu = 0; z = 0; end;
    shocks; var e; stderr 0.013; end;"""
SAVER = """var c a y; varexo e; parameters s; s = 1;
    model; c + a = y + 1.02*a(-1); [mcp='a > 0'] c^-2 = 0.96*1.02*c(+1)^-2;
    log(y/s) = 0.7*log(y(-1)/s) + e; end;
    steady_state_model; y = s; c = s; a = 0; end; shocks; var e; stderr 0.05; end;"""
PLANNER = {"reward": "-1/c", "discount": 0.96}


@pytest.mark.parametrize(
    ("seed", "text", "method", "options"),
    [
        (0, ADDITIVE, "vfi", {**PLANNER, "grid": {"k_lag": 60, "z": 9}}),
        (1, ADDITIVE, "lq", PLANNER),
        (2, ADDITIVE, "pea", {"periods": 1000}),
        (3, FLOOR, "pea", {"periods": 1000}),
        (4, SAVER, "vfi", {**PLANNER, "grid": {"a_lag": 100, "y": 21}}),
    ],
    ids=range(5),
)
def test_paths_do_not_depend_on_units(seed, text, method, options):
    def consumption(scale):
        solution = hd.solve(model.with_parameters({"s": scale}), method, **options)
        start = {
            name: 1.05 * x for name, x in zip(model.states, solution.model.steady_state_point, strict=True)
        }
        return hd.simulate(solution, start=start)["c"].values / scale

    model = model_from(text)
    usual = consumption(1)
    for digits in np.random.default_rng(seed).uniform(10, 14, 2) * [-1, 1]:
        np.testing.assert_allclose(consumption(10**digits), usual, rtol=1e-6, equal_nan=False)
