"""Dynare's detrending: trend_var, and variables declared with a deflator."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from hpcdsge.symbolic.expression import Expr, leaves, number, shifted, substitute


@dataclass(frozen=True)
class TrendVariable:
    growth: Expr  # from yesterday to today: a factor, or in logs a difference
    is_in_logs: bool

    def at(self, shift: int, is_doubled: bool) -> Expr:
        """Its value `shift` periods ahead, if today's is 1 (0 in logs), or else twice that (1 in logs)."""
        value = number(1 + is_doubled - self.is_in_logs)
        for date in range(1, shift + 1) if shift > 0 else range(0, shift, -1):
            (growth,) = shifted([self.growth], date)
            if self.is_in_logs:
                value = value + growth if shift > 0 else value - growth
            else:
                value = value * growth if shift > 0 else value / growth
        return value


def without_trends(
    roots: Sequence[Expr], trends: Mapping[str, TrendVariable], doubled: str = ""
) -> list[Expr]:
    """On a balanced growth path a trend's level cancels, so any will do. One may be `doubled` as a check."""
    if not trends:
        return list(roots)
    held = [leaf for leaf in leaves(*roots) if leaf.name in trends]
    return substitute(roots, {leaf: trends[leaf.name].at(leaf.shift, leaf.name == doubled) for leaf in held})
