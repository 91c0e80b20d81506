"""Three iterations toward a root of static equations: Newton's method, a trust region, and a homotopy.

Each returns the last point that it reached, which need not be a solution.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.linalg import lapack

from hpcdsge.model.steady.system import Point, Subsystem, Values
from hpcdsge.numerics import Floats
from hpcdsge.numerics.continuation import Reached, StepSizes, continuation
from hpcdsge.numerics.newton import LinearSolver, Settings, newton

SINGULAR = 1e-13  # the reciprocal condition number of a scaled Jacobian that counts as singular
# Of a continuation, in the residuals or in the parameters.
STEPS = StepSizes(0.25, growth=2, cut=1 / 4, shortest=1e-4, max_attempts=40, keeps_overshoot=True)


class Problem:
    """Equations in scaled coordinates, chosen at a starting point.

    In logs, a positive unknown stays positive, and an equation whose sides share a sign is the log of their
    ratio. That makes the products and powers of an economic model nearly linear.
    """

    def __init__(
        self, equations: Subsystem, values: Values, start: Point, in_logs: bool = False, floor: float = 0.1
    ) -> None:
        """A step in an unknown is relative to its size, or to `floor` if the unknown is smaller than that."""
        self.equations, self.values, self.start = equations, values, start
        self.logged = (start.x > 0) & in_logs
        self._ratios = (start.left * start.right > 0) & in_logs
        self._in_logs, self._floor = in_logs, floor

    def units(self, x: Floats) -> Floats:
        """What a scaled step of 1 changes each unknown by, to first order."""
        return np.where(self.logged, x, np.maximum(np.where(x == 0, 0.1, np.abs(x)), self._floor))

    def moved(self, x: Floats, step: Floats) -> Floats:
        """The unknowns after a scaled step."""
        linear = x + step * self.units(x)
        return np.where(self.logged, x * np.exp(step), linear) if self._in_logs else linear

    def residual(self, left: Floats, right: Floats) -> Floats:
        return np.where(self._ratios, np.log(left / right), left - right) if self._in_logs else left - right

    def residual_at(self, x: Floats) -> Floats:
        return self.residual(*self.equations.sides(x, self.values))

    def jacobian(self, point: Point) -> Floats:
        if not self._in_logs:
            return point.jacobian
        left, right = (np.where(self._ratios, side, 1)[:, None] for side in (point.left, point.right))
        return point.left_jacobian / left - point.right_jacobian / right

    def weights(self, point: Point) -> Floats:
        """Factors that bring each equation to a size of about one."""
        floor = np.where(point.size > 0, self._floor, 0.1)
        size = point.size + floor * np.minimum(point.sensitivity, 1)
        return np.where(self._ratios, np.abs(point.left), 1) / np.where(size > 0, size, 1)

    def scaled_jacobian(self, point: Point) -> Floats:
        return self.weights(point)[:, None] * self.jacobian(point) * self.units(point.x)


def _factorised(matrix: Floats) -> Callable[[Floats], Floats] | None:
    """A solver for a scaled square matrix, unless it is singular."""
    if matrix.shape[0] != matrix.shape[1]:
        return None
    lu, pivots, failed = lapack.dgetrf(matrix)
    if failed or not lapack.dgecon(lu, 1.0)[0] > SINGULAR:
        return None
    return lambda right: lapack.dgetrs(lu, pivots, right)[0]


def _least_squares(matrix: Floats) -> Callable[[Floats], Floats]:
    left, singular, right = np.linalg.svd(matrix, full_matrices=False)
    kept = singular > SINGULAR
    return partial(np.matmul, (right[kept].T / singular[kept]) @ left[:, kept].T)


def _iterated(problem: Problem, point: Point, limit: int, target: Floats | None = None) -> tuple[Point, bool]:
    """Newton's method toward residuals of `target`, or of zero, and whether its steps vanished.

    Where the Jacobian is singular, the step is the least-squares solution of least norm.
    """
    offset = 0.0 if target is None else target

    def at(x: Floats) -> Point:
        return point if x is point.x else problem.equations.at(x, problem.values)

    def residual(x: Floats) -> Floats:
        sides = (point.left, point.right) if x is point.x else problem.equations.sides(x, problem.values)
        return problem.residual(*sides) - offset

    def linearised(x: Floats) -> LinearSolver:
        nonlocal point
        point = at(x)
        weights, matrix = problem.weights(point), problem.scaled_jacobian(point)
        if not np.isfinite(matrix.sum()):
            return lambda right, _: np.nan * right
        solve = _factorised(matrix) or _least_squares(matrix)
        return lambda right, _: solve(weights * right)

    settings = Settings(limit, step_tolerance=1e-9, monotonicity=0.25, full_step_contraction=0.25)
    is_root = (lambda _: point.is_solution) if target is None else None
    found = newton(residual, linearised, point.x, settings, moved=problem.moved, is_root=is_root)
    last = at(found.values)
    is_spoilt = not found.failure and point.is_solution and not last.is_solution  # by the last step
    return point if is_spoilt else last, not found.failure


def damped_newton(problem: Problem, point: Point | None = None, limit: int = 40) -> Point:
    """Newton's method from `point`, or from the problem's start, for at most `limit` steps at a time.

    It stops at a solution (`Point.is_solution`), or when the scaled step is shorter than 1e-9. If only tiny
    unknowns then keep the point from being a solution, they are either set to zero or solved for again, this
    time relative to their own size.
    """
    point = _iterated(problem, point or problem.start, limit)[0]
    if point.is_solution or not point.is_close:
        return point
    equations, values = problem.equations, problem.values
    for _ in range(2):
        for tiny in (1e-11, 1e-15, 1e-25):
            zeroed = equations.at(np.where(np.abs(point.x) < tiny, 0.0, point.x), values)
            if zeroed.is_solution:
                return zeroed
        point = _iterated(Problem(equations, values, point, floor=0), point, limit)[0]
        if point.is_solution:
            break
    return point


def trust_region(problem: Problem) -> Point:
    """Least squares within a trust region, which needs no regular Jacobian on the way."""
    from scipy.optimize import least_squares

    start, weights = problem.start, problem.weights(problem.start)

    def residual(step: Floats) -> Floats:
        return weights * problem.residual_at(problem.moved(start.x, step))

    def jacobian(step: Floats) -> Floats:
        point = problem.equations.at(problem.moved(start.x, step), problem.values)
        units = np.where(problem.logged, point.x, problem.units(start.x))
        return np.clip(np.nan_to_num(weights[:, None] * problem.jacobian(point) * units), -1e50, 1e50)

    origin = np.zeros(len(start.x))
    if not np.isfinite(residual(origin)).all():
        return start
    step = least_squares(residual, origin, jacobian, ftol=1e-6, gtol=1e-14, max_nfev=100).x
    return damped_newton(problem, problem.equations.at(problem.moved(start.x, step), problem.values))


def homotopy(problem: Problem) -> Point:
    """Solve F(x) = (1 − s) F(x₀) by continuation from s = 0, where the start x₀ solves it, to s = 1."""
    first = problem.residual(problem.start.left, problem.start.right)

    def solve(share: float, last: Reached[Point]) -> Point | None:
        point, has_converged = _iterated(problem, last.solution, 6, (1 - share) * first)
        return point if has_converged else None

    return damped_newton(problem, continuation(solve, problem.start, STEPS).solution)
