"""The right-hand sides of MATLAB assignments: single numbers, and vectors of known length."""

import re

from hpcdsge.errors import InputError
from hpcdsge.model.language.macro_values import span
from hpcdsge.model.language.parsing import parse
from hpcdsge.model.language.scopes import MatlabScope
from hpcdsge.model.language.script import Script
from hpcdsge.model.language.source import Fragment
from hpcdsge.model.language.statements import QUOTED
from hpcdsge.model.language.translation import translate
from hpcdsge.symbolic.expression import Expr, number

MAX_RANGE = 1000

_LENGTH = re.compile(r"\b(?:length|numel)\s*\(\s*([\w.]+)\s*\)")
_LINSPACE = re.compile(r"linspace\s*\((.*)\)")
_BRACKETS = re.compile(r"\[[^][]*\]")
_MARK = re.compile(rf"{QUOTED}|[^\w.]")


class Column(list[Expr]):
    """A vector that stands upright. A plain list is a row."""


def split(fragment: Fragment, separators: str) -> list[Fragment] | None:
    """The pieces between separators that stand outside brackets and quotes; None if one is left open."""
    pieces, depth, start = [], 0, 0
    for mark in _MARK.finditer(fragment.text):
        depth += (mark[0] in "([{") - (mark[0] in ")]}")
        if depth <= 0 and mark[0] in separators:
            pieces.append(fragment.part(start, mark.start()))
            start = mark.end()
    pieces.append(fragment.part(start))
    return None if depth > 0 else [piece.stripped() for piece in pieces if piece.text.strip()]


class MatlabValues:
    def __init__(self, script: Script) -> None:
        self._script, self._scope = script, MatlabScope(script)

    def assign(self, name: str, value: Fragment) -> None:
        script, items = self._script, self.elements(value)
        if items is None or len(items) == 1:
            self.set_number(name, items[0] if items else self.single(value), value)
        elif script.guard and name in script.workspace:
            self.forget(name, value)  # its length would depend on the condition
        else:
            script.workspace[name] = type(items)(script.assign(script.fresh(name), x) for x in items)

    def set_number(self, name: str, value: Expr, statement: Fragment) -> None:
        script = self._script
        if parts := self._parts(name):
            value = script.assign(script.fresh(name), value)  # it may read them
            for part in parts:
                script.forget(part, _not_understood(statement))
        script.assign(script.matlab_variable(name), value)

    def forget(self, name: str, statement: Fragment) -> None:
        for leaf in [*self._parts(name), self._script.matlab_variable(name)]:
            self._script.forget(leaf, _not_understood(statement))

    def single(self, text: Fragment) -> Expr:
        """An expression's value, which is unknown unless it is one number."""
        code = Fragment(text.source, text.offset, _LENGTH.sub(self._length, text.text))
        try:
            return translate(parse(code, "expression", "matlab"), code, self._scope)
        except InputError:
            return self._scope.unknowable("a value", _not_understood(text))

    def elements(self, text: Fragment) -> list[Expr] | None:
        """The elements of a vector: its name, a row or column in brackets, a range or a linspace."""
        text = text.stripped()
        held = self._script.workspace.get(text.text)
        if isinstance(held, list):
            return held
        if ":" in text.text:
            return self._range(text.part(1, -1) if _BRACKETS.fullmatch(text.text) else text)
        if call := _LINSPACE.fullmatch(text.text):
            return self._linspace(text.part(*call.span(1)))
        is_transposed = text.text.endswith("]'")
        rows = self.rows(text.part(0, -1) if is_transposed else text) or []
        items = [item for row in rows for item in row]
        if not items or len(rows) not in (1, len(items)):
            return None
        return Column(items) if len(items) > 1 and (len(rows) > 1) != is_transposed else items

    def rows(self, text: Fragment) -> list[list[Expr]] | None:
        """The rows of a matrix in brackets, if each element is one number."""
        text = text.stripped()
        if not _BRACKETS.fullmatch(text.text):
            return None
        rows = [split(row, ", \t") or [] for row in split(text.part(1, -1), ";\n") or []]
        # An operator set off by spaces, or an element that is itself a vector, would make the count wrong.
        for item in (item for row in rows for item in row):
            names = re.findall(r"(?<![\w.])([A-Za-z_][\w.]*+)(?!\()", item.text)
            if re.search(r"^[*/^]|[-+*/^]$|:", item.text) or any(
                isinstance(self._script.workspace.get(name), list) for name in names
            ):
                return None
        # So would an unknown element, which is why each is made to depend on all.
        values = [[self.single(item) for item in row] for row in rows]
        script = self._script
        zero = script.assign(
            script.fresh("a matrix"), *(x for row in values for x in row), function=lambda *_: 0.0
        )
        return [[value + zero for value in row] for row in values]

    def _range(self, text: Fragment) -> list[Expr] | None:
        bounds = [self.single(piece) for piece in split(text, ":") or []]
        if len(bounds) not in (2, 3) or any(bound.op != "number" for bound in bounds):
            return None
        first, *middle, last = (bound.value for bound in bounds)
        step = middle[0] if middle else 1.0
        if not step or not 0 <= (last - first) / step < MAX_RANGE:
            return None
        return [number(value) for value in span(first, step, last)]

    def _linspace(self, arguments: Fragment) -> list[Expr] | None:
        values = [self.single(piece) for piece in split(arguments, ",") or []]
        if len(values) != 3 or values[2].value not in range(2, MAX_RANGE):
            return None
        first, last, gaps = values[0], values[1], int(values[2].value) - 1
        return [*(first + i * (last - first) / gaps for i in range(gaps)), last]

    def _length(self, call: re.Match[str]) -> str:
        held = self._script.workspace.get(call[1])
        return str(len(held)).ljust(len(call[0])) if isinstance(held, list) else call[0]

    def _parts(self, name: str) -> list[Expr]:
        """The elements and fields that are lost when `name` is assigned."""
        parts = []
        for key, held in self._script.workspace.items():
            if key.startswith(f"{name}.") or (key == name and isinstance(held, list)):
                parts += held if isinstance(held, list) else [held]
        return parts


def _not_understood(text: Fragment) -> str:
    return f"it needs {text.quoted}, which is MATLAB code that hpcdsge does not run"
