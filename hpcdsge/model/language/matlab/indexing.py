"""The picking, setting, deleting and joining of an array's elements."""

import math
from collections.abc import Sequence
from itertools import zip_longest

import numpy as np

from hpcdsge.model.language.matlab.faults import Failure, MatlabError, require_room
from hpcdsge.model.language.matlab.values import (
    EMPTY,
    Array,
    Cell,
    Container,
    Names,
    Partial,
    Structs,
    Unknown,
    Value,
    array,
    boxed,
    characters,
    class_of,
    described,
    flat,
    is_text,
    like,
    logical,
    numbers,
    reals,
    shape_of,
)


def is_colon(index: Value) -> bool:
    return isinstance(index, str) and index == ":"


def folded(shape: tuple[int, ...], count: int) -> tuple[int, ...]:
    """The shape that `count` subscripts see."""
    return (*shape[: count - 1], math.prod(shape[count - 1 :]), *[1] * count)[:count]


def _positions(index: Value, extent: int, may_grow: bool = False) -> Array:
    """From 0, in the shape of the index."""
    if is_colon(index):
        return np.arange(extent)[:, None]
    if class_of(index) == "logical":
        found = np.flatnonzero(flat(index))
        positions = found[None] if shape_of(index)[0] == 1 else found[:, None]
    else:
        given = reals(index)
        if not ((given >= 1) & (given < 2**53) & (given == np.floor(given))).all():
            raise MatlabError("an index is not a whole number from 1 up")
        positions = given.astype(np.intp) - 1
    if not may_grow and positions.size and positions.max() >= extent:
        raise MatlabError(f"the index {positions.max() + 1} is beyond the last, which is {extent}")
    return positions


def picked(elements: Array, indices: Sequence[Value]) -> Array:
    if not indices:
        return elements
    if len(indices) == 1:
        positions = _positions(indices[0], elements.size)
        is_vector = elements.ndim == 2 and 1 in elements.shape and elements.size != 1
        if is_vector and positions.ndim == 2 and 1 in positions.shape and not is_colon(indices[0]):
            positions = positions.reshape((1, -1) if elements.shape[0] == 1 else (-1, 1))
        return elements.ravel(order="F")[positions]
    shape = folded(elements.shape, len(indices))
    axes = [_positions(*pair).ravel(order="F") for pair in zip(indices, shape, strict=True)]
    require_room(map(len, axes))
    return elements.reshape(shape, order="F")[np.ix_(*axes)]


def pick(value: Value, indices: Sequence[Value]) -> Value:
    """value(indices)"""
    if len(indices) == 1 and type(at := indices[0]) is float and type(value) is np.ndarray:
        is_plain = value.dtype == float and value.ndim == 2 and 1 in value.shape
        if is_plain and 1 <= at <= value.size and at.is_integer():
            return value.item(int(at) - 1)
    elements = picked(array(value), indices)
    if isinstance(value, Names) and len(indices) == 2 and is_colon(indices[1]) and elements.size == 1:
        return elements.item()
    result = like(value, elements)
    return numbers(result) if isinstance(result, Partial) else result


def contents(value: Value, indices: Sequence[Value]) -> list[Value]:
    """value{indices}"""
    if not isinstance(value, Cell):
        raise MatlabError(f"{described(value)} cannot be indexed with braces")
    at = indices[0] if len(indices) == 1 and value.items.shape[1:] == (1,) else None
    if type(at) is float and 1 <= at <= len(value.items) and at.is_integer():
        return [value.items[int(at) - 1, 0]]
    return list(picked(value.items, indices).ravel(order="F"))


def fields(value: Value, name: str) -> list[Value]:
    """value.name"""
    if not isinstance(value, dict | Structs):
        raise MatlabError(f"{described(value)} has no fields")
    structs = [value] if isinstance(value, dict) else flat(value)
    if any(name not in struct for struct in structs):
        raise Failure(f"there is no field '{name}'")  # in Dynare's structs there may be
    return [struct[name] for struct in structs]


def placed(base: Value, indices: Sequence[Value], value: Value) -> Value:
    """`base` after base(indices) = value."""
    model, old, new, filler = _in_one_class(base, value)
    shape, axes = _grown(old.shape, indices, new)
    require_room(shape)
    require_room(map(len, axes))
    result = np.empty(shape, old.dtype, order="F")
    if shape != old.shape:
        result[...] = filler
    if old.size:
        result[tuple(map(slice, folded(old.shape, len(shape))))] = old.reshape(folded(old.shape, len(shape)))
    counts = tuple(map(len, axes))
    if new.size != 1:
        squeezed = [[count for count in each if count != 1] for each in (counts, new.shape)]
        if new.size != math.prod(counts) or (len(axes) > 1 and new.size and squeezed[0] != squeezed[1]):
            raise MatlabError(f"{described(value)} does not fit the elements that it is assigned to")
    view = result.reshape(folded(shape, len(axes)), order="F")
    view[np.ix_(*axes)] = new.reshape(counts if new.size != 1 else (1,) * len(axes), order="F")
    return like(model, _with_all_fields(result) if class_of(model) == "struct" else result)


