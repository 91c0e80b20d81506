"""MATLAB's operators."""

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np

from hpcdsge.model.language.matlab.faults import Failure, MatlabError, require_room
from hpcdsge.model.language.matlab.indexing import folded
from hpcdsge.model.language.matlab.values import (
    Array,
    Cell,
    Integer,
    Value,
    array,
    described,
    like,
    logical,
    numbers,
    scalar,
    shape_of,
    simple,
    texts,
)

# For two floats. They raise where the result is complex or not finite.
ON_FLOATS: dict[str, Callable[[float, float], Any]] = {
    **{"+": operator.add, "-": operator.sub, "==": operator.eq, "~=": operator.ne},
    **{"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge},
    **dict.fromkeys(("*", ".*"), operator.mul),
    **dict.fromkeys(("/", "./"), operator.truediv),
    **dict.fromkeys(("^", ".^"), math.pow),
}


def aligned(*arrays: Array) -> list[Array]:
    """With as many dimensions each, so that NumPy broadcasts them as MATLAB does."""
    count = max((each.ndim for each in arrays), default=2)
    reshaped = [each.reshape(folded(each.shape, count)) for each in arrays]
    try:
        shape = np.broadcast_shapes(*(each.shape for each in reshaped))
    except ValueError:
        raise MatlabError(f"the sizes of {' and '.join(map(described, arrays))} do not agree") from None
    require_room(shape)
    return reshaped


def elementwise(
    function: Callable[..., Any], read: Callable[[Value], Array] = numbers
) -> Callable[..., Value]:
    return lambda *values: simple(function(*aligned(*map(read, values))))


def rounded(x: Array) -> Array:
    """Halves go away from zero."""
    return np.trunc(x) + np.where(abs(x - np.trunc(x)) >= 0.5, np.sign(x), 0)


def _power(base: Array, exponent: Array) -> Array:
    result = np.power(base, exponent)
    if result.dtype.kind == "f":
        is_complex = (base < 0) & np.isfinite(exponent) & (exponent != np.floor(exponent))
        return np.where(is_complex, np.power(base + 0j, exponent), result) if is_complex.any() else result
    return result


def _is_single(value: Value) -> bool:
    return shape_of(value) == (1, 1)


def _product(a: Value, b: Value) -> Value:
    if _is_single(a) or _is_single(b):
        return BINARY[".*"](a, b)
    left, right = numbers(a), numbers(b)
    if left.ndim + right.ndim > 4 or left.shape[1] != right.shape[0]:
        raise MatlabError(f"{described(a)} cannot be multiplied by {described(b)}")
    require_room((left.shape[0], right.shape[1]))
    return simple(left @ right)


def left_division(a: Value, b: Value) -> Value:
    if _is_single(a):
        return BINARY["./"](b, a)
    left, right = numbers(a), numbers(b)
    if left.ndim + right.ndim > 4 or len(left) != len(right):
        raise MatlabError(f"the sizes of {described(a)} and {described(b)} do not agree")
    require_room((left.shape[1], right.shape[1]))
    if not np.isfinite(left).all():
        return simple(np.full((left.shape[1], right.shape[1]), np.nan))
    if np.linalg.matrix_rank(left, tol=0) < left.shape[1]:
        raise Failure("the linear system has no unique solution")  # MATLAB and Octave choose differently
    is_square = left.shape[0] == left.shape[1]
    return simple(np.linalg.solve(left, right) if is_square else np.linalg.lstsq(left, right)[0])


def _matrix_power(a: Value, b: Value) -> Value:
    if _is_single(a) and _is_single(b):
        return BINARY[".^"](a, b)
    if not (_is_single(b) and scalar(b).is_integer() and abs(scalar(b)) < 2**31):
        raise Failure("a matrix can be raised only to a whole power")
    return simple(np.linalg.matrix_power(numbers(a), int(scalar(b))))


def transposed(value: Value) -> Value:
    if array(value).ndim > 2:
        raise MatlabError(f"{described(value)} cannot be transposed")
    return like(value, array(value).T)


def _conjugated(value: Value) -> Value:
    return transposed(np.conj(value) if array(value).dtype.kind == "c" else value)


def _real_parts(value: Value) -> Array:
    return numbers(value).real


BINARY: dict[str, Callable[[Value, Value], Value]] = {
    **{op: elementwise(ON_FLOATS[op]) for op in ("+", "-", ".*", "./", "==", "~=")},
    **{op: elementwise(ON_FLOATS[op], _real_parts) for op in ("<", "<=", ">", ">=")},
    "&": elementwise(np.logical_and, logical),
    "|": elementwise(np.logical_or, logical),
    ".\\": elementwise(lambda a, b: b / a),
    ".^": elementwise(_power),
    "*": _product,
    "\\": left_division,
    "/": lambda a, b: transposed(left_division(transposed(b), transposed(a))),
    "^": _matrix_power,
}

UNARY: dict[str, Callable[[Value], Value]] = {
    "-": lambda value: -value if type(value) is float else binary("*", -1.0, value),
    "+": lambda value: binary("*", 1.0, value),
    "~": lambda value: not value if type(value) is bool else simple(~logical(value)),
    "'": _conjugated,
    ".'": transposed,
}


def binary(op: str, a: Value, b: Value) -> Value:
    if op in ("==", "~=") and isinstance(a, Cell) and isinstance(b, str):  # as in names == "y"
        return simple((np.array(texts(a)).reshape(shape_of(a), order="F") == b) == (op == "=="))
    result = BINARY[op](a, b)
    if Integer in (type(a), type(b)) and array(result).dtype != bool:
        return Integer(scalar(rounded(numbers(result))))
    return result


def span(first: Value, step: Value, last: Value) -> Value:
    """first:step:last"""
    if not all(array(each).size for each in (first, step, last)):
        return np.zeros((1, 0))
    start, gap, stop = map(scalar, (first, step, last))
    count = span_length(start, gap, stop)
    require_room([min(count, 2**53)])
    values = start + np.arange(count) * gap
    return simple(np.minimum(values, stop) if gap > 0 else np.maximum(values, stop))


def span_length(start: float, gap: float, stop: float) -> Any:
    """It may be infinite."""
    if math.isnan(start + gap + stop):
        raise Failure("a range has a bound that is NaN")
    gaps = (stop - start) / gap if gap else -1.0
    if gaps < -0.5 or math.isinf(gaps):
        return max(gaps, 0)
    slack = 3 * math.ulp(1.0) * max(abs(start), abs(stop)) / abs(gap)  # for rounding in the bounds
    return math.floor(gaps + min(slack, 0.5)) + 1
