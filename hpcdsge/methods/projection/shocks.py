"""The rule by which a projection method takes expectations."""

import numpy as np

from hpcdsge.model.constraints import has_kinks
from hpcdsge.model.model import Model
from hpcdsge.simulation.quadrature import Quadrature

# Gauss's nodes for each of one shock, two, and so on. More shocks than these get a monomial rule.
_USUAL, _PRECISE, _BESIDE_A_KINK = (7, 5, 3), (10, 7, 5, 4), (61, 13, 5, 4)
_MOST_SHOCKS_AT_DEGREE_5, _MOST_NODES = 4, 4000
# Far nodes add nothing to an integral, but ask for the solution where it may not exist.
_NEGLIGIBLE, _NEGLIGIBLE_BESIDE_A_KINK = 1e-15, 1e-6


def rule_of(model: Model, nodes: int | None = None, is_precise: bool = False) -> Quadrature:
    """Gauss's product rule with `nodes` for each shock, less those of no weight; or the usual rule."""
    is_gaussian, is_kinked = model.shocks.is_gaussian, has_kinks(model.structure)
    usual = _BESIDE_A_KINK if is_kinked and is_gaussian else _PRECISE if is_precise else _USUAL
    shocks = _moving_shocks(model)
    if nodes is None and shocks > len(usual):
        return monomial_rule_of(model, 5 if shocks <= _MOST_SHOCKS_AT_DEGREE_5 or is_precise else 3)
    innovations, weights = model.shocks.quadrature(nodes or usual[max(shocks, 1) - 1], _MOST_NODES)
    negligible = _NEGLIGIBLE_BESIDE_A_KINK if is_kinked else _NEGLIGIBLE
    is_kept = np.abs(weights) > (negligible if is_gaussian else 0)
    return Quadrature(innovations[is_kept], weights[is_kept] / weights[is_kept].sum())


def monomial_rule_of(model: Model, degree: int) -> Quadrature:
    """Of degree 3 or 5."""
    count, most = (3, 2 * _moving_shocks(model) ** 2 + 1) if degree == 5 else (2, 1)
    return Quadrature(*model.shocks.quadrature(count, most))


def _moving_shocks(model: Model) -> int:
    return int(np.count_nonzero(np.diag(model.shocks.factor)))
