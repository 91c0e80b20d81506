"""From a parsed expression to an Expr."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, Protocol

from lark import Token, Tree

from hpcdsge.errors import InputError
from hpcdsge.model.language.parsing import read_number, start_of
from hpcdsge.model.language.source import Fragment
from hpcdsge.symbolic.expression import ONE, OPERATIONS, ZERO, Expr, apply, number


class Scope(Protocol):
    """What names mean where an expression stands. Its InputErrors are given their place by `translate`."""

    def name(self, name: str) -> Expr: ...

    def call(self, name: str, arguments: list[Expr]) -> Expr: ...

    def expectation(self, date: Expr, term: Expr) -> Expr:
        raise InputError("EXPECTATION can stand only in the model block")


def _normal_cdf(x: Expr, mean: Expr = ZERO, std: Expr = ONE) -> Expr:
    return apply("erfc", (mean - x) / std / math.sqrt(2)) / 2  # erf would lose the lower tail


def _normal_pdf(x: Expr, mean: Expr = ZERO, std: Expr = ONE) -> Expr:
    return apply("exp", -0.5 * ((x - mean) / std) ** 2) / (std * math.sqrt(math.tau))


def _difference(a: Expr, b: Expr) -> Expr:
    """In Dynare, log(x) - log(x(-1)) and log(x) - log(x_bar) allow a negative x: imaginary parts cancel."""
    if a.op == b.op == "log" and a is not b:
        x, base = a.args[0], b.args[0]
        if x.is_dated and (base.name == x.name or base.op == "parameter"):
            return apply("log", x / base)
    return a - b


_UNARY = "exp log sqrt cbrt abs sign erf erfc sin cos tan asin acos atan sinh cosh tanh asinh acosh atanh"

# Each with the numbers of arguments that it takes.
FUNCTIONS: dict[str, tuple[Callable[..., Expr], tuple[int, ...]]] = {
    **{name: (partial(apply, name), (1,)) for name in _UNARY.split()},
    **{name: (partial(apply, name), (2,)) for name in ("max", "min")},
    "ln": (partial(apply, "log"), (1,)),
    "log10": (lambda x: apply("log", x) / math.log(10), (1,)),
    "normcdf": (_normal_cdf, (1, 3)),
    "normpdf": (_normal_pdf, (1, 3)),
    # MATLAB's, which models of default risk declare as external functions
    "logncdf": (lambda x, *moments: _normal_cdf(apply("log", x), *moments), (1, 3)),
    "lognpdf": (lambda x, *moments: _normal_pdf(apply("log", x), *moments) / x, (1, 3)),
}

_OPERATORS: dict[str, Callable[..., Expr]] = {
    **{op: partial(apply, op) for op in OPERATIONS},
    "sub": _difference,
    "gt": lambda a, b: apply("lt", b, a),
    "ge": lambda a, b: apply("le", b, a),
    "not": lambda a: apply("eq", a, ZERO),
    "both": lambda a, b: apply("ne", a, ZERO) * apply("ne", b, ZERO),
    "either": lambda a, b: apply("max", apply("ne", a, ZERO), apply("ne", b, ZERO)),
}


def call_function(name: str, arguments: list[Expr]) -> Expr:
    function, counts = FUNCTIONS[name.lower()]
    if len(arguments) not in counts:
        expected = " or ".join(map(str, counts))
        raise InputError(f"{name} takes {expected} argument{'s' * (counts != (1,))}, not {len(arguments)}")
    return function(*arguments)


def translate(root: Tree, fragment: Fragment, scope: Scope) -> Expr:
    """Work from the leaves up, without recursion: a long sum is a deep tree."""
    values: list[Any] = []
    stack: list[tuple[Any, bool]] = [(root, False)]
    while stack:
        node, is_ready = stack.pop()
        if isinstance(node, Token):
            values.append(str(node))
        elif is_ready:
            first = len(values) - len(node.children)
            try:
                values[first:] = [_node(node.data, values[first:], scope)]
            except InputError as error:
                raise fragment.place(start_of(node)).error(error.cause) from None
        else:
            stack.append((node, True))
            stack.extend((child, False) for child in reversed(node.children))
    return values[0]


def _node(kind: str, parts: list[Any], scope: Scope) -> Expr:
    match kind:
        case "number":
            return number(read_number(parts[0]))
        case "name":
            return scope.name(parts[0])
        case "call":
            return scope.call(parts[0], parts[1:])
        case "expectation":
            return scope.expectation(*parts)
    return _OPERATORS[kind](*parts)
