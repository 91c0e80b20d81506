"""What a model's equations need to keep its sign."""

from hpcdsge.model.structure import Structure
from hpcdsge.symbolic.expression import Expr, walk


def is_guarded(structure: Structure, node: Expr) -> bool:
    """Whether the equations divide by it, or take its root or logarithm: alone, or as a factor."""
    return _today(node) in structure.derived(_guarded, lambda: _guarded(structure))


def is_plain_power(node: Expr) -> bool:
    exponent = node.args[1]
    return exponent.op == "number" and exponent.value > 0 and exponent.value % 1 == 0


def _guarded(structure: Structure) -> set[Expr]:
    waiting = [
        node.args[-1] if node.op == "div" else node.args[0]
        for node in walk(equation.residual for equation in structure.equations)
        if node.op in ("div", "log", "sqrt") or (node.op == "pow" and not is_plain_power(node))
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
