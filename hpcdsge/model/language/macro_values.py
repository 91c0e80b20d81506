"""The values of the macro processor, and the operations on them.

A value is a bool, a float, a str, a tuple, or a list (an array).
"""

import math
import operator
from collections.abc import Callable
from typing import Any

from hpcdsge.errors import InputError

MAX_LENGTH = 1_000_000

_KINDS = {bool: "boolean", float: "number", str: "string", tuple: "tuple", list: "array"}


def kind(value: Any) -> str:
    return _KINDS[type(value)]


def written(value: Any) -> str:
    """What `@{value}` expands to."""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, float):
        return f"{value:.15g}"
    if isinstance(value, str):
        return value
    items = ", ".join(map(written, value))
    return f"[{items}]" if isinstance(value, list) else f"({items})"


def truth(value: Any) -> bool:
    if not isinstance(value, bool | float):
        raise InputError(f"a macro condition must be a boolean or a number, not the {kind(value)} given")
    return bool(value)


def span(first: float, step: float, last: float) -> list[float]:
    count = math.floor((last - first) / step + 1e-10) + 1
    _require_length(count)
    return [first + step * position for position in range(count)]


def element(values: Any, positions: list[Any]) -> Any:
    """`values[positions]`, counted from 1."""
    if len(positions) == 1 and isinstance(positions[0], list):
        positions = positions[0]
    for position in positions:
        if not 1 <= position <= len(values) or position % 1:
            raise InputError(f"the macro index {written(position)} is not among 1 to {len(values)}")
    chosen = [values[int(position) - 1] for position in positions]
    return "".join(chosen) if isinstance(values, str) else chosen[0] if len(chosen) == 1 else chosen


def binary(sign: str, a: Any, b: Any) -> Any:
    if sign in ("==", "!="):
        return _same(a, b) == (sign == "==")
    operation = _BINARY.get((sign, type(a), type(b)))
    if operation is None:
        raise InputError(f"the macro operator {sign} does not apply to {kind(a)} and {kind(b)}")
    return operation(a, b)


def unary(sign: str, value: Any) -> Any:
    """A sign, a negation or a cast."""
    if sign == "!":
        return not truth(value)
    if sign in "+-":
        return binary(sign, 0.0, value)
    target, is_many = sign.strip("( \t)"), isinstance(value, list | tuple)
    if target in ("array", "tuple"):
        return (list if target == "array" else tuple)(value if is_many else [value])
    if target == "string":
        return written(value)
    if is_many:
        (value,) = value
    if target == "bool" and isinstance(value, str) and value.lower() in ("true", "false"):
        return value.lower() == "true"
    return float(value) if target == "real" else bool(float(value))


def contains(values: Any, item: Any) -> bool:
    if not isinstance(values, list | tuple):
        raise InputError(f"the macro operator 'in' needs an array or a tuple, not the {kind(values)} given")
    return any(_same(item, value) for value in values)


def _same(a: Any, b: Any) -> bool:
    return type(a) is type(b) and a == b


def _require_length(count: int) -> None:
    if count > MAX_LENGTH:
        raise InputError(f"a macro value is longer than the limit of {MAX_LENGTH:,}")


def _product(a: list[Any], b: list[Any]) -> list[Any]:
    _require_length(len(a) * len(b))
    return [unary("(tuple)", left) + unary("(tuple)", right) for left in a for right in b]


def _power(values: list[Any], exponent: float) -> list[Any]:
    _require_length(int(exponent) ** 2)
    result = values
    for _ in range(int(exponent) - 1):
        result = _product(result, values)
    return result


def _among(a: list[Any], b: list[Any], is_wanted: bool) -> list[Any]:
    keys = set(map(repr, b))
    return [item for item in a if (repr(item) in keys) == is_wanted]


def _divide(a: float, b: float) -> float:
    return a / b if b else a * math.inf


_ORDERS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
_BINARY: dict[tuple[str, type, type], Callable[[Any, Any], Any]] = {
    **{(sign, both, both): order for sign, order in _ORDERS.items() for both in (float, str)},
    **{("+", both, both): operator.add for both in (float, str, list)},
    ("-", float, float): operator.sub,
    ("*", float, float): operator.mul,
    ("/", float, float): _divide,
    ("^", float, float): math.pow,
    ("-", list, list): lambda a, b: _among(a, b, False),
    ("&", list, list): lambda a, b: _among(b, a, True),
    ("|", list, list): lambda a, b: a + _among(b, a, False),
    ("*", list, list): _product,
    ("^", list, float): _power,
}

FUNCTIONS: dict[str, Callable[..., Any]] = {
    **{
        name: getattr(math, name)
        for name in (
            *("exp", "log", "log10", "sqrt", "cbrt", "sin", "cos", "tan", "asin", "acos", "atan"),
            *("erf", "erfc", "gamma", "lgamma", "floor", "ceil", "trunc"),
        )
    },
    "ln": math.log,
    "abs": math.fabs,
    "mod": math.fmod,
    "min": lambda a, b: min(a + 0.0, b + 0.0),
    "max": lambda a, b: max(a + 0.0, b + 0.0),
    "sign": lambda x: (x > 0) - (x < 0),
    "round": lambda x: math.copysign(math.floor(abs(x) + 0.5), x),
    "normcdf": lambda x, mean=0.0, std=1.0: math.erfc((mean - x) / std / math.sqrt(2)) / 2,
    "normpdf": lambda x, mean=0.0, std=1.0: math.exp(-(((x - mean) / std) ** 2) / 2) / std / math.tau**0.5,
    "length": len,
    "sum": math.fsum,
    "isempty": lambda values: len(values) == 0,
    "isboolean": lambda value: isinstance(value, bool),
    "isreal": lambda value: isinstance(value, float),
    "isstring": lambda value: isinstance(value, str),
    "istuple": lambda value: isinstance(value, tuple),
    "isarray": lambda value: isinstance(value, list),
}
