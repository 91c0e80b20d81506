"""Symbolic first derivatives. Apply them twice for second derivatives; use Taylor arithmetic beyond."""

import math
from collections.abc import Callable, Mapping, Sequence

from hpcdsge.symbolic.expression import ONE, ZERO, Expr, apply, leaves, walk

# The derivative of y = f(x), from x and y.
DERIVATIVES: dict[str, Callable[[Expr, Expr], Expr]] = {
    "exp": lambda x, y: y,
    "log": lambda x, y: 1 / x,
    "sqrt": lambda x, y: 0.5 / y,
    "cbrt": lambda x, y: 1 / (3 * y * y),
    "abs": lambda x, y: apply("sign", x),
    "sign": lambda x, y: ZERO,
    "sin": lambda x, y: apply("cos", x),
    "cos": lambda x, y: -apply("sin", x),
    "tan": lambda x, y: 1 + y * y,
    "asin": lambda x, y: 1 / apply("sqrt", 1 - x * x),
    "acos": lambda x, y: -1 / apply("sqrt", 1 - x * x),
    "atan": lambda x, y: 1 / (1 + x * x),
    "sinh": lambda x, y: apply("cosh", x),
    "cosh": lambda x, y: apply("sinh", x),
    "tanh": lambda x, y: 1 - y * y,
    "asinh": lambda x, y: 1 / apply("sqrt", x * x + 1),
    "acosh": lambda x, y: 1 / apply("sqrt", x * x - 1),
    "atanh": lambda x, y: 1 / (1 - x * x),
    "erf": lambda x, y: 2 / math.sqrt(math.pi) * apply("exp", -(x * x)),
    "erfc": lambda x, y: -2 / math.sqrt(math.pi) * apply("exp", -(x * x)),
}


def differentiate(roots: Sequence[Expr], seeds: Mapping[Expr, Expr]) -> list[Expr]:
    """Derivatives of `roots`, given those of some nodes: `{x: ONE}` is the partial derivative in x."""
    derivative: dict[Expr, Expr] = {}
    for node in walk(roots):
        if node in seeds:
            derivative[node] = seeds[node]
        elif all(derivative[arg] is ZERO for arg in node.args):
            derivative[node] = ZERO
        else:
            derivative[node] = _chain(node, [derivative[arg] for arg in node.args])
    return [derivative[root] for root in roots]


def gradient(root: Expr) -> dict[Expr, Expr]:
    """The partial derivative in each variable and shock that `root` holds."""
    return {leaf: differentiate([root], {leaf: ONE})[0] for leaf in leaves(root) if leaf.is_dated}


def _chain(node: Expr, derivatives: list[Expr]) -> Expr:
    a, b, da, db = node.args[0], node.args[-1], derivatives[0], derivatives[-1]
    match node.op:
        case "add" | "sub" | "neg":
            return apply(node.op, *derivatives)
        case "mul":
            return da * b + a * db
        case "div":
            return (da - node * db) * (1 / b)  # one shared reciprocal: division is slow
        case "pow":
            return b * a ** (b - 1) * da + node * apply("log", a) * db
        case "max":  # at a tie, max and min take the second argument's derivative, as in Dynare
            return apply("select", apply("lt", b, a), da, db)
        case "min":
            return apply("select", apply("lt", a, b), da, db)
        case "select":
            return apply("select", a, derivatives[1], db)
        case "lt" | "le" | "eq" | "ne":
            return ZERO
    return DERIVATIVES[node.op](a, node) * da
