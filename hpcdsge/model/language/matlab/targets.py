"""The left side of an assignment."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from hpcdsge.model.language.matlab.expressions import Subscript, single
from hpcdsge.model.language.matlab.faults import FAILURES, Failure, Fault, MatlabError
from hpcdsge.model.language.matlab.frames import Frame
from hpcdsge.model.language.matlab.indexing import contents, deleted, pick, placed
from hpcdsge.model.language.matlab.values import EMPTY, Cell, Unknown, Value, array, boxed, described, known

DELETION = object()  # the value of x(i) = []


class Target:
    def __init__(self, name: str, subscripts: Sequence[Subscript] = ()) -> None:
        self.name, self.subscripts = name, subscripts

    @classmethod
    def of(cls, tree: Any) -> "Target":
        head, *rest = tree.children if tree.data == "reference" else [tree]
        if head.data not in ("name", "ignored"):
            raise Failure("syntax error: only a variable, or a part of one, can be assigned to")
        return cls(str(head.children[0]), list(map(Subscript, rest)))

    def assign(self, frame: Frame, value: Value, depth: int | None = None) -> None:
        """`depth` says how many of the subscripts count."""
        if subscripts := self.subscripts[:depth]:
            value = _changed(frame, frame.variables.get(self.name, EMPTY), subscripts, value)
        frame.set(self.name, value)

    def forget(self, frame: Frame, fault: Fault, is_reached: bool) -> None:
        """Make as little unknown as is safe. In code that was not reached, an index could be anything."""
        varying = [at for at, each in enumerate(self.subscripts) if not (is_reached or each.is_constant)]
        for depth in range(min(varying, default=len(self.subscripts)), 0, -1):
            with suppress(*FAILURES):
                return self.assign(frame, Unknown(fault), depth)
        frame.set(self.name, Unknown(fault))


def _changed(frame: Frame, held: Value, subscripts: Sequence[Subscript], value: Value) -> Value:
    if not subscripts:
        return value
    base, (first, *rest) = known(held), subscripts
    is_blank = isinstance(base, np.ndarray) and not base.size
    if first.kind == "field":
        if not (is_blank or isinstance(base, dict)):
            raise MatlabError(f"{described(base)} cannot be given a field")
        struct, name = {} if is_blank else base, first.field(frame)
        return frame.machine.made(struct | {name: _changed(frame, struct.get(name, EMPTY), rest, value)})
    indices = first.indices(frame, base)
    frame.machine.spend(5)
    frame.machine.spend_on(*indices)
    if first.kind == "braces":
        base = Cell(np.empty(array(base).shape, object)) if is_blank else base
        if not isinstance(base, Cell):
            raise MatlabError(f"{described(base)} cannot be indexed with braces")
        inner = EMPTY
        with suppress(MatlabError):  # the cell may be about to grow
            inner = single(contents(base, indices)) if rest else inner
        value = Cell(boxed([_changed(frame, inner, rest, value)]))
    elif rest:
        inner = EMPTY
        with suppress(MatlabError):
            inner = pick(base, indices)
        value = _changed(frame, inner, rest, value)
    elif value is DELETION:
        return frame.machine.made(deleted(base, indices))
    return frame.machine.made(placed(base, indices, value))
