"""MATLAB's statements, and the running of them.

A statement that cannot be run stops the file only if it could change anything. If it only assigns, its
targets become Unknown, which is an error once something needs them. Where a condition is unknown, each
statement that it governs is *doubted* in the same way.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import count
from typing import Any

from hpcdsge.errors import warn
from hpcdsge.model.language.matlab.expressions import Many, One, operate
from hpcdsge.model.language.matlab.faults import FAILURES, Failure, Fault, MatlabError, fault_of
from hpcdsge.model.language.matlab.frames import Frame, Shared
from hpcdsge.model.language.matlab.indexing import folded, pick
from hpcdsge.model.language.matlab.operators import span_length
from hpcdsge.model.language.matlab.targets import Target
from hpcdsge.model.language.matlab.values import (
    EMPTY,
    Cell,
    Function,
    Unknown,
    Value,
    array,
    flat,
    known,
    scalar,
    shape_of,
    truth,
)
from hpcdsge.model.language.source import Place

PRINTS = "it only prints, plots or writes"
# They can change more than their outputs.
ASSIGNING = frozenset(
    {"set_param_value", "set_shock_stderr_value", "stoch_simul", "evalc", "evalin", "assignin", "dynare"}
)
_CHECKS = ("error", "assert")

Jump = str | None  # "break", "continue" or "return"


class Statement:
    place: Place | None = None  # that of the `eval`, if it has none
    quoted = ""
    cost = 1
    names: frozenset[str] = frozenset()  # all that it mentions, blocks included
    strings: frozenset[str] = frozenset()

    def run(self, frame: Frame) -> Jump:
        raise NotImplementedError

    def doubt(self, frame: Frame, fault: Fault) -> bool:
        """Called when it is not known whether the statement runs. Returns whether it may leave a loop."""
        return False

    def inner(self) -> Iterable[Statement]:
        return ()

    def is_assigning(self, frame: Frame) -> bool:
        """Whether it calls something that can change more than its outputs."""
        for name in self.names - frame.variables.keys():
            with suppress(Failure):
                if (function := frame.find(name)) and function.is_assigning:
                    return True
        return bool(self.names & ASSIGNING)

    def fault(self, frame: Frame, error: Exception) -> Fault:
        """The fault, unless the error must go further."""
        if frame.machine.open_tries or (isinstance(error, Failure) and error.is_fatal):
            raise error
        fault = fault_of(error, self.quoted, self.place or frame.place)
        self.skip(frame, fault.cause.removeprefix(f"{self.quoted} cannot be run: "))
        return fault

    def skip(self, frame: Frame, why: str = PRINTS) -> None:
        place = self.place or frame.place
        frame.machine.skipped.setdefault((place, self.quoted if self.place else "`eval`"), why)


def walk(block: Iterable[Statement]) -> Iterator[Statement]:
    for statement in block:
        yield statement
        yield from walk(statement.inner())


def execute(block: Sequence[Statement], frame: Frame) -> Jump:
    spend = frame.machine.spend
    for statement in block:
        frame.place = place = statement.place or frame.place
        spend(statement.cost)
        try:
            if jump := statement.run(frame):
                return jump
        except FAILURES as error:
            failure = error if isinstance(error, Failure) else Failure("")
            failure.fault = fault_of(error, statement.quoted, place)
            raise failure from None
    return None


def doubt_all(block: Iterable[Statement], frame: Frame, fault: Fault) -> bool:
    statements = list(block)
    frame.machine.spend(len(statements))
    return sum(statement.doubt(frame, fault) for statement in statements) > 0


def fatal(reason: str | Fault) -> Failure:
    failure = Failure(reason)
    failure.is_fatal = True
    return failure


class Assignment(Statement):
    def __init__(self, targets: list[Target], values: Many, op: str = "", old: One | None = None) -> None:
        self.targets, self._values, self._op, self._old = targets, values, op, old

    def run(self, frame: Frame) -> None:
        try:
            values = self._values(frame, len(self.targets))
            if len(values) < len(self.targets):
                raise MatlabError(f"it gives {len(values)} of the {len(self.targets)} values asked for")
            if self._old:
                values = [operate(frame, self._op, self._old(frame), values[0])]
            for target, value in zip(self.targets, values, strict=False):
                target.assign(frame, value)
        except FAILURES as error:
            fault = self.fault(frame, error)
            if self.is_assigning(frame):
                raise fatal(fault) from None
            for target in self.targets:
                target.forget(frame, fault, is_reached=True)

    def doubt(self, frame: Frame, fault: Fault) -> bool:
        if self.is_assigning(frame):
            raise fatal(fault)
        for target in self.targets:
            target.forget(frame, fault, is_reached=False)
        return False


class Expression(Statement):
    """A call, or else a value that MATLAB would display."""

    def __init__(self, values: Many, head: str, is_command: bool = False) -> None:
        self.values, self._head, self._is_command = values, head, is_command

    def run(self, frame: Frame) -> None:
        if self._only_shows(frame):
            frame.variables.pop("ans", None)
            return self.skip(frame)
        role, machine = self._role(frame), frame.machine
        if role == "writer":
            self.skip(frame)
        try:
            for value in self.values(frame, 0)[:1]:
                frame.variables["ans"] = value
        except FAILURES as error:
            is_own = self._head in _CHECKS and isinstance(error, MatlabError) and not error.fault
            if role not in ("aside", "writer") or (is_own and (machine.frames[1:] or machine.open_tries)):
                raise
            self.skip(frame, str(error))
            if is_own:  # the model may still be wanted, as at parameters that the file's author never tried
                warn(f"{frame.place}: Dynare would stop here, with the file's own error: {error}")
            elif self._head in ("cd", "chdir"):
                machine.disk.lose_place(fault_of(error, self.quoted, frame.place))

    def doubt(self, frame: Frame, fault: Fault) -> bool:
        if self._head in ("cd", "chdir"):
            frame.machine.disk.lose_place(fault)
        if self._only_shows(frame) or self._role(frame) in ("aside", "writer"):
            return False
        raise fatal(fault)

    def _role(self, frame: Frame) -> str:
        function = None if self._head in frame.variables else frame.find(self._head)
        return function.role if function and not self.is_assigning(frame) else ""

    def _only_shows(self, frame: Frame) -> bool:
        if self.is_assigning(frame):
            return False
        if self._role(frame) in ("pure", "silent") or (self._is_command and self._head in frame.variables):
            return True
        for name in self.names:
            held = frame.variables.get(name)
            function = held if isinstance(held, Function) else None if held is not None else frame.find(name)
            if function.role not in ("pure", "silent") if function else held is None:
                return False
        return True


class Declaration(Statement):
    """`global` or `persistent`."""

    def __init__(self, is_global: bool) -> None:
        self._is_global = is_global

    def run(self, frame: Frame) -> None:
        for name in self.names:
            key = name if self._is_global else (frame.owner, name)
            start = Shared(frame.variables.get(name, EMPTY))
            frame.variables[name] = frame.machine.globals.setdefault(key, start)

    def doubt(self, frame: Frame, fault: Fault) -> bool:
        self.run(frame)
        return False


class Leave(Statement):
    def __init__(self, jump: str) -> None:
        self._jump = jump

    def run(self, frame: Frame) -> Jump:
        return self._jump

    def doubt(self, frame: Frame, fault: Fault) -> bool:
        if self._jump == "return":
            raise Failure(fault)
        return True


class _Undecided(Failure):
    """It is not known whether a loop goes on."""


class Compound(Statement):
    """Each branch is a header, or None for `else`, and a block."""

    def __init__(self) -> None:
        self.branches: list[tuple[Any, list[Statement]]] = []

    def inner(self) -> Iterable[Statement]:
        return (statement for _, block in self.branches for statement in block)

    def doubt(self, frame: Frame, fault: Fault) -> bool:
        return doubt_all(self.inner(), frame, fault)

    def give_up(self, frame: Frame, fault: Fault, first: int = 0) -> None:
        if doubt_all((each for _, block in self.branches[first:] for each in block), frame, fault):
            raise _Undecided(fault)


class Header(Statement):
    """The expression after a keyword."""

    def __init__(self, value: One) -> None:
        self.value = value


class Choice(Compound):
    """`if`, or with a subject `switch`."""

    subject: Header | None = None

    def run(self, frame: Frame) -> Jump:
        subject = None
        for position, (header, block) in enumerate(self.branches):
            if header:
                current = header
                try:
                    if self.subject and subject is None:
                        subject = (current := self.subject).value(frame)
                    value = (current := header).value(frame)
                    if not (_matches(subject, value) if self.subject else truth(value)):
                        continue
                except FAILURES as error:
                    fault = current.fault(frame, error)
                    if current.is_assigning(frame):
                        raise fatal(fault) from None
                    self.give_up(frame, fault, position)
                    return None
            return execute(block, frame)
        return None


def _matches(subject: Value, case: Value) -> bool:
    if isinstance(case, Cell):
        return any(_matches(subject, known(item)) for item in flat(case))
    if isinstance(subject, str) or isinstance(case, str):
        return type(subject) is type(case) and subject == case
    return array(case).size > 0 and scalar(subject) == scalar(case)


class Loop(Compound):
    """`while`, or with a variable `for`. A range is given by its bounds, as it may be too long to make."""

    variable: str | None = None
    bounds: Sequence[One] = ()

    def run(self, frame: Frame) -> Jump:
        ((header, block),) = self.branches
        passes = self._passes(frame, header)
        while True:
            frame.machine.spend(header.cost)
            try:
                if not next(passes, False):
                    return None
            except FAILURES as error:
                self.doubt(frame, header.fault(frame, error))
                return None
            try:
                jump = execute(block, frame)
            except _Undecided as undecided:
                self.doubt(frame, fault_of(undecided, self.quoted, frame.place))
                return None
            if jump in ("break", "return"):
                return jump if jump == "return" else None

    def doubt(self, frame: Frame, fault: Fault) -> bool:
        if self.variable:
            frame.set(self.variable, Unknown(fault))
        super().doubt(frame, fault)
        return False

    def _passes(self, frame: Frame, header: Header) -> Iterator[bool]:
        while self.variable is None:
            yield truth(header.value(frame))
        for value in self._values(frame, header):
            frame.set(self.variable, value)
            yield True

    def _values(self, frame: Frame, header: Header) -> Iterator[Value]:
        bounds = [bound(frame) for bound in self.bounds]
        if bounds and all(type(bound) is float for bound in bounds):
            start, gap, stop = bounds[0], bounds[1] if bounds[2:] else 1.0, bounds[-1]
            length, clip = span_length(start, gap, stop), min if gap > 0 else max
            for index in count():
                if index >= length:
                    return
                yield clip(start + index * gap, stop)
        values = header.value(frame)
        rows, columns = folded(shape_of(values), 2)
        for index in range(columns if rows else 0):
            yield frame.machine.made(pick(values, [":", index + 1.0]))


class Attempt(Compound):
    """`try` and `catch`, whose header is the name that it gives to the error."""

    def run(self, frame: Frame) -> Jump:
        frame.machine.open_tries += 1
        try:
            return execute(self.branches[0][1], frame)
        except Failure as error:
            failure = error
        finally:
            frame.machine.open_tries -= 1
        if not isinstance(failure, MatlabError):  # MATLAB might have run it
            self.give_up(frame, self.fault(frame, failure))
            return None
        for name, block in self.branches[1:]:
            if name:
                frame.set(name, {"message": str(failure), "identifier": ""})
            return execute(block, frame)
        return None
