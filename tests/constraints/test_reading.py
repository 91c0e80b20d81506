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


_SAVER = (
    "var c a mu; varexo e; model; c^-2 = 0.95*1.02*c(+1)^-2 + mu; c + a = 1.02*a(-1) + exp(e); {}; end;"
    "initval; c = 1; mu = 0.031; end;"
)
_INVESTOR = (
    "var c k i q; varexo e; model; q/c = 0.95/c(+1)*(0.3*k^-0.7 + 0.9*q(+1)); c + i = exp(e)*k(-1)^0.3;"
    "k = 0.9*k(-1) + i; {}; end; initval; k = 2.6; i = 0.26; c = 1.07; q = 1; end;"
)
_BANK = (
    "var y p r n; varexo e; model; y = y(+1) - r + p(+1) + 0.01 + e; p = 0.99*p(+1) + 0.1*y;"
    "n = 0.01 + 1.5*p; {}; end; initval; r = 0.01; n = 0.01; end;"
)


@pytest.mark.parametrize(
    ("text", "slack", "forms"),
    [
        (_SAVER, "a", "min(mu, a) = 0|[mcp='a > 0'] mu = 0|[mcp='mu > 0'] a = 0|[mcp='a > 0'] 2*mu*c = 0"),
        (_SAVER, "a", "0 = max(-a, -mu)|a = max(0, a - mu)|mu = max(0, mu - a)"),
        (_INVESTOR, "i - 0.2", "[mcp='i > 0.2'] 1 = q|[mcp='q < 1'] 0.2 = i|q = min(1, q + i - 0.2)"),
        (_INVESTOR, "i", "[mcp='i > 0'] 1 = q|min(1 - q, i) = 0|min(i, 1 - q) = 0"),
        (_BANK, "r", "r = max(0, n)|[mcp='r > 0'] r = n|min(r - n, r) = 0|[mcp='r > n'] r = 0"),
    ],
)
def test_every_form_has_the_same_steady_state_and_the_same_slack(text, slack, forms):
    models = [model_from(text.format(form)) for form in forms.split("|")]
    anywhere = dict(zip(models[0].variables, [0.3, 0.7, 1.9, 1.1], strict=False))
    for model in models:
        assert dict(model.steady_state) == pytest.approx(dict(models[0].steady_state), abs=1e-8)
        (constraint,) = constraints_of(model)
        found, wanted = evaluate(
            [constraint.slack, model.expression(slack, "slack")], lambda x: anywhere[x.name]
        )
        assert found == pytest.approx(wanted)
