"""Cells, structs and functions as values, and the questions that any value answers."""

from collections.abc import Callable
from typing import Any

import numpy as np

from hpcdsge.model.language.matlab.expressions import handle
from hpcdsge.model.language.matlab.faults import MatlabError, require_room
from hpcdsge.model.language.matlab.frames import Frame
from hpcdsge.model.language.matlab.indexing import fields, joined, pick
from hpcdsge.model.language.matlab.library.arrays import dimensions
from hpcdsge.model.language.matlab.library.table import builtin
from hpcdsge.model.language.matlab.program import program_of_text
from hpcdsge.model.language.matlab.statements import execute
from hpcdsge.model.language.matlab.values import (
    EMPTY,
    Cell,
    Container,
    Function,
    Value,
    array,
    boxed,
    class_of,
    column,
    flat,
    is_text,
    known,
    like,
    numbers,
    shape_of,
    simple,
    text,
    texts,
    truth,
    whole,
)

for _name, _kind in {
    **{"ischar": "char", "iscell": "cell", "isstruct": "struct", "isnumeric isfloat": "double"},
    **{"islogical isbool": "logical", "is_function_handle": "function_handle", "isstring": "string"},
}.items():
    builtin(_name)((lambda kind: lambda x: class_of(x) == kind)(_kind))

builtin("class")(class_of)
builtin("isa")(lambda x, kind: class_of(x) == {"numeric": "double", "float": "double"}.get(kind, kind))
builtin("isreal")(lambda x: array(x).dtype.kind in "fbU")
builtin("iscellstr")(lambda x: isinstance(x, Cell) and all(is_text(known(item)) for item in flat(x)))
builtin("deal")(lambda *values, nargout: values * nargout if len(values) == 1 else values)
builtin("cell")(lambda *sizes: Cell(np.tile(boxed([EMPTY]), dimensions(sizes or [0.0]))))
builtin("fieldnames")(lambda s: column(list(flat(s)[0].keys())))
builtin("getfield")(lambda s, name: known(*fields(s, text(name))))
builtin("setfield")(lambda s, name, value: s | {text(name): value})
builtin("rmfield")(lambda s, names: {name: s[name] for name in s.keys() if name not in texts(names)})  # noqa: SIM118
builtin("struct2cell")(lambda s: column(list(s.values())))


@builtin("cell2mat")
def _as_matrix(cells: Cell, *, frame: Frame) -> Value:
    frame.machine.spend(cells.items.size)
    return joined([joined(list(map(known, row)), 1) for row in cells.items], 0)


@builtin("num2cell")
def _as_cells(value: Value, *, frame: Frame) -> Value:
    frame.machine.spend(array(value).size)
    return Cell(boxed([pick(value, [at + 1.0]) for at in range(array(value).size)], shape_of(value)))


@builtin("isfield")
def _is_field(value: Value, names: Value) -> Value:
    own = flat(value)[0] if class_of(value) == "struct" and array(value).size else {}
    found = np.array([name in own and known(own[name]) is not None for name in texts(names)])
    return found.reshape(shape_of(names) if isinstance(names, Cell) else (1, 1), order="F")


@builtin("struct")
def _struct(*pairs: Value) -> Value:
    given = dict(zip(map(text, pairs[::2]), pairs[1::2], strict=True))
    (shape,) = {shape_of(value) for value in given.values() if isinstance(value, Cell)} - {(1, 1)} or {(1, 1)}
    require_room((*shape, 30, len(given)))
    columns = [flat(value) if isinstance(value, Cell) else [value] for value in given.values()]
    rows = ([each[at % len(each)] for each in columns] for at in range(int(np.prod(shape))))
    return like({}, boxed([dict(zip(given, row, strict=True)) for row in rows], shape))


@builtin("cell2struct")
def _cells_as_struct(values: Value, names: Value, along: Value = 1.0) -> Value:
    rows = values.items.T if whole(along) == 1 else values.items
    return like({}, column([dict(zip(texts(names), row, strict=True)) for row in rows]).items)


@builtin("isequal")
def _is_equal(first: Value, *others: Value, frame: Frame) -> bool:
    def same(a: Value, b: Value) -> bool:
        a, b = known(a), known(b)
        frame.machine.spend(3)
        frame.machine.spend_on(a)
        if isinstance(a, dict) and isinstance(b, dict):
            return a.keys() == b.keys() and all(same(a[name], b[name]) for name in a)
        if isinstance(a, Container) and isinstance(b, Container):
            return shape_of(a) == shape_of(b) and all(map(same, flat(a), flat(b)))
        if object in (array(a).dtype, array(b).dtype):
            return a is b
        return np.array_equal(numbers(a), numbers(b))

    return all(same(first, other) for other in others)


@builtin("str2func")
def callable_of(value: Value, *, frame: Frame) -> Function:
    """The function of a handle, of a name, or of a text such as '@(x) x + 1'."""
    if isinstance(value, Function):
        return value
    return handle(frame, value) if text(value).isidentifier() else evaluated(value, frame=frame)


@builtin("str2num")
def _numbers_in(code: str, *, frame: Frame) -> Value:
    return evaluated(f"[{code}]", frame=frame)


def evaluated(code: str, *, frame: Frame) -> Value:
    """An expression's value, where there are no variables."""
    frame.machine.spend(len(code))
    inner = Frame(frame.machine, {}, frame.functions, frame.place)
    with frame.machine.inside(inner):
        execute(program_of_text(f"ans = {code}").block, inner)
    return known(inner.variables["ans"])


@builtin("inline")
def _inline(code: str, *names: str, frame: Frame) -> Value:
    return evaluated(f"@({', '.join(names or 'x')}) {code}", frame=frame)


@builtin("feval", "action")
def _call(function: Value, *arguments: Value, frame: Frame, nargout: int) -> Value:
    return tuple(callable_of(function, frame=frame).call(frame, list(arguments), nargout))


@builtin("bsxfun")
def _broadcast(function: Value, a: Value, b: Value, *, frame: Frame) -> Value:
    return _call(function, a, b, frame=frame, nargout=1)


def _mapping(element: Callable[[Value, int], Value]) -> Callable[..., Value]:
    def apply(function: Value, *given: Value, frame: Frame, nargout: int) -> Value:
        has_option = (
            len(given) > 2 and isinstance(given[-2], str) and "uniformoutput".startswith(given[-2].lower())
        )
        arrays, is_uniform = (given[:-2], truth(given[-1])) if has_option else (given, True)
        (shape,), call = {shape_of(each) for each in arrays}, callable_of(function, frame=frame).call
        results = [
            call(frame, [element(x, at) for x in arrays], nargout) for at in range(int(np.prod(shape)))
        ]
        outputs: list[Any] = [[known(result[k]) for result in results] for k in range(nargout)]
        if not is_uniform:
            return tuple(Cell(boxed(output, shape)) for output in outputs)
        if any(shape_of(item) != (1, 1) for output in outputs for item in output):
            raise MatlabError("each result must be one number, unless 'UniformOutput' is false")
        return tuple(simple(array(joined(output, 1)).reshape(shape, order="F")) for output in outputs)

    return apply


builtin("cellfun", "action")(_mapping(lambda c, at: known(c.items[np.unravel_index(at, c.items.shape, "F")])))
builtin("arrayfun", "action")(_mapping(lambda x, at: pick(x, [at + 1.0])))
