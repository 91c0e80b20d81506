"""The nesting of statements in blocks and functions."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import Any

from hpcdsge.model.language.matlab.expressions import bound, many, one
from hpcdsge.model.language.matlab.faults import MAX_NESTING, Failure, Fault, MatlabError
from hpcdsge.model.language.matlab.frames import Frame, Shared
from hpcdsge.model.language.matlab.statements import (
    ASSIGNING,
    Assignment,
    Attempt,
    Choice,
    Compound,
    Declaration,
    Expression,
    Header,
    Leave,
    Loop,
    Statement,
    execute,
    fatal,
    walk,
)
from hpcdsge.model.language.matlab.targets import DELETION, Target
from hpcdsge.model.language.matlab.tokens import ENDS, Line, lines, parsed
from hpcdsge.model.language.matlab.values import Function, Unknown, Value, flat, known
from hpcdsge.model.language.source import Fragment, Source

_OPENERS = ("if", "switch", "for", "parfor", "while", "try", "function")
_BRANCHES = {"elseif": "if", "else": "if", "case": "switch", "otherwise": "switch", "catch": "try"}
_UNREADABLE = (Failure, RecursionError)


class Malformed(Statement):
    """A block that is not opened or closed as it should be. It matters only if it is reached."""

    def __init__(self, fault: Fault) -> None:
        self._fault = fault

    def run(self, frame: Frame) -> None:
        raise fatal(self._fault)

    def doubt(self, frame: Frame, fault: Fault) -> bool:
        raise fatal(self._fault)


class Definition(Compound):
    def __init__(self, line: Line, program: Program, parent: Definition | None) -> None:
        super().__init__()
        self._program, self._parent = program, parent
        words = [text for kind, text in line.tokens if kind in ("NAME", "IGNORED", "=")]
        at = words.index("=") + 1 if "=" in words else 0
        self.outputs, self.name, self.parameters = words[:at][:-1], "".join(words[at:][:1]), words[at + 1 :]
        self.function = Function(self.name, self._call, "file")

    def _call(self, caller: Frame, arguments: list[Value], wanted: int) -> list[Value]:
        machine, own = caller.machine, {*self.parameters, *self.outputs}
        if wanted > len(self.outputs) and self.outputs[-1:] != ["varargout"]:
            raise MatlabError(f"{self.name} is asked for {wanted} values, and gives {len(self.outputs)}")
        # A nested function shares the variables that the function around it mentions.
        outer = next((f for f in reversed(machine.frames) if self._parent and f.owner is self._parent), None)
        if self._parent and not outer:
            raise Failure(f"the nested function {self.name} is called after the one around it has returned")
        shared = (self.names & self._parent.names) - own if self._parent else frozenset()
        variables = {name: outer.variables[name] for name in shared if outer and name in outer.variables}
        variables |= bound(self.parameters, arguments, self.name)
        frame = Frame(machine, variables, self._program.functions, self.place or caller.place)
        frame.owner, frame.counts = self, (len(arguments), wanted)
        try:
            with machine.inside(frame):
                execute(self.branches[0][1], frame)
        except Failure as failure:
            # What was left undone is lost with the frame, unless it reaches outside.
            failure.is_fatal = bool(shared or self.names & ASSIGNING) or self._sets_globals()
            raise
        if outer:
            outer.variables.update({name: variables[name] for name in shared if name in variables})
        return self._results(frame, wanted)

    def sets_model(self) -> bool:
        statements = list(walk(self.inner()))
        declared = {name for each in statements if isinstance(each, Declaration) for name in each.names}
        return bool(self.names & ASSIGNING or declared & {"M_", "options_"} & set(assigned_names(statements)))

    def _sets_globals(self) -> bool:
        statements = list(walk(self.inner()))
        declared = {name for each in statements if isinstance(each, Declaration) for name in each.names}
        return bool(declared and ("eval" in self.names or declared & set(assigned_names(statements))))

    def _results(self, frame: Frame, wanted: int) -> list[Value]:
        results: list[Value] = []
        for name in self.outputs[: max(wanted, 1)]:
            held = frame.variables.get(name)
            if held is not None and name == "varargout":
                results += list(flat(known(held)))
            elif held is not None:
                results.append(held.value() if isinstance(held, Shared) else held)
            elif wanted:
                cause = f"{self.name} does not set its output '{name}'"
                results.append(Unknown(Fault(cause, self.place or frame.place)))
        return results[: max(wanted, 1)]


class Program:
    """A script, a file of functions, or a model file, whose own statements stand among MATLAB's."""

    def __init__(self, parts: Iterable[Fragment | Statement], has_places: bool = True) -> None:
        self.block: list[Statement] = []
        self.functions: dict[str, Function] = {}
        self.definitions: list[Definition] = []
        self._has_places = has_places
        self._open: list[tuple[str, Compound]] = []
        items: list[Any] = []
        for part in parts:
            items += [(line, part) for line in lines(part.text)] if isinstance(part, Fragment) else [part]
        keywords = [item[0].keyword for item in items if isinstance(item, tuple)]
        # Either every function of a file has an `end`, or none has.
        self._functions_end = sum(map(keywords.count, ENDS)) >= sum(map(keywords.count, _OPENERS))
        self.is_function = isinstance(next(iter(items), None), tuple) and keywords[0] == "function"
        for item in items:
            self._read(*item) if isinstance(item, tuple) else self._current.append(item)
        self.unclosed = [opened for word, opened in self._open if word != "function"]
        while self._open:
            self._close()

    @property
    def _current(self) -> list[Statement]:
        if not self._open:
            return self.block
        branches = self._open[-1][1].branches
        return branches[-1][1] if branches else []  # nothing runs between `switch` and its first case

    def _read(self, line: Line, text: Fragment) -> None:
        word = line.keyword
        if word in _OPENERS and len(self._open) >= MAX_NESTING:
            self._malformed(f"MATLAB blocks are nested beyond the limit of {MAX_NESTING}", line, text)
        elif word in _OPENERS:
            self._begin(line, text)
        elif word in ENDS and self._open:
            self._close()
        elif word in _BRANCHES and self._open and self._open[-1][0] == _BRANCHES[word]:
            header = self._header(line, text) if word in ("elseif", "case") else "".join(line.names)
            self._open[-1][1].branches.append((header, []))
        elif word in ENDS or word in _BRANCHES:
            self._malformed(f"syntax error: '{word}' has no block to belong to", line, text)
        elif word in ("global", "persistent"):
            self._current.append(self._labelled(Declaration(word == "global"), line, text))
        else:
            self._current.append(self._labelled(Leave(word) if word else _simple(line), line, text))

    def _begin(self, line: Line, text: Fragment) -> None:
        word, opened = line.keyword, Compound()
        if word == "function":
            while self._open and not self._functions_end:
                self._close()
            parent = next((each for _, each in reversed(self._open) if isinstance(each, Definition)), None)
            opened = definition = Definition(line, self, parent)
            self.definitions.append(definition)
            self.functions.setdefault(definition.name, definition.function)
        elif word == "try":
            opened = Attempt()
        elif word in ("if", "switch"):
            opened = choice = Choice()
            choice.subject = self._header(line, text) if word == "switch" else None
        else:
            opened = Loop()
        if isinstance(opened, Loop) and word != "while":
            opened.branches.append((self._labelled(_loop_header(opened, line), line, text), []))
        elif word != "switch":
            opened.branches.append((self._header(line, text) if word in ("if", "while") else None, []))
        if word != "function":
            self._current.append(opened)
        self._open.append((word, self._labelled(opened, line, text)))

    def _close(self) -> None:
        _, closed = self._open.pop()
        parts = [*closed.inner(), *(header for header, _ in closed.branches if isinstance(header, Header))]
        closed.names = closed.names.union(*(part.names for part in parts))
        closed.strings = closed.strings.union(*(part.strings for part in parts))
        if isinstance(closed, Definition):
            closed.function.is_assigning = closed.sets_model()

    def _header(self, line: Line, text: Fragment) -> Header:
        try:
            return self._labelled(Header(one(parsed(line))), line, text)
        except _UNREADABLE as error:
            return self._labelled(Header(_failing(error)), line, text)

    def _malformed(self, cause: str, line: Line, text: Fragment) -> None:
        self._current.append(Malformed(Fault(cause, text.place(line.start))))

    def _labelled(self, statement: Any, line: Line, text: Fragment) -> Any:
        statement.place = text.place(line.start) if self._has_places else None
        statement.quoted, statement.cost = text.part(line.start, line.end).quoted, 1 + len(line.tokens) // 20
        statement.names = frozenset(line.names)
        statement.strings = frozenset(value for kind, value in line.tokens if kind == "STRING")
        return statement


