"""Checks of a steady state that a file states, and the listing of equations that do not hold."""

import math
from collections.abc import Sequence

import numpy as np

from hpcdsge.model.steady.system import StaticSystem, Subsystem, Values
from hpcdsge.numerics import Floats
from hpcdsge.symbolic.equation import Equation

_LISTED = 6


def unsolved(system: StaticSystem, values: Values) -> list[tuple[Equation, float]]:
    """The equations that `values` do not solve, each with its residual, the worst first.

    As in Dynare, a residual may be as large as constants rounded to six digits leave it. The tolerance is
    wider for an equation in large units, and narrower for one in small units.
    """
    sides, count, found = system.whole.sides_tape(values), len(system.equations), []
    for row, left, right in zip(range(count), sides, sides[count:], strict=False):
        residual = left - right
        if abs(residual) <= 1e-10 * abs(left) < math.inf:
            continue
        with np.errstate(all="ignore"):
            point = system.part((row,), ()).at(np.empty(0), values)
            size = point.size[0]
            tolerance = max(1e-9 * size, 1e-5 * min(1.0, size + point.sensitivity[0]))
            if not abs(residual) <= tolerance < math.inf:
                found.append((-point.error, row, residual))
    return [(system.equations[row], residual) for _, row, residual in sorted(found)]


def unsolved_in_small_units(system: StaticSystem, values: Values) -> list[tuple[Equation, float]]:
    """The equations that `unsolved` passes only because their variables are tiny, and not zeros."""
    point = system.whole.at(system.whole.current(values), values)
    found = []
    for row in np.flatnonzero(point.errors > 1e-3).tolist()[:_LISTED]:
        equation = system.equations[row]
        held = (leaf.at(0) for leaf in equation.dated if leaf.op == "variable")
        tiny = {leaf: 0.0 for leaf in held if 0 < abs(values[leaf]) < 1e-5}
        if tiny and (system.whole.at(system.whole.current(values | tiny), dict(values)).errors > 1e-3).any():
            found.append((equation, point.left[row] - point.right[row]))
    return found


def placed(equation: Equation) -> str:
    return f"{equation.name} (line {equation.line})"


def listing(residuals: Sequence[tuple[Equation, float]], shares: Sequence[float] = ()) -> str:
    lines = [
        f"\n  {equation.name} ({equation.file}, line {equation.line}): residual {residual:.3g}"
        + (f", {100 * share:.3g}% of its terms" if math.isfinite(share) else "")
        for (equation, residual), share in zip(
            residuals[:_LISTED], [*shares, *[math.nan] * _LISTED], strict=False
        )
    ]
    return "".join(lines) + (f"\n  and {len(residuals) - _LISTED} more" if residuals[_LISTED:] else "")


def several_roots(block: Subsystem, chosen: Floats, other: Floats) -> str:
    """The warning for a block in which different starting points led to different roots."""
    j = int(np.argmax(np.abs(chosen - other) / (np.abs(chosen) + np.abs(other) + 1e-3)))
    return (
        f"the guess led to no steady state, and other guesses lead to several: {block.unknowns[j].name} is "
        f"{chosen[j]:.6g} in the one that is used and {other[j]:.6g} in another; choose one with initval"
    )
