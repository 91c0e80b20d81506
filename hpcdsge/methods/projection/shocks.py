"""The rule by which a projection method takes expectations."""

import numpy as np

from hpcdsge.analysis.integration import Rule
from hpcdsge.model.model import Model

_MOST_NODES = 4000
# Far nodes add nothing to an integral, but ask for the solution where it may not exist.
_NEGLIGIBLE, _NEGLIGIBLE_BESIDE_A_KINK = 1e-15, 1e-6


def moving_shocks(model: Model) -> int:
    return int(np.count_nonzero(np.diag(model.shocks.factor)))


def rule_of(model: Model, count: int, has_kinks: bool) -> Rule:
    """Gauss's rule with `count` nodes for each shock, less those of no weight."""
    innovations, weights = model.shocks.quadrature(count, _MOST_NODES)
    negligible = _NEGLIGIBLE_BESIDE_A_KINK if has_kinks else _NEGLIGIBLE
    is_kept = np.abs(weights) > (negligible if model.shocks.is_gaussian else 0)
    return Rule(innovations[is_kept], weights[is_kept] / weights[is_kept].sum())