def _failing(error: Exception) -> Any:
    cause = str(error) if isinstance(error, Failure) else "it is nested too deeply"

    def fail(*_: Any) -> Any:
        raise Failure(cause)

    return fail


def _simple(line: Line) -> Statement:
    try:
        tree = parsed(line)
        if tree.data != "assignment":
            head = tree.children[0] if tree.data == "reference" else tree
            name = str(head.children[0]) if head.data == "name" else ""
            return Expression(many(tree), name, line.is_command)
        left, op, right = tree.children
        is_list = left.data == "matrix" and len(left.children) == 1
        targets = list(map(Target.of, left.children[0].children if is_list else [left]))
        if op != "=":
            return Assignment(targets, many(right), op[0], one(left))
        last = targets[0].subscripts[-1].kind if targets[0].subscripts else ""
        if right.data == "matrix" and not right.children and last == "parentheses":
            return Assignment(targets, lambda frame, wanted: [DELETION])
        return Assignment(targets, many(right))
    except _UNREADABLE as error:
        return _unreadable(line, _failing(error))


def _unreadable(line: Line, fail: Any) -> Statement:
    """Its first words may still show that it only prints, or only assigns."""
    kinds = [kind for kind, _ in line.tokens]
    if not line.error and not line.names:  # stray punctuation, such as the end of a comment
        return _Unreadable(fail, "*")
    if line.error or kinds[:1] not in (["NAME"], ["["]):
        return _Unreadable(fail, "")
    if "=" in kinds and kinds[0] == "[":
        return Assignment(list(map(Target, Line(0, tokens=line.tokens[: kinds.index("=")]).names)), fail)
    depths = [kinds[:at].count("(") - kinds[:at].count(")") for at, kind in enumerate(kinds) if kind == "="]
    if 0 in depths[:1]:
        return Assignment([Target(line.names[0])], fail)
    return _Unreadable(fail, line.names[0] if kinds[0] == "NAME" else "")


