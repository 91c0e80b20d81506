"""From the tree of an expression to a closure that takes a frame, so that running it costs no parsing."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from lark import Token, Tree

from hpcdsge.model.language.matlab.faults import Failure, MatlabError, fault_of
from hpcdsge.model.language.matlab.frames import Frame
from hpcdsge.model.language.matlab.indexing import contents, fields, folded, joined, pick
from hpcdsge.model.language.matlab.operators import ON_FLOATS, UNARY, binary, span
from hpcdsge.model.language.matlab.values import (
    Cell,
    Function,
    Unknown,
    Value,
    boxed,
    known,
    shape_of,
    simple,
    text,
    truth,
)
from hpcdsge.model.language.parsing import read_number

One = Callable[[Frame], Value]
Many = Callable[[Frame, int], list[Value]]  # given the number of outputs wanted

_MATRIX_OPERATORS = ("*", "/", "\\", "^")


def single(values: list[Value]) -> Value:
    if len(values) != 1:
        raise MatlabError(f"{len(values)} values stand where one is needed")
    return values[0]


def one(tree: Tree) -> One:
    parts: list[Any] = tree.children
    match tree.data:
        case "number" | "string" | "all":
            constant = _constant(tree)
            return lambda frame: constant
        case "name":
            return _variable(str(parts[0]), many(tree))
        case "reference":
            values = many(tree)
            return lambda frame: single(values(frame, 1))
        case "group":
            return one(parts[0])
        case "end":
            return _end
        case "unary" | "exponent":
            operation, operand = UNARY[parts[0]], one(parts[1])
            return lambda frame: _applied(frame, operation, operand(frame))
        case "either" | "both":
            tests, decide = list(map(one, parts)), any if tree.data == "either" else all
            return lambda frame: decide(truth(test(frame)) for test in tests)
        case "range":
            return _range(list(map(one, parts)))
        case "matrix" | "cell":
            return _matrix([_list(row.children) for row in parts], tree.data == "cell")
        case "handle":
            return lambda frame: handle(frame, str(parts[0]))
        case "anonymous":
            return _anonymous(list(map(str, parts[0].children)), parts[1])
        case "ignored" | "assignment":
            raise Failure(f"syntax error: unexpected '{parts[tree.data == 'assignment']}'")
    return _chain(parts)


def many(tree: Tree) -> Many:
    """For where an expression may give several values, as `f(x)` and `c{:}` do."""
    if tree.data not in ("name", "reference"):
        value = one(tree)
        return lambda frame, wanted: [value(frame)]
    head, *rest = tree.children if tree.data == "reference" else [tree]
    subscripts = list(map(Subscript, rest))
    if head.data != "name":
        start = one(head)
        return lambda frame, wanted: _follow(frame, [start(frame)], subscripts, wanted)
    name, is_called = str(head.children[0]), bool(rest) and subscripts[0].kind == "parentheses"
    after_call = subscripts[is_called:]

    def values(frame: Frame, wanted: int) -> list[Value]:
        held = frame.variables.get(name)
        if held is not None:
            return _follow(frame, [held], subscripts, wanted)
        function = frame.function(name, is_called)
        arguments = subscripts[0].arguments(frame, function) if is_called else []
        if after_call:
            return _follow(frame, function.call(frame, arguments, 1), after_call, wanted)
        outputs = function.call(frame, arguments, wanted)
        return outputs if wanted != 1 else list(map(known, outputs))

    return values


def _follow(frame: Frame, values: list[Value], subscripts: Sequence[Subscript], wanted: int) -> list[Value]:
    for subscript in subscripts:
        values = subscript.read(frame, known(single(values)), wanted if subscript is subscripts[-1] else 1)
    return values if wanted > 1 else list(map(known, values))


class Subscript:
    def __init__(self, tree: Tree) -> None:
        parts: list[Any] = tree.children
        self.kind = "field" if tree.data == "computed_field" else str(tree.data)
        self.name = str(parts[0]) if tree.data == "field" else None
        self._parts = [] if self.name else [(many(part), _may_be_several(part)) for part in parts]
        self._has_end = any(tree.find_data("end"))
        self.is_constant = not any(tree.find_data("name"))

    def read(self, frame: Frame, base: Value, wanted: int) -> list[Value]:
        if self.kind == "field":
            return fields(base, self.field(frame))
        if self.kind == "braces":
            found = contents(base, self.indices(frame, base))
            frame.machine.spend(len(found) // 10)
            return found
        if isinstance(base, Function):
            return base.call(frame, self.arguments(frame, base), wanted)
        value = pick(base, indices := self.indices(frame, base))
        if type(value) is not float:
            frame.machine.spend_on(*indices)
            frame.machine.made(value)
        return [value]

    def field(self, frame: Frame) -> str:
        return self.name or text(single(self._parts[0][0](frame, 1)))

    def indices(self, frame: Frame, base: Value) -> list[Value]:
        found: list[Value] = []
        if self._has_end:
            frame.ends.append(lambda: folded(shape_of(base), len(self._parts))[len(found)])
        try:
            for values, _ in self._parts:
                found += values(frame, 1)
        finally:
            if self._has_end:
                frame.ends.pop()
        return found

    def arguments(self, frame: Frame, function: Function) -> list[Value]:
        """The user's own function may not need one that has no value, as when it only plots it."""
        found: list[Value] = []
        for values, may_be_several in self._parts:
            try:
                found += values(frame, 1)
            except Failure as failure:
                if (
                    function.role not in ("file", "setter")
                    or may_be_several
                    or failure.is_fatal
                    or frame.machine.open_tries
                ):
                    raise
                found.append(Unknown(fault_of(failure, f"the call of {function.name}", frame.place)))
        return found


