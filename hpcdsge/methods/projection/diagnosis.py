"""What to tell the user when Newton's method fails."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hpcdsge.errors import ConvergenceError
from hpcdsge.methods.bounds.box import Bounds, Box
from hpcdsge.methods.projection.unknowns import Unknowns
from hpcdsge.numerics import Floats

# The share of an axis that counts as near its end: for a point, and for the centre of an undefined region.
_EDGE, _WIDE_EDGE = 0.15, 0.4


class WorstResidual(NamedTuple):
    """The worst of some residuals, and where it is. The fields are ordered so that the greater is worse."""

    undefined: int  # the number of points at which a residual is not finite
    size: float
    condition: int
    states: tuple[float, ...]
    points: int  # the number examined


def worst_residual(states: Floats, residuals: Floats) -> WorstResidual:
    """The worst of (conditions, points) at (states, points); of undefined points, the most central."""
    is_undefined = ~np.isfinite(residuals)
    bad = np.flatnonzero(is_undefined.any(axis=0))
    if len(bad):
        spans = np.ptp(states, axis=1, keepdims=True) + 1e-300
        distances = (states[:, bad] - states[:, bad].mean(axis=1, keepdims=True)) / spans
        condition, point = is_undefined.sum(axis=1).argmax(), bad[(distances**2).sum(axis=0).argmin()]
    else:
        condition, point = divmod(np.abs(residuals).argmax(), residuals.shape[1])
    size = float(abs(residuals[condition, point])) if len(bad) == 0 else np.inf
    return WorstResidual(len(bad), size, int(condition), tuple(states[:, point].tolist()), states.shape[1])


def failure(
    what: str, unknowns: Unknowns, box: Box, given: Bounds, parts: Sequence[WorstResidual]
) -> ConvergenceError:
    """The error that says why Newton's method failed, where, and what to change.

    `what` completes the sentence "Newton's method …". `parts` has the worst residual of each block. Only a
    bound that the user has `given` is worth moving, since the method has tried others for the rest.
    """
    worst = max(parts)
    equation = unknowns.equations[worst.condition]
    places, edges, edge = [], [], _WIDE_EDGE if worst.undefined else _EDGE
    for name, axis, level in zip(unknowns.model.states, box, worst.states, strict=True):
        share = float(axis.share(level))
        side = "lower" if share < edge else "upper" if share > 1 - edge else ""
        places.append(f"{name} = {level:.4g}" + (f" (near its {side} bound)" if side else ""))
        if side and name in given:
            verb, bound = ("raise", axis.low) if side == "lower" else ("reduce", axis.high)
            edges.append(f"{verb} the {side} bound of '{name}' ({bound:.4g})")

    if worst.undefined:
        share = sum(each.undefined for each in parts) / sum(each.points for each in parts)
        fault = f"is undefined, today or a period later, at {100 * share:.3g}% of the points, around"
    else:
        fault = f"is worst, {worst.size:.2g}, at"
    remedies = [" or ".join(edges)] if edges and worst.undefined else []
    if given:
        remedies.append("leave out 'bounds', so that they are chosen to fit")
    if what.startswith("did not converge"):
        remedies.append("raise 'max_iterations'")
    return ConvergenceError(
        f"Newton's method {what}: the residual of '{equation.name}' (line {equation.line}) {fault} "
        f"{', '.join(places)}" + (f". You could {'; or '.join(remedies)}" if remedies else "")
    )
