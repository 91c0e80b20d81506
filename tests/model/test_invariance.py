"""No result or verdict depends on the units of variables and equations, or on their order."""

from functools import cache

import numpy as np
import pytest

import hpcdsge as hd
from hpcdsge.errors import StabilityError
from hpcdsge.model.linearisation import first_order
from tests.support.rescaling import BUSINESS_CYCLE, GROWTH, LINEAR, MONETARY, chain

ECONOMIES = {"business cycle": BUSINESS_CYCLE, "monetary": MONETARY, "growth": GROWTH, "linear": LINEAR}


@cache
def written(economy, seed=None, digits=0):
    return ECONOMIES[economy].model(seed, digits)


def path_of(solution, units):
    shocks = solution.model.shocks
    impulses = {name: [2 * std, -std, 0, 0] for name, std in zip(shocks.names, shocks.std, strict=True)}
    path = hd.simulate(solution, shocks=impulses)
    return np.array([path[name].values.ravel() / unit for name, unit in units.items()])


@cache
def local_results(*which):
    model, units = written(*which)
    names, scales = list(units), np.array([*units.values()])
    results = [[model.steady_state[name] for name in names] / scales]
    for order in (1, 2, 3):
        solution = hd.solve(model, "perturbation", order=order)
        table = hd.moments(solution, variables=names)
        results += [path_of(solution, units), table["mean"].values / scales, table["std"].values / scales]
        results += [table["corr"].values, table["autocorr"].values]
    return results


@pytest.mark.parametrize("economy", ["business cycle", "monetary", "linear"])
@pytest.mark.parametrize(("seed", "digits"), [(0, 0), (1, 15), (2, 15), (4, 40), (5, 40)])
def test_steady_states_perturbations_and_moments(economy, seed, digits):
    for found, expected in zip(local_results(economy, seed, digits), local_results(economy), strict=True):
        np.testing.assert_allclose(found, expected, rtol=1e-7, atol=1e-9)


@pytest.mark.parametrize("seed", range(4))
def test_the_verdict_turns_at_the_taylor_principle(seed):
    model, _ = written("monetary", seed + 2, 15 if seed < 2 else 40)
    first_order(model.with_parameters({"response": 1.001}))
    with pytest.raises(StabilityError, match=r"(?s)indeterminacy.*response, in eq4, is above 1;"):
        first_order(model.with_parameters({"response": 0.999}))


@pytest.mark.parametrize(
    ("economy", "method"), [("monetary", "eigen"), ("linear", "eigen"), ("growth", "chebyshev")]
)
def test_methods_that_solve_the_nonlinear_equations(economy, method):
    models = (written(economy), written(economy, 1, 6), written(economy, 2, 15))
    expected, *others = (path_of(hd.solve(model, method), units) for model, units in models)
    for found in others:
        np.testing.assert_allclose(found, expected, rtol=1e-7, atol=1e-9)


@pytest.mark.parametrize(
    ("link", "weights"),
    [("0.9*{1} + 0.1*{2}", (0, 0.9, 0, 0.1)), ("0.9*{0}(-1) + 0.1*{1}", (0.9, 0.1, 0, 0))],
)
def test_a_long_chain_agrees_with_its_recursion(link, weights):
    """In the second chain a root of 0.9 repeats 38 times, and rounding would scatter it past 1."""
    x = np.zeros((40, 201))
    x[:2, 1:] = 0.5 ** np.arange(200)
    for i in range(2, 40):
        for t in range(1, 201):
            x[i, t] = np.dot(weights, [x[i, t - 1], x[i - 1, t], x[i - 1, t - 1], x[i - 2, t]])
    model, units = chain(40, link).model(seed=0, digits=8)
    assert model.steady_state["y39"] / units["y39"] == pytest.approx(2)
    linear = first_order(model)
    impact = linear.policy[model.variables.index("y39")] @ linear.impact[:, 0]
    assert impact / units["y39"] == pytest.approx(x[-1, 1:] @ 0.5 ** np.arange(200), rel=1e-9, abs=0)
    assert set(np.abs(linear.eigenvalues).round(12)) <= {0, 0.5, 0.9, 2, np.inf}


def test_a_long_ring_with_one_weak_link_is_stable():
    """Its slowest root solves ((z − 0.9)/(0.1 z))⁵⁸ = 1e-9 g(z), where the two ends' gain g is about 4."""
    economy = chain(60, "0.9*{0}(-1) + 0.1*{1}")
    economy.equations[0] += " + 1e-9*y59"
    moduli = np.abs(first_order(economy.model()[0]).eigenvalues)
    assert moduli[moduli < 1].max() == pytest.approx(0.9 / (1 - 0.1 * (1e-9 / 0.25) ** (1 / 58)), abs=1e-4)
