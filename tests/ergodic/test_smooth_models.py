"""The method on the ergodic set against closed forms, another method, and residuals worked out here."""

from types import SimpleNamespace

import numpy as np
import pytest
from numpy.polynomial.hermite_e import hermegauss

import hpcdsge as hd
from tests.support.closed_forms import model_from
from tests.support.ergodic import assert_same_policy, visited

BURNSIDE = """
var v x; varexo e;
model;
v = 0.95*exp(-4*x(+1))*(1 + v(+1));
x = 0.6*0.02 + 0.4*x(-1) + e;
end;
steady_state_model; x = 0.02; v = 1/(exp(4*x)/0.95 - 1); end;
shocks; var e; stderr 0.03; end;
"""
CHAIN = """
var v g; varexo e;
//! chains.g.values = [0.02, -0.06, 0.03]
//! chains.g.transition = [[0.9, 0.02, 0.08], [0.5, 0.5, 0.0], [0.15, 0.05, 0.8]]
model; v = 0.95*exp(-2*g(+1))*(1 + v(+1)); g = 0.5*g(-1) + e; end;
steady_state_model; g = 0; v = 19; end;
shocks; var e; stderr 0.01; end;
"""


def test_growth_agrees_with_chebyshev(load, solved):
    solution = solved("growth", 1e-8)
    assert solution.method == "ergodic"
    assert_same_policy(solution, hd.solve(load("growth"), "chebyshev"), visited(solution), rtol=1e-8)


def test_full_depreciation_has_its_closed_form():
    solution = hd.solve(hd.load_model("brock_mirman", {"eta": 1, "delta": 1, "sigma": 0.1}), "ergodic")
    states = visited(solution)
    output = states["z"] * states["k_lag"] ** 0.36
    np.testing.assert_allclose(solution.policy(**states)["k"], 0.36 * 0.99 * output, rtol=1e-9)


def test_a_tree_has_burnsides_closed_form():
    """The risk is so large that the Taylor polynomial misses it, and the fit must do the work."""
    model, x, n = model_from(BURNSIDE), np.linspace(-0.06, 0.1, 9), np.arange(1, 2000)[:, None]
    loadings = (1 - 0.4**n) / 0.6
    exponents = -4 * (0.02 * n + 0.4 * loadings * (x - 0.02)) + 8 * 0.03**2 * np.cumsum(loadings**2, axis=0)
    exact = (0.95**n * np.exp(exponents)).sum(axis=0)
    assert abs(hd.solve(model, "perturbation", order=7).policy(x=x)["v"] / exact - 1).min() > 1e-4
    np.testing.assert_allclose(hd.solve(model, "ergodic").policy(x=x)["v"], exact, rtol=1e-6)


def test_a_tree_with_a_markov_chain_solves_its_linear_system():
    values = np.array([0.02, -0.06, 0.03])
    discounted = 0.95 * np.array([[0.9, 0.02, 0.08], [0.5, 0.5, 0], [0.15, 0.05, 0.8]]) * np.exp(-2 * values)
    exact = np.linalg.solve(np.eye(3) - discounted, discounted.sum(axis=1))
    np.testing.assert_allclose(hd.solve(model_from(CHAIN), "ergodic").policy(g=values)["v"], exact, rtol=1e-6)


@pytest.fixture(scope="module")
def medium(solved):
    """The solution, its parameters, and the states and variables at some points."""
    solution = solved("medium_nk", 1e-3)
    states = visited(solution, 24)
    today = SimpleNamespace(**{**states, **solution.policy(**states)})
    return solution, SimpleNamespace(**solution.model.parameters), today


def test_a_medium_models_static_equations_hold_exactly(medium):
    _, p, t = medium
    gap, used, growth = t.Pi / t.Pi_lag**p.index, t.u * t.k_lag, t.i / t.i_lag - 1
    rule = (t.Pi**p.phi_pi * (t.y / p.ybar) ** p.phi_y) ** (1 - p.smooth) * (t.y / t.y_lag) ** p.phi_dy
    for left, right in [
        (t.lam, np.exp(t.b) / (t.c - p.habit * t.c_lag)),
        (t.Piw, t.Pi * t.w / t.w_lag),
        (t.k, (1 - p.delta) * t.k_lag + np.exp(t.x) * (1 - p.kappa / 2 * growth**2) * t.i),
        (t.rk, p.rbar * (1 + p.util * (t.u - 1))),
        (t.reset, p.eps / (p.eps - 1) * t.num / t.den),
        (p.theta * gap ** (p.eps - 1) + (1 - p.theta) * t.reset ** (1 - p.eps), 1),
        (t.spread, (1 - p.theta) * t.reset**-p.eps + p.theta * gap**p.eps * t.spread_lag),
        (t.y * t.spread, np.exp(t.a) * used**p.alpha * t.h ** (1 - p.alpha)),
        (t.w * t.h, (1 - p.alpha) * t.mc * t.y * t.spread),
        (t.rk * used, p.alpha * t.mc * t.y * t.spread),
        (t.y, t.c + t.i + p.gbar * np.exp(t.g) + p.rbar * (t.u - 1 + p.util / 2 * (t.u - 1) ** 2) * t.k_lag),
        (p.beta * t.R, (p.beta * t.R_lag) ** p.smooth * rule * np.exp(t.m)),
    ]:
        np.testing.assert_allclose(left, right, rtol=1e-11, equal_nan=False)