class _Unreadable(Expression):
    def _only_shows(self, frame: Frame) -> bool:
        return self._head == "*" or self._role(frame) in ("pure", "silent")


def _loop_header(loop: Loop, line: Line) -> Header:
    tokens = line.tokens[1:-1] if line.tokens[:1] == [("(", "(")] else line.tokens
    loop.variable = "".join(line.names[:1]) or "ans"
    try:
        if [kind for kind, _ in tokens[:2]] != ["NAME", "="]:
            raise Failure("syntax error: a loop is written `for NAME = VALUES`")
        tree = parsed(Line(0, tokens=tokens[2:], error=line.error))
        header = Header(one(tree))
        loop.bounds = list(map(one, tree.children)) if tree.data == "range" else ()
        return header
    except _UNREADABLE as error:
        return Header(_failing(error))


def assigned_names(block: Sequence[Statement]) -> list[str]:
    names: list[str] = []
    for statement in walk(block):
        if isinstance(statement, Assignment):
            names += [target.name for target in statement.targets]
        elif isinstance(statement, Loop) and statement.variable:
            names.append(statement.variable)
    return list(dict.fromkeys(names))


@lru_cache(maxsize=256)
def program_of_file(text: str, file: str) -> Program:
    program = Program([Fragment(Source.plain(text, file), 0, text)])
    if program.unclosed:
        raise Failure(unclosed_fault(program.unclosed[-1]))
    return program


@lru_cache(maxsize=16384)
def program_of_text(text: str) -> Program:
    """For `eval`, which is given the same strings at every calibration."""
    program = Program([Fragment.of(text)], has_places=False)
    if program.unclosed or any(isinstance(each, Malformed) for each in walk(program.block)):
        raise Failure("syntax error: the text's blocks are not closed")
    return program


def expression_of(text: str) -> Expression:
    block = program_of_text(text).block
    if len(block) != 1 or not isinstance(block[0], Expression):
        raise Failure("the text is not one expression")
    return block[0]


def unclosed_fault(block: Any) -> Fault:
    return Fault(f"syntax error: {block.quoted} has no matching 'end'", block.place)
