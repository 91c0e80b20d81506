"""Expressions in the steady state, from which the period system's searches start."""

import math
from collections.abc import Callable, Mapping, Sequence

from hpcdsge.model.expression import ONE, ZERO, Expr, apply, number, steady, substitute, symbol
from hpcdsge.model.model import Model

# A smaller steady state may be a zero in which a solver left rounding error.
SMALLEST_POSITIVE = 1e-9
_SUFFIX = " at rest"


def resting(leaf: Expr) -> Expr:
    """The constant that holds a leaf's steady-state value."""
    return symbol(leaf.name + _SUFFIX) if leaf.op == "symbol" else steady(leaf.name)


def at_rest(roots: Sequence[Expr], moving: Sequence[Expr]) -> list[Expr]:
    return substitute(roots, {leaf: resting(leaf) for leaf in moving})


def typical_size(leaf: Expr) -> Expr:
    size = apply("abs", resting(leaf))
    return apply("select", apply("lt", SMALLEST_POSITIVE, size), size, 1)


def constants_of(model: Model, symbols: Mapping[Expr, float]) -> Callable[[Expr], float]:
    """Every leaf's number in the steady state, given those of a method's symbols."""

    def value_of(leaf: Expr) -> float:
        if leaf.op == "symbol":
            return symbols[symbol(leaf.name.removesuffix(_SUFFIX))]
        return model.at_rest(leaf)

    return value_of


def pole_guard(nodes: Sequence[Expr], moving: Sequence[Expr]) -> Expr:
    """Zero; or NaN where a division or negative power in `nodes` is across its pole from the steady state.

    Beyond a pole, 1/c and c^-2 are finite again, and a search would settle on negative consumption.
    A negative base of a fractional power counts too.
    """
    poles = [(node.args[1], -ONE) for node in nodes if node.op == "div"]
    powers = [node.args for node in nodes if node.op == "pow"]
    guard = ZERO
    for base, exponent in dict.fromkeys([*poles, *powers]):
        (rest,) = at_rest([base], moving)
        if rest is not base:
            is_fractional = 1 - apply("eq", apply("abs", number(-1) ** exponent), 1)
            side = apply("lt", exponent, 0) * apply("sign", rest)
            side = (
                apply("select", is_fractional, 1, side) if at_rest([exponent], moving) == [exponent] else side
            )
            guard = apply("select", apply("lt", base * side, 0), math.nan, guard)
    return guard