def test_a_medium_models_euler_residuals_are_small(medium):
    solution, p, t = medium
    line, mass = hermegauss(3)
    nodes = np.indices([3] * 7).reshape(7, -1)
    weights = (mass / mass.sum())[nodes].prod(axis=0)
    states = {name: getattr(t, name[:-4]) for name in solution.model.states if name.endswith("_lag")}
    for name, std, index in zip("abxgmls", solution.model.shocks.std, nodes, strict=True):
        states[name] = getattr(p, f"rho_{name}") * getattr(t, name) + std * line[index, None]
    n = SimpleNamespace(**solution.policy(**states))
    discount, gap, now, then = p.beta * n.lam / t.lam, n.Pi / t.Pi**p.index, t.i / t.i_lag, n.i / t.i
    rent = n.rk * n.u - p.rbar * (n.u - 1 + p.util / 2 * (n.u - 1) ** 2)
    wages = p.costw * ((t.Piw - 1) * t.Piw - p.beta * (n.Piw - 1) * n.Piw) + (p.epsw - 1) * t.lam * t.w * t.h
    ratios = [
        discount * t.R / n.Pi,
        discount * (rent + (1 - p.delta) * n.q) / t.q,
        t.q * np.exp(t.x) * (1 - p.kappa / 2 * (now - 1) ** 2 - p.kappa * (now - 1) * now)
        + discount * n.q * np.exp(n.x) * p.kappa * (then - 1) * then**2,
        (t.lam * t.mc * np.exp(t.s) * t.y + p.beta * p.theta * gap**p.eps * n.num) / t.num,
        (t.lam * t.y + p.beta * p.theta * gap ** (p.eps - 1) * n.den) / t.den,
        wages / (p.epsw * p.chi * np.exp(t.b + t.l) * t.h**3),
    ]
    residuals = np.abs(weights @ np.array(ratios) - 1)
    assert residuals.mean(axis=1).max() < 2e-5
    assert residuals.max() < 2e-4


def test_a_yield_curve_leaves_the_core_alone_and_prices_every_bond(solved):
    solution = solved("yield_curve", 1e-6)
    core = model_from(
        """var c k z g; varexo e_z e_g;
        model;
        1 = 0.99*(c(+1)/c)^(-5)*(0.33*exp(z(+1))*k^(-0.67) + 0.975);
        c + k + 0.5*exp(g) = exp(z)*k(-1)^0.33 + 0.975*k(-1);
        z = 0.95*z(-1) + e_z; g = 0.9*g(-1) + e_g;
        end;
        initval; k = 28; c = 1.8; end;
        shocks; var e_z; stderr 0.01; var e_g; stderr 0.02; end;"""
    )
    states = visited(solution, 40)
    assert_same_policy(solution, hd.solve(core, "chebyshev"), states, ["c", "k"], rtol=1e-6)

    (line, mass), t = hermegauss(6), solution.policy(**states)
    z, g = 0.95 * t["z"] + 0.01 * line[:, None, None], 0.9 * t["g"] + 0.02 * line[:, None]
    n = {**solution.policy(k_lag=t["k"], z=z, g=g), "q0": 1}
    discount = np.outer(mass, mass)[..., None] / mass.sum() ** 2 * 0.99 * (n["c"] / t["c"]) ** -5
    for j in range(1, 41):
        np.testing.assert_allclose(t[f"q{j}"], (discount * n[f"q{j - 1}"]).sum(axis=(0, 1)), rtol=1e-6)
    np.testing.assert_allclose(t["slope"], np.log(t["q1"]) - np.log(t["q40"]) / 40, rtol=0, atol=1e-12)
