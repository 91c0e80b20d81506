"""How much rounding an expression's value may hold."""

from hpcdsge.symbolic.calculus import SLOPES
from hpcdsge.symbolic.expression import Expr, apply, total, walk


def rounding_bound(root: Expr) -> Expr:
    """The error of `root`, in units of the rounding of one operation, to first order."""
    bound: dict[Expr, Expr] = {}
    for node in walk([root]):
        carried = (
            apply("abs", slope) * bound[arg] for slope, arg in zip(_slopes(node), node.args, strict=False)
        )
        bound[node] = apply("abs", node) + total(carried)
    return bound[root]


def _slopes(node: Expr) -> list[Expr | float]:
    """In each argument that matters."""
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
            return [SLOPES[op](a, node)]
    return []
