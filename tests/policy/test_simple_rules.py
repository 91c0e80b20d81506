"""The search for the best simple rule."""

import numpy as np
import pytest

import hpcdsge as hd

# Saving is a share of output. With log utility and full depreciation the best share is alpha*beta.
SAVING = """var c k z; varexo e; parameters share; share = 0.2;
model; k = share*exp(z)*k(-1)^0.3; c = (1 - share)*exp(z)*k(-1)^0.3; z = 0.5*z(-1) + e; end;
steady_state_model; k = share^(1/0.7); c = (1 - share)*k^0.3; z = 0; end; shocks; var e; stderr 0.01; end;"""
TAYLOR = """var p x i u; varexo e; parameters phi; phi = 1.5;
model(linear); p = 0.99*p(+1) + 0.2*x + u; x = x(+1) - (i - p(+1)); i = phi*p; u = e; end;
shocks; var e = 1; end;"""


@pytest.mark.parametrize(("criterion", "best"), [("conditional", 0.27), ("unconditional", 0.3)])
def test_the_best_saving_rate_is_the_modified_golden_rule_or_the_golden_rule(load, criterion, best):
    preferences = {"reward": "log(c)", "discount": 0.9, "criterion": criterion}
    found = hd.optimal_rule(
        load(SAVING), {"share": (0.2, 0.1, 0.6)}, logs=True, precision=1e-4, **preferences
    )
    assert found["estimate"].item() == pytest.approx(best, rel=1e-3)
    assert found["welfare"] == found["candidate_welfare"].max() > found["welfare_at_start"]


def test_candidates_without_a_solution_are_counted(load):
    """p = u/(1 + 0.2 phi) and x = −phi p, so the loss is least at phi = 0.2/0.1."""
    found = hd.optimal_rule(load(TAYLOR), {"phi": (0.5, 0, 4)}, weights={"p": 1, "x": 0.1}, starts=2)
    assert (found["estimate"].item(), found["loss"]) == pytest.approx((2, 1 / 1.4), rel=1e-5)
    assert np.array_equal(found["candidate_loss"].isnull(), found["candidates"][:, 0] < 1)
    assert found.attrs["failures"] == f"{(found['candidates'] < 1).sum():d} with no unique stable solution"


def test_the_search_slides_along_the_edge_of_determinacy(load):
    """With i = phi p + psi x, the edge is phi = 1 − 0.05 psi, and x = −phi u/(1 + psi + 0.2 phi)."""
    model = load(TAYLOR.replace("phi; phi", "phi psi; psi = 0; phi").replace("phi*p", "phi*p + psi*x"))
    with pytest.warns(hd.HpcdsgeWarning, match="edge of determinacy"):
        found = hd.optimal_rule(
            model, {"phi": (1.1, 0, 4), "psi": (0.1, 0, 2)}, weights={"x": 1}, precision=1e-4, draws=0
        )
    assert found["estimate"].values == pytest.approx([0.9, 2], abs=2e-3)


def test_a_planners_loss_is_not_maximised(load):
    model = load(
        TAYLOR.replace("i = phi*p;", "")
        + "planner_objective p^2 + phi*x^2; ramsey_model(planner_discount=0.9);"
    )
    with pytest.raises(hd.InputError, match="a gain or a loss"):
        hd.optimal_rule(model, {"phi": (1, 0.5, 2)})


def test_an_optimum_that_is_none_draws_a_warning(load):
    model = load(TAYLOR)
    with pytest.warns(hd.HpcdsgeWarning, match="phi runs off"):
        hd.optimal_rule(model, {"phi": (2, 0, None)}, weights={"p": 1})
    with pytest.raises(
        hd.ComputationError, match=r"phi = 0.5 has no solution, nor have 8 others.*indeterminacy"
    ):
        hd.optimal_rule(model, {"phi": (0.5, 0, 0.9)}, weights={"x": 1})
