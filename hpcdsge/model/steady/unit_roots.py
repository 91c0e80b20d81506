"""The choice among the many steady states of a model with unit roots."""

from itertools import product

import numpy as np
from scipy.linalg import qr

from hpcdsge.errors import listed, warn
from hpcdsge.model.steady.iteration import SINGULAR, Problem, damped_newton, trust_region
from hpcdsge.model.steady.limits import regular_inverse
from hpcdsge.model.steady.system import Point, StaticSystem, Values
from hpcdsge.numerics import Floats
from hpcdsge.numerics.balancing import balance
from hpcdsge.symbolic.expression import Expr


def pin_unit_roots(system: StaticSystem, values: Values, guess: Floats, point: Point | None = None) -> Point:
    """Where the steady state in `values` is one of a continuum, choose the one that agrees with `guess`.

    Each direction in the Jacobian's null space fixes one variable at its guess, and the others are solved for
    again. If that fails, `values` are kept and a warning says so. It returns the point that they then hold.
    """
    whole = system.whole
    point = point or whole.at(whole.current(values), values)
    if not point.is_solution or regular_inverse(point.jacobian, point.absolute) is not None:
        return point
    # A poor choice of units adds to the null space, and none can take from it.
    rows, columns = balance(point.absolute)
    matrices = [Problem(whole, values, point, floor=floor).scaled_jacobian(point) for floor in (0.1, 0)]
    matrices = [each for each in (*matrices, rows * point.jacobian * columns) if np.isfinite(each).all()]
    free = min(map(_null_space, matrices), key=len, default=np.empty(0))
    if not len(free):
        return point
    free[np.abs(free) < 1e-7] = 0
    pinned = qr(free * _priorities(system, point), mode="r", pivoting=True)[1][: len(free)]
    others = system.part(whole.rows, tuple(leaf for j, leaf in enumerate(whole.unknowns) if j not in pinned))
    trial = values | {whole.unknowns[j]: float(guess[j]) for j in pinned}
    start = others.at(others.current(trial), trial)
    for method, in_logs in product((damped_newton, trust_region), (False, True)):
        moved = method(Problem(others, trial, start, in_logs)) if others.unknowns else start
        if moved.is_solution:
            others.store(moved.x, trial)
            values.update(trial)
            return whole.at(whole.current(values), values)
    chosen = listed([f"{whole.unknowns[j].name} = {point.x[j]:.6g}" for j in sorted(pinned)])
    warn(f"the equations do not determine the steady state, and the guess does not fit; {chosen} is used")
    return point


def _null_space(matrix: Floats) -> Floats:
    _, singular, directions = np.linalg.svd(matrix)
    return directions[singular < 10 * SINGULAR]


def _priorities(system: StaticSystem, point: Point) -> Floats:
    """Highest for a variable that cancels against its own lag, next for any other that is lagged."""
    priority: dict[Expr, float] = dict.fromkeys(system.variables, 1e-6)
    column = {leaf: j for j, leaf in enumerate(system.variables)}
    for row, equation in enumerate(system.equations):
        for leaf in equation.dated:
            if leaf.op == "variable" and leaf.shift < 0:
                entry = row, column[leaf.at(0)]
                cancels = abs(point.jacobian[entry]) <= 1e-10 * point.absolute[entry]
                priority[leaf.at(0)] = max(priority[leaf.at(0)], 1.0 if cancels else 1e-3)
    return np.array(list(priority.values()))
