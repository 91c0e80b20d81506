"""How far expressions move over a box, to first order, and which of them can never change sign."""

from collections.abc import Sequence

import numpy as np

from hpcdsge.methods.bounds.box import Box, gaps
from hpcdsge.methods.bounds.room import linear_moves
from hpcdsge.model.evaluation import evaluate
from hpcdsge.model.expression import Expr, walk
from hpcdsge.model.model import Model
from hpcdsge.model.structure import Structure
from hpcdsge.numerics import Floats

_NUDGE = 1e-5  # of the box, for a central difference
_SAFE_SHARE = 0.8  # of its steady state, by which something may move and be trusted to keep its sign


class Motion:
    """Of the expected values of `roots`, and of everything in them."""

    def __init__(self, model: Model, box: Box, roots: Sequence[Expr]) -> None:
        structure = model.structure
        ends = np.array([(axis.low, axis.high) for axis in box]).T
        self._reach = np.abs(gaps(model, box, ends.T)).max(axis=1)
        steps = _NUDGE * self._reach[:, None] * np.hstack([np.eye(len(box)), -np.eye(len(box))])
        steps = np.column_stack([np.zeros(len(box)), steps])
        moves = linear_moves(model, steps)

        nodes = walk(roots)
        values = np.empty((len(nodes), steps.shape[1]))
        found = evaluate(nodes, lambda leaf: model.at_rest(leaf) + moves.get(leaf, 0))
        for row, value in zip(values, found, strict=True):
            row[:] = value
        with np.errstate(invalid="ignore"):
            swings = np.nan_to_num(np.subtract(*np.hsplit(values[:, 1:], 2))) / (2 * _NUDGE)
        self.at_rest = dict(zip(nodes, values[:, 0].tolist(), strict=True))
        self.spread = dict(zip(nodes, np.abs(swings).sum(axis=1).tolist(), strict=True))
        self._swings = dict(zip(nodes, swings, strict=True))
        self._guarded = structure.derived(_guarded, lambda: _guarded(structure))
        self.keeps_sign: dict[Expr, bool] = {}
        for node in nodes:
            self.keeps_sign[node] = self._keeps_sign(node)

    def slopes(self, node: Expr) -> Floats:
        """In each state."""
        return self._swings[node] / self._reach

    def must_keep_sign(self, node: Expr) -> bool:
        """Whether the model's equations would be undefined on the way to another sign."""
        return self._is_off_zero(node) and (node.at(0) if node.is_dated else node) in self._guarded

    def _is_off_zero(self, node: Expr) -> bool:
        return abs(self.at_rest[node]) > 1e-6 * self.spread[node]

    def _keeps_sign(self, node: Expr) -> bool:
        if not self._is_off_zero(node):
            return False
        if self.spread[node] < _SAFE_SHARE * abs(self.at_rest[node]) or self.must_keep_sign(node):
            return True
        if node.op in ("exp", "sqrt") or (node.op == "pow" and not _is_plain_power(node)):
            return True
        if node.op in ("div", "pow", "neg"):
            return self.keeps_sign[node.args[0]]
        if node.op in ("add", "sub", "mul"):
            a, b = node.args
            is_alike = (self.at_rest[a] * self.at_rest[b] > 0) == (node.op == "add")
            return self.keeps_sign[a] and self.keeps_sign[b] and (is_alike or node.op == "mul")
        return False


def _is_plain_power(node: Expr) -> bool:
    exponent = node.args[1]
    return exponent.op == "number" and exponent.value > 0 and exponent.value % 1 == 0


def _guarded(structure: Structure) -> set[Expr]:
    """The factors of what the equations divide by, or take a root or a logarithm of."""
    waiting = [
        node.args[-1] if node.op == "div" else node.args[0]
        for node in walk(equation.residual for equation in structure.equations)
        if node.op in ("div", "log", "sqrt") or (node.op == "pow" and not _is_plain_power(node))
    ]
    found = set()
    while waiting:
        node = waiting.pop()
        found.add(node.at(0) if node.is_dated else node)
        waiting.extend(node.args if node.op in ("mul", "div", "neg") else ())
    return found
