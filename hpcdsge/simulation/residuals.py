"""Euler errors at given states, as plain arrays."""

import numpy as np

from hpcdsge.kernels.period import static_equations
from hpcdsge.numerics import Floats
from hpcdsge.simulation.conditions import condition_of
from hpcdsge.simulation.crossings import crossings_of
from hpcdsge.simulation.quadrature import Quadrature, quadrature_for
from hpcdsge.simulation.transition import one_period, point_blocks, two_periods
from hpcdsge.simulation.units import Measure, UnitOption, measures_of
from hpcdsge.solution import Solution

_ROUNDING = 1e-17  # stands for an error of exactly zero, which has no logarithm
_FEW_NODES, _PILOT_POINTS, _AGREEMENT = 50, 32, 0.02


def errors_at(
    solution: Solution, states: Floats, unit: UnitOption = None, nodes: int | Quadrature | None = None
) -> Floats:
    """Compute the signed Euler errors at given states.

    Parameters
    ----------
    solution : Solution
    states : ndarray, shape (states, points)
    unit : str or mapping, optional
        As in `units.measures_of`, which defines each equation's error.
    nodes : int or Quadrature, optional
        The Gauss nodes for each shock, or a whole quadrature rule.

    Returns
    -------
    ndarray, shape (expectational equations, points)
        NaN where the solution leaves the model's domain, today or at some node tomorrow.
    """
    model = solution.model
    measures = measures_of(model, unit)
    rule = nodes if isinstance(nodes, Quadrature) else quadrature_for("euler_errors", model, nodes)
    if model.chain_states:  # between a chain's values the model has no equations to miss
        states = states.copy()
        for index, chain in model.chain_states.items():
            states[index] = chain.nearest(states[index])
    errors = np.empty((len(measures), states.shape[1]))
    for part in point_blocks(model, states.shape[1], len(rule.weights)) if measures else ():
        with np.errstate(all="ignore"):
            values = two_periods(solution, states[:, part], rule.innovations, rule.weights)
            weights = rule.weights_at(values)
            for row, measure in zip(errors, measures, strict=True):
                row[part] = measure.errors(values, weights)
    errors[np.isinf(errors)] = np.nan
    return errors


def static_errors(solution: Solution, states: Floats) -> Floats:
    """The (equations without an expectation, points) of residuals over their largest terms."""
    model, values = solution.model, one_period(solution, states)
    conditions = [condition_of(model, equation) for equation in static_equations(model.structure)]
    errors = np.empty((len(conditions), states.shape[1]))
    with np.errstate(all="ignore"):
        for row, condition in zip(errors, conditions, strict=True):
            row[:] = Measure(condition, condition.residual.steady_size(model)).errors(values, np.ones(1))
    return np.where(np.isinf(errors), np.nan, errors)


def sufficient_quadrature(
    solution: Solution,
    states: Floats,
    unit: UnitOption,
    purpose: str,
    nodes: int | None = None,
    may_shrink: bool = True,
) -> Quadrature:
    """The quadrature with which to judge a solution, chosen by the errors that it finds at a few `states`.

    A solver may have had the same rule as `purpose` has, and both may step over something steep. So that rule
    is cross-checked on even grids, which take its place if they find other errors. Otherwise the rule of
    degree 3 does, if it `may_shrink` and finds the same. With `nodes`, it is always Gauss's rule.
    """
    model = solution.model
    fine, coarse = quadrature_for(purpose, model, nodes), quadrature_for(purpose, model, "degree 3")
    if nodes or crossings_of(model).has_other_kinks:
        return fine

    def gaps(other: Quadrature, points: int, floor: float) -> Floats:
        """For each equation, how far another rule's errors are from the fine one's, relative to those."""
        own, others = (
            errors_at(solution, evenly_among(states, points), unit, each) for each in (fine, other)
        )
        return np.abs(others - own).mean(axis=1) / (np.abs(own).mean(axis=1) + floor)

    if (gaps(finest := quadrature_for(purpose, model, cross_check=True), 8, 4e-5) > 0.25).any():
        return finest
    if not may_shrink or len(fine.weights) <= max(_FEW_NODES, 2 * len(coarse.weights)):
        return fine
    return coarse if (gaps(coarse, _PILOT_POINTS, 5e-14) <= _AGREEMENT).all() else fine


def evenly_among(states: Floats, most: int) -> Floats:
    """At most `most` evenly spaced columns of (states, points)."""
    count = states.shape[1]
    return states[:, np.linspace(0, count - 1, min(count, most), dtype=int)]


def log_error(errors: Floats) -> Floats:
    return np.log10(np.maximum(np.abs(errors), _ROUNDING))


def largest_and_mean(errors: Floats) -> tuple[Floats, Floats]:
    """For each equation, log10 of the largest and of the mean absolute error, where it is defined."""
    sizes, defined = np.abs(errors), np.isfinite(errors).sum(axis=1)
    mean = np.nansum(sizes, axis=1) / np.where(defined, defined, np.nan)
    return log_error(np.fmax.reduce(sizes, axis=1)), log_error(mean)
