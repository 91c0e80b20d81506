"""The making, measuring, rearranging and summing of arrays."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from hpcdsge.model.language.matlab.faults import MatlabError, require_room
from hpcdsge.model.language.matlab.indexing import folded, joined
from hpcdsge.model.language.matlab.library.table import builtin
from hpcdsge.model.language.matlab.operators import elementwise, span
from hpcdsge.model.language.matlab.values import (
    EMPTY,
    Array,
    Cell,
    Value,
    array,
    class_of,
    column,
    flat,
    like,
    numbers,
    reals,
    scalar,
    shape_of,
    texts,
    whole,
)


def dimensions(sizes: Sequence[Value]) -> tuple[int, ...]:
    """From arguments such as those of zeros(n), zeros(m, n) and zeros([m n])."""
    if any(isinstance(size, str) for size in sizes) or sum(array(size).size for size in sizes) > 16:
        raise TypeError
    shape = tuple(max(whole(extent), 0) for size in sizes for extent in flat(reals(size))) or (1,)
    shape = shape * 2 if len(shape) == 1 else shape
    require_room(shape)
    return shape


for _name, _fill in {
    **{"zeros": 0.0, "ones": 1.0, "true": True, "false": False},
    **{"NaN nan NA": math.nan, "Inf inf": math.inf},
}.items():
    builtin(_name)((lambda fill: lambda *sizes: np.full(dimensions(sizes), fill))(_fill))

builtin("eye")(lambda *sizes: np.equal(*np.indices(dimensions(sizes), sparse=True)) * 1.0)
builtin("colon")(lambda first, *rest: span(first, *(1.0, *rest)[-2:]))
builtin("linspace")(
    lambda a, b, n=100.0: np.linspace(scalar(b if n == 1 else a), scalar(b), dimensions([1.0, n])[1])
)
builtin("logspace")(lambda a, b, n=50.0: np.logspace(scalar(a), scalar(b), dimensions([1.0, n])[1]))
builtin("numel")(lambda x: math.prod(shape_of(x)))
builtin("length")(lambda x: max(shape_of(x)) if all(shape_of(x)) else 0)
builtin("ndims")(lambda x: len(shape_of(x)))
builtin("rows")(lambda x: shape_of(x)[0])
builtin("columns")(lambda x: shape_of(x)[1])
builtin("isempty")(lambda x: not all(shape_of(x)))
builtin("isscalar")(lambda x: shape_of(x) == (1, 1))
builtin("isvector")(lambda x: len(shape_of(x)) == 2 and 1 in shape_of(x))
builtin("isrow")(lambda x: shape_of(x)[:-1] == (1,))
builtin("iscolumn")(lambda x: shape_of(x)[1:] == (1,))
builtin("ismatrix")(lambda x: len(shape_of(x)) == 2)
builtin("nnz")(lambda x: np.count_nonzero(numbers(x)))
builtin("horzcat")(lambda *parts: joined(parts, 1))
builtin("vertcat")(lambda *parts: joined(parts, 0))
builtin("cat")(lambda along, *parts: joined(parts, _axis(EMPTY, along)))
builtin("fliplr")(lambda x: like(x, array(x)[:, ::-1]))
builtin("flipud")(lambda x: like(x, array(x)[::-1]))
builtin("flip")(lambda x, along=None: like(x, np.flip(array(x), _axis(array(x), along))))
builtin("circshift")(lambda x, n, along=None: like(x, np.roll(array(x), whole(n), _axis(array(x), along))))
builtin("tril")(lambda x, k=0.0: np.tril(numbers(x), whole(k)))
builtin("triu")(lambda x, k=0.0: np.triu(numbers(x), whole(k)))
builtin("vec")(lambda x: like(x, flat(x)[:, None]))


def _axis(elements: Array, along: Value) -> int:
    """The one given, or else the first whose length is not 1."""
    if along is not None:
        return range(16).index(whole(along) - 1)
    return next((axis for axis, extent in enumerate(elements.shape) if extent != 1), 0)


def _with_axis(value: Value, along: Value) -> tuple[Array, int]:
    elements = numbers(value)
    axis = _axis(elements, along)
    return elements.reshape(folded(elements.shape, max(axis + 1, elements.ndim))), axis


@builtin("size")
def _size(value: Value, along: Value = None, *, nargout: int) -> Value:
    shape = shape_of(value)
    if along is not None:
        return (*shape, *[1] * 16)[_axis(EMPTY, along)]
    return folded(shape, nargout) if nargout > 1 else np.array(shape)


@builtin("reshape")
def _reshape(value: Value, *sizes: Value) -> Value:
    free = [not array(size).size for size in sizes]
    given = dimensions([1.0 if is_free else size for size, is_free in zip(sizes, free, strict=True)])
    shape = [-1 if any(free) and free[axis] else extent for axis, extent in enumerate(given)]
    return like(value, array(value).reshape(shape, order="F"))


@builtin("repmat")
def _repeated(value: Value, *sizes: Value) -> Value:
    elements, times = array(value), dimensions(sizes)
    require_room((*elements.shape, *times))
    count = max(elements.ndim, len(times))
    return like(value, np.tile(elements.reshape(folded(elements.shape, count)), folded(times, count)))


@builtin("permute")
def _permuted(value: Value, order: Value) -> Value:
    axes = [whole(axis) - 1 for axis in flat(order)[:16]]
    return like(value, array(value).reshape(folded(shape_of(value), len(axes))).transpose(axes))


@builtin("squeeze")
def _squeezed(value: Value) -> Value:
    kept = array(value).squeeze()
    return value if array(value).ndim == 2 else like(value, kept if kept.ndim > 1 else kept.reshape(-1, 1))


@builtin("diag")
def _diagonal(value: Value, offset: Value = 0.0) -> Value:
    elements, k = numbers(value), whole(offset)
    if 1 not in elements.shape:
        return np.diag(elements, k)[:, None]
    require_room([elements.size + abs(k)] * 2)
    return np.diag(elements.ravel(), k)


@builtin("blkdiag")
def _block_diagonal(*blocks: Value) -> Value:
    from scipy.linalg import block_diag

    require_room(np.sum([shape_of(block) for block in blocks], axis=0))
    return block_diag(*map(numbers, blocks))


def _grid(indexing: Any) -> Callable[..., Value]:
    def grid(*axes: Value, nargout: int) -> Value:
        vectors = [flat(numbers(axis)) for axis in (axes * max(nargout, 2) if len(axes) == 1 else axes)]
        require_room([len(vectors), *map(len, vectors)])
        return tuple(np.meshgrid(*vectors, indexing=indexing))

    return grid


builtin("meshgrid")(_grid("xy"))
builtin("ndgrid")(_grid("ij"))


def _reduction(function: Any) -> Callable[..., Value]:
    def reduce(value: Value, along: Value = None) -> Value:
        if (isinstance(along, str) and along == "all") or (along is None and shape_of(value) == (0, 0)):
            value, along = flat(numbers(value))[:, None], 1.0
        elements, axis = _with_axis(value, along)
        return function(elements, axis=axis, keepdims=True)

    return reduce


def _mean(x: Array, **where: Any) -> Array:
    return np.sum(x, **where) / np.float64(x.shape[where["axis"]])


def _variance(value: Value, weight: Value = 0.0, along: Value = None) -> Value:
    def variance(x: Array, **where: Any) -> Array:
        lost = {0: 1, 1: 0}[whole(weight) if array(weight).size else 0]
        return np.sum(abs(x - _mean(x, **where)) ** 2, **where) / max(x.shape[where["axis"]] - lost, 1)

    return _reduction(variance)(value, along)


for _name, _function in {
    **{"sum": np.sum, "prod": np.prod, "any": np.any, "all": np.all, "mean": _mean, "nansum": np.nansum},
    "median": lambda x, **where: np.median(x, **where) if x.size else _mean(x, **where),
    "nanmean": lambda x, **where: np.nansum(x, **where) / np.sum(~np.isnan(x), **where),
}.items():
    builtin(_name)(_reduction(_function))

builtin("var")(_variance)
builtin("std")(lambda *given: np.sqrt(_variance(*given)))
builtin("cumsum")(lambda x, along=None: np.cumsum(*_with_axis(x, along)))
builtin("cumprod")(lambda x, along=None: np.cumprod(*_with_axis(x, along)))


@builtin("diff")
def _differences(value: Value, order: Value = 1.0, along: Value = None) -> Value:
    elements, axis = _with_axis(value, along)
    return np.diff(elements, range(16)[whole(order)], axis)


@builtin("cov")
def _covariance(*series: Value) -> Value:
    data = reals(series[0]) if len(series) == 1 else np.column_stack([flat(reals(each)) for each in series])
    data = data.T if len(data) == 1 else data
    require_room([data.shape[1]] * 2)
    centred = data - data.mean(axis=0)
    return centred.T @ centred / max(len(data) - 1, 1)


@builtin("corrcoef")
def _correlation(*series: Value) -> Value:
    covariance = _covariance(*series)
    return covariance / np.sqrt(np.outer(np.diag(covariance), np.diag(covariance)))


def _extreme(pairwise: np.ufunc) -> Callable[..., Value]:
    def extreme(value: Value, other: Value = None, along: Value = None) -> Value:
        if other is not None and along is None:
            return elementwise(pairwise, reals)(value, other)
        if isinstance(along, str) and along == "all":
            value, along = flat(value)[:, None], 1.0
        elements, axis = _with_axis(reals(value), along)
        if not elements.size:
            return EMPTY, EMPTY
        best = pairwise.reduce(elements, axis, keepdims=True)
        return best, np.argmax(elements == best, axis, keepdims=True) + 1

    return extreme


builtin("max")(_extreme(np.fmax))
builtin("min")(_extreme(np.fmin))


@builtin("find")
def _find(value: Value, count: Value = None, end: str = "first", *, nargout: int) -> Value:
    elements = numbers(value)
    found = np.flatnonzero(flat(elements))
    if count is not None:
        found = {"first": found[: whole(count)], "last": found[-whole(count) :]}[end]
    found = found[None] if elements.shape == (1, elements.size) else found[:, None]
    if nargout < 2:
        return found + 1 if found.size or elements.size > 1 else EMPTY
    return found % len(elements) + 1, found // len(elements) + 1, flat(elements)[found]


@builtin("ind2sub")
def _subscripts(shape: Value, indices: Value, *, nargout: int) -> Value:
    sizes, count = [*map(whole, flat(shape))], max(nargout, 1)
    sizes = [*(sizes + [1] * count)[: count - 1], int(np.prod(sizes[count - 1 :]))]
    return tuple(each + 1.0 for each in np.unravel_index(_from_zero(indices), sizes, order="F"))


def _from_zero(indices: Value) -> Any:
    if (numbers(indices) % 1).any():
        raise TypeError
    return numbers(indices).astype(int) - 1


@builtin("sort")
def _sort(value: Value, *options: Value) -> Value:
    along = next((option for option in options if not isinstance(option, str)), None)
    (sign,) = [{"ascend": 1, "descend": -1}[each] for each in options if isinstance(each, str)] or [1]
    if isinstance(value, Cell):
        keys = np.unique(texts(value), return_inverse=True)[1].reshape(shape_of(value), order="F")
    else:
        keys = abs(numbers(value)) if array(value).dtype.kind == "c" else numbers(value)
    axis = _axis(keys, along)
    order = np.lexsort((sign * keys, sign * np.isnan(keys)), axis)
    return like(value, np.take_along_axis(array(value), order, axis)), order + 1


@builtin("sortrows")
def _sort_rows(value: Value, by: Value = None) -> Value:
    elements = reals(value)
    columns = range(1, elements.shape[1] + 1) if by is None else list(map(whole, flat(by)[:100]))
    order = np.lexsort([np.sign(each) * elements[:, abs(each) - 1] for each in reversed(columns)])
    return like(value, array(value)[order]), order[:, None] + 1


def _members(value: Value, are_strings: bool) -> list[Any]:
    require_room((*shape_of(value), 10))  # as Python's objects, they take that much more memory
    return texts(value) if are_strings else flat(reals(value)).tolist()


def _set_operation(keep: Callable[..., list[Any]]) -> Callable[..., Value]:
    def operation(*given: Value) -> Value:
        is_stable = isinstance(given[-1], str) and given[-1] == "stable"
        sets = given[: len(given) - is_stable]
        are_strings = any(isinstance(each, Cell) for each in sets)
        kept = list(dict.fromkeys(keep(*(_members(each, are_strings) for each in sets))))
        kept = kept if is_stable else sorted(kept)
        if class_of(sets[0]) == "char" and not are_strings:
            return "".join(chr(int(code)) for code in kept)
        elements = column(kept).items if are_strings else np.array(kept).reshape(-1, 1)
        return like(Cell(EMPTY), elements.T if all(shape_of(each)[0] <= 1 for each in sets) else elements)

    return operation


builtin("unique")(_set_operation(lambda a: a))
builtin("union")(_set_operation(lambda a, b: a + b))
builtin("intersect")(_set_operation(lambda a, b: list(filter(set(b).__contains__, a))))
builtin("setdiff")(_set_operation(lambda a, b: list(filter(set(a).difference(b).__contains__, a))))


@builtin("ismember")
def _is_member(value: Value, among: Value) -> Value:
    are_strings = isinstance(value, Cell) or isinstance(among, Cell)
    first = {item: at for at, item in reversed(list(enumerate(_members(among, are_strings), 1)))}
    found = np.array([first.get(item, 0) for item in _members(value, are_strings)], int)
    found = found.reshape(
        (-1, 1) if are_strings and class_of(value) == "char" else shape_of(value), order="F"
    )
    return found > 0, found


@builtin("sub2ind")
def _linear_index(shape: Value, *subscripts: Value) -> Value:
    extents = folded(dimensions([shape]), len(subscripts))
    if any((reals(each) != np.floor(reals(each))).any() for each in subscripts):
        raise MatlabError("an index is not a whole number")
    linear = elementwise(
        lambda *at: np.ravel_multi_index([x.astype(int) - 1 for x in at], extents, order="F")
    )
    return linear(*subscripts) + 1
