"""Newton's method with a line search, for steady states and for the equations of a projection."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.linalg import norm

from hpcdsge.numerics import Floats

# For a residual r and a relative accuracy, the d with (Jacobian) d = r. It is not finite if there is none.
LinearSolver = Callable[[Floats, float], Floats]

_TRIALS = 10  # of a line search, each half as long as the last
_SHORT_STEP = 0.05  # as a share of Newton's step


class Settings(NamedTuple):
    """When `newton` stops and which steps it accepts. The defaults turn off all but Deuflhard's test."""

    max_steps: int
    tolerance: float = -np.inf  # of the largest residual
    step_tolerance: float = 0.0  # of the step's Euclidean length
    monotonicity: float = 0.5  # θ in Deuflhard's test
    accepts_lower_residual: bool = False  # whether a step that lowers the residual needs no other test
    full_step_contraction: float = 0.0  # a long step is taken whole if the next is shorter by this factor
    reuse_contraction: float = 0.0  # a Jacobian that cuts the residual by this factor is used again
    max_short_steps: int | None = None  # it gives up once so many steps in a row were cut short
    rounding_residual: float = 0.0  # below this, a residual that no step lowers is taken for rounding error
    rounding_step: float = 0.0  # a step with no entry as large as this is not worth shortening


class Iterate(NamedTuple):
    values: Floats
    residual: float  # the largest, where it was last evaluated
    steps: int
    failure: str = ""  # what went wrong, in words that can follow "Newton's method"
    undefined_at: Floats | None = None  # the last trial of a stalled search, if its residual was not finite


def newton(
    residual_at: Callable[[Floats], Floats],
    linearised: Callable[[Floats], LinearSolver],
    values: Floats,
    settings: Settings,
    *,
    moved: Callable[[Floats, Floats], Floats] = np.add,
    is_root: Callable[[Floats], bool] | None = None,
    watch: Callable[[Iterate], None] | None = None,
) -> Iterate:
    """Solve F(x) = 0 by the damped iteration x ← x − λ d, where J(x) d = F(x).

    Parameters
    ----------
    residual_at : callable
        F. Where it is not defined, it returns numbers that are not finite.
    linearised : callable
        Given x, a solver of linear systems in the Jacobian J(x).
    values : ndarray
        The first x, of any shape that the solver also gives to d. A step of 1 should be a large one.
    settings : Settings
    moved : callable, optional
        Takes x and a step to the new x, if the step is not simply added: it may be in logs, say.
    is_root : callable, optional
        The caller's own test of convergence, asked of x once its step is known.
    watch : callable, optional
        Is shown each iterate from which a step is about to be computed.

    Returns
    -------
    Iterate
        The last one. Nothing is raised, so the caller must look at its `failure`.

    Notes
    -----
    λ starts at min(1, 1 / max|d|), and is halved up to nine times until the trial x⁺ passes Deuflhard's
    natural monotonicity test, ‖J(x)⁻¹ F(x⁺)‖ < (1 − θλ) ‖d‖. No scaling of the equations can mislead that
    test. It also suits Euler equations, which hardly notice a smooth error, so that a good step may raise
    their residuals. With `accepts_lower_residual`, ‖F(x⁺)‖ < (1 − λ/10⁴) ‖F(x)‖ is enough too. A step from
    a reused Jacobian must pass this second test at its first trial, or the Jacobian is computed afresh.

    The iteration has converged when max|F| ≤ `tolerance`, or when only rounding error is left. It has also
    converged when ‖d‖ < `step_tolerance` or `is_root` says so, and that last step is then taken whole.
    """
    residual, solve, steps, short_steps = residual_at(values), None, 0, 0
    if not np.isfinite(residual).all():
        return Iterate(values, np.inf, steps, "could not start")
    while (largest := float(np.abs(residual).max())) > settings.tolerance:
        if steps == settings.max_steps:
            return Iterate(values, largest, steps, f"did not converge in {steps} step{'s' * (steps > 1)}")
        if watch is not None:
            watch(Iterate(values, largest, steps))

        # 1. Newton's step, which an iterative solver need find no more accurately than the tolerance asks.
        is_fresh, solve = solve is None, solve or linearised(values)
        step = -solve(residual, min(max(0.1 * settings.tolerance / (largest or 1), 1e-4), 0.1))
        if not np.isfinite(step).all():
            return Iterate(values, largest, steps, "met a singular Jacobian")
        length, longest = norm(step), float(np.abs(step).max())
        if length < settings.step_tolerance or (is_root is not None and is_root(values)):
            return Iterate(moved(values, step), largest, steps + 1)

        # 2. The line search. A long step may land near another root, unless F is nearly linear.
        first, is_tiny = 1 / max(longest, 1.0), longest < settings.rounding_step
        may_shorten, size = is_fresh and not is_tiny, norm(residual)
        shares = [1.0] if first < 1 and settings.full_step_contraction else []
        for share in shares + [first / 2**k for k in range(_TRIALS if may_shorten else 1)]:
            trial = moved(values, share * step)
            found = residual_at(trial)
            is_defined = bool(np.isfinite(found).all())
            bound = settings.full_step_contraction if share > first else 1 - settings.monotonicity * share
            is_lower = (
                settings.accepts_lower_residual and is_defined and norm(found) < (1 - 1e-4 * share) * size
            )
            if is_taken := is_defined and (
                (is_lower and share <= first) or (may_shorten and norm(solve(found, 0.1)) < bound * length)
            ):
                values, residual, steps = trial, found, steps + 1
                break

        # 3. Whether to go on, and with which Jacobian.
        contraction = norm(found) / size if is_taken else np.inf
        short_steps = 0 if is_taken and share >= _SHORT_STEP else short_steps + is_fresh
        is_stuck = is_fresh and (not is_taken or (is_tiny and contraction > 0.5))
        if is_stuck and largest < settings.rounding_residual:
            break
        if (is_fresh and not is_taken) or short_steps == settings.max_short_steps:
            return Iterate(values, largest, steps, "stalled", None if is_defined else trial)
        solve = solve if contraction < settings.reuse_contraction else None
    return Iterate(values, float(np.abs(residual).max()), steps)
