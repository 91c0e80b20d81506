"""Equations that keep a variable moving at a constant rate, whatever its level."""

import math
from collections.abc import Callable

import numpy as np

from hpcdsge.model.steady.system import StaticSystem, Values
from hpcdsge.numerics import Floats
from hpcdsge.numerics.roots import pointwise_roots
from hpcdsge.symbolic.evaluation import Tape
from hpcdsge.symbolic.expression import Expr

_STEP = 1e-6  # of a finite difference in the rate


def drift_in(system: StaticSystem, row: int, values: Values) -> str:
    """Words such as "p rises by 0.005 every period", if the equation holds along such a path; or none."""
    equation = system.equations[row]
    for name in dict.fromkeys(leaf.at(0) for leaf in equation.dated if leaf.op == "variable" and leaf.shift):
        if rate := _rate(system, row, values, name, lambda level, change: level + change):
            return f"{name} {'rises' if rate > 0 else 'falls'} by {abs(rate):.3g} every period"
        if rate := _rate(system, row, values, name, lambda level, change: level * np.exp(change)):
            percent = 100 * abs(math.expm1(rate))
            return f"{name} {'grows' if rate > 0 else 'shrinks'} by {percent:.3g}% every period"
    return ""


def _rate(
    system: StaticSystem, row: int, values: Values, name: Expr, moved: Callable[[Floats, Floats], Floats]
) -> float:
    """The change per period with which the equation holds, if that is the same at two levels; else 0."""
    tape, levels = Tape([system.equations[row].residual]), (values[name] or 1.0) * np.array([1, 1.5])

    def residual(rates: Floats) -> Floats:
        def value_of(leaf: Expr) -> Floats | float:
            key = system.static_leaf(leaf)
            return moved(levels, leaf.shift * rates) if key is name else values[key]

        return np.asarray(tape(value_of)[0])

    def with_slope(rates: Floats) -> tuple[Floats, Floats]:
        return residual(rates), (residual(rates + _STEP) - residual(rates - _STEP)) / (2 * _STEP)

    first, second = pointwise_roots(with_slope, np.zeros(2))
    return float(first) if abs(first) > 1e-12 and abs(first - second) < 1e-5 * abs(first) else 0.0
