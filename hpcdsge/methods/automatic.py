"""The method "global", which chooses a global method from the model's structure and checks its answer."""

import math
import time
from collections.abc import Iterator
from contextlib import suppress
from functools import partial

import numpy as np
from pydantic import Field

from hpcdsge import methods
from hpcdsge import options as base
from hpcdsge.errors import ComputationError, HpcdsgeError, collecting_warnings, warn
from hpcdsge.methods.projection.ergodic.effort import taylor_order
from hpcdsge.methods.strategies import Strategy, run_strategies
from hpcdsge.model.constraints import has_kinks
from hpcdsge.model.linearisation import first_order
from hpcdsge.model.model import Model
from hpcdsge.parallel.interface import Backend
from hpcdsge.simulation.accuracy import warn_unless_within
from hpcdsge.simulation.crossings import crossings_of
from hpcdsge.simulation.dynamics import nonstationary_states
from hpcdsge.simulation.ergodic import ergodic_states
from hpcdsge.simulation.quadrature import quadrature_for
from hpcdsge.simulation.residuals import (
    errors_at,
    evenly_among,
    largest_and_mean,
    static_errors,
    sufficient_quadrature,
)
from hpcdsge.solution import Solution

STARTS_FROM_NEIGHBOUR = True

_MOST_GRID_EQUATIONS = 6  # with an expectation; the time of a solve on a grid grows with their square
_GRID_SECONDS = 25  # after which a grid is given up, if there is another method to try
_COMPARED_POINTS, _BINDING_POINTS = 128, 4096
_NEGLIGIBLE_ERROR = -8  # in log10; which of two such errors is the smaller matters to nobody


class Options(base.Options):
    """The options that docs/methods.md describes."""

    tolerance: float | None = Field(None, gt=0, lt=1)
    max_seconds: float | None = Field(None, gt=0)


def candidates(model: Model, options: Options) -> list[str]:
    """The methods to try, in order.

    A tensor grid covers a whole box, so it comes first where it is cheap: up to three states, or two with a
    constraint. Otherwise, and whenever a tolerance is given, the method on the ergodic set does.
    """
    count, is_kinked = len(model.states), has_kinks(model.structure)
    grid = "smolyak" if count > 4 else "fem" if is_kinked else "chebyshev"
    try:
        first_order(model)
    except ComputationError:  # with a constraint, the model may have a solution all the same
        return [grid]
    if not model.shocks.std.any():
        return [grid]
    if count > 3 or nonstationary_states(model) or len(model.structure.expectational) > _MOST_GRID_EQUATIONS:
        return ["ergodic"]
    if count < 3 and not options.tolerance and (crossings := crossings_of(model)).axes:
        # An expectation smooths a jump over one period's shock, which may be little beside the ergodic set.
        is_smooth = not is_kinked or not (crossings.has_other_kinks or model.structure.endogenous_state_count)
        return ["chebyshev", "fem", "ergodic"] if is_smooth else [grid, "ergodic"]
    return [grid, "ergodic"] if count <= 3 - is_kinked and not options.tolerance else ["ergodic", grid]


def check(model: Model, options: Options, backend: Backend) -> None:
    methods.checked_options(model, candidates(model, options)[0], {}, backend)


def splits(model: Model, options: Options) -> bool:
    module = methods.module_of(candidates(model, options)[0])
    return bool(module.splits(model, module.Options()))


def solve(model: Model, options: Options, backend: Backend, start: Solution | None = None) -> Solution:
    """Solve a model by the first of `candidates` that succeeds without a warning, or else by the best.

    Returns
    -------
    Solution
        Its `method` and `options` are those of the method that made it.

    Warns
    -----
    HpcdsgeWarning
        If the Euler errors on the ergodic set are poor, above the tolerance, or larger than third order's.
    """
    order, deadline = candidates(model, options), time.monotonic() + (options.max_seconds or math.inf)

    def solved(method: str) -> Solution:
        seconds = deadline - time.monotonic() if method != order[0] else options.max_seconds or math.inf
        if method != "ergodic" and order[1:] and not options.max_seconds:
            seconds = _GRID_SECONDS
        given = {"max_seconds": max(seconds, 1e-3)} if seconds < math.inf else {}
        if method == "ergodic" and options.tolerance:
            given["tolerance"] = options.tolerance
        solution = methods.solve(model, method, backend=backend, start=start, **given)
        if method != "ergodic":
            warn_unless_within(solution, options.tolerance)
        _compare_with_third_order(solution)
        return solution

    def strategies() -> Iterator[Strategy[Solution]]:
        yield order[0], partial(solved, order[0])
        for method in order[1:]:
            with suppress(HpcdsgeError):
                methods.checked_options(model, method, {}, backend)
                yield method, partial(solved, method)

    def error_of(solution: Solution) -> float:
        return float(np.nan_to_num(float(solution.diagnostics.get("euler_error_max", 0)), nan=np.inf))

    return run_strategies(strategies(), key=error_of)


def _compare_with_third_order(solution: Solution) -> None:
    """Record the mean error of third-order perturbation at the same points, and warn if that is the smaller.

    Perturbation does not solve the static equations exactly, so their errors count too.
    """
    model = solution.model
    if taylor_order(model) < 3 or not model.structure.expectational:
        return
    with suppress(HpcdsgeError), collecting_warnings():
        sample = getattr(solution, "sample", None)
        states = evenly_among(
            ergodic_states(solution, _COMPARED_POINTS) if sample is None else sample, _COMPARED_POINTS
        )
        rival = methods.solve(model, "perturbation", order=3, logs=False)
        quadrature = sufficient_quadrature(rival, states, None, "diagnostics")
        if has_kinks(model.structure):  # a polynomial has no kink to integrate
            quadrature = quadrature_for("diagnostics", model, "degree 3")
        # A polynomial breaks a constraint only where it binds, which a few points would miss.
        many = (
            ergodic_states(solution, _BINDING_POINTS) if solution.diagnostics.get("share_binding") else states
        )
        errors = errors_at(rival, states, None, quadrature), static_errors(rival, many)
        means = np.concatenate([largest_and_mean(each)[1] for each in errors])
        solution.diagnostics["third_order_error_mean"] = float(np.fmax.reduce(means))
    own, other = (
        float(solution.diagnostics.get(name, np.nan))
        for name in ("euler_error_mean", "third_order_error_mean")
    )
    if own > max(other + 0.1, _NEGLIGIBLE_ERROR):
        warn(
            f"third-order perturbation is more accurate here: its log10 error on the ergodic set is "
            f"{other:.1f} on average, against {own:.1f}; use it, or give a 'tolerance' to allow more work"
        )
