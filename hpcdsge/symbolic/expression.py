"""Expressions as a graph in which equal subexpressions are one object.

Nothing is reordered or expanded, so an expression keeps the domain and the rounding that its author
gave it. Walks are iterative, because a sum of a thousand terms is a graph a thousand deep. Nodes hash
by identity: iterate over lists and dicts of them, never sets, or generated code differs between runs.
"""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any
from weakref import WeakValueDictionary

import numpy as np
from scipy import special

# What every operation means, on numbers or arrays. Comparisons give 0 or 1.
OPERATIONS: dict[str, Callable[..., Any]] = {
    "add": np.add,
    "sub": np.subtract,
    "mul": np.multiply,
    "div": np.divide,
    "pow": np.power,
    "neg": np.negative,
    "max": np.maximum,
    "min": np.minimum,
    "lt": lambda a, b: np.less(a, b) * 1.0,
    "le": lambda a, b: np.less_equal(a, b) * 1.0,
    "eq": lambda a, b: np.equal(a, b) * 1.0,
    "ne": lambda a, b: np.not_equal(a, b) * 1.0,
    "select": lambda condition, a, b: np.asarray(np.where(condition, a, b))[()],
    "erf": special.erf,
    "erfc": special.erfc,
    **{
        name: getattr(np, name)
        for name in (
            *("exp", "log", "sqrt", "cbrt", "abs", "sign"),
            *("sin", "cos", "tan", "asin", "acos", "atan"),
            *("sinh", "cosh", "tanh", "asinh", "acosh", "atanh"),
        )
    },
}

# The operations that are not smooth.
KINKS = ("max", "min", "abs", "sign", "lt", "le", "eq", "ne")


class Expr:
    """A node: one of OPERATIONS on `args`, or a leaf.

    Leaves have the `op` "number" (with `value`), "variable" or "shock" (with `name` and `shift`),
    "parameter", "steady" (a variable's steady state) or "symbol" (an unknown that a method introduces).
    """

    __slots__ = ("__weakref__", "args", "name", "op", "shift", "value")
    __array_ufunc__ = None  # so that a NumPy scalar on the left defers to the operators below
    op: str
    args: tuple[Expr, ...]
    name: str
    shift: int
    value: float

    def __add__(self, other: Expr | float) -> Expr:
        return apply("add", self, other)

    def __radd__(self, other: float) -> Expr:
        return apply("add", other, self)

    def __sub__(self, other: Expr | float) -> Expr:
        return apply("sub", self, other)

    def __rsub__(self, other: float) -> Expr:
        return apply("sub", other, self)

    def __mul__(self, other: Expr | float) -> Expr:
        return apply("mul", self, other)

    def __rmul__(self, other: float) -> Expr:
        return apply("mul", other, self)

    def __truediv__(self, other: Expr | float) -> Expr:
        return apply("div", self, other)

    def __rtruediv__(self, other: float) -> Expr:
        return apply("div", other, self)

    def __pow__(self, other: Expr | float) -> Expr:
        return apply("pow", self, other)

    def __neg__(self) -> Expr:
        return apply("neg", self)

    def __reduce__(self) -> tuple[Any, ...]:
        return _intern, (self.op, self.args, self.name, self.shift, self.value)

    def __repr__(self) -> str:
        if self.args:
            return f"{self.op}({', '.join(map(repr, self.args))})"
        if self.op == "number":
            return f"{self.value:g}"
        if self.op == "steady":
            return f"steady_state({self.name})"
        return f"{self.name}({self.shift:+d})" if self.shift else self.name

    @property
    def is_dated(self) -> bool:
        return self.op in ("variable", "shock")

    def at(self, shift: int) -> Expr:
        """The same variable or shock at another date."""
        return _intern(self.op, (), self.name, shift)


_nodes: WeakValueDictionary[tuple[Any, ...], Expr] = WeakValueDictionary()
_lock = threading.Lock()


