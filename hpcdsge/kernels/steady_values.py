"""Steady-state values as constants of a kernel, from which its Newton iterations start."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache

import numpy as np

from hpcdsge.errors import ComputationError
from hpcdsge.model.linearisation import first_order
from hpcdsge.model.model import Model, per_model
from hpcdsge.numerics import Floats
from hpcdsge.symbolic.calculus import gradient
from hpcdsge.symbolic.evaluation import evaluate
from hpcdsge.symbolic.expression import ONE, ZERO, Expr, apply, number, steady, substitute, symbol

LeafValues = Callable[[Expr], float]  # gives each leaf of an expression its number

# A smaller steady state may be a zero in which a solver left rounding error.
SMALLEST_POSITIVE = 1e-9
_EXTREME = 1e5
_STEADY, _SIZE = " in steady state", " in size"  # what follows a name in the symbols made here


def steady_constant(leaf: Expr) -> Expr:
    """The constant that holds a leaf's steady-state value."""
    return symbol(leaf.name + _STEADY) if leaf.op == "symbol" else steady(leaf.name)


def at_steady_state(roots: Sequence[Expr], moving: Sequence[Expr]) -> list[Expr]:
    """The expressions with the leaves `moving` replaced by their steady-state constants."""
    return substitute(roots, {leaf: steady_constant(leaf) for leaf in moving})


def typical_size(leaf: Expr) -> Expr:
    """The constant that holds a leaf's absolute steady state, or 1 where that is zero."""
    if leaf.is_dated:
        return symbol(leaf.name + _SIZE)
    size = apply("abs", steady_constant(leaf))
    return apply("select", apply("lt", SMALLEST_POSITIVE, size), size, 1)


def size_of(model: Model, name: str) -> float:
    """The typical size of a variable or a shock: that of its steady state, or as a rule 1 if that is zero."""
    size = abs(model.steady_value(steady(name)))
    if size > SMALLEST_POSITIVE or (size and name in _truly_small(model)):
        return size
    return _sizes_of_zeros(model).get(name, 1.0)


def unit_for(model: Model, node: Expr) -> float:
    """1, or in extreme units a power of two near the most that one variable's size changes an expression."""
    terms = [derivative * typical_size(leaf) for leaf, derivative in gradient(node).items()]
    size = max(map(abs, evaluate(terms, constants_of(model, {}))), default=0)
    return 1.0 if 1 / _EXTREME < size < _EXTREME else math.ldexp(1, math.frexp(size)[1])


@per_model
def balanced_units(model: Model) -> Floats:
    """Units of the states and then of the endogenous variables: see `FirstOrder.units`."""
    names = [*(state.leaf.name for state in model.structure.states), *model.structure.endogenous]
    return first_order(model).units(np.array([size_of(model, name) for name in names]))


def is_positive(model: Model, name: str) -> bool:
    """Whether a variable's steady state is above zero, and not by rounding error."""
    return model.steady_values[name] == size_of(model, name)


def constants_of(model: Model, symbols: Mapping[Expr, float]) -> LeafValues:
    """Every leaf's number in the steady state, given those of a method's symbols."""

    def value_of(leaf: Expr) -> float:
        if leaf.op != "symbol":
            return model.steady_value(leaf)
        if leaf.name.endswith(_SIZE):
            return size_of(model, leaf.name.removesuffix(_SIZE))
        return symbols[symbol(leaf.name.removesuffix(_STEADY))]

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
        (steady_base,) = at_steady_state([base], moving)
        if steady_base is not base:
            side = apply("lt", exponent, 0) * apply("sign", steady_base)
            if at_steady_state([exponent], moving) == [exponent]:
                is_fractional = 1 - apply("eq", apply("abs", number(-1) ** exponent), 1)
                side = apply("select", is_fractional, 1, side)
            guard = apply("select", apply("lt", base * side, 0), math.nan, guard)
    return guard


@per_model
def _sizes_of_zeros(model: Model) -> dict[str, float]:
    """Sizes for the variables that are zero in the steady state, where the model's units make 1 absurd.

    Such a variable's size is the least change in it that matches the largest other term of some equation. So
    assets are of the size of income, and a multiplier of that of marginal utility. Where no level bears on
    it, as in a linear model, it is the variable's response to shocks of size 1.
    """
    sizes = {name: abs(level) for name, level in model.steady_values.items() if level}
    responses = _responses(model)
    if all(1 / _EXTREME < size < _EXTREME for size in (responses | sizes).values()):
        return {}
    sizes = {name: x for name, x in sizes.items() if x > SMALLEST_POSITIVE or name in _truly_small(model)}
    known, rows = set(sizes), []

    def value_of(leaf: Expr) -> float:
        return 0.0 if leaf.op == "variable" and leaf.name not in known else model.steady_value(leaf)

    for equation in model.structure.equations:
        derivatives = gradient(equation.residual)
        values = evaluate(list(derivatives.values()), value_of)
        rows.append([(leaf.name, abs(x)) for leaf, x in zip(derivatives, values, strict=True) if x])
    # A size far beyond every level and term comes from a derivative that is only rounding error.
    seen = [*sizes.values(), *(x * sizes[name] for row in rows for name, x in row if name in sizes)]
    least, most = min(seen, default=1) / 1e3, max(seen, default=1) * 1e3
    while True:
        found: dict[str, float] = {}
        for row in rows:
            term = max((derivative * sizes[name] for name, derivative in row if name in sizes), default=0)
            for name, derivative in row:
                if name not in sizes and 0 < term / derivative < found.get(name, math.inf):
                    found[name] = float(term / derivative)
        if not found:
            break
        for name, size in found.items():  # a link that is only rounding error would give an absurd size
            is_confirmed = 1 / _EXTREME < responses.get(name, 0) / size < _EXTREME
            sizes[name] = size if least < size < most or is_confirmed else 1.0
    sizes = responses | sizes
    return {name: x for name, x in sizes.items() if name not in known and not 1 / _EXTREME < x < _EXTREME}


def _responses(model: Model) -> dict[str, float]:
    """Each variable's cumulative first-order response to shocks of size 1, unless that is rounding error."""
    try:
        return first_order(model).responses(model.structure.all_variables)
    except (ComputationError, np.linalg.LinAlgError):
        return {}


@lru_cache(maxsize=16)
def _truly_small(model: Model) -> set[str]:
    """The variables whose tiny steady state is not rounding error, such as marginal utility in large units.

    With zero in place of such a value, some equation is undefined, or misses by more than 1e-4 of its other
    terms.
    """
    tiny = {name for name, level in model.steady_values.items() if 0 < abs(level) <= SMALLEST_POSITIVE}

    def without(names: set[str]) -> LeafValues:
        return lambda leaf: 0.0 if leaf.is_dated and leaf.name in names else model.steady_value(leaf)

    def is_needed(name: str, residual: Expr) -> bool:
        (error,) = evaluate([residual], without({name}))
        terms = [derivative * leaf for leaf, derivative in gradient(residual).items()]
        others = sum(map(abs, evaluate(terms, without(tiny))))
        return bool(not math.isfinite(error) or abs(error) > 1e-4 * others > 0)

    found = set[str]()
    while new := {
        name
        for equation in model.structure.equations
        for name in tiny.intersection(leaf.name for leaf in equation.dated)
        if is_needed(name, equation.residual)
    }:
        found |= new
        tiny -= new
    return found
