"""Minimising a loss within bounds, where some parameters have no solution and so no loss."""

from collections.abc import Iterator
from functools import partial
from typing import Literal, NamedTuple

import numpy as np
from scipy import optimize

from hpcdsge.estimation.lockstep import Evaluate, run_in_lockstep
from hpcdsge.estimation.parameters import Parameters
from hpcdsge.numerics import Floats

_EDGE = 0.1  # of a fresh simplex, relative to each parameter's size
_FAR = 1e4  # times its start, or 1: a parameter that goes so far has no best value
_ROUNDING = 1e-14

Steps = Iterator[tuple[Floats, float]]  # ever better points, each with its loss


class Minimum(NamedTuple):
    point: Floats
    loss: float
    ending: Literal["converged", "on an edge", "ran off", "out of evaluations"]


def minimise(
    evaluate: Evaluate,
    parameters: Parameters,
    draws: int,
    starts: int,
    precision: float,
    most: int,
    seed: int,
) -> Minimum | None:
    """Screen the bounds, and then search from the best points by a quasi-Newton method.

    The best rule often lies on the edge of determinacy, where that method stops. A search that ends there
    goes on by Nelder and Mead's simplex, which needs only the ranks of its points and so slides along it.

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
    searches = [partial(_searched, parameters, precision, most, point) for point in best]
    return min(run_in_lockstep(searches, evaluate), key=lambda each: each.loss) if best else None


def _losses(evaluate: Evaluate, points: Floats) -> Floats:
    losses = evaluate(points)[:, 0]
    return np.where(np.isfinite(losses), losses, np.inf)


def have_run_off(parameters: Parameters, point: Floats) -> np.ndarray:
    return np.isinf(parameters.widths) & (np.abs(point) > _FAR * np.maximum(np.abs(parameters.start), 1))


def _searched(
    parameters: Parameters, precision: float, most: int, start: Floats, evaluate: Evaluate
) -> Minimum:
    left = most

    def losses(points: Floats) -> Floats:
        nonlocal left
        left -= len(points)
        return _losses(evaluate, points)

    point, loss, method = start, losses(start[None])[0], _quasi_newton
    first, is_on_edge = loss, False
    # Either method may stall short of the minimum, so it starts afresh until that gains nothing.
    while left > 0:
        before = loss
        for point, loss in method(parameters, precision, losses, point):  # noqa: B020
            if have_run_off(parameters, point).any():
                return Minimum(point, loss, "ran off")
            if left <= 0:
                break
        if left > 0 and before - loss <= 10 * precision**2 * min(first - loss, abs(loss)) + _ROUNDING * abs(
            loss
        ):
            is_on_edge = not np.isfinite(losses(_neighbours(parameters, 10 * precision, point))).all()
            if method is _simplex or not is_on_edge or len(point) == 1:
                return Minimum(point, loss, "on an edge" if is_on_edge else "converged")
            method = _simplex
    return Minimum(point, loss, "out of evaluations")


def _neighbours(parameters: Parameters, distance: float, point: Floats) -> Floats:
    """A step up in each parameter, and then a step down in each."""
    steps = np.diag(np.clip(distance, 1e-4, 0.02) * parameters.typical_sizes(point))
    return np.clip(np.vstack([point + steps, point - steps]), parameters.lower, parameters.upper)


def _quasi_newton(parameters: Parameters, precision: float, losses: Evaluate, point: Floats) -> Steps:
    """BFGS on the parameters that no bound holds. Each gradient is one batch of central differences."""
    loss, hessian, last = losses(point[None])[0], None, None
    while True:
        sizes, around = parameters.typical_sizes(point), _neighbours(parameters, precision, point)
        values, offsets = (
            losses(around).reshape(2, -1),
            np.array([*map(np.diag, np.split(around - point, 2))]),
        )
        offsets[np.isinf(values)], values[np.isinf(values)] = 0, loss
        with np.errstate(all="ignore"):
            gradient = np.nan_to_num(np.subtract(*values) / np.subtract(*offsets))
            curvature = np.nan_to_num(2 * np.subtract(*(values - loss) / offsets) / np.subtract(*offsets))
        if hessian is None or last is None:
            hessian = np.diag(np.maximum(curvature, np.abs(gradient) / sizes))
        elif (bend := (step := point - last[0]) @ (change := gradient - last[1])) > 0:
            moved = hessian @ step
            hessian = hessian + np.outer(change, change) / bend - np.outer(moved, moved) / (step @ moved or 1)
        else:  # it is concave along the step, so the next may be longer
            hessian = hessian / 2
        is_free = np.where(gradient < 0, offsets[0], offsets[1]) != 0
        direction, scaled = np.zeros(len(point)), (hessian * sizes * sizes[:, None])[np.ix_(is_free, is_free)]
        direction[is_free] = np.linalg.lstsq(scaled, -(gradient * sizes)[is_free], 1e-14)[0]
        direction /= np.abs(direction).max(initial=1)
        while np.abs(direction).max() > precision / 10:
            trial = np.clip(point + direction * sizes, parameters.lower, parameters.upper)
            if (found := losses(trial[None])[0]) < loss + min(1e-4 * gradient @ (trial - point), 0):
                break
            direction /= 3
        else:
            return
        last, point, loss = (point, gradient), trial, found
        yield point, loss


def _simplex(parameters: Parameters, precision: float, losses: Evaluate, point: Floats) -> Steps:
    edges = _EDGE * parameters.typical_sizes(point)
    simplex = np.vstack([point, point + np.diag(np.where(point + edges > parameters.upper, -edges, edges))])
    values = losses(simplex)
    tolerance = np.ptp(values[values < np.inf]) * precision + _ROUNDING * abs(values[0])
    settings = {"initial_simplex": simplex, "xatol": np.inf, "fatol": tolerance, "adaptive": len(point) > 2}
    with np.errstate(invalid="ignore"):
        found = optimize.minimize(
            lambda x: losses(x[None])[0],
            point,
            method="Nelder-Mead",
            bounds=optimize.Bounds(parameters.lower, parameters.upper),
            options={**settings, "maxfev": 100 * len(point)},
        )
    yield found.x, found.fun
