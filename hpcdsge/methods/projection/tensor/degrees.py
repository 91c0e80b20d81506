"""Raising the degrees of Chebyshev polynomials until the Euler errors are small enough."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np

from hpcdsge.errors import ComputationError, ConvergenceError
from hpcdsge.methods.bounds.attempts import outcome_of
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
# How much a polynomial may grow outside the bounds. Beside a kink its coefficient is not small, and stocks
# that feed one another turn high degrees into higher ones, which growth would make unstable.
_LIMIT, _LOW_LIMIT = 1e5, 2.0
_MOST_NODES, _MOST_EQUATIONS, _MOST_KINKED_EQUATIONS = 64, 20_000, 3000
_CHEAP_EQUATIONS = 2500  # beyond which the usual goal is pursued only while errors fall fast
_LONGEST_RISE, _LONG_STEP, _BOLDER = 0.7, 1.5, 30
_LITTLE_GAIN, _GOOD_GAIN = 0.8, 0.1  # the share of the mean error that a step leaves
_PROBES, _ROUNDING, _FAIR_ERROR = 128, 1e-17, 1e-5


def space_of(model: Model, box: Box, counts: Sequence[int]) -> Space:
    structure = model.structure
    is_kinked, bases = has_kinks(structure), []
    for state, count in zip(structure.states, counts, strict=True):
        is_stock = not state.is_exogenous
        limit = _LOW_LIMIT if is_kinked or (is_stock and structure.endogenous_state_count > 1) else _LIMIT
        # A stock that leaves a constraint bends its functions so much that a tangent may point the wrong way.
        bases.append(polynomials(count, limit, 1 if is_kinked and is_stock else 2))
    return Space(box, tuple(bases))


class _Raised(NamedTuple):
    solution: TensorSolution
    errors: Floats
    is_blocked: bool  # a higher degree could not be solved


def best_raised(
    solver: Solver,
    start_on: Callable[[Box], TensorSolution],
    boxes: Iterable[Box],
    is_free: Sequence[bool],
    goal: float,
) -> tuple[TensorSolution, float]:
    """A solution and its largest error. If degrees are blocked while that is poor, the next box is tried."""
    results, failures = list[_Raised](), list[ComputationError]()
    for box in boxes:
        if isinstance(start := outcome_of(start_on, box), ComputationError):
            failures.append(start)
            continue
        results.append(last := _raised(solver, start, is_free, goal))
        if not last.is_blocked or last.errors.mean() < _FAIR_ERROR:
            break
    if not results:
        raise failures[0]
    best = min(results, key=lambda each: each.errors.mean())
    return best.solution, float(best.errors.max())


def _raised(solver: Solver, solution: TensorSolution, is_free: Sequence[bool], goal: float) -> _Raised:
    """The first solution whose largest error is within the goal, or else the best."""
    solver = replace(solver.briefer(), is_hurried=goal == USUAL_GOAL)
    tolerance = max(goal / 100, NEWTON_TOLERANCE)
    errors, setbacks, boldness = _errors(solution, solver), 0, 1.0
    latest, latest_errors, is_kinked = solution, errors, has_kinks(solution.model.structure)
    while errors.max() > goal and setbacks < 2:
        before, counts = latest.space, _next_counts(latest, is_free, boldness * latest_errors.max() / goal)
        if counts == before.counts:
            break
        try:
            latest = solver.refine(space_of(latest.model, before.box, counts), latest, tolerance)
        except ConvergenceError:
            return _Raised(solution, errors, True)
        latest_errors = _errors(latest, solver)
        left = latest_errors.mean() / errors.mean()
        if left < 1 or latest_errors.max() <= goal:
            solution, errors = latest, latest_errors
        if left > _LITTLE_GAIN:  # which proves nothing if the step was short
            setbacks += is_kinked or latest.space.size >= _LONG_STEP * before.size
            boldness *= _BOLDER
        is_costly = solver.is_hurried and latest.table.size > _CHEAP_EQUATIONS
        if is_costly and left > _GOOD_GAIN and errors.mean() < _FAIR_ERROR:
            break
    return _Raised(solution, errors, False)


def _errors(solution: TensorSolution, solver: Solver) -> Floats:
    """The absolute Euler errors at the corners of the box and at points scattered over it, where defined."""
    box = solution.space.box
    scattered = (1 - np.cos(np.pi * np.random.default_rng(0).random((len(box), _PROBES)))) / 2
    shares = np.hstack([scattered, np.transpose(list(product((0, 1), repeat=len(box))))])
    states = np.array([axis.level(row) for axis, row in zip(box, shares, strict=True)])
    errors = np.abs(errors_at(solution, states, None, solver.rule(solution.model)))
    defined = errors[np.isfinite(errors)]
    return defined + _ROUNDING if defined.size else np.array([math.inf if errors.size else _ROUNDING])


def _next_counts(solution: TensorSolution, is_free: Sequence[bool], excess: float) -> tuple[int, ...]:
    """For each state, as many nodes as the decay of its coefficients needs to divide errors by `excess`."""
    counts = solution.space.counts
    sizes = np.abs(along([polynomials(count, _LIMIT, 2).transform.dot for count in counts], solution.table))
    tails = [
        _tail(sizes.swapaxes(0, axis).reshape(count, -1).max(axis=1) + _ROUNDING)
        for axis, count in enumerate(counts)
    ]
    worst, most = max(tail for tail, _ in tails), _MOST_EQUATIONS
    if has_kinks(solution.model.structure):  # no degree meets the goal, so work goes where it pays most
        excess, most = min(excess, 3), _MOST_KINKED_EQUATIONS
    rises = [
        min(max(math.log(3 * excess * tail / worst) / decay, 0), _LONGEST_RISE * count) * free
        for (tail, decay), count, free in zip(tails, counts, is_free, strict=True)
    ]
    for share in (1, 0.7, 0.4, 0.2):
        wanted = [count + math.ceil(share * rise) for count, rise in zip(counts, rises, strict=True)]
        allowed = tuple(max(min(new, _MOST_NODES), old) for new, old in zip(wanted, counts, strict=True))
        if math.prod(allowed) * solution.unknowns.count <= most:
            return allowed
    return counts


def _tail(profile: Floats) -> tuple[float, float]:
    """From the largest coefficient of each degree: the size of the next, and their logarithmic decay."""
    # An even or an odd function has every other coefficient at zero.
    last = max(profile[-1], profile[-2] * min(profile[-2] / profile[:-2].max(initial=_ROUNDING), 1) ** 0.5)
    early = len(profile) // 3
    decay = max(math.log(profile[early:].max() / last) / (len(profile) - 1 - early), 0.1)
    return last * math.exp(-decay), decay
