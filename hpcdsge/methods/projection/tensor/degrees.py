"""Raise the degrees of Chebyshev polynomials until the Euler errors are small enough."""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import product

import numpy as np

from hpcdsge.errors import ConvergenceError
from hpcdsge.methods.bounds.box import Box
from hpcdsge.methods.projection.tensor.solution import TensorSolution
from hpcdsge.methods.projection.tensor.solver import Solver
from hpcdsge.methods.projection.tensor.space import Space, along
from hpcdsge.model.constraints import has_kinks
from hpcdsge.model.model import Model
from hpcdsge.numerics import Floats
from hpcdsge.numerics.chebyshev import polynomials
from hpcdsge.simulation.residuals import errors_at

NEWTON_TOLERANCE, USUAL_GOAL = 1e-13, 1e-10
_PIECEWISE_GOAL = 1e-6  # weights that move with a break are not much more accurate
# How much a polynomial may grow outside the bounds. The low limit is for a kink, where coefficients decay
# slowly, and for several endogenous states, which feed one another so that growth would be unstable.
_GROWTH_LIMIT, _LOW_GROWTH_LIMIT = 1e5, 2.0
_MOST_NODES, _MOST_EQUATIONS, _MOST_KINKED_EQUATIONS = 64, 20_000, 3000
_CHEAP_EQUATIONS = 2500  # beyond which the usual goal is pursued only while errors fall fast
_LARGEST_RISE, _LONG_STEP, _OVERSHOOT = 0.7, 1.5, 30
_LITTLE_GAIN, _GOOD_GAIN = 0.8, 0.1  # ratios of the mean error after a step to that before it
_PROBES, _ROUNDING, _FAIR_ERROR = 128, 1e-17, 1e-5


def polynomial_space(model: Model, box: Box, counts: Sequence[int]) -> Space:
    """The tensor product of Chebyshev polynomials on a box, with `counts` nodes for each state."""
    structure = model.structure
    is_kinked, bases = has_kinks(structure), []
    for state, count in zip(structure.states, counts, strict=True):
        is_endogenous = not state.is_exogenous
        is_one_of_several = is_endogenous and structure.endogenous_state_count > 1
        limit = _LOW_GROWTH_LIMIT if is_kinked or is_one_of_several else _GROWTH_LIMIT
        # Where a state leaves a constraint, the curvature is so great that a tangent may point the wrong way.
        bases.append(polynomials(count, limit, 1 if is_kinked and is_endogenous else 2))
    return Space(box, tuple(bases)).on_chains(model)


def raise_degrees(
    solver: Solver, solution: TensorSolution, is_free: Sequence[bool], goal: float
) -> tuple[TensorSolution, float]:
    """Solve at higher and higher degrees, until the largest Euler error in the box is within `goal`.

    Parameters
    ----------
    solver : Solver
    solution : TensorSolution
        At the first degrees.
    is_free : sequence of bool
        For each state, whether its degree may rise.
    goal : float

    Returns
    -------
    solution : TensorSolution
        The best that was found, whether or not it meets the goal.
    error : float
        Its largest Euler error.

    Notes
    -----
    Short of the goal, the degrees stop rising at one that cannot be solved, after two steps that gain little,
    or at the limits on nodes and equations. With the default goal they also stop once a large grid gains less
    than a digit.
    """
    solver = replace(solver.with_fewer_iterations(), limits_cost=goal == USUAL_GOAL)
    if solver.limits_cost and solver.quadrature(solution.model).gaps:
        goal = _PIECEWISE_GOAL
    tolerance = max(goal / 100, NEWTON_TOLERANCE)
    errors, poor_steps, overshoot = _errors(solution, solver), 0, 1.0
    latest, latest_errors, is_kinked = solution, errors, has_kinks(solution.model.structure)
    while errors.max() > goal and poor_steps < 2:
        before, counts = latest.space, _next_counts(latest, is_free, overshoot * latest_errors.max() / goal)
        if counts == before.counts:
            break
        try:
            latest = solver.refine(polynomial_space(latest.model, before.box, counts), latest, tolerance)
        except ConvergenceError:
            break
        latest_errors = _errors(latest, solver)
        ratio = latest_errors.mean() / errors.mean()
        if ratio < 1 or latest_errors.max() <= goal:
            solution, errors = latest, latest_errors
        if ratio > _LITTLE_GAIN:  # a small gain counts against going on only if the step was long
            poor_steps += is_kinked or latest.space.size >= _LONG_STEP * before.size
            overshoot *= _OVERSHOOT
        is_costly = solver.limits_cost and latest.table.size > _CHEAP_EQUATIONS
        if is_costly and ratio > _GOOD_GAIN and errors.mean() < _FAIR_ERROR:
            break
    return solution, float(errors.max())


def _errors(solution: TensorSolution, solver: Solver) -> Floats:
    """The absolute Euler errors at the corners of the box and at points scattered over it, where defined."""
    box = solution.space.box
    scattered = (1 - np.cos(np.pi * np.random.default_rng(0).random((len(box), _PROBES)))) / 2
    shares = np.hstack([scattered, np.transpose(list(product((0, 1), repeat=len(box))))])
    states = np.array([axis.level(row) for axis, row in zip(box, shares, strict=True)])
    errors = np.abs(errors_at(solution, states, None, solver.quadrature(solution.model)))
    defined = errors[np.isfinite(errors)]
    return defined + _ROUNDING if defined.size else np.array([math.inf if errors.size else _ROUNDING])


def _next_counts(solution: TensorSolution, is_free: Sequence[bool], excess: float) -> tuple[int, ...]:
    """For each state, as many nodes as the decay of its coefficients needs to divide errors by `excess`."""
    counts = solution.space.counts
    transforms = [polynomials(count, _GROWTH_LIMIT, 2).transform.dot for count in counts]
    sizes = np.abs(along(transforms, solution.table))
    tails = [
        _next_coefficient(sizes.swapaxes(0, axis).reshape(count, -1).max(axis=1) + _ROUNDING)
        for axis, count in enumerate(counts)
    ]
    for row in solution.model.chain_states:  # such an axis is exact as it is
        tails[row] = _ROUNDING**2, 1.0
    worst, most = max(tail for tail, _ in tails), _MOST_EQUATIONS
    if has_kinks(solution.model.structure):  # no degree meets the goal, so raise only the worst axes
        excess, most = min(excess, 3), _MOST_KINKED_EQUATIONS
    rises = [
        min(max(math.log(3 * excess * tail / worst) / decay, 0), _LARGEST_RISE * count) * free
        for (tail, decay), count, free in zip(tails, counts, is_free, strict=True)
    ]
    rises = [0 if row in solution.model.chain_states else rise for row, rise in enumerate(rises)]
    for share in (1, 0.7, 0.4, 0.2):
        wanted = [count + math.ceil(share * rise) for count, rise in zip(counts, rises, strict=True)]
        allowed = tuple(max(min(new, _MOST_NODES), old) for new, old in zip(wanted, counts, strict=True))
        if math.prod(allowed) * solution.unknowns.count <= most:
            return allowed
    return counts


def _next_coefficient(profile: Floats) -> tuple[float, float]:
    """From the largest coefficient of each degree, estimate the next one and the log rate of decay."""
    # An even or an odd function has every other coefficient at zero.
    last = max(profile[-1], profile[-2] * min(profile[-2] / profile[:-2].max(initial=_ROUNDING), 1) ** 0.5)
    early = len(profile) // 3
    decay = max(math.log(profile[early:].max() / last) / (len(profile) - 1 - early), 0.1)
    return last * math.exp(-decay), decay
