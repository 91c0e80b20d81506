"""What to tell the user when Newton's method fails."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hpcdsge.errors import ConvergenceError
from hpcdsge.methods.bounds.box import Box
from hpcdsge.methods.projection.unknowns import Unknowns
from hpcdsge.numerics import Floats

# The share of an axis that counts as near its end: for a point, and for the middle of an undefined region.
_EDGE, _WIDE_EDGE = 0.15, 0.4


class Trouble(NamedTuple):
    """The worst of some residuals. Of two, the greater is the worse."""

    undefined: int  # points
    size: float
    condition: int
    states: tuple[float, ...]
    points: int


def trouble_in(states: Floats, residuals: Floats) -> Trouble:
    """From (states, points) and (conditions, points). Undefined points are reported by their middle one."""
    is_undefined = ~np.isfinite(residuals)
    bad = np.flatnonzero(is_undefined.any(axis=0))
    if len(bad):
        spans = np.ptp(states, axis=1, keepdims=True) + 1e-300
        distances = (states[:, bad] - states[:, bad].mean(axis=1, keepdims=True)) / spans
        condition, point = is_undefined.sum(axis=1).argmax(), bad[(distances**2).sum(axis=0).argmin()]
    else:
        condition, point = divmod(np.abs(residuals).argmax(), residuals.shape[1])
    size = float(abs(residuals[condition, point])) if len(bad) == 0 else np.inf
    return Trouble(len(bad), size, int(condition), tuple(states[:, point].tolist()), states.shape[1])


def failure(
    what: str, unknowns: Unknowns, box: Box, troubles: Sequence[Trouble], size_option: str = "grid"
) -> ConvergenceError:
    """The error for Newton's method, which `what`; `troubles` has one entry for each part of the points."""
    worst = max(troubles)
    equation = unknowns.equations[worst.condition]
    places, edges, edge = [], [], _WIDE_EDGE if worst.undefined else _EDGE
    for name, axis, level in zip(unknowns.model.states, box, worst.states, strict=True):
        share = float(axis.share(level))
        side = "lower" if share < edge else "upper" if share > 1 - edge else ""
        places.append(f"{name} = {level:.4g}" + (f" (near its {side} bound)" if side else ""))
        if side:
            bound = axis.low if side == "lower" else axis.high
            edges.append(
                f"{'raise' if side == 'lower' else 'reduce'} the {side} bound of '{name}' ({bound:.4g})"
            )

    if worst.undefined:
        share = sum(each.undefined for each in troubles) / sum(each.points for each in troubles)
        fault = f"is undefined, today or a period later, at {100 * share:.2g}% of the points, around"
    else:
        fault = f"is worst, {worst.size:.2g}, at"
    remedies = [" or ".join(edges)] if edges else [f"use another '{size_option}'"]
    if what.startswith("did not converge"):
        remedies.append("raise 'max_iterations'")
    if unknowns.controls is not None:
        remedies.append(f"approximate other 'controls' than {', '.join(unknowns.controls)}")
    return ConvergenceError(
        f"Newton's method {what}: the residual of '{equation.name}' (line {equation.line}) {fault} "
        f"{', '.join(places)}. You could {'; '.join(remedies)}; or make the shocks smaller"
    )
