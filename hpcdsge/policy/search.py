"""Minimising a loss within bounds, where some parameters have no solution and so no loss."""

from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import optimize

from hpcdsge.estimation.lockstep import Evaluate, run_in_lockstep
from hpcdsge.estimation.parameters import Parameters
from hpcdsge.numerics import Floats

_EDGE = 0.1  # of a fresh simplex, relative to each parameter's size


class Minimum(NamedTuple):
    point: Floats
    loss: float
    is_converged: bool


def minimise(
    evaluate: Evaluate,
    parameters: Parameters,
    draws: int,
    starts: int,
    precision: float,
    most: int,
    seed: int,
) -> Minimum | None:
    """Screen the bounds, and then search from the best points by Nelder and Mead's simplex method.

    The best rule often lies on the edge of determinacy. A simplex needs only the ranks of its points, so it
    slides along that edge, where a method that takes derivatives stops.

    Parameters
    ----------
    evaluate : callable
        From (points, parameters) to (points, 1) of losses, with NaN where there is none.
    parameters : Parameters
    draws : int
        The points of a Latin hypercube that are tried at once, beside the start.
    starts : int
        How many of the best points are searched from. Those searches share each batch of evaluations.
    precision : float
        About how near the minimum a search should end, relative to each parameter's size.
    most : int
        The evaluations that each search may take.
    seed : int

    Returns
    -------
    Minimum, or None if no point that was screened has a loss.
    """
    points = parameters.start[None]
    if draws:
        from scipy.stats import qmc

        cube = qmc.LatinHypercube(len(parameters.names), seed=seed).random(draws)
        points = np.vstack([points, parameters.from_unit_cube(cube)])
    losses = _losses(evaluate, points)
    best = [points[j] for j in np.argsort(losses, kind="stable")[:starts] if losses[j] < np.inf]
    searches = [partial(_restarted, parameters, precision, most, point) for point in best]
    return min(run_in_lockstep(searches, evaluate), key=lambda each: each.loss) if best else None


def _losses(evaluate: Evaluate, points: Floats) -> Floats:
    losses = evaluate(points)[:, 0]
    return np.where(np.isfinite(losses), losses, np.inf)


def _restarted(
    parameters: Parameters, precision: float, most: int, point: Floats, evaluate: Evaluate
) -> Minimum:
    """A simplex may collapse short of the minimum, so it is made afresh until that gains nothing."""
    bounds = optimize.Bounds(parameters.lower, parameters.upper)
    while True:
        edges = _EDGE * parameters.typical_sizes(point)
        simplex = np.vstack(
            [point, point + np.diag(np.where(point + edges > parameters.upper, -edges, edges))]
        )
        losses = _losses(evaluate, simplex)
        spread = np.ptp(losses[losses < np.inf])
        tolerance = spread * (precision / _EDGE) ** 2 + 1e-14 * abs(losses[0])
        settings = {"initial_simplex": simplex, "xatol": np.inf, "fatol": tolerance, "maxfev": most}
        with np.errstate(invalid="ignore"):
            found = optimize.minimize(
                lambda x: _losses(evaluate, x[None])[0],
                point,
                method="Nelder-Mead",
                bounds=bounds,
                options={**settings, "adaptive": len(point) > 2},
            )
        point, most = found.x, most - found.nfev
        if most <= 0 or found.fun >= losses[0] - 10 * tolerance:
            return Minimum(point, found.fun, most > 0)
