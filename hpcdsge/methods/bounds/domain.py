"""Solving on a box that holds the solved economy, by continuation from milder risk where that is needed."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import product
from typing import Generic, Protocol, TypeVar

import numpy as np

from hpcdsge import progress
from hpcdsge.analysis.ergodic import ergodic_states
from hpcdsge.errors import ComputationError, ConvergenceError
from hpcdsge.methods.bounds.box import Bounds, Box, covering, first_box, part_way
from hpcdsge.model.model import Model
from hpcdsge.numerics import Floats
from hpcdsge.parallel.outcome import WorkerLostError
from hpcdsge.solution import Solution

S = TypeVar("S", bound=Solution)
Attempt = Callable[[Model, Box, S | None], S]

_SAMPLE = 2048
# The 0.5% tails are stretched to about 4.6 standard deviations, and only if 3.6 do not fit.
_STRETCH, _LEAST_STRETCH = 1.8, 1.4
_LEAP = 0.15  # of an axis
_SHORTEST_STEP, _MOST_ATTEMPTS, _MOST_WIDENINGS = 1 / 64, 60, 6


@dataclass(frozen=True)
class Found(Generic[S]):
    box: Box
    solution: S
    sample: Floats | None = None  # of its ergodic set, if one was drawn


class Chart(Protocol):
    """The coordinates in which boxes are drawn, one for each state."""

    origin: Floats  # the steady state

    def first_box(self, has_margins: bool = True) -> Box: ...

    def coordinates(self, states: Floats) -> Floats: ...


class _StatesChart:
    def __init__(self, model: Model, given: Bounds) -> None:
        self.model, self.given, self.origin = model, given, model.states_at_rest

    def first_box(self, has_margins: bool = True) -> Box:
        return first_box(self.model, self.given, has_margins)

    def coordinates(self, states: Floats) -> Floats:
        return states


def solve_on_domain(model: Model, given: Bounds, attempt: Attempt[S], chart: Chart | None = None) -> Found[S]:
    """Choose the bounds that are not `given`, and solve on them.

    `attempt(model, box, nearby)` solves cheaply, starting from a nearby solution or, given None, from
    perturbation, and raises ComputationError if it fails. Its model may have smaller shocks: it serves in
    this process only. Where the box cannot be widened as wished, the widest that was solved is returned.
    """
    chart = chart or _StatesChart(model, given)
    wished = chart.first_box()
    try:
        found = Found(wished, attempt(model, wished, None))
    except WorkerLostError:
        raise
    except ComputationError:
        found = _from_mild_risk(model, given, attempt, chart)
        margins = tuple(
            replace(a, low=min(a.low, b.low), high=max(a.high, b.high))
            for a, b in zip(found.box, wished, strict=True)
        )
        found = _toward(model, found, margins, attempt)
    if all(name in given for name in model.states):
        return found
    for _ in range(_MOST_WIDENINGS):
        sample = ergodic_states(found.solution, _SAMPLE)
        found, sample = replace(found, sample=sample), chart.coordinates(sample)
        if covering(model, found.box, given, sample, _LEAST_STRETCH) == found.box:
            break
        wider = _toward(model, found, covering(model, found.box, given, sample, _STRETCH), attempt)
        if wider is found:
            break
        found = wider
    return found


def widened_to(model: Model, given: Bounds, found: Found[S], states: Floats, attempt: Attempt[S]) -> Found[S]:
    """Widen the box to hold (states, points) too, as far as the model can be solved."""
    wider = _toward(model, found, covering(model, found.box, given, states, _LEAST_STRETCH), attempt)
    return replace(wider, sample=found.sample)


def closed(model: Model, given: Bounds, found: Found[S], attempt: Attempt[S]) -> Found[S]:
    """Widen each axis that the economy leaves by a leap from some corner of the box.

    A stock that adjusts at once goes wherever the other states send it, and there it must be known.
    """
    corners = np.transpose(list(product(*((axis.low, axis.high) for axis in found.box))))
    variables = dict(zip(model.structure.all_variables, found.solution.evaluate(corners), strict=True))
    axes = list(found.box)
    for row, state in enumerate(model.structure.states):
        if not state.is_exogenous and state.successor.shift == 0 and state.name not in given:
            shares = np.clip(np.nan_to_num(axes[row].share(variables[state.leaf.name]), nan=0.5), -1, 2)
            first, last = shares.min(), shares.max()
            if first < -_LEAP or last > 1 + _LEAP:
                axes[row] = axes[row].between(min(first, 0), max(last, 1))
    return replace(_toward(model, found, tuple(axes), attempt), sample=found.sample)


def _toward(model: Model, found: Found[S], box: Box, attempt: Attempt[S]) -> Found[S]:
    """Widen the box as far toward another as the model can be solved."""
    start, reached, step = found.box, 0.0, 1.0
    while reached < 1 and step >= 1 / 8 and box != start:
        share = min(reached + step, 1)
        trial = box if share == 1 else part_way(start, box, share)
        progress.report("widening the bounds")
        try:
            found, reached = Found(trial, attempt(model, trial, found.solution)), share
        except WorkerLostError:
            raise
        except ComputationError:
            step = (share - reached) / 2
    return found


def _from_mild_risk(model: Model, given: Bounds, attempt: Attempt[S], chart: Chart) -> Found[S]:
    """Let the shocks and the box grow together from nothing, with the box following the economy."""
    full = chart.first_box(has_margins=False)
    rests = zip(full, chart.origin.tolist(), strict=True)
    point = tuple(replace(axis, low=rest, high=rest) for axis, rest in rests)
    box, solution, reached, step = point, None, 0.0, 0.5
    for _ in range(_MOST_ATTEMPTS):
        risk = min(reached + step, 1)
        progress.report(f"shocks at {risk:.0%} of their size")
        milder = replace(model, shocks=replace(model.shocks, covariance=risk**2 * model.shocks.covariance))
        trial = part_way(point, full, risk) if risk < 1 else full
        try:
            if solution is not None and not all(name in given for name in model.states):
                sample = chart.coordinates(ergodic_states(solution, _SAMPLE))
                trial = covering(model, trial, given, sample, _STRETCH)
            box, solution = trial, attempt(model if risk == 1 else milder, trial, solution)
        except WorkerLostError:
            raise
        except ComputationError as error:
            failure, step = error, (risk - reached) / 2
            if step < _SHORTEST_STEP:
                break
            continue
        if risk == 1:
            return Found(box, solution)
        reached, step = risk, 1.5 * step
    if reached == 0:
        raise ConvergenceError(
            f"the model was not solved even with its shocks and bounds at {risk:.0%} of their size (is a "
            f"standard deviation given in percent?). The last attempt: {failure}"
        )
    raise ConvergenceError(
        f"the model was solved with its shocks and bounds at {reached:.0%} of their size, but no "
        f"equilibrium was found beyond: with shocks so large there may be none, or the bounds may be too "
        f"wide. The last attempt: {failure}"
    )
