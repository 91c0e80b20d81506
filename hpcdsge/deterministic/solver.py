"""Newton's method on the equations of all periods at once, with homotopy where that fails."""

from typing import NamedTuple

import numpy as np

from hpcdsge.deterministic.system import System
from hpcdsge.errors import ConvergenceError
from hpcdsge.kernels.kernel import BoundKernel
from hpcdsge.numerics import Floats
from hpcdsge.numerics.continuation import Reached, StepSizes, continuation
from hpcdsge.numerics.newton import LinearSolver, Settings, newton

_TOLERANCE = 1e-10  # of a step beside 1 + |x|, and of a residual beside its equation's terms
# A step that moves a constraint's spell may make the next step longer. A monotone line search would stall at
# the kink, so only a step after which the next is ten times as long is cut.
_NEWTON = Settings(
    100, monotonicity=-9.0, accepts_lower_residual=True, full_step_contraction=10.0, reuse_contraction=0.1
)
_HOMOTOPY = StepSizes(first=0.5, growth=1.5, cut=0.5, shortest=1e-3, max_attempts=100)


class Solved(NamedTuple):
    levels: Floats
    residual: float  # the largest
    undetermined: str = ""  # as in "r in period 7", if the equations leave a variable free


def solve_path(system: System, kernel: BoundKernel, levels: Floats, first_period: int = 1) -> Solved:
    """Solve f(y[t-lags], ..., y[t+leads], x) = 0 in every period, starting from the guess in `levels`.

    A model that looks only one way is solved a period at a time, each from the one before. Its path may pass
    through explosive dynamics, as an epidemic's does, which no guess for the whole path would survive.
    """
    if system.looks_ahead == system.looks_back:
        return _with_homotopy(system, kernel, levels, first_period)
    levels, width, residual, free = levels.copy(), system.lags + 1 + system.leads, 0.0, ""
    way, unknowns = 1 if system.looks_back else -1, system.size
    for count, period in enumerate(range(levels.shape[1] - width + 1)[::way]):
        window = levels[:, period : period + width]
        if count:
            window[:unknowns, system.lags] = window[:unknowns, system.lags - way]
        window[:], largest, undetermined = _with_homotopy(system, kernel, window, first_period + period)
        residual, free = max(residual, largest), free or undetermined
    return Solved(levels, residual, free)


def not_unique(undetermined: str) -> str:
    return (
        f"the path may be one of many: the equations do not determine {undetermined}, which keeps its guess"
    )


def _with_homotopy(system: System, kernel: BoundKernel, levels: Floats, first_period: int) -> Solved:
    """If need be, move all that is given from a constant path to its true values.

    The constant path need not be a steady state: its residuals are subtracted, and shrink to zero on the way.
    """
    direct = _Search(system, kernel, levels, first_period)
    if solved := direct.run(_NEWTON):
        return solved
    base, defect = _constant_path(system, kernel, levels)
    failed = direct

    def attempt(share: float, reached: Reached[Solved]) -> Solved | None:
        nonlocal failed
        mixed = levels.copy() if share == 1 else base + share * (levels - base)
        system.solved(mixed)[: system.size] = system.solved(reached.solution.levels)[: system.size]
        search = _Search(system, kernel, mixed, first_period, (1 - share) * defect)
        solved = search.run(_NEWTON._replace(max_steps=30))
        failed = failed if solved else search
        return solved

    reached = Reached(0.0, Solved(base, 0.0))
    if np.isfinite(defect).all():
        reached = continuation(attempt, reached.solution, _HOMOTOPY)
    if reached.share == 1:
        return reached.solution
    message = f"no perfect-foresight path was found: {direct.diagnosis()}"
    if reached.share:
        message += (
            f"\nHomotopy solved {np.floor(1000 * reached.share) / 10:g}% of the shocks and of the gap "
            f"between the initial and terminal values. Just beyond that, {failed.diagnosis()}"
            "\nShocks of this size may leave the model without an equilibrium."
        )
    raise ConvergenceError(message)


def _constant_path(system: System, kernel: BoundKernel, levels: Floats) -> tuple[Floats, Floats]:
    """The one nearest to a steady state, and its residuals. A file leaves at zero what it does not set."""
    initial, terminal = levels[:, system.lags - 1], levels[:, -1]
    either = np.where(terminal == 0, initial, terminal)
    filled = np.where((either == 0) & (np.arange(len(either)) < system.size), 1, either)
    found = []
    for point in (terminal, initial, either, filled):
        path = np.repeat(point[:, None], system.lags + 1 + system.leads, axis=1)
        residuals, jacobian = system.evaluate(kernel, path)
        is_defined = np.isfinite(residuals).all() and np.isfinite(jacobian).all()
        found.append((max(np.abs(residuals).max(), 1e-6) if is_defined else np.inf, point, residuals))
    _, point, residuals = min(found, key=lambda each: each[0])
    return np.repeat(point[:, None], levels.shape[1], axis=1), residuals


