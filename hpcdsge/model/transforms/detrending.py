"""Dynare's detrending: trend_var, and variables declared with a deflator."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial

from hpcdsge.model.language.equation_set import EquationSet, TrendVariable, substituted
from hpcdsge.symbolic.expression import Expr, leaves, number, shifted, substitute


def detrend(equations: EquationSet) -> EquationSet:
    """Remove the trend variables, which leaves a stationary model.

    A variable X with the deflator A has been read as x·A, where x is stationary. On a balanced growth path
    the level of A cancels from every equation, so any level will do. With the growth factor g,

        A = 1,    A(+1) = g(+1),    A(-1) = 1/g,    and so on.

    Growth is balanced if the same steady state also solves the equations at A = 2, which becomes a check.
    """
    trends = equations.trends
    if not trends:
        return equations
    written = dict.fromkeys([*equations.dynamic, *equations.static])
    balanced = {
        f"growth is not balanced: {name} does not cancel from": [
            substituted(equation, partial(_without_trends, trends, name)) for equation in written
        ]
        for name in trends
    }
    stationary = equations.substituted(partial(_without_trends, trends, None))
    return replace(stationary, trends={}, checks={**balanced, **stationary.checks})


def _without_trends(
    trends: Mapping[str, TrendVariable], doubled: str | None, roots: Sequence[Expr]
) -> list[Expr]:
    held = [leaf for leaf in leaves(*roots) if leaf.name in trends]
    return substitute(
        roots, {leaf: _level(trends[leaf.name], leaf.shift, leaf.name == doubled) for leaf in held}
    )


def _level(trend: TrendVariable, shift: int, is_doubled: bool) -> Expr:
    """A trend `shift` periods ahead, if today's is 1 (0 in logs), or else twice that (1 in logs)."""
    value = number(1 + is_doubled - trend.is_in_logs)
    for date in range(1, shift + 1) if shift > 0 else range(0, shift, -1):
        (growth,) = shifted([trend.growth], date)
        if trend.is_in_logs:
            value = value + growth if shift > 0 else value - growth
        else:
            value = value * growth if shift > 0 else value / growth
    return value
