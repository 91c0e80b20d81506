"""The expressions that cannot change sign without making the model's equations undefined."""

from hpcdsge.model.structure import Structure
from hpcdsge.symbolic.expression import Expr, walk


def is_sign_restricted(structure: Structure, node: Expr) -> bool:
    """Whether the equations divide by `node`, or take its root or logarithm, alone or as a factor."""
    return _today(node) in structure.derived(_restricted, lambda: _restricted(structure))


def has_natural_exponent(node: Expr) -> bool:
    """Whether a power's exponent is a positive whole number, so that its base may have either sign."""
    exponent = node.args[1]
    return exponent.op == "number" and exponent.value > 0 and exponent.value % 1 == 0


def _restricted(structure: Structure) -> set[Expr]:
    waiting = [
        node.args[-1] if node.op == "div" else node.args[0]
        for node in walk(equation.residual for equation in structure.equations)
        if node.op in ("div", "log", "sqrt") or (node.op == "pow" and not has_natural_exponent(node))
    ]
    definitions = {each.left: each.right for each in structure.conditions if not each.is_expectational}
    found = set()
    while waiting:
        node = waiting.pop()
        found.add(_today(node))
        waiting.extend(node.args if node.op in ("mul", "div", "neg") else ())
        if _today(node) in definitions:
            waiting.append(definitions.pop(_today(node)))
    return found


def _today(node: Expr) -> Expr:
    return node.at(0) if node.is_dated else node
