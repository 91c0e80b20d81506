"""Evaluation of expressions at one point with Python's floats, which is many times faster than NumPy's."""

import math
import operator
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from hpcdsge.symbolic.expression import OPERATIONS, Expr, walk


def _quiet(op: str) -> Callable[..., float]:
    def operation(*args: float) -> float:
        with np.errstate(all="ignore"):
            return float(OPERATIONS[op](*args))

    return operation


def _comparison(holds: Callable[[float, float], bool]) -> Callable[..., float]:
    return lambda a, b: float(holds(a, b))


# These raise where NumPy gives NaN or infinity.
_FAST: dict[str, Callable[..., float]] = {
    **{op: getattr(math, op, None) or _quiet(op) for op in OPERATIONS},
    **{op: getattr(operator, op) for op in ("add", "sub", "mul", "neg", "abs")},
    "div": operator.truediv,
    "select": lambda condition, a, b: a if condition else b,
    **{op: _comparison(getattr(operator, op)) for op in ("lt", "le", "eq", "ne")},
}


class ScalarTape:
    """Expressions laid out once. Outside an operation's domain they are NaN."""

    def __init__(self, outputs: Sequence[Expr], key: Callable[[Expr], Expr] = lambda leaf: leaf) -> None:
        """`key` gives the name under which a leaf's value will be found."""
        nodes = walk(outputs)
        slot = {node: index for index, node in enumerate(nodes)}
        self._start = [node.value for node in nodes]
        self._inputs = [(slot[node], key(node)) for node in nodes if not node.args and node.op != "number"]
        self.leaves = list(dict.fromkeys(leaf for _, leaf in self._inputs))
        self._steps: list[tuple[Any, ...]] = []
        for node in nodes:
            if node.args:
                first, *others = (slot[arg] for arg in node.args)
                second = others[0] if len(others) == 1 else None
                self._steps.append((slot[node], _FAST[node.op], first, second, others, node.op))
        self._outputs = [slot[output] for output in outputs]

    def __call__(self, known: Mapping[Expr, float]) -> list[float]:
        values = self._start.copy()
        for index, leaf in self._inputs:
            values[index] = known[leaf]
        for index, operation, first, second, others, op in self._steps:
            try:
                if second is not None:
                    values[index] = operation(values[first], values[second])
                elif others:
                    values[index] = operation(values[first], *[values[other] for other in others])
                else:
                    values[index] = operation(values[first])
            except (ArithmeticError, ValueError):
                values[index] = _quiet(op)(values[first], *[values[other] for other in others])
        return [values[index] for index in self._outputs]
