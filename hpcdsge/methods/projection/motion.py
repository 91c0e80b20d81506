"""How far expressions move over a box, to first order, and which of them can never change sign."""

from collections.abc import Sequence

import numpy as np

from hpcdsge.methods.bounds.box import Box, gaps
from hpcdsge.methods.bounds.room import linear_moves
from hpcdsge.methods.bounds.signs import is_guarded, is_plain_power
from hpcdsge.model.model import Model
from hpcdsge.numerics import Floats
from hpcdsge.symbolic.evaluation import evaluate
from hpcdsge.symbolic.expression import Expr, walk

_NUDGE = 1e-5  # of the box, for a central difference
_SAFE_SHARE = 0.8  # of its steady state, by which something may move and be trusted to keep its sign


class Motion:
    """Of the expected values of `roots`, and of everything in them."""

    def __init__(self, model: Model, box: Box, roots: Sequence[Expr]) -> None:
        ends = np.array([(axis.low, axis.high) for axis in box]).T
        self._reach = np.abs(gaps(model, box, ends.T)).max(axis=1)
        steps = _NUDGE * self._reach[:, None] * np.hstack([np.eye(len(box)), -np.eye(len(box))])
        steps = np.column_stack([np.zeros(len(box)), steps])
        moves = linear_moves(model, steps)

        nodes = walk(roots)
        values = np.empty((len(nodes), steps.shape[1]))
        found = evaluate(nodes, lambda leaf: model.steady_value(leaf) + moves.get(leaf, 0))
        for row, value in zip(values, found, strict=True):
            row[:] = value
        with np.errstate(invalid="ignore"):
            swings = np.nan_to_num(np.subtract(*np.hsplit(values[:, 1:], 2))) / (2 * _NUDGE)
        self.steady_value = dict(zip(nodes, values[:, 0].tolist(), strict=True))
        self.spread = dict(zip(nodes, np.abs(swings).sum(axis=1).tolist(), strict=True))
        self._swings = dict(zip(nodes, swings, strict=True))
        self._structure = model.structure
        self.keeps_sign: dict[Expr, bool] = {}
        for node in nodes:
            self.keeps_sign[node] = self._keeps_sign(node)

    def slopes(self, node: Expr) -> Floats:
        """In each state."""
        return self._swings[node] / self._reach

    def must_keep_sign(self, node: Expr) -> bool:
        """Whether the model's equations would be undefined on the way to another sign."""
        return self._is_off_zero(node) and is_guarded(self._structure, node)

    def _is_off_zero(self, node: Expr) -> bool:
        return abs(self.steady_value[node]) > 1e-6 * self.spread[node]

    def _keeps_sign(self, node: Expr) -> bool:
        if not self._is_off_zero(node):
            return False
        if self.spread[node] < _SAFE_SHARE * abs(self.steady_value[node]) or self.must_keep_sign(node):
            return True
        if node.op in ("exp", "sqrt") or (node.op == "pow" and not is_plain_power(node)):
            return True
        if node.op in ("div", "pow", "neg"):
            return self.keeps_sign[node.args[0]]
        if node.op in ("add", "sub", "mul"):
            a, b = node.args
            is_alike = (self.steady_value[a] * self.steady_value[b] > 0) == (node.op == "add")
            return self.keeps_sign[a] and self.keeps_sign[b] and (is_alike or node.op == "mul")
        return False