def _in_one_class(base: Value, value: Value) -> tuple[Value, Array, Array, Value]:
    """A value of the result's class, the elements of both, and what fills a gap."""
    old, new = array(base), array(value)
    if isinstance(base, Cell):
        return base, old, new if isinstance(value, Cell) else boxed([value]), boxed([EMPTY])[0]
    if isinstance(value, Unknown) or isinstance(base, Partial) or isinstance(value, Partial):
        old = old if isinstance(base, Partial) else numbers(base).astype(object)
        new = new if isinstance(value, Unknown | Partial) else numbers(value).astype(object)
        return Partial(old), old, new, 0.0
    if not old.size and class_of(base) == "double":
        old = np.zeros(old.shape, new.dtype)
    elif class_of(base) == "logical":
        new = logical(value)
    elif class_of(base) != class_of(value) or (
        object not in (old.dtype, new.dtype) and old.dtype != new.dtype
    ):
        old, new = numbers(base), numbers(value)
        old = old.astype(np.result_type(old, new), copy=False)
    filler = boxed([EMPTY if isinstance(value, Cell) else {}])[0] if old.dtype == object else old.dtype.type()
    return value, old, new, filler


def _grown(
    shape: tuple[int, ...], indices: Sequence[Value], new: Array
) -> tuple[tuple[int, ...], list[Array]]:
    """The shape after an assignment, and the positions along each subscript."""
    if not indices:
        raise MatlabError("an assignment needs an index between its parentheses")
    seen = extents = folded(shape, len(indices))
    if not any(shape) and len(indices) > 1:  # a colon takes its length from the value
        is_free = [is_colon(index) or array(index).size != 1 for index in indices]
        lengths = iter(new.shape if sum(is_free) >= new.ndim else [n for n in new.shape if n != 1])
        extents = tuple(next(lengths, 1) if free else 0 for free in is_free)
    axes = [_positions(*pair, True).ravel(order="F") for pair in zip(indices, extents, strict=True)]
    needed = tuple(max(n, int(axis.max(initial=-1)) + 1) for n, axis in zip(seen, axes, strict=True))
    if needed == seen:
        return shape, axes
    if len(indices) >= len(shape):
        return needed, axes
    if len(shape) > 2 or (shape[0] > 1 and shape[1] != 1):
        raise MatlabError("a matrix cannot grow through a single index")
    return (needed[0], 1) if shape[0] > 1 else (1, needed[0]), axes


def _with_all_fields(structs: Array) -> Array:
    names = dict.fromkeys(name for struct in structs.flat for name in struct)
    require_room((structs.size, 10 * len(names)))
    whole = [
        each if len(each) == len(names) else dict.fromkeys(names, EMPTY) | each for each in flat(structs)
    ]
    return boxed(whole, structs.shape)


def deleted(base: Value, indices: Sequence[Value]) -> Value:
    """`base` after base(indices) = []."""
    elements = array(base)
    shape = folded(elements.shape, len(indices))
    axes = [np.unique(_positions(*pair)) for pair in zip(indices, shape, strict=True)]
    if len(axes) == 1:
        kept = np.delete(flat(base), axes[0])
        is_column = elements.shape[1] == 1 and elements.shape[0] != 1
        return like(base, kept[:, None] if is_column else kept[None]) if axes[0].size else base
    cut = [axis for axis, index in enumerate(indices) if not is_colon(index)] or [0]
    cut = [axis for axis in cut if len(axes[axis]) < shape[axis]] or cut[:1]
    if len(cut) > 1:
        raise MatlabError("only whole rows or columns can be deleted")
    return like(base, np.delete(elements.reshape(shape, order="F"), axes[cut[0]], cut[0]))


def joined(values: Sequence[Value], axis: int) -> Value:
    """[a, b] along axis 1, and [a; b] along axis 0."""
    if len(values) == 1:
        return values[0]
    kinds = set(map(type, values))
    if kinds == {float} and axis < 2:
        return np.array(values).reshape((1, -1) if axis else (-1, 1))
    if kinds == {str} and axis == 1:
        require_room([sum(map(len, values))])
        return "".join(values)
    require_room([sum(math.prod(shape_of(value)) for value in values)])
    model: Value = next((value for value in values if isinstance(value, Cell)), None)
    if model:
        filled = [value for value in values if isinstance(value, Container | str) or array(value).size]
        parts = [value.items if isinstance(value, Cell) else boxed([value]) for value in filled]
    elif kinds & {dict, Structs}:
        model, parts = {}, [array(value) for value in values if array(value).size]
        if len({frozenset(each) for part in parts for each in part.flat}) > 1:
            raise MatlabError("structs with different fields cannot be joined")
    elif any(map(is_text, values)):
        parts = [characters(value) for value in values]
    else:
        parts = [array(value) if class_of(value) == "logical" else numbers(value) for value in values]
    parts = [part for part in parts if part.size] or [part for part in parts if any(part.shape)] or parts[:1]
    if not parts:
        return EMPTY
    count = max(axis + 1, *(part.ndim for part in parts))
    parts = [part.reshape(folded(part.shape, count)) for part in parts]
    if any(
        len(set(sizes)) > 1 for at, sizes in enumerate(zip_longest(*(p.shape for p in parts))) if at != axis
    ):
        raise MatlabError("the parts of a matrix do not fit together")
    return like(model, np.concatenate(parts, axis))