def _intern(op: str, args: tuple[Expr, ...] = (), name: str = "", shift: int = 0, value: float = 0.0) -> Expr:
    key = (op, *map(id, args)) if args else (op, name, shift, value.hex())
    with _lock:
        node = _nodes.get(key)
        if node is None:
            node = _nodes[key] = Expr()
            node.op, node.args, node.name, node.shift, node.value = op, args, name, shift, value
    return node


def number(value: float) -> Expr:
    return _intern("number", value=float(value) + 0.0)  # adding zero turns -0.0 into 0.0


def variable(name: str, shift: int = 0) -> Expr:
    return _intern("variable", (), name, shift)


def shock(name: str, shift: int = 0) -> Expr:
    return _intern("shock", (), name, shift)


def parameter(name: str) -> Expr:
    return _intern("parameter", (), name)


def steady(name: str) -> Expr:
    return _intern("steady", (), name)


def symbol(name: str) -> Expr:
    return _intern("symbol", (), name)


ZERO, ONE = number(0), number(1)


def apply(op: str, *operands: Expr | float) -> Expr:
    """The node for an operation, with numbers folded and zeros and ones dropped."""
    args = tuple(operand if isinstance(operand, Expr) else number(operand) for operand in operands)
    if all(arg.op == "number" for arg in args):
        with np.errstate(all="ignore"):
            return number(OPERATIONS[op](*(arg.value for arg in args)))
    return _identity(op, args) or _intern(op, args)


def _identity(op: str, args: tuple[Expr, ...]) -> Expr | None:
    a, b = args[0], args[-1]
    match op:
        case "add":
            return b if a is ZERO else a if b is ZERO else None
        case "sub":
            return a if b is ZERO else -b if a is ZERO else ZERO if a is b else None
        case "mul":
            return ZERO if ZERO in args else b if a is ONE else a if b is ONE else None
        case "div":
            return a if a is ZERO or b is ONE else None
        case "pow":
            return a if b is ONE else ONE if b is ZERO else None
        case "neg":
            return a.args[0] if a.op == "neg" else None
        case "select":
            if a.op == "number":
                return args[1] if a.value else b
            return b if args[1] is b else None
    return None


def total(terms: Iterable[Expr]) -> Expr:
    return sum(terms, ZERO)


def walk(roots: Iterable[Expr]) -> list[Expr]:
    """Every node under `roots` once, each after its arguments."""
    order: dict[Expr, None] = {}
    stack = list(roots)[::-1]
    while stack:
        node = stack[-1]
        waiting = [] if node in order else [arg for arg in node.args if arg not in order]
        if waiting:
            stack.extend(reversed(waiting))
        else:
            order[stack.pop()] = None
    return list(order)


def leaves(*roots: Expr) -> list[Expr]:
    """The leaves other than numbers, in order of appearance."""
    return [node for node in walk(roots) if not node.args and node.op != "number"]


def leads(*roots: Expr) -> list[Expr]:
    """The variables and shocks that are dated after today."""
    return [leaf for leaf in leaves(*roots) if leaf.shift > 0]


def looks_ahead(root: Expr) -> bool:
    return bool(leads(root))


def moves(root: Expr) -> bool:
    """Whether it holds any variable or shock."""
    return any(leaf.is_dated for leaf in leaves(root))


def substitute(roots: Sequence[Expr], replacements: Mapping[Expr, Expr]) -> list[Expr]:
    """Replace nodes, all at once: the replacements themselves are left as they are."""
    new: dict[Expr, Expr] = {}
    for node in walk(roots):
        if node in replacements:
            new[node] = replacements[node]
        else:
            args = tuple(new[arg] for arg in node.args)
            new[node] = node if args == node.args else apply(node.op, *args)
    return [new[root] for root in roots]


def shifted(roots: Sequence[Expr], periods: int) -> list[Expr]:
    """Move every variable and shock `periods` later."""
    dated = (leaf for leaf in leaves(*roots) if leaf.is_dated)
    return substitute(roots, {leaf: leaf.at(leaf.shift + periods) for leaf in dated})
