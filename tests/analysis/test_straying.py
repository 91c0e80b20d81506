"""Paths outside the model's domain, or outside a solution's bounds, draw a warning that says where."""

import numpy as np
import pytest

import hpcdsge as hd
from tests.support.closed_forms import brock_mirman, model_from

BOX = {"k_lag": (0.1, 0.4), "z": (-0.6, 0.6)}


@pytest.mark.parametrize("order", [1, 3])
@pytest.mark.parametrize(
    ("analysis", "options"),
    [
        ("simulate", {"periods": 300}),
        ("moments", {"simulate": True, "replications": 4, "periods": 200}),
        ("densities", {"replications": 4}),
        ("irf", {"size": -8, "periods": 5}),
    ],
)
def test_an_expansion_in_levels_takes_capital_below_zero(analysis, options, order):
    solution = hd.solve(brock_mirman(sigma=0.5).model, "perturbation", order=order)
    with pytest.warns(hd.HpcdsgeWarning, match="a pole of it: .*k is negative in .* of periods"):
        hd.analyse(solution, analysis, **options)


def test_the_same_expansion_in_logarithms_stays_inside():
    solution = hd.solve(brock_mirman(sigma=0.5).model, "perturbation", logs=True)
    assert hd.simulate(solution, periods=300)["k"].min() > 0


def test_the_domain_may_end_at_an_expression_of_two_dates():
    model = model_from("""var c mu h leisure; varexo e; model; c = 0.5 + 0.5*c(-1) + e;
        mu = (c - 0.9*c(-1))^-2; h = 0.5*c; leisure = log(1 - h); end;
        initval; c = 1; mu = 100; h = 0.5; end; shocks; var e; stderr 0.001; end;""")
    solution = hd.solve(model, "perturbation")
    assert np.isfinite(hd.simulate(solution, shocks={"e": [-0.09, 0]})["mu"]).all()
    with pytest.warns(hd.HpcdsgeWarning, match=r"c - 0.9\*c\(-1\) is negative in 50% of periods"):
        hd.simulate(solution, shocks={"e": [0, -0.11]})
    with pytest.warns(hd.HpcdsgeWarning, match="1 - h is negative"):
        hd.simulate(solution, shocks={"e": [1.1]})


@pytest.mark.parametrize(
    ("analysis", "options", "reached"),
    [
        ("simulate", {"start": {"k_lag": 0.01}, "periods": 2000}, "k_lag to 0.01"),
        ("simulate", {"shocks": {"e": [0, 0.65]}}, "z to 0.65"),
        ("expectations", {"shocks": {"e": [0.65]}}, "z to 0.65"),
        ("irf", {"size": 13, "start": "steady_state", "replications": 2}, "z to 0.65"),
        ("irf", {"start": {"k_lag": 0.5}, "replications": 2}, "k_lag to 0.5"),
        ("decision_rules", {"box": {"k_lag": (0.05, 0.3)}}, "k_lag to 0.05"),
        ("decision_rules", {"at": {"z": -1}}, "z to -1"),
    ],
)
def test_what_the_user_gives_may_lie_beyond_the_bounds(analysis, options, reached):
    with pytest.warns(hd.HpcdsgeWarning, match=rf"{reached} \(bounds .* only extrapolated"):
        hd.analyse(brock_mirman(box=BOX), analysis, **options)


def test_random_paths_and_policies_beyond_the_bounds():
    solution = brock_mirman(box=BOX)
    hd.simulate(solution, start={"k_lag": 0.1})
    solution.policy(k_lag=0.09, z=0)
    with pytest.warns(hd.HpcdsgeWarning, match="k_lag to 0.01"):
        solution.policy(k_lag=[0.01, 0.2], z=0)
    with pytest.warns(hd.HpcdsgeWarning, match=r"in \d+% of periods the paths take z beyond"):
        hd.moments(brock_mirman(box=BOX | {"z": (-0.1, 0.1)}), replications=4, periods=200)
