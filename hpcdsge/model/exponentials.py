"""Expectations of steep exponentials, as recursive utility has them: exp(θ ce) = E[exp(θ v(+1))].

With θ = −99, risk moves ce so far that each side overflows, and a few nodes no longer integrate the right.
"""

from functools import lru_cache

import numpy as np

from hpcdsge.errors import ComputationError
from hpcdsge.model.linearisation import first_order
from hpcdsge.model.model import Model
from hpcdsge.symbolic.calculus import gradient
from hpcdsge.symbolic.equation import Equation
from hpcdsge.symbolic.evaluation import evaluate
from hpcdsge.symbolic.expression import ONE, ZERO, Expr, apply, leads, looks_ahead, moves, walk

_STEEP = 10  # the derivative of an exponent in one of today's variables


def joined_sides(model: Model, equation: Equation) -> tuple[Expr, Expr] | None:
    """The left and right sides with all their exponentials joined into one, or None if none is steep.

    a exp(x) = b(+1) exp(y(+1)) becomes a = b(+1) exp(y(+1) − x), whose exponent stays small.
    """
    if equation.is_kinked or looks_ahead(equation.left) == looks_ahead(equation.right):
        return None
    (known, below), (ahead, above) = map(_split, sorted((equation.left, equation.right), key=looks_ahead))
    slopes = [each for leaf, each in gradient(above - below).items() if _is_decided(model, leaf)]
    if not slopes or not np.abs(evaluate(slopes, model.steady_value)).max() > _STEEP:
        return None
    joined = ahead * apply("exp", above - below)
    return (joined, known) if looks_ahead(equation.left) else (known, joined)


@lru_cache(maxsize=16)
def largest_exposure(model: Model) -> tuple[float, ...]:
    """The longest vector λ such that, to first order, a power or exponential under E[·] is exp(λ·ε).

    The ε are the shocks' independent standard normal scores. It is zero if there is no first-order solution.
    """
    structure, exposures = model.structure, [np.zeros(len(model.shocks.names))]
    nodes = walk(equation.residual for equation in structure.expectational)
    exponents = [node.args[0] for node in nodes if node.op == "exp" and leads(node)]
    exponents += [
        node.args[1] * apply("log", node.args[0])
        for node in nodes
        if node.op == "pow" and leads(node) and not _is_polynomial(model, node)
    ]
    try:
        linear = first_order(model)
    except ComputationError:
        return tuple(exposures[0])
    factor = model.shocks.continuous.factor  # discrete shocks are integrated exactly
    impact = linear.impact @ factor
    responses = dict(zip(structure.all_variables, linear.policy @ impact, strict=True))
    responses |= dict(zip(model.shocks.names, factor, strict=True))
    for exponent in exponents:
        slopes = {leaf: each for leaf, each in gradient(exponent).items() if leaf.shift > 0}
        levels = evaluate(list(slopes.values()), model.steady_value)
        terms = (level * responses[leaf.name] for leaf, level in zip(slopes, levels, strict=True))
        with np.errstate(invalid="ignore"):
            exposures.append(sum(terms, exposures[0]))
    return tuple(max((each for each in exposures if np.isfinite(each).all()), key=lambda each: each @ each))


def _is_polynomial(model: Model, power: Expr) -> bool:
    """Whether it is a square or the like, whose base may pass through zero."""
    (exponent,) = evaluate([power.args[1]], model.steady_value)
    return bool(not moves(power.args[1]) and 0 <= exponent <= _STEEP)


def _is_decided(model: Model, leaf: Expr) -> bool:
    return leaf.op == "variable" and leaf.shift == 0 and leaf.name not in model.structure.processes


def _split(node: Expr) -> tuple[Expr, Expr]:
    """The a and x for which the node is a exp(x)."""
    if node.op == "exp":
        return ONE, node.args[0]
    if node.op in ("mul", "div"):
        (a, x), (b, y) = map(_split, node.args)
        return (a * b, x + y) if node.op == "mul" else (a / b, x - y)
    if node.op == "pow" and (base := _split(node.args[0]))[0] is ONE:
        return ONE, base[1] * node.args[1]
    return node, ZERO
