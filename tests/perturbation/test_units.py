"""Neither odd units nor derivatives that are rounding noise may change a solution."""

import numpy as np
import pytest

import hpcdsge as hd
from hpcdsge.errors import ComputationError
from hpcdsge.numerics.refinement import LinearModel
from hpcdsge.numerics.saddle_path import saddle_path
from tests.support.closed_forms import model_from

ECONOMY = """
var c{j} k{j} z{j}; varexo e{j};
model;
1/c{j} = 0.95/c{j}(+1)*(0.3*exp(z{j}(+1))*k{j}^(-0.7) + 0.9);
c{j} + k{j} = exp(z{j})*k{j}(-1)^0.3 + 0.9*k{j}(-1) + link*(k{other}(-1) + c{other}(+1));
z{j} = 0.{j}*z{j}(-1) + e{j};
end;
initval; c{j} = 1; k{j} = 2; end;
shocks; var e{j}; stderr 0.01; end;
"""


@pytest.mark.parametrize("link", [1e-12, 1e-17, 1e-32])
@pytest.mark.parametrize("order", [1, 2])
def test_economies_with_negligible_links_behave_as_if_they_had_none(link, order):
    text = "parameters link; link = 0;" + "".join(
        ECONOMY.format(j=j, other=max(j - 1, 1)) for j in range(1, 5)
    )
    linked, apart = (
        hd.solve(model_from(text, parameters={"link": size}), "perturbation", order=order).rules.policy
        for size in (link, 0)
    )
    assert linked == pytest.approx(apart, abs=1e-10)


def asset(feedback):
    """p = d + 0.9 p' and d' = 0.5 d + feedback p. So p = P d, where 0.9 feedback P² - 0.55 P + 1 = 0."""
    return LinearModel(*(np.array([[x]]) for x in (-1.0, 1.0, -0.9, 0.5, feedback)))


def test_a_rough_solution_is_corrected():
    policy, _ = asset(0.01).solution(np.array([[1.5]]))
    assert policy[0, 0] == pytest.approx(min(np.roots([0.009, -0.55, 1])), rel=1e-12)


def test_a_solution_that_cannot_be_corrected_is_refused():
    with pytest.raises(ComputationError):
        asset(0.1).solution(np.array([[1.5]]))


@pytest.mark.filterwarnings("ignore:rounding may spoil")
def test_a_price_of_the_gap_between_two_large_stocks_is_accurate():
    """The gap x - 1.7 y is an AR(1) with root 0.5, so p = gap²/(1 - 0.9/4) plus a constant."""
    model = model_from(
        """
        var x y p; varexo e;
        model;
        x = (0.5 + 1.7*3141.59)*(x(-1) - 1.7*y(-1)) + e + 1e-30*p;
        y = 3141.59*(x(-1) - 1.7*y(-1)) + 1e-30*p;
        p = (x - 1.7*y)^2 + 0.9*p(+1);
        end;
        """
    )
    path = hd.simulate(hd.solve(model, "perturbation", order=2), shocks={"e": [1, 0, 0]})
    assert path["p"].values.ravel() == pytest.approx(0.25 ** np.arange(3) / (1 - 0.9 / 4), rel=1e-5)


@pytest.mark.parametrize("mix", [0.3, 0.7, 1.9, 3.1, 7.7])
def test_a_root_of_six_nines_is_stationary(mix):
    model = model_from(
        f"""
        var x y; varexo e u;
        model(linear);
        x + y = 0.999999*(x(-1) + y(-1)) + e;
        x - {mix}*y = 0.3*(x(-1) - {mix}*y(-1)) + u;
        end;
        shocks; var e = 1; end;
        """
    )
    std = hd.moments(hd.solve(model, "perturbation"))["std"].values
    assert std == pytest.approx(np.array([mix, 1]) / (1 + mix) / np.sqrt(1 - 0.999999**2), rel=1e-6)


def test_the_roots_are_found_in_any_units():
    """V x' = diag(roots) V x for a sparse V, with some equations and variables in extreme units."""
    random = np.random.default_rng(0)
    for _ in range(100):
        vectors = np.eye(8) + 0.3 * random.normal(size=(8, 8)) * (random.random((8, 8)) < 0.2)
        today = -np.diag([0.2, 0.4, 0.6, 0.8, 1.2, 1.5, 2, 3]) @ vectors
        rows, units = 10 ** (random.uniform(-40, 40, (2, 8)) * (random.random((2, 8)) < 0.3))
        path = saddle_path(rows[:, None] * vectors * units, rows[:, None] * today * units, 4)
        assert path.verdict == "unique"
        assert np.sort(np.abs(path.eigenvalues)) == pytest.approx([0.2, 0.4, 0.6, 0.8, 1.2, 1.5, 2, 3])
