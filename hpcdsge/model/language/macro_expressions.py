"""Evaluation of the macro processor's expressions, within limits on work and depth."""

import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import lru_cache
from numbers import Real
from typing import Any

import numpy as np
from lark import Tree

from hpcdsge.errors import InputError, OptionError, unknown
from hpcdsge.model.language import macro_values as values
from hpcdsge.model.language.parsing import parse, read_number
from hpcdsge.model.language.source import Fragment

MAX_STEPS = 1_000_000
MAX_DEPTH = 100

SUBSTITUTION = re.compile(r'@\{((?:"[^"]*"|[^}"])*+)(\}?)')
_CONSTANTS = {"true": True, "false": False, "inf": float("inf"), "nan": float("nan")}


@lru_cache(maxsize=1024)
def parsed(text: str, start: str) -> Any:
    try:
        return parse(Fragment.of(text), start, "macro")
    except InputError as error:
        raise InputError(f"in a macro, {error.cause}") from None


class MacroScope:
    """The macro variables and functions defined so far."""

    def __init__(self, defines: Mapping[str, Any]) -> None:
        self._given = {name: _macro_value(name, value) for name, value in defines.items()}
        self._variables = dict(self._given)
        self._functions: dict[str, tuple[list[str], Tree]] = {}
        self._steps = self._depth = 0

    def spend(self, steps: int) -> None:
        self._steps += steps
        if self._steps > MAX_STEPS:
            raise InputError(f"expanding the macros takes more than the limit of {MAX_STEPS:,} steps")

    def is_defined(self, name: str) -> bool:
        return name in self._variables or name in self._functions

    def define(self, tree: Any) -> None:
        """Carry out `@#define`. A value given from outside wins over the file's."""
        name, *rest = tree.children
        if tree.data == "define_function":
            self._functions[name] = [str(argument) for argument in rest[:-1]], rest[-1]
        elif name not in self._given:
            self._variables[name] = self.evaluate(rest[0]) if rest else 1.0

    def repeat(self, loop: Tree) -> Iterator[Any]:
        """Bind the names of `NAMES in ARRAY when CONDITION` to each item in turn."""
        targets, array, *condition = loop.children
        items = self.evaluate(array)
        if not isinstance(items, list):
            raise InputError(f"a macro loop needs an array, not the {values.kind(items)} given")
        names = [str(name) for name in targets.scan_values(bool)]
        for item in items:
            self.spend(1)
            if len(names) > 1 and not (isinstance(item, tuple) and len(item) == len(names)):
                raise InputError(f"the macro loop needs tuples of {len(names)}, not {values.written(item)}")
            self._variables.update(zip(names, item if len(names) > 1 else [item], strict=True))
            if not condition or values.truth(self.evaluate(condition[0])):
                yield item

    def filled(self, text: str) -> str:
        """The text with each `@{...}` replaced by its value."""

        def fill(match: re.Match[str]) -> str:
            if not match[2]:
                raise InputError("@{ is not closed on its line")
            value = values.written(self.evaluate(parsed(match[1], "expression")))
            self.spend(len(value) // 10)
            return value

        return SUBSTITUTION.sub(fill, text)

    def evaluate(self, tree: Tree) -> Any:
        self._depth += 1
        if self._depth > MAX_DEPTH:
            raise InputError(f"a macro expression is nested more deeply than the limit of {MAX_DEPTH}")
        try:
            value = self._value(tree)
        except (ArithmeticError, TypeError, ValueError) as error:
            raise InputError(f"a macro expression cannot be evaluated: {error}") from None
        self._depth -= 1
        if tree.data != "name":
            self._charge(value)
        return value

    def _charge(self, value: Any) -> None:
        """Count every item at every depth, so that no value can be too large to compare or write."""
        level, size = [value], 0
        for _ in range(MAX_DEPTH):
            size += len(level) + sum(len(item) for item in level if isinstance(item, str)) // 10
            groups = [item for item in level if isinstance(item, list | tuple)]
            if not groups or size + sum(map(len, groups)) > MAX_STEPS:
                return self.spend(size + sum(map(len, groups)))
            level = [item for group in groups for item in group]
        raise InputError(f"a macro value is nested more deeply than the limit of {MAX_DEPTH}")

    def _value(self, tree: Any) -> Any:
        value, parts = self.evaluate, tree.children
        match tree.data:
            case "number":
                return read_number(parts[0])
            case "string":
                return self.filled(parts[0][1:-1])
            case "name":
                return self._variable(parts[0])
            case "either":
                return values.truth(value(parts[0])) or values.truth(value(parts[1]))
            case "both":
                return values.truth(value(parts[0])) and values.truth(value(parts[1]))
            case "binary" if parts[1] in ("==", "!=") and self._is_given(parts[0], parts[2]):
                return values.binary(parts[1], *map(_as_number, map(self._operand, parts[::2])))
            case "binary":
                return values.binary(parts[1], self._operand(parts[0]), self._operand(parts[2]))
            case "unary":
                return values.unary(parts[0], value(parts[1]))
            case "member":
                return values.contains(self._operand(parts[1]), value(parts[0]))
            case "span":
                first, *step, last = map(value, parts)
                return values.span(first + 0.0, step[0] if step else 1.0, last)
            case "index":
                return values.element(value(parts[0]), self._items(parts[1:]))
            case "group":
                return (value(parts[0]), *self._items(parts[1:]))
            case "array":
                return self._items(parts)
            case "comprehension":
                return [value(parts[0]) for _ in self.repeat(parts[1])]
            case "selection":
                if parts[0].data != "member":
                    raise InputError("a macro selection is written [NAME in ARRAY when CONDITION]")
                return list(self.repeat(Tree("loop", [*parts[0].children, parts[1]])))
        return self._call(parts[0], parts[1:])

    def _is_given(self, *trees: Any) -> bool:
        return any(tree.data == "name" and tree.children[0] in self._given for tree in trees)

    def _operand(self, tree: Tree) -> Any:
        """A value that an operation reads from end to end."""
        value = self.evaluate(tree)
        if isinstance(value, list | tuple):
            self.spend(len(value) // 10)
        return value

    def _items(self, parts: list[Tree]) -> list[Any]:
        return [self._operand(item) for part in parts for item in part.children]

    def _variable(self, name: str) -> Any:
        if name in self._variables:
            return self._variables[name]
        if name.lower() in _CONSTANTS:
            return _CONSTANTS[name.lower()]
        raise InputError(unknown("macro variable", name, self._variables))

    def _call(self, name: str, parts: list[Tree]) -> Any:
        if name.lower() == "defined" and parts:
            return self.is_defined("".join(parts[0].scan_values(bool)))
        arguments = self._items(parts)
        if name in self._functions:
            names, body = self._functions[name]
            if len(names) != len(arguments):
                raise InputError(f"the macro function '{name}' takes {len(names)} arguments")
            outer = self._variables
            self._variables = outer | dict(zip(names, arguments, strict=True))
            result, self._variables = self.evaluate(body), outer
            return result
        if name.lower() not in values.FUNCTIONS:
            raise InputError(unknown("macro function", name, [*self._functions, *values.FUNCTIONS]))
        result = values.FUNCTIONS[name.lower()](*arguments)
        return result if isinstance(result, bool) else float(result)


def _as_number(value: Any) -> Any:
    """To Dynare, 1, true and "1" all differ. Whoever sets a switch from outside means the same by each."""
    if isinstance(value, str) and value.lower() in ("true", "false"):
        return float(value.lower() == "true")
    if isinstance(value, bool | str):
        with suppress(ValueError):
            return float(value)
    return value


def _macro_value(name: str, value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, bool | str):
        return value
    if isinstance(value, Real):
        return float(value)
    if isinstance(value, list | tuple | range):
        return (tuple if isinstance(value, tuple) else list)(_macro_value(name, item) for item in value)
    raise OptionError(
        f"the macro variable '{name}' must be a number, a boolean, a string or a list, not {value!r}",
        key=("defines", name),
    )
