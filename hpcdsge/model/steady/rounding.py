"""A bound on the rounding error in an expression's value."""

from hpcdsge.symbolic.calculus import DERIVATIVES
from hpcdsge.symbolic.expression import Expr, apply, total, walk


def rounding_bound(root: Expr) -> Expr:
    """The error of `root`, in units of the rounding of one operation, to first order."""
    bound: dict[Expr, Expr] = {}
    for node in walk([root]):
        carried = (apply("abs", d) * bound[arg] for d, arg in zip(_partials(node), node.args, strict=False))
        bound[node] = apply("abs", node) + total(carried)
    return bound[root]


def _partials(node: Expr) -> list[Expr | float]:
    """The node's derivative in each argument, up to sign. Exponents and conditions are taken as exact."""
    match node.op, node.args:
        case (("add" | "sub" | "neg" | "max" | "min"), args):
            return [1.0] * len(args)
        case "mul", (a, b):
            return [b, a]
        case "div", (_, b):
            return [1 / b, node / b]
        case "pow", (a, b):
            return [b * a ** (b - 1)]
        case op, (a,):
            return [DERIVATIVES[op](a, node)]
    return []
