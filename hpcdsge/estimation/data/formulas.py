"""Expressions of columns, such as 400*diff(log(PCECC96/CNP16OV)). They are parsed, never executed."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np
from lark import Lark, Token, Tree, UnexpectedInput

from hpcdsge.errors import InputError, unknown
from hpcdsge.numerics import Floats

MAX_LENGTH = 500
MAX_TERMS = 1000

_GRAMMAR = r"""
?sum: product | sum "+" product -> add | sum "-" product -> subtract
?product: signed | product "*" signed -> multiply | product "/" signed -> divide
?signed: raised | "-" signed -> negative | "+" signed
?raised: atom | atom ("^" | "**") signed -> power
?atom: NUMBER -> number | NAME -> column | NAME "(" sum ("," sum)* ")" -> call | "(" sum ")"
NAME: /[^\W\d][\w.]*|`[^`]+`/
%import common.NUMBER
%ignore /\s+/
"""
_FUNCTIONS = {"log": "log", "ln": "log", "log10": "log10", "exp": "exp", "sqrt": "sqrt", "abs": "abs"}


@dataclass(frozen=True)
class Formula:
    """A NumPy function of other formulas, a number, or a column some periods ago."""

    operation: str
    arguments: tuple[Formula, ...] = ()
    value: float = 0.0
    column: str = ""
    lag: int = 0

    @classmethod
    def parse(cls, text: str) -> Formula:
        if len(text) > MAX_LENGTH:
            raise InputError(f"it is longer than the limit of {MAX_LENGTH} characters")
        try:
            return _formula_of(_parser().parse(text.replace("−", "-")))
        except UnexpectedInput as error:
            is_over = getattr(getattr(error, "token", None), "type", "") == "$END"
            raise InputError(
                "it ends too soon"
                if is_over
                else f"it cannot be read from character {error.column}; write other names as `Real GDP`"
            ) from None
        except RecursionError:
            raise InputError("it is nested too deeply") from None

    def reads(self) -> list[tuple[str, int]]:
        """The columns that the formula uses, as pairs of a name and a lag."""
        if self.operation == "column":
            return [(self.column, self.lag)]
        return [pair for argument in self.arguments for pair in argument.reads()]

    def lagged(self, periods: int) -> Formula:
        arguments = tuple(argument.lagged(periods) for argument in self.arguments)
        return Formula(self.operation, arguments, self.value, self.column, self.lag + periods)

    def evaluate(self, series: Callable[[str, int], Floats]) -> Floats:
        """The formula's values, given a function that returns a column at a lag."""
        if self.operation == "column":
            return series(self.column, self.lag)
        if self.operation == "number":
            return np.array(self.value)
        with np.errstate(all="ignore"):
            return getattr(np, self.operation)(*(argument.evaluate(series) for argument in self.arguments))


@cache
def _parser() -> Lark:
    return Lark(_GRAMMAR, start="sum", parser="lalr")


def _formula_of(tree: Tree) -> Formula:
    words = [str(child).strip("`") for child in tree.children if isinstance(child, Token)]
    arguments = tuple(_formula_of(child) for child in tree.children if isinstance(child, Tree))
    if tree.data == "number":
        return Formula("number", value=float(words[0]))
    if tree.data == "column":
        return Formula("column", column=words[0])
    return _call(words[0], arguments) if tree.data == "call" else Formula(str(tree.data), arguments)


def _call(name: str, arguments: tuple[Formula, ...]) -> Formula:
    first, function = arguments[0], name.lower()
    if function in _FUNCTIONS and len(arguments) == 1:
        return Formula(_FUNCTIONS[function], arguments)
    if function in ("diff", "lag") and len(arguments) <= 2:
        if len(first.reads()) > MAX_TERMS:
            raise InputError("it is nested too deeply")
        earlier = first.lagged(_periods(arguments[1]) if len(arguments) == 2 else 1)
        return earlier if function == "lag" else Formula("subtract", (first, earlier))
    if function in (*_FUNCTIONS, "diff", "lag"):
        raise InputError(f"{name} is given too many arguments")
    if len(arguments) > 1 or first.reads():
        raise InputError(unknown("function", name, [*_FUNCTIONS, "diff", "lag"]))
    return Formula("column", column=name, lag=-_periods(first))


def _periods(formula: Formula) -> int:
    value = np.nan if formula.reads() else float(formula.evaluate(lambda *_: np.zeros(0)))
    if not (value.is_integer() and abs(value) <= 1000):
        raise InputError("a lag must be a whole number, at most 1000")
    return int(value)
