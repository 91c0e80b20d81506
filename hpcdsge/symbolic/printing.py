"""Expressions as .mod text, for messages."""

from hpcdsge.symbolic.expression import Expr, walk

_EQUALITY, _COMPARISON, _SUM, _PRODUCT, _SIGN, _POWER, _ATOM = range(7)
_INFIX = {
    "eq": (" == ", _EQUALITY),
    "ne": (" != ", _EQUALITY),
    "lt": (" < ", _COMPARISON),
    "le": (" <= ", _COMPARISON),
    "add": (" + ", _SUM),
    "sub": (" - ", _SUM),
    "mul": ("*", _PRODUCT),
    "div": ("/", _PRODUCT),
    "pow": ("^", _POWER),
}


def as_text(expression: Expr) -> str:
    """Text that reads back as the same expression, with only the parentheses that it needs."""
    written: dict[Expr, tuple[str, int]] = {}

    def operand(node: Expr, binding: int) -> str:
        text, own = written[node]
        return text if own >= binding else f"({text})"

    for node in walk([expression]):
        if node.op == "number":
            written[node] = repr(node.value).removesuffix(".0"), _SIGN if node.value < 0 else _ATOM
        elif not node.args:
            written[node] = repr(node), _ATOM
        elif node.op in _INFIX:
            sign, binding = _INFIX[node.op]
            left = operand(node.args[0], binding + (node.op == "pow"))
            written[node] = left + sign + operand(node.args[1], binding + 1), binding
        elif node.op == "neg":
            written[node] = "-" + operand(node.args[0], _POWER), _SIGN
        else:
            written[node] = f"{node.op}({', '.join(written[arg][0] for arg in node.args)})", _ATOM
    return written[expression][0]
