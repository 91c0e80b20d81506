"""Each way of writing a floor on x gives the same constraint."""

import pytest

from hpcdsge.model.constraints import constraints_of
from hpcdsge.symbolic.evaluation import evaluate
from tests.support.closed_forms import model_from


@pytest.mark.parametrize(
    "equations",
    [
        "x = max(0.5, w); mu = x - w;",
        "x = -min(-w, -0.5); mu = x - w;",
        "min(mu, x - 0.5) = 0; x = w + mu;",
        "0 = max(0.5 - x, -mu); x = w + mu;",
        "[mcp='x > 0.5'] mu = 0; x = w + mu;",
        "[mcp='mu > 0'] x - 0.5 = 0; x = w + mu;",
        "[mcp='x > 0.5'] x = w(+1); mu = x - w;",
    ],
)
def test_the_slack_is_the_distance_to_the_floor(equations):
    model = model_from(
        f"var x w mu; varexo e; model; {equations} w = 0.5*w(-1) + 1 + e; end;"
        "steady_state_model; x = 2; w = 2; mu = 0; end;"
    )
    (constraint,) = constraints_of(model)
    assert evaluate([constraint.slack], model.steady_value) == pytest.approx([1.5])


@pytest.mark.parametrize(
    "equation",
    [
        "min(mu, x - 0.5) = 0;",
        "[mcp='x > 0.5'] mu = 0;",
        "[mcp='mu > 0'] x - 0.5 = 0;",
        "[mcp='mu > 0'] x = 0.5;",
    ],
)
def test_the_slack_is_zero_where_the_floor_binds_in_the_steady_state(equation):
    model = model_from(
        f"var x w mu; varexo e; model; {equation} x = w + mu; w = 0.5*w(-1) + e; end;"
        "steady_state_model; x = 0.5; w = 0; mu = 0.5; end;"
    )
    (constraint,) = constraints_of(model)
    assert evaluate([constraint.slack, constraint.complement], model.steady_value) == pytest.approx([0, 0.5])


@pytest.mark.parametrize(
    ("equations", "steady", "slack"),
    [
        ("[mcp='x > 0'] k + 1 = 0; 1/c = 0.9/c(+1) + x; c + k = k(-1) + exp(e);", "k = -1; x = 0.1;", 0),
        ("[mcp='x < 0'] -1 - k = 0; 1/c = 0.9/c(+1) - x; c + k = k(-1) + exp(e);", "k = -1; x = -0.1;", 0),
        ("[mcp='x > 0'] 1 = c; c = 0.5*c(+1) + exp(e)/k; k = 0.9*k(-1) + x;", "k = 2; x = 0.2;", 0.2),
        ("[mcp='x > 0'] x = k; c = 0.5*c(+1) + x; k = 0.5 + e;", "k = 0.5; x = 0.5;", 0.5),
    ],
    ids=["multiplier", "negative multiplier", "investment", "interest rate"],
)
def test_a_tag_may_bound_a_multiplier_or_a_quantity(equations, steady, slack):
    model = model_from(
        f"var c k x; varexo e; model; {equations} end; steady_state_model; c = 1; {steady} end;"
    )
    (constraint,) = constraints_of(model)
    assert evaluate([constraint.slack], model.steady_value) == pytest.approx([slack])