def _may_be_several(tree: Any) -> bool:
    return tree.data == "reference" and tree.children[-1].data == "braces"


def _constant(tree: Any) -> Value:
    if tree.data != "number":
        return str(tree.children[0]) if tree.children else ":"
    digits = tree.children[0]
    return simple(complex(0, read_number(digits[:-1]))) if digits[-1] in "ij" else read_number(digits)


def _variable(name: str, values: Many) -> One:
    def value(frame: Frame) -> Value:
        held = frame.variables.get(name)
        return held if type(held) is float else single(values(frame, 1))

    return value


def _end(frame: Frame) -> float:
    if not frame.ends:
        raise MatlabError("`end` stands in no index")
    return float(frame.ends[-1]())


def _applied(frame: Frame, operation: Callable[[Value], Value], operand: Value) -> Value:
    return operation(operand) if type(operand) is float else frame.machine.made(operation(operand))


def operate(frame: Frame, op: str, a: Value, b: Value) -> Value:
    if type(a) is float and type(b) is float and op in ON_FLOATS:
        try:
            return ON_FLOATS[op](a, b)
        except (ArithmeticError, ValueError):
            pass
    frame.machine.spend(3)
    frame.machine.spend_on(a, b, is_cubic=op in _MATRIX_OPERATORS)
    return frame.machine.made(binary(op, a, b))


def _chain(parts: list[Any]) -> One:
    """Operators of one rank, which all group from the left. A transpose has no operand after it."""
    first, links = one(parts[0]), []
    for op, following in zip(parts[1:], [*parts[2:], None], strict=True):
        if isinstance(op, Token):
            links.append((str(op), one(following) if isinstance(following, Tree) else None))

    def value(frame: Frame) -> Value:
        left = first(frame)
        for op, right in links:
            left = operate(frame, op, left, right(frame)) if right else _applied(frame, UNARY[op], left)
        return left

    return value


def _range(bounds: list[One]) -> One:
    if len(bounds) > 3:
        raise Failure("a range has more than three parts")
    first, step, last = bounds[0], bounds[1] if bounds[2:] else lambda frame: 1.0, bounds[-1]
    return lambda frame: frame.machine.made(span(first(frame), step(frame), last(frame)))


def _list(trees: Sequence[Any]) -> Callable[[Frame], list[Value]]:
    parts = list(map(many, trees))
    return lambda frame: [value for part in parts for value in part(frame, 1)]


def _matrix(rows: list[Callable[[Frame], list[Value]]], is_cell: bool) -> One:
    def value(frame: Frame) -> Value:
        if is_cell:
            lines = [Cell(boxed(row(frame))) for row in rows] or [Cell(np.empty((0, 0), object))]
        else:
            lines = [joined(row(frame), 1) for row in rows]
        return frame.machine.made(joined(lines, 0))

    return value


def handle(frame: Frame, name: str) -> Function:
    """@name. A function that does not exist is an error only once it is called."""
    return frame.find(name) or Function(name, lambda at, *rest: at.function(name).call(at, *rest), "pure")


def bound(parameters: Sequence[str], arguments: list[Value], name: str) -> dict[str, Value]:
    """The variables with which a call starts."""
    variables = dict(zip(parameters, arguments, strict=False))
    if parameters and parameters[-1] == "varargin":
        variables["varargin"] = Cell(boxed(arguments[len(parameters) - 1 :]))
    elif len(arguments) > len(parameters):
        raise MatlabError(f"{name} is given {len(arguments)} arguments, and takes {len(parameters)}")
    return variables


def _anonymous(parameters: list[str], body: Tree) -> One:
    values = many(body)
    free = {str(node.children[0]) for node in body.find_data("name")} - set(parameters)
    cost = len(list(body.iter_subtrees())) // 20

    def value(home: Frame) -> Function:
        captured, functions = {}, home.functions
        for name in free & home.variables.keys():
            held = home.variables[name]
            captured[name] = held if isinstance(held, Unknown) else known(held)

        def call(caller: Frame, arguments: list[Value], wanted: int) -> list[Value]:
            variables = captured | bound(parameters, arguments, "an anonymous function")
            frame = Frame(caller.machine, variables, functions, caller.place)
            frame.machine.spend(cost)
            with frame.machine.inside(frame):
                return values(frame, wanted)

        return Function("an anonymous function", call, "file")

    return value