class _Search:
    """One run of Newton's method. Steps are measured beside 1 + |x|."""

    def __init__(
        self,
        system: System,
        kernel: BoundKernel,
        levels: Floats,
        first_period: int,
        defect: Floats | float = 0.0,
    ) -> None:
        self._system, self._kernel, self._first_period, self._defect = system, kernel, first_period, defect
        self._levels = levels.copy()  # as last evaluated
        self._unknowns = system.solved(self._levels)[: system.size]
        self._step = self._last_step = np.inf
        self._best: tuple[float, Floats] | None = None  # the least of the largest residuals, and them all
        self._failure = self._undetermined = ""

    def run(self, settings: Settings) -> Solved | None:
        start = self._unknowns.copy()
        with np.errstate(all="ignore"):
            found = newton(
                self._residuals_at,
                self._linearised,
                start,
                settings,
                moved=self._moved,
                is_root=self._is_root,
            )
            self._failure = self._failure or found.failure or "stalled"
            self._residuals_at(found.values)
            if not self._holds():
                return None
        return Solved(self._levels, float(np.abs(self._residuals).max()), self._undetermined)

    def _residuals_at(self, values: Floats) -> Floats:
        self._unknowns[:] = values
        self._residuals, self._jacobian = self._system.evaluate(self._kernel, self._levels)
        self._residuals -= self._defect
        largest = float(np.abs(self._residuals).max())
        if self._best is None or largest < self._best[0]:
            self._best = largest, self._residuals.copy()
        self._evaluated = values
        return self._residuals

    def _linearised(self, values: Floats) -> LinearSolver:
        if values is not self._evaluated:
            self._residuals_at(values)
        sizes = 1 + np.abs(self._levels[: self._system.size])
        self._sizes, terms = self._system.solved(sizes), self._system.terms(self._jacobian, sizes)
        if not np.isfinite(terms).all():
            self._failure = "met a derivative that is not finite"
            return lambda residuals, _: residuals * np.nan
        factors = self._system.stacked.factorise(self._jacobian, 1 / np.where(terms > 0, terms, 1))
        free = factors.undetermined
        self._undetermined = (
            f"{self._system.names[free[0]]} in period {self._first_period + free[1]}" if free else ""
        )

        def solve(residuals: Floats, _: float) -> Floats:
            step = factors.solve(residuals) / self._sizes
            self._step = float(np.abs(step).max())
            return step

        return solve

    def _moved(self, values: Floats, step: Floats) -> Floats:
        return values + step * self._sizes

    def _is_root(self, _: Floats) -> bool:
        """Whether the step is negligible, or small and no longer shrinking because only rounding is left."""
        last, self._last_step = self._last_step, self._step
        return self._step < _TOLERANCE or (last / 2 < self._step < 1e-6 and self._holds())

    def _holds(self) -> bool:
        """The second test keeps an infinite derivative, as of a root at zero, from excusing a residual."""
        errors, sizes = np.abs(self._residuals), np.abs(self._levels[: self._system.size])
        jacobian = np.nan_to_num(self._jacobian, posinf=0, neginf=0)
        return bool(
            (errors <= _TOLERANCE * self._system.terms(jacobian, 1 + sizes)).all()
            and (
                errors.max() < 1e-7
                or (errors <= 1e-7 + _TOLERANCE * self._system.terms(jacobian, sizes)).all()
            )
        )

    def diagnosis(self) -> str:
        assert self._best is not None
        errors = np.nan_to_num(np.abs(self._best[1]), nan=np.inf, posinf=np.inf).T
        period, row = np.unravel_index(errors.argmax(), errors.shape)
        equation = self._system.equations[row]
        where = (
            f"period {self._first_period + period} of {equation.name} ({equation.file}, line {equation.line})"
        )
        if not np.isfinite(errors.max()):
            return (
                f"the residual is not a number in {where}. Look there for a logarithm, power or division "
                "of a value that is zero or negative, such as one that initval, endval or histval leaves out."
            )
        cause = f"Newton's method {self._failure}"
        if self._undetermined:
            cause += f", where the equations do not determine {self._undetermined}"
        return f"{cause}. The largest residual, {errors.max():.2g}, is in {where}."
