"""The rule by which a projection method takes expectations."""

from collections.abc import Sequence

import numpy as np

from hpcdsge.analysis.integration import Rule
from hpcdsge.model.constraints import has_kinks
from hpcdsge.model.model import Model

_MOST_NODES, _BESIDE_A_KINK = 4000, (61, 13, 5, 3)
# Far nodes add nothing to an integral, but ask for the solution where it may not exist.
_NEGLIGIBLE, _NEGLIGIBLE_BESIDE_A_KINK = 1e-15, 1e-6


def moving_shocks(model: Model) -> int:
    return int(np.count_nonzero(np.diag(model.shocks.factor)))


def usual_nodes(model: Model, smooth: Sequence[int]) -> int:
    """For each shock. `smooth` has the number for one shock, two, and so on; a kink needs far more."""
    counts = _BESIDE_A_KINK if has_kinks(model.structure) and model.shocks.is_gaussian else smooth
    return counts[min(max(moving_shocks(model), 1), len(counts)) - 1]


def rule_of(model: Model, count: int, is_kinked: bool) -> Rule:
    """Gauss's rule with `count` nodes for each shock, less those of no weight."""
    innovations, weights = model.shocks.quadrature(count, _MOST_NODES)
    negligible = _NEGLIGIBLE_BESIDE_A_KINK if is_kinked else _NEGLIGIBLE
    is_kept = np.abs(weights) > (negligible if model.shocks.is_gaussian else 0)
    return Rule(innovations[is_kept], weights[is_kept] / weights[is_kept].sum())
