"""Checks of a steady state that a file states, and the messages for one that is wrong or not found."""

import math
from collections.abc import Sequence

import numpy as np

from hpcdsge.errors import SteadyStateError, listed
from hpcdsge.model.steady.system import TOLERANCE, Point, StaticSystem, Subsystem, Values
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


def listing(residuals: Sequence[tuple[Equation, float]]) -> str:
    lines = [
        f"\n  {equation.name} ({equation.file}, line {equation.line}): residual {residual:.3g}"
        for equation, residual in residuals[:_LISTED]
    ]
    return "".join(lines) + (f"\n  and {len(residuals) - _LISTED} more" if residuals[_LISTED:] else "")


def search_failure(block: Subsystem, best: Point, guess: Point) -> SteadyStateError:
    """The error for a block of equations whose best point is no solution."""
    equations = block.system.equations
    worst = [
        i for i in np.argsort(-best.errors, kind="stable") if best.errors[i] >= min(TOLERANCE, best.error)
    ]
    message = "no steady state was found; the equations furthest from holding are" + listing(
        [(equations[block.rows[i]], best.left[i] - best.right[i]) for i in worst]
    )
    message += f"\nThey were solved for {listed([leaf.name for leaf in block.unknowns])}."
    undefined = [equations[row] for row in block.rows if guess.errors[row] == np.inf]
    held = {leaf.at(0) for equation in undefined for leaf in equation.dated}
    zeros = [
        leaf.name for leaf, x in zip(block.system.variables, guess.x, strict=True) if leaf in held and x == 0
    ]
    if undefined:
        message += f"\nAt the guess, these are NaN or infinite: {listed([each.name for each in undefined])}."
    if zeros:
        message += f" The guess is left at zero for {listed(zeros)}; give better ones in initval."
    elif not np.any(np.abs(best.left_jacobian - best.right_jacobian) > 1e-12 * best.sensitivity[:, None]):
        message += " They cancel out in the steady state: a unit root with a drift must be detrended."
    return SteadyStateError(message)


def several_roots(block: Subsystem, chosen: Floats, other: Floats) -> str:
    """The warning for a block in which different starting points led to different roots."""
    j = int(np.argmax(np.abs(chosen - other) / (np.abs(chosen) + np.abs(other) + 1e-3)))
    return (
        f"the guess led to no steady state, and other guesses lead to several: {block.unknowns[j].name} is "
        f"{chosen[j]:.6g} in the one that is used and {other[j]:.6g} in another; choose one with initval"
    )
