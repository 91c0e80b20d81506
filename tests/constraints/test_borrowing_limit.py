"""A limit that binds in the steady state, so that the linearised economy says nothing of the bounds."""

import numpy as np
import pytest
from scipy.interpolate import CubicSpline

import hpcdsge as hd
from hpcdsge.methods.bounds.box import first_box
from tests.support.closed_forms import model_from

SAVER = """
var c a y; varexo e;
model;
c + a = y + 1.02*a(-1);
[mcp='a > 0'] c^-2 = 0.95*1.02*c(+1)^-2;
log(y) = 0.7*log(y(-1)) + e;
end;
initval; y = 1; c = 1; end;
shocks; var e; stderr 0.1; end;
//! methods.vfi.reward = "-1/c"
//! methods.vfi.discount = 0.95
"""
ASSETS, LOG_INCOMES = np.linspace(0, 4, 401), np.linspace(-0.8, 0.8, 161)


@pytest.fixture(scope="module")
def consumption():
    """By Carroll's endogenous grid, as (incomes, assets)."""
    incomes = np.exp(LOG_INCOMES)[:, None]
    odds = np.exp(-(((LOG_INCOMES - 0.7 * LOG_INCOMES[:, None]) / 0.1) ** 2) / 2)
    odds /= odds.sum(axis=1, keepdims=True)
    policy = cash = incomes + 1.02 * ASSETS
    for _ in range(150):
        today = (0.95 * 1.02 * odds @ policy**-2) ** -0.5
        policy = cash - [np.interp(held, c + ASSETS, ASSETS) for held, c in zip(cash, today, strict=True)]
    return policy


@pytest.mark.filterwarnings("ignore:the solution is inaccurate")
@pytest.mark.parametrize(
    ("method", "tolerance"), [("vfi", 3e-3), ("fem", 3e-3), ("chebyshev", 3e-3), ("smolyak", 1e-2)]
)
def test_consumption_matches_the_endogenous_grid_method(method, tolerance, consumption):
    solution = hd.solve(model_from(SAVER), method)
    low, high = solution.bounds["a_lag"]
    assert -0.1 < low <= 0
    assert high > 1.4
    log_incomes, columns = np.array([-0.2, 0, 0.2]), slice(0, 101, 20)
    found = solution.policy(a_lag=ASSETS[columns], y=np.exp(log_incomes)[:, None])["c"]
    np.testing.assert_allclose(
        found, CubicSpline(LOG_INCOMES, consumption[:, columns])(log_incomes), rtol=tolerance
    )


@pytest.mark.parametrize("method", ["fem", "chebyshev", "smolyak"])
def test_a_limit_that_moves_with_income(method):
    """Deaton's model as Guerrieri and Iacoviello (2015) write it, against the endogenous grid."""
    model = model_from(
        """var c b y mu; varexo e;
        model;
        c = y + b - 1.05*b(-1); min(mu, y - b) = 0; mu = 1/c - 0.945*1.05/c(+1); log(y) = 0.9*log(y(-1)) + e;
        end;
        steady_state_model; y = 1; b = 1; c = 0.95; mu = (1 - 0.945*1.05)/c; end;
        shocks; var e; stderr 0.0131; end;"""
    )
    logs, debts = np.linspace(-0.2, 0.2, 81), np.linspace(1.25, 0, 501)
    odds = np.exp(-(((logs - 0.9 * logs[:, None]) / 0.0131) ** 2) / 2)
    odds /= odds.sum(axis=1, keepdims=True)
    incomes = np.exp(logs)[:, None]
    cash = incomes - 1.05 * debts
    policy = cash + incomes
    for _ in range(150):
        today = 1 / (0.945 * 1.05 * odds @ (1 / policy))
        wanted = [np.interp(held, c - debts, debts) for held, c in zip(cash, today, strict=True)]
        policy = cash + np.minimum(wanted, incomes)
    rows, columns = slice(30, 51, 5), slice(96, 140, 8)
    found = hd.solve(model, method).policy(b_lag=debts[columns], y=incomes[rows])["c"]
    np.testing.assert_allclose(found, policy[rows, columns], rtol=3e-3)


def buffer_stock(limit):
    """Income is independent over time, `mu` is the limit's multiplier, and `s` is assets by another name."""
    return model_from(
        f"""var c a s mu; varexo e;
        model; c^-2 = 0.95*1.02*c(+1)^-2 + mu; c + a = 1.02*a(-1) + exp(e); s = 2*a; {limit}; end;
        steady_state_model; c = 1; a = 0; s = 0; mu = 1 - 0.95*1.02; end;
        shocks; var e; stderr 0.2; end;"""
    )


@pytest.mark.parametrize(
    "limit",
    [
        "min(mu, a) = 0",
        "[mcp='a > 0'] mu = 0",
        "[mcp='mu > 0'] 3*a = 0",
        "[mcp='s > 0'] mu = 0",
        "min(mu, 1.02*a(-1) + exp(e) - c) = 0",
    ],
)
def test_the_first_bounds_do_not_depend_on_how_the_limit_is_written(limit):
    """The assets whose interest and principal are worth five standard deviations of income."""
    assets, _ = first_box(buffer_stock(limit), {})
    assert (assets.low, assets.high) == pytest.approx((-0.15 / 1.02, 1 / 1.02))


def test_value_iteration_finds_a_buffer_stock():
    nodes, weights = np.polynomial.hermite_e.hermegauss(41)
    later = 1.02 * ASSETS + np.exp(0.2 * nodes)[:, None]
    cash, spent = ASSETS, ASSETS
    for _ in range(200):
        tomorrow = np.minimum(np.interp(later, cash, spent), later)
        spent = (0.95 * 1.02 * weights @ tomorrow**-2 / weights.sum()) ** -0.5
        cash = spent + ASSETS
    model = buffer_stock("[mcp='a > 0'] mu = 0")
    solution = hd.solve(model, "vfi", reward="-1/c", discount=0.95, grid={"a_lag": 200})
    found = solution.policy(a_lag=ASSETS[:101:20], e=0)["c"]
    np.testing.assert_allclose(found, np.interp(1.02 * ASSETS[:101:20] + 1, cash, spent), rtol=1e-3)
    assert solution.diagnostics["share_binding"] < 0.2
