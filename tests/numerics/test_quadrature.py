"""The choice of a quadrature rule for each purpose."""

import numpy as np
import pytest

from hpcdsge.simulation.quadrature import _BY_PURPOSE, quadrature_for
from tests.support.closed_forms import model_from


def model_with(shocks, outcome="z"):
    """With one more shock, `idle`, that has no variance."""
    names = [f"e{i}" for i in range(shocks)]
    sizes = "".join(f"var {name}; stderr {i + 1};" for i, name in enumerate(names))
    return model_from(
        f"var y z; varexo idle {' '.join(names)}; model; z = 0.5*z(-1) + idle + {' + '.join(names)};"
        f"y = 0.5*y(+1) + {outcome}; end; shocks; {sizes} end;"
    )


@pytest.mark.parametrize("outcome", ["z", "max(z, -1)"])
@pytest.mark.parametrize("shocks", [1, 2, 6])
def test_every_rule_has_the_mean_and_covariance_of_the_shocks(shocks, outcome):
    model = model_with(shocks, outcome)
    for purpose in _BY_PURPOSE:
        nodes, weights, *_ = quadrature_for(purpose, model)
        assert weights.sum() == pytest.approx(1, abs=1e-12)
        np.testing.assert_allclose(weights @ nodes, 0, atol=1e-12)
        # Beside a kink, a projection drops the farthest nodes.
        np.testing.assert_allclose((nodes.T * weights) @ nodes, model.shocks.covariance, 1e-3, 1e-12)


@pytest.mark.parametrize(
    ("shocks", "kind", "nodes"),
    [(1, None, 7), (3, None, 27), (4, None, 33), (6, None, 12), (2, 4, 16), (6, "degree 5", 73)],
)
def test_a_projection_turns_to_monomial_rules_as_shocks_multiply(shocks, kind, nodes):
    assert len(quadrature_for("projection", model_with(shocks), kind).weights) == nodes
