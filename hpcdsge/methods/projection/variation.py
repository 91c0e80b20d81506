"""How far expressions vary over a box, to first order, and which of them cannot change sign."""

from collections.abc import Sequence

import numpy as np

from hpcdsge.methods.bounds.box import Box, state_deviations
from hpcdsge.methods.bounds.scales import first_order_changes
from hpcdsge.methods.bounds.signs import has_natural_exponent, is_sign_restricted
from hpcdsge.model.model import Model
from hpcdsge.numerics import Floats
from hpcdsge.simulation.crossings import crossings_of
from hpcdsge.symbolic.evaluation import evaluate
from hpcdsge.symbolic.expression import Expr, walk

_DIFFERENCE_STEP = 1e-5  # of a central difference, relative to the box
_SAFE_SHARE = 0.8  # what moves by less than this share of its steady state is trusted to keep its sign


class Variation:
    """The first-order variation of some expressions, and of all their subexpressions, over a box.

    Next period's variables are taken at their expected values.

    Parameters
    ----------
    model : Model
    box : Box
    roots : sequence of Expr

    Attributes
    ----------
    steady_value : dict of Expr to float
    spread : dict of Expr to float
        The largest absolute deviation from the steady state within the box, to first order.
    keeps_sign : dict of Expr to bool
        Whether the expression can be trusted to keep the sign of its steady state.
    """

    def __init__(self, model: Model, box: Box, roots: Sequence[Expr]) -> None:
        ends = np.array([(axis.low, axis.high) for axis in box])
        self._radii = np.abs(state_deviations(model, box, ends)).max(axis=1)
        steps = _DIFFERENCE_STEP * self._radii[:, None] * np.hstack([np.eye(len(box)), -np.eye(len(box))])
        steps = np.column_stack([np.zeros(len(box)), steps])
        leaf_changes = first_order_changes(model, steps)

        nodes = walk(roots)
        values = np.empty((len(nodes), steps.shape[1]))
        found = evaluate(nodes, lambda leaf: model.steady_value(leaf) + leaf_changes.get(leaf, 0))
        for row, value in zip(values, found, strict=True):
            row[:] = value
        with np.errstate(invalid="ignore"):
            changes = np.nan_to_num(np.subtract(*np.hsplit(values[:, 1:], 2))) / (2 * _DIFFERENCE_STEP)
        self.steady_value = dict(zip(nodes, values[:, 0].tolist(), strict=True))
        self.spread = dict(zip(nodes, np.abs(changes).sum(axis=1).tolist(), strict=True))
        self._changes = dict(zip(nodes, changes, strict=True))
        self._structure = model.structure
        self._safe_share = 0 if crossings_of(model).axes else _SAFE_SHARE  # the first order misses a jump
        self.keeps_sign: dict[Expr, bool] = {}
        for node in nodes:
            self.keeps_sign[node] = self._keeps_sign(node)

    def gradient(self, node: Expr) -> Floats:
        """The derivatives of an expression in the states, at the steady state."""
        return self._changes[node] / self._radii

    def must_keep_sign(self, node: Expr) -> bool:
        """Whether the model's equations would be undefined on the way to another sign."""
        return self._is_off_zero(node) and is_sign_restricted(self._structure, node)

    def _is_off_zero(self, node: Expr) -> bool:
        return abs(self.steady_value[node]) > 1e-6 * self.spread[node]

    def _keeps_sign(self, node: Expr) -> bool:
        if not self._is_off_zero(node):
            return False
        if self.spread[node] < self._safe_share * abs(self.steady_value[node]) or self.must_keep_sign(node):
            return True
        if node.op in ("exp", "sqrt") or (node.op == "pow" and not has_natural_exponent(node)):
            return True
        if node.op in ("div", "pow", "neg"):
            return self.keeps_sign[node.args[0]]
        if node.op in ("add", "sub", "mul"):
            a, b = node.args
            is_alike = (self.steady_value[a] * self.steady_value[b] > 0) == (node.op == "add")
            return self.keeps_sign[a] and self.keeps_sign[b] and (is_alike or node.op == "mul")
        return False
