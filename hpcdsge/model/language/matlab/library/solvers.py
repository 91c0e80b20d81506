"""Roots, minima and integrals, by SciPy.

They aim at rounding error whatever tolerance the file asks for, so their results are the exact ones that
MATLAB's approximate.
"""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from hpcdsge.model.language.matlab.faults import Failure, MatlabError, NoSolution
from hpcdsge.model.language.matlab.frames import Frame
from hpcdsge.model.language.matlab.library.containers import callable_of
from hpcdsge.model.language.matlab.library.table import builtin
from hpcdsge.model.language.matlab.values import (
    EMPTY,
    Array,
    Value,
    array,
    flat,
    known,
    numbers,
    reals,
    scalar,
    shape_of,
    simple,
)

_ROOT = 1e-6  # the largest residual that passes for a root, as in MATLAB
_EXACT = 1e-9  # the largest that ends the search
_MAX_UNKNOWNS = 1000
_REPORT = {"message": ""}


class _Objective:
    """The file's function, of a flat vector and with flat real values. Where it is complex it is NaN."""

    def __init__(self, frame: Frame, function: Value, start: Value, extras: Sequence[Value] = ()) -> None:
        if isinstance(function, str) and not function.isidentifier() and not function.startswith("@"):
            function = f"@(x) {function}"
        self._frame, self._call = frame, callable_of(function, frame=frame).call
        self._shape, self._extras = shape_of(start), list(extras)
        self._last: tuple[bytes, Value] = b"", None
        self.start = flat(numbers(start)).real  # a saved solution of MATLAB's is often slightly complex
        if not 0 < len(self.start) <= _MAX_UNKNOWNS:
            raise Failure(f"a solver takes from 1 to {_MAX_UNKNOWNS} unknowns")

    def point(self, x: Any) -> Value:
        return simple(np.array(x, float).reshape(self._shape, order="F"))

    def value(self, x: Any) -> Value:
        self._frame.machine.spend(20 + len(self.start))
        if (key := np.array(x, float).tobytes()) != self._last[0]:
            self._last = key, known(self._call(self._frame, [self.point(x), *self._extras], 1)[0])
        return self._last[1]

    def __call__(self, x: Any) -> Array:
        values = flat(numbers(self.value(x)))
        return np.where(values.imag == 0, values.real, np.nan)

    def parts(self, x: Any) -> Array:
        values = flat(numbers(self.value(x)))
        return np.concatenate([values.real, values.imag])

    def number(self, x: Any) -> float:
        return float(self(x).item())

    def cost(self, x: Any) -> float:
        return math.inf if math.isnan(value := self.number(x)) else value


def _least_squares(f: _Objective, bounds: Any = (-np.inf, np.inf)) -> Array:
    from scipy.optimize import least_squares

    residuals = f if np.isfinite(f(f.start)).all() else f.parts
    start = np.clip(f.start, *bounds)
    with suppress(ValueError):  # a residual or a derivative is not finite
        limit = 200 + 20 * len(start)
        return least_squares(
            residuals, start, bounds=bounds, xtol=1e-15, ftol=1e-15, gtol=None, max_nfev=limit
        ).x
    return start


def _root(f: _Objective) -> tuple[Array, bool]:
    """Powell's hybrid method, as in Octave, and then a trust region, as in MATLAB."""
    from scipy.optimize import root

    def size(x: Array) -> float:
        return float(np.nan_to_num(abs(f(x)).max(), nan=np.inf))

    def attempts() -> Iterator[Array]:
        for radius in (1.0, 0.1) if len(f(f.start)) == len(f.start) else ():  # long steps may jump a pole
            options = {"xtol": 1e-13, "factor": radius, "diag": np.ones(len(f.start))}
            yield root(lambda x: np.nan_to_num(f(x), nan=1e10), f.start, options=options).x
        yield _least_squares(f)

    found = []
    for x in attempts():
        is_remote = abs(x).max() > (1 + abs(f.start).max()) / _ROOT  # the residual may only fade out there
        found.append((max(size(x), _ROOT * is_remote), x))
        if found[-1][0] <= _EXACT:
            break
    least, x = min(found, key=lambda pair: pair[0])
    return x, least <= _ROOT


def _require(is_found: bool, is_reported: bool, what: str) -> None:
    """Where the file does not ask how a search ended, its last point must not pass for a solution."""
    if not (is_found or is_reported):
        raise NoSolution(f"no {what} was found from the starting point")


@builtin("fsolve")
def _fsolve(
    function: Value, start: Value, _: Value = None, *extras: Value, frame: Frame, nargout: int
) -> Value:
    x, is_root = _root(f := _Objective(frame, function, start, extras))
    _require(is_root or len(f(x)) > len(x), nargout > 1, "root")
    return f.point(x), f.value(x), 1 if is_root else -2, _REPORT


@builtin("csolve")
def _csolve(function: Value, start: Value, *rest: Value, frame: Frame, nargout: int) -> Value:
    """Sims's csolve(f, x, gradient, tolerance, iterations, ...), whose code for success is 0."""
    x, is_root = _root(f := _Objective(frame, function, start, rest[3:]))
    _require(is_root, nargout > 1, "root")
    return f.point(x), 0 if is_root else 4


