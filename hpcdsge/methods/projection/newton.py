"""Newton's method with a line search, for the equations of any projection."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from hpcdsge.errors import ConvergenceError
from hpcdsge.methods.projection.linear_solvers import LinearSolver
from hpcdsge.numerics import Floats

_LONGEST_STEP, _SHORTEST_SHARE = 1.0, 1e-3
_GOOD_CONTRACTION = 0.03  # a Jacobian that does this well is used again
# Below these, a residual that no step lowers is taken for rounding error, and a step is not worth shortening.
_ROUNDING, _TINY_STEP = 1e-8, 1e-9
_FINEST_ACCURACY = 1e-4
_DAMPING, _RELAPSE = 0.5, 3
_CRAWL, _MOST_CRAWLS = (
    0.05,
    4,
)  # an iteration whose steps are cut to this share, so many times in a row, is lost


class Problem(Protocol):
    """Values and residuals are arrays of one shape, and of about the size of relative changes."""

    def residual(self, values: Floats) -> Floats:
        """Not finite where the model is not defined."""

    def linearised(self, values: Floats) -> LinearSolver: ...

    def failure(self, what: str, values: Floats) -> ConvergenceError:
        """The error that says `what` happened, and where the residual of `values` is worst."""


class Root(NamedTuple):
    values: Floats
    residual: float  # the largest
    steps: int


def newton(
    problem: Problem,
    values: Floats,
    tolerance: float,
    most_steps: int,
    watch: Callable[[Root], None] | None = None,
) -> Root:
    """Iterate until no residual exceeds `tolerance`. `watch` sees each iterate that is not the last."""
    residual, solve, steps, crawls = problem.residual(values), None, 0, 0
    if not np.isfinite(residual).all():
        raise problem.failure("could not start", values)
    while (largest := float(np.abs(residual).max())) > tolerance:
        if steps == most_steps:
            raise problem.failure(f"did not converge in {steps} step{'s' * (steps > 1)}", values)
        if watch is not None:
            watch(Root(values, largest, steps))
        is_fresh, solve = solve is None, solve or problem.linearised(values)
        step = solve(residual, min(max(0.1 * tolerance / largest, _FINEST_ACCURACY), 0.1))
        if not np.isfinite(step).all():
            raise problem.failure("met a singular Jacobian", values)
        is_tiny = np.abs(step).max() < _TINY_STEP
        trial, found, share = _search(problem, solve, values, residual, step, is_fresh and not is_tiny)
        is_taken, crawls = share > 0, crawls + is_fresh if share < _CRAWL else 0
        contraction = np.linalg.norm(found) / np.linalg.norm(residual) if is_taken else np.inf
        if is_taken:
            values, residual, steps = trial, found, steps + 1
        if is_fresh and largest < _ROUNDING and (not is_taken or (is_tiny and contraction > 0.5)):
            break
        if (is_fresh and not is_taken) or crawls == _MOST_CRAWLS:
            raise problem.failure("stalled", values if np.isfinite(found).all() else trial)
        solve = solve if contraction < _GOOD_CONTRACTION else None
    return Root(values, float(np.abs(residual).max()), steps)


def relaxed(problem: Problem, values: Floats, steps: int) -> Floats:
    """Damped fixed-point iteration, for residuals that say how far each value is from its update.

    It is slow, but finds its way where kinks mislead Newton's method. It gives the best values that it met.
    """
    best, least, damping = values, np.inf, _DAMPING
    for _ in range(steps):
        residual = problem.residual(values)
        size = float(np.linalg.norm(residual))
        if size < least:
            best, least = values, size
        elif not size < _RELAPSE * least:
            if least == np.inf or damping < _DAMPING / 8:
                break
            values, damping = best, damping / 2
            continue
        values = values + damping * np.clip(residual, -_LONGEST_STEP, _LONGEST_STEP)
    return best


def _search(
    problem: Problem, solve: LinearSolver, values: Floats, residual: Floats, step: Floats, may_shorten: bool
) -> tuple[Floats, Floats, float]:
    """The last values tried, their residual, and the share of the step taken: zero if they are no better.

    Euler equations hardly notice a smooth error, so a good step may raise them. It is then judged by the
    length of the step that would follow it (Deuflhard's natural monotonicity).
    """
    share = min(1.0, _LONGEST_STEP / np.abs(step).max(initial=1e-300))
    shortest = _SHORTEST_SHARE * share
    while True:
        trial = values - share * step
        found = problem.residual(trial)
        is_better = bool(np.isfinite(found).all()) and bool(
            np.linalg.norm(found) < (1 - 1e-4 * share) * np.linalg.norm(residual)
            or (may_shorten and np.linalg.norm(solve(found, 0.1)) < (1 - share / 2) * np.linalg.norm(step))
        )
        if is_better or not may_shorten or share < 2 * shortest:
            return trial, found, share * is_better
        share /= 2
