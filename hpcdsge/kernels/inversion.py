"""Solving one equation for one unknown, symbolically.

Operations are undone from the outside in. Where the unknown occurs more than once, the equation is tried
as a sum of two powers of one subexpression, which covers the linear and the Cobb-Douglas cases. Bases of
powers are taken to be positive: the caller checks the result in the steady state.
"""

from collections.abc import Collection

from hpcdsge.kernels.program import dependents
from hpcdsge.symbolic.expression import ONE, ZERO, Expr, apply, number

Terms = dict[Expr, Expr]  # the coefficient of each power
_MOST_TERMS = 4
_INVERSES = {"exp": "log", "log": "exp", "neg": "neg", "sinh": "asinh", "tanh": "atanh"}


def isolate(residual: Expr, unknown: Expr) -> Expr | None:
    """The value of `unknown` at which `residual` is zero, if a formula is found."""
    holders = dependents([residual], {unknown})
    node, value = residual, ZERO
    while node is not unknown:
        held = [arg for arg in node.args if arg in holders]
        undone = _undo(node, held[0], value) if len(held) == 1 else _collect(node, value, unknown, holders)
        if undone is None:
            return None
        node, value = undone
    return value


def _undo(node: Expr, inner: Expr, value: Expr) -> tuple[Expr, Expr] | None:
    """`inner` and its value, given that of `node`."""
    is_first = inner is node.args[0]
    other = node.args[-1] if is_first else node.args[0]
    match node.op:
        case "add":
            return inner, value - other
        case "sub":
            return inner, value + other if is_first else other - value
        case "mul":
            return inner, value / other
        case "div":
            return inner, value * other if is_first else other / value
        case "pow" if not is_first:
            return inner, apply("log", value) / apply("log", other)
        case "pow":
            root = _root(value, other)
            return None if root is None else (inner, root)
        case "sqrt":
            return inner, apply("exp", 2 * apply("log", value))  # NaN for a negative value, unlike a square
    return (inner, apply(_INVERSES[node.op], value)) if node.op in _INVERSES else None


def _root(value: Expr, exponent: Expr) -> Expr | None:
    if exponent is ONE:
        return value
    if exponent is number(-1):
        return 1 / value
    if exponent.op == "number" and exponent.value % 1 == 0:
        return None  # the base of a square or a cube may well be negative
    return apply("exp", apply("log", value) * (1 / exponent))


def _collect(node: Expr, value: Expr, unknown: Expr, holders: Collection[Expr]) -> tuple[Expr, Expr] | None:
    """A subexpression of `node` and its value, where `node - value` is a sum of two powers of it."""
    if node not in holders:
        return None
    inside = dependents([node], {unknown})
    for base in [*list(inside)[-2::-1], apply("exp", unknown)]:
        terms = _terms(node, base, unknown, inside)
        if terms is not None and len(terms := _sum(terms, {ZERO: -value})) == 2:
            (p, a), (q, b) = sorted(terms.items(), key=lambda term: term[0] is ZERO)
            root = _root(-b / a, p - q)
            if root is not None:
                return (base, root) if base in inside else (unknown, apply("log", root))
    return None


def _terms(top: Expr, base: Expr, unknown: Expr, inside: Collection[Expr]) -> Terms | None:
    """`top` as a short sum of powers of `base`, with coefficients free of the unknown."""
    found: dict[Expr, Terms | None] = {}
    for node in inside:
        args = [found.get(arg, {ZERO: arg}) for arg in node.args]
        if node is base:
            found[node] = {ONE: ONE}
        elif node.op == "exp" and base.op == "exp" and base.args[0] is unknown:
            line = _terms(node.args[0], unknown, unknown, dependents(node.args, {unknown}))
            is_line = line is not None and set(line) <= {ZERO, ONE}
            found[node] = (
                {line.get(ONE, ZERO): apply("exp", line.get(ZERO, ZERO))} if line and is_line else None
            )
        elif node is unknown or None in args:
            found[node] = None
        else:
            terms = _combine(node.op, *(arg for arg in args if arg is not None))
            found[node] = terms if terms and len(terms) <= _MOST_TERMS else None
    return found[top]


def _combine(op: str, a: Terms, b: Terms | None = None, *_: Terms) -> Terms | None:
    """An operation on sums of powers, if its result is such a sum too."""
    if op == "sqrt":
        op, b = "pow", {ZERO: number(0.5)}
    if b is None:
        return {p: -c for p, c in a.items()} if op == "neg" else None
    match op:
        case "add":
            return _sum(a, b)
        case "sub":
            return _sum(a, {q: -d for q, d in b.items()})
        case "mul":
            return _sum(*({p + q: c * d} for p, c in a.items() for q, d in b.items()))
        case "div" if len(b) == 1:
            return _sum(*({p - q: c / d} for p, c in a.items() for q, d in b.items()))
        case "pow" if len(a) == 1 and list(b) == [ZERO]:
            return {p * b[ZERO]: c ** b[ZERO] for p, c in a.items()}
    return None


def _sum(*parts: Terms) -> Terms:
    terms: Terms = {}
    for part in parts:
        for power, coefficient in part.items():
            terms[power] = terms.get(power, ZERO) + coefficient
    return {power: coefficient for power, coefficient in terms.items() if coefficient is not ZERO}
