"""The quick check of accuracy with which every global method ends."""

import numpy as np

from hpcdsge.errors import warn
from hpcdsge.model.breaks import payoffs_read_as_bounds
from hpcdsge.model.constraints import constraints_of
from hpcdsge.model.model import Model
from hpcdsge.numerics import Floats
from hpcdsge.simulation.binding import BINDING, constraint_names, slacks_at
from hpcdsge.simulation.crossings import after_jumps, crossings_of
from hpcdsge.simulation.ergodic import ergodic_sample, ergodic_states
from hpcdsge.simulation.quadrature import quadrature_for
from hpcdsge.simulation.residuals import (
    errors_at,
    evenly_among,
    largest_and_mean,
    log_error,
    sufficient_quadrature,
)
from hpcdsge.simulation.summary import error_of_mean
from hpcdsge.solution import Solution

_POINTS, _SHARE_POINTS = 256, 8192
_POOR_MAX, _POOR_MEAN, POOR_SHARE = -2.0, -3.0, 0.01


def assess(
    solution: Solution,
    states: Floats | None = None,
    remedy: str = "a finer grid or a higher degree",
    known_error: float = 0.0,
) -> None:
    """Record accuracy on the ergodic set in `solution.diagnostics`, and warn if it is poor.

    Parameters
    ----------
    solution : Solution
    states : ndarray of shape (states, points), optional
        A sample of the ergodic set, if one is at hand. By default 256 points are simulated.
    remedy : str
        What the warning advises.
    known_error : float
        The largest Euler error that the method has itself found on the ergodic set.

    Notes
    -----
    The entries are `euler_error_max` and `euler_error_mean` (log10, of the worst equation), which warn above
    −2 and −3; `share_outside_bounds` if there are bounds, which warns above 1%; and `share_binding` if there
    are constraints. With several constraints, `shares_binding` lists each one's share.
    """
    if states is None:
        states = ergodic_states(solution, _POINTS)
        if lost := _POINTS - states.shape[1]:
            warn(f"{lost / _POINTS:.0%} of the solution's paths exploded or left the model's domain")
    _assess_bounds(solution, states)
    _assess_constraints(solution, states)
    if not solution.model.structure.expectational:
        return
    quadrature = sufficient_quadrature(solution, states, None, "diagnostics")
    errors = errors_at(solution, evenly_among(states, _POINTS), None, quadrature)
    largest, mean = (float(figures.max()) for figures in largest_and_mean(errors))
    if crossings_of(solution.model).axes:  # a sample may miss a rare jump, on which expectations yet rest
        landings = after_jumps(solution.model, evenly_among(states, 4), are_fixed=True)
        known_error = np.nanmax(np.abs(errors_at(solution, landings, None, quadrature)), initial=known_error)
    largest = max(largest, float(log_error(np.array(known_error))))
    solution.diagnostics.update(euler_error_max=largest, euler_error_mean=mean)
    if undefined := np.isnan(errors).any(axis=0).mean():
        warn(f"the solution leaves the model's domain within a period of {undefined:.1%} of its ergodic set")
    _warn_of_breaks(solution.model)
    if largest > _POOR_MAX or mean > _POOR_MEAN:
        if len(quadrature.weights) > len(quadrature_for("diagnostics", solution.model).weights):
            remedy = f"more 'quadrature_nodes', since something under an expectation is steep, or {remedy}"
        warn(
            f"the solution is inaccurate: on its ergodic set the log10 Euler error is {mean:.1f} on average "
            f"and {largest:.1f} at worst; try {remedy}"
        )


def warn_unless_within(solution: Solution, tolerance: float | None) -> None:
    """Warn if the largest Euler error that `assess` found is above a tolerance that the user gave."""
    largest = float(solution.diagnostics.get("euler_error_max", -np.inf))
    if tolerance and not largest <= np.log10(tolerance):
        warn(
            f"the tolerance of {tolerance:g} was not met: the largest Euler error on the ergodic set is "
            f"{10**largest:.2g}. Refining ended when it brought no more gain, or had spent 'max_seconds'"
        )


def _warn_of_breaks(model: Model) -> None:
    if missed := dict.fromkeys(each.source for each in crossings_of(model).missed):
        warn(
            f"the shocks cross jumps or kinks in too many directions, so the quadrature steps over those in "
            f"{', '.join(missed)}; declare such an event as a discrete shock, which is integrated exactly"
        )
    for equation in payoffs_read_as_bounds(model.structure):
        warn(
            f"{equation.name} (line {equation.line}) is read as a bound on an expectation, as in "
            "max(a, E[b(+1)]). For an expected payoff, write 'payoff = max(a, b)' as an equation of its own "
            "and use payoff(+1); for a bound, an mcp tag says so without this warning"
        )


def _assess_constraints(solution: Solution, states: Floats) -> None:
    if not constraints_of(solution.model):
        return
    # A share needs more points than an error does.
    pairs = None
    if 3 * states.shape[1] <= _SHARE_POINTS:
        states, pairs = ergodic_sample(solution, _SHARE_POINTS)
    binds = slacks_at(solution, states) <= BINDING
    if pairs is not None:
        error = error_of_mean(np.max(binds, axis=0, keepdims=True) * 1.0, pairs)
        solution.diagnostics["share_binding_sampling_error"] = float(error[0])
    solution.diagnostics["share_binding"] = float(binds.any(axis=0).mean())
    if len(names := constraint_names(solution.model)) > 1:
        shares = zip(names, binds.mean(axis=1), strict=True)
        solution.diagnostics["shares_binding"] = "; ".join(f"{name}: {share:.1%}" for name, share in shares)


def _assess_bounds(solution: Solution, states: Floats) -> None:
    bounds = solution.bounds
    if not bounds:
        return
    outside = solution.outside(states)
    if outside.any(axis=0).mean() > POOR_SHARE:  # in a small sample, one stray path could do that
        states = ergodic_states(solution, _SHARE_POINTS)
        outside = solution.outside(states)
    share = float(outside.any(axis=0).mean())
    solution.diagnostics["share_outside_bounds"] = share
    if share > POOR_SHARE:
        worst = outside.sum(axis=1).argmax()
        name, row = solution.model.states[worst], states[worst]
        warn(
            f"{share:.1%} of the ergodic set lies outside the bounds: '{name}' runs from {row.min():.4g} to "
            f"{row.max():.4g}, and its bounds are {bounds[name][0]:.4g} and {bounds[name][1]:.4g}; widen them"
        )