@builtin("fzero")
def _fzero(
    function: Value, start: Value, _: Value = None, *extras: Value, frame: Frame, nargout: int
) -> Value:
    from scipy.optimize import brentq

    f, given = _Objective(frame, function, 0.0, extras), flat(reals(start)).tolist()
    if len(given) == 2 and not f.number(given[0]) * f.number(given[1]) <= 0:
        raise MatlabError("the function has the same sign at both ends of the interval")
    bracket = given if len(given) == 2 else _bracket(f, *given)
    _require(bracket is not None, nargout > 2, "change of sign")
    if bracket is None:
        return math.nan, math.nan, -6, _REPORT
    x = brentq(f.number, *bracket, xtol=1e-300, maxiter=2000, disp=False)
    is_root = abs(f.number(x)) <= max(abs(f.number(end)) for end in bracket)  # or else it is a pole
    _require(is_root, nargout > 2, "root")
    return x, f.number(x), 1 if is_root else -5, _REPORT


def _bracket(f: _Objective, x: float) -> list[float] | None:
    """Widen by √2 on each side in turn, as MATLAB does, and bisect toward the edge of the domain."""
    middle, width = f.number(x), abs(x) / 50 or 1 / 50
    inner, outside = {-1: x, 1: x}, dict[int, float]()
    for _ in range(200 if math.isfinite(middle) else 0):
        width *= math.sqrt(2)
        for side in (-1, 1):
            trial = (inner[side] + outside[side]) / 2 if side in outside else x + side * width
            if not math.isfinite(value := f.number(trial)):
                outside[side] = trial
            elif value * middle <= 0:
                return sorted([inner[side], trial]) if middle else [x, x]
            else:
                inner[side] = trial
    return None


def _bounds(lower: Value, upper: Value) -> tuple[Any, Any]:
    low, high = (flat(reals(side)) if array(side).size else None for side in (lower, upper))
    return -np.inf if low is None else low, np.inf if high is None else high


@builtin("lsqnonlin")
def _lsqnonlin(
    function: Value, start: Value, lower: Value = EMPTY, upper: Value = EMPTY, *rest: Value, frame: Frame
) -> Value:
    x = _least_squares(f := _Objective(frame, function, start, rest[1:]), _bounds(lower, upper))
    _require(bool(np.isfinite(f(x)).all()), False, "minimum")
    return f.point(x), f(x) @ f(x), f.value(x), 1, _REPORT


@builtin("fminsearch fminunc")
def _minimum(
    function: Value, start: Value, _: Value = None, *extras: Value, frame: Frame, nargout: int
) -> Value:
    from scipy.optimize import minimize

    f = _Objective(frame, function, start, extras)
    options = {"xatol": 1e-10, "fatol": 1e-14, "maxfev": 1000 * len(f.start), "maxiter": math.inf}
    found = minimize(f.cost, f.start, method="Nelder-Mead", options=options)
    _require(found.success, nargout > 2, "minimum")
    return f.point(found.x), found.fun, int(found.success), _REPORT


@builtin("fminbnd")
def _bounded_minimum(function: Value, lower: Value, upper: Value, *rest: Value, frame: Frame) -> Value:
    from scipy.optimize import minimize_scalar

    f, bounds = _Objective(frame, function, 0.0, rest[1:]), (scalar(lower), scalar(upper))
    found = minimize_scalar(f.cost, bounds=bounds, method="bounded", options={"xatol": 1e-12})
    _require(found.success, False, "minimum")
    return found.x, found.fun, 1, _REPORT


@builtin("fmincon")
def _constrained_minimum(function: Value, start: Value, *rest: Value, frame: Frame, nargout: int) -> Value:
    """fmincon(f, x, A, b, Aeq, beq, lower, upper, nonlinear, options, ...)"""
    from scipy.optimize import Bounds, minimize

    a, b, a_equal, b_equal, lower, upper, nonlinear = (*rest, *[EMPTY] * 7)[:7]
    f = _Objective(frame, function, start, rest[8:])

    def gaps(x: Array, is_equality: bool) -> Array:
        matrix, bound = (a_equal, b_equal) if is_equality else (a, b)
        parts = [flat(reals(bound)) - reals(matrix) @ x if array(matrix).size else np.zeros(0)]
        if array(nonlinear).size:
            values = callable_of(nonlinear, frame=frame).call(frame, [f.point(x), *rest[8:]], 2)
            parts.append(-flat(reals(known(values[is_equality]))))
        return np.concatenate(parts)

    kinds = [(kind, kind == "eq") for kind in ("ineq", "eq")]
    constraints = [
        {"type": kind, "fun": gaps, "args": (is_eq,)} for kind, is_eq in kinds if gaps(f.start, is_eq).size
    ]
    limits, options = Bounds(*_bounds(lower, upper)), {"ftol": 1e-15, "maxiter": 1000}
    found = minimize(
        f.cost,
        f.start,
        method="SLSQP",
        jac="3-point",
        bounds=limits,
        constraints=constraints,
        options=options,
    )
    _require(found.success, nargout > 2, "minimum")
    return f.point(found.x), found.fun, 1 if found.success else -2, _REPORT


@builtin("integral quad quadl quadgk quadv")
def _integral(function: Value, lower: Value, upper: Value, *_: Value, frame: Frame) -> Value:
    from scipy.integrate import quad

    f = _Objective(frame, function, 0.0)
    value, error, *_ = quad(
        f.number, scalar(lower), scalar(upper), full_output=1, epsabs=1e-13, epsrel=1e-12, limit=200
    )
    _require(error <= 1e-7 * max(abs(value), 1), False, "value of the integral")
    return value


@builtin("optimset optimoptions")
def _options(*given: Value) -> Value:
    """They are kept only so that the file can read them back."""
    first = given[0] if len(given) % 2 and isinstance(given[0], dict) else {}
    pairs = given[len(given) % 2 :]
    return first | {
        name: value for name, value in zip(pairs[::2], pairs[1::2], strict=True) if isinstance(name, str)
    }
