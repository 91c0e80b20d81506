"""MATLAB's values. None is ever changed in place, so an assignment need not copy.

A single number is a Python float, complex or bool, a row of characters is a str, and a single struct is a
dict. Any other array of numbers or characters is a NumPy array of two or more dimensions.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

from hpcdsge.model.language.matlab.faults import Failure, Fault, MatlabError, require_room

Value = Any
Array = np.ndarray[Any, Any]
EMPTY = np.zeros((0, 0))


class Deferred(ABC):
    """It stands for a value in a variable, a field or a cell, until that is read."""

    @abstractmethod
    def value(self) -> Value: ...


class Unknown(Deferred):
    def __init__(self, fault: Fault) -> None:
        self.fault = fault

    def value(self) -> Value:
        raise Failure(self.fault)


class Lazy(Deferred):
    def __init__(self, compute: Callable[[], Value]) -> None:
        self._compute, self._value = compute, None

    def value(self) -> Value:
        if self._value is None:
            self._value = self._compute()
        return self._value


class Container:
    """An array of Python objects."""

    def __init__(self, items: Array) -> None:
        self.items = items


class Cell(Container):
    pass


class Names(Cell):
    """A column of names. It was a matrix of characters before Dynare 4.6, so `names(i, :)` is a string."""


class Structs(Container):
    """An array of dicts, of any size but one."""


class Partial(Container):
    """Numbers of which some are Unknown. The others can be picked out."""


class Integer(float):
    """A single number of one of the integer classes, whose arithmetic rounds."""


class Function:
    """`call` takes the caller's frame, the arguments and the number of outputs wanted, and gives a list."""

    def __init__(self, name: str, call: Callable[[Any, list[Value], int], list[Value]], role: str) -> None:
        # "file" for the user's own code; else "pure", "action" or "silent", as in the library.
        self.name, self.call, self.role = name, call, role
        self.is_assigning = False  # whether the user's function can change the model


def known(value: Value) -> Value:
    while isinstance(value, Deferred):
        value = value.value()
    return value


def boxed(values: Sequence[Value], shape: tuple[int, ...] | None = None) -> Array:
    """An array of objects, filled column by column. It is a row unless a shape is given."""
    items = np.fromiter(values, object, len(values))
    return items.reshape(shape or (1, len(values)), order="F")


def column(values: Sequence[Value]) -> Cell:
    return Cell(boxed(values, (len(values), 1)))


def array(value: Value) -> Array:
    """The elements of any value."""
    if isinstance(value, np.ndarray):
        return value
    if isinstance(value, float | bool | complex):
        return np.array([[value]])
    if isinstance(value, str):
        return np.array([value]).view("U1").reshape(1, -1) if value else np.zeros((0, 0), "U1")
    return value.items if isinstance(value, Container) else boxed([value])


def shape_of(value: Value) -> tuple[int, ...]:
    return (1, len(value)) if isinstance(value, str) and value else array(value).shape


def flat(value: Value) -> Array:
    return array(value).ravel(order="F")


def numbers(value: Value) -> Array:
    """An array of floats or complex numbers."""
    elements = array(value)
    if elements.dtype.kind in "fc":
        return elements
    if elements.dtype.kind == "U":
        return elements.view(np.uint32).astype(float)
    if isinstance(value, Partial):
        return np.array([known(item) for item in elements.flat]).reshape(elements.shape) + 0.0
    if elements.dtype == object:
        raise MatlabError(f"a {class_of(value)} stands where numbers are needed")
    return elements.astype(float)


def reals(value: Value) -> Array:
    elements = numbers(value)
    if elements.dtype.kind == "c":
        raise Failure("a complex number stands where a real one is needed")
    return elements


def characters(value: Value) -> Array:
    elements = array(value)
    if elements.dtype.kind == "U":
        return elements
    codes = reals(value)
    if not ((codes >= 0) & (codes < 0xD800)).all():
        raise MatlabError("a number is not the code of a character")
    return codes.astype(np.uint32).view("U1")


def simple(result: Any) -> Value:
    """The value for what NumPy returned. A vector becomes a row."""
    if isinstance(result, np.generic):
        result = result.item()
    if type(result) is int:
        return float(result)
    if type(result) is complex:
        return result if result.imag else result.real
    if not isinstance(result, np.ndarray):
        return result
    while result.ndim > 2 and result.shape[-1] == 1:
        result = result[..., 0]
    result, kind = np.atleast_2d(result), result.dtype.kind
    if kind == "U":
        is_row = result.shape == (0, 0) or result.shape == (1, result.size)
        return "".join(each or "\0" for each in result.ravel().tolist()) if is_row else result
    if kind in "iu" or (kind == "c" and not result.imag.any()):
        result = result.real.astype(float)
    return result.item() if result.size == 1 else result


def like(model: Value, elements: Array) -> Value:
    """A value of the same class as `model`."""
    if elements.dtype != object:
        return simple(elements)
    while elements.ndim > 2 and elements.shape[-1] == 1:
        elements = elements[..., 0]
    if isinstance(model, Cell):
        return Cell(elements)
    if isinstance(model, Partial):
        is_partial = any(isinstance(item, Deferred) for item in elements.flat)
        return Partial(elements) if is_partial else simple(numbers(Partial(elements)))
    return elements.item() if elements.size == 1 else Structs(elements)


def scalar(value: Value) -> float:
    if isinstance(value, float | bool):
        return float(value)
    elements = reals(value)
    if elements.size != 1:
        raise MatlabError(f"{described(value)} stands where one number is needed")
    return float(elements.item())


def whole(value: Value) -> int:
    number = scalar(value)
    if not number.is_integer():
        raise MatlabError(f"{number:g} stands where a whole number is needed")
    return int(number)


def text(value: Value) -> str:
    if isinstance(value, str):
        return value
    if array(value).size:
        raise MatlabError(f"{described(value)} stands where text is needed")
    return ""


def texts(value: Value) -> list[str]:
    """The strings in a cell, or the rows of a matrix of characters."""
    if isinstance(value, Cell):
        return [text(known(item)) for item in flat(value)]
    return [value] if isinstance(value, str) else [simple(row) for row in characters(value)]


def padded(rows: Iterable[str]) -> Value:
    rows = list(rows)
    width = max(map(len, rows), default=0)
    require_room((len(rows), width))
    if not width:
        return ""
    return simple(np.array([row.ljust(width) for row in rows]).view("U1").reshape(len(rows), width))


def logical(value: Value) -> Array:
    elements = numbers(value)
    if np.isnan(elements).any():
        raise Failure("NaN is neither true nor false")
    return elements != 0


def truth(value: Value) -> bool:
    if type(value) is bool or (type(value) is float and value == value):
        return bool(value)
    elements = logical(value)
    return bool(elements.size and elements.all())


def is_text(value: Value) -> bool:
    return isinstance(value, str) or (isinstance(value, np.ndarray) and value.dtype.kind == "U")


def class_of(value: Value) -> str:
    if isinstance(value, Cell | Function):
        return "cell" if isinstance(value, Cell) else "function_handle"
    if isinstance(value, dict | Structs):
        return "struct"
    return {"U": "char", "b": "logical"}.get(array(value).dtype.kind, "double")


def described(value: Value) -> str:
    return f"a {'×'.join(map(str, shape_of(value)))} {class_of(value)}"
