"""Euler errors at given states, as plain arrays."""

import numpy as np

from hpcdsge.analysis.transition import point_runs, two_periods
from hpcdsge.analysis.units import UnitOption, measures_of
from hpcdsge.numerics import Floats
from hpcdsge.solution import Solution

_ROUNDING = 1e-17  # stands for an error of exactly zero, which has no logarithm


def errors_at(solution: Solution, states: Floats, unit: UnitOption = None, nodes: int = 10) -> Floats:
    """The signed errors (expectational equations, points) at (states, points).

    Expectations use up to `nodes` nodes for each shock. An error is NaN where the solution leaves the
    model's domain, today or at some node tomorrow. `units.measures_of` tells each equation's unit.
    """
    model = solution.model
    measures = measures_of(model, unit)
    innovations, weights = model.shocks.quadrature(nodes)
    errors = np.empty((len(measures), states.shape[1]))
    for part in point_runs(model, states.shape[1], len(weights)) if measures else ():
        with np.errstate(all="ignore"):
            values = two_periods(solution, states[:, part], innovations)
            for row, measure in zip(errors, measures, strict=True):
                row[part] = measure.errors(values, weights)
    errors[np.isinf(errors)] = np.nan
    return errors


def log_error(errors: Floats) -> Floats:
    return np.log10(np.maximum(np.abs(errors), _ROUNDING))


def largest_and_mean(errors: Floats) -> tuple[Floats, Floats]:
    """For each equation, log10 of the largest and of the mean absolute error, where it is defined."""
    sizes, defined = np.abs(errors), np.isfinite(errors).sum(axis=1)
    mean = np.nansum(sizes, axis=1) / np.where(defined, defined, np.nan)
    return log_error(np.fmax.reduce(sizes, axis=1)), log_error(mean)
