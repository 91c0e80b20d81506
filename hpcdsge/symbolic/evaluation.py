"""Evaluation of expressions with NumPy, for work too small to repay compilation."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from hpcdsge.symbolic.expression import OPERATIONS, Expr, walk


class Tape:
    """Expressions laid out once, to be evaluated many times."""

    def __init__(self, outputs: Sequence[Expr]) -> None:
        nodes = walk(outputs)
        slot = {node: index for index, node in enumerate(nodes)}
        self._start: list[Any] = [node.value for node in nodes]
        self._leaves = [(slot[node], node) for node in nodes if not node.args and node.op != "number"]
        self._steps = [
            (slot[node], OPERATIONS[node.op], [slot[arg] for arg in node.args]) for node in nodes if node.args
        ]
        self._outputs = [slot[output] for output in outputs]

    def __call__(self, value_of: Callable[[Expr], Any]) -> list[Any]:
        """The outputs, given each leaf's number or array. Outside an operation's domain they are NaN."""
        values = self._start.copy()
        for index, leaf in self._leaves:
            values[index] = value_of(leaf)
        with np.errstate(all="ignore"):
            for index, operation, args in self._steps:
                values[index] = operation(*[values[arg] for arg in args])
        return [values[index] for index in self._outputs]


def evaluate(outputs: Sequence[Expr], value_of: Callable[[Expr], Any]) -> list[Any]:
    return Tape(outputs)(value_of)
