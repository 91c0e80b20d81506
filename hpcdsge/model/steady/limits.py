"""Points that solve the equations to rounding and are no steady state: limits, poles and edges of domains.

exp(x) = 1 − 1 holds to 1e-11 at x = −26. Such a point is known by its derivatives, which fade when it is
moved no further than rounding leaves it uncertain. At a simple root they stay, and at a double one they grow.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hpcdsge.model.steady.system import Point, Subsystem, Values
from hpcdsge.numerics import Floats, Ints
from hpcdsge.numerics.balancing import balanced_inverse

_ROUNDING = 1e-13  # of an equation, as a share of its terms
_CANCELLED = 1e-12  # a derivative this small beside those that it sums belongs to a unit root


class Limit(NamedTuple):
    """Positions among a subsystem's equations and unknowns."""

    rows: Ints
    columns: Ints
    # Whether these equations fail to fix these unknowns. If not, they hold, but at a pole in those unknowns.
    is_false_root: bool


def regular_inverse(jacobian: Floats, absolute: Floats) -> Floats | None:
    """The inverse, unless the Jacobian is singular in any units. `absolute` sums its terms' sizes."""
    try:
        inverse = balanced_inverse(np.where(np.abs(jacobian) < _CANCELLED * absolute, 0, jacobian))
    except np.linalg.LinAlgError:
        return None
    return inverse if (np.abs(inverse) * absolute.T).sum(axis=1).max() < 1 / _CANCELLED else None


def limit_at(equations: Subsystem, values: Values, point: Point) -> Limit | None:
    """What keeps a point that solves the equations from being a true root, inside their domain."""
    system, everything = equations.system, np.arange(len(point.x))
    blocks = system.block_positions if equations is system.whole else [(everything, everything)]
    if not point.size.any() or equations.is_linear:
        return None
    uncertainty, regular = _uncertainty(point, blocks)
    sides = [equations.at(point.x + sign * uncertainty, values) for sign in (1, -1)]
    equations.store(point.x, values)
    slopes = np.abs(point.jacobian)
    if not any((np.abs(side.jacobian) < 0.999 * slopes).any() for side in sides):
        return None
    is_smooth = np.array([not system.equations[row].is_kinked for row in equations.rows])

    for rows, columns in (block for block in regular if is_smooth[block[0]].all()):
        volumes = [
            np.linalg.slogdet(each.jacobian[rows[:, None], columns])[1]
            for each in (point, *sides)
            if np.isfinite(each.errors[rows]).all()
        ]
        overflows = len(volumes) == 1 and (np.abs(uncertainty) > 1 + np.abs(point.x))[columns].any()
        if overflows or min(volumes) < volumes[0] - np.log(2):
            return Limit(rows, columns, True)
    is_pole = (np.maximum(*(side.absolute for side in sides)) < point.absolute / 2) & is_smooth[:, None]
    if not len(rows := np.flatnonzero(is_pole.any(axis=1))):
        return None
    # Beside a pole the terms are so sensitive that any residual passes for rounding.
    is_missed = np.abs(point.left - point.right) > 1e-3 * (np.abs(point.left) + np.abs(point.right))
    return Limit(rows, np.flatnonzero(is_pole.any(axis=0)), bool(is_missed[rows].any()))


def _uncertainty(point: Point, blocks: Sequence[tuple[Ints, Ints]]) -> tuple[Floats, list[tuple[Ints, Ints]]]:
    """A change in the unknowns that rounding could hide, and the blocks that have no unit root."""
    residual = point.left - point.right
    # Unequal weights, so that two equations' errors do not cancel.
    weights = np.sin(np.arange(1.0, len(residual) + 1))
    noise = 10 * residual + np.copysign(_ROUNDING * point.size * (1 + weights / 2), residual)
    if (inverse := regular_inverse(point.jacobian, point.absolute)) is not None:
        return inverse @ noise, list(blocks)
    change, regular = np.zeros(len(noise)), []
    for rows, columns in blocks:
        own = rows[:, None], columns
        if (inverse := regular_inverse(point.jacobian[own], point.absolute[own])) is not None:
            change[columns] = inverse @ (noise[rows] - point.jacobian[rows] @ change)
            regular.append((rows, columns))
    return change, regular
