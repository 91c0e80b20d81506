"""What names, leads and lags mean in the model block."""

from hpcdsge.errors import InputError, unknown
from hpcdsge.model.language.declarations import Declarations
from hpcdsge.model.language.equation_set import TrendVariable
from hpcdsge.model.language.parsing import parse
from hpcdsge.model.language.translation import FUNCTIONS, Scope, call_function, translate
from hpcdsge.symbolic.expression import Expr, leaves, number, shifted, steady, substitute, variable

MAX_SHIFT = 1000


class ModelScope(Scope):
    """It also serves the options that are read like the model block."""

    def __init__(self, declarations: Declarations) -> None:
        self.meanings = declarations.leaves | {name: variable(name) for name in declarations.trends}
        self.trends: dict[str, TrendVariable] = {}
        for name, (text, is_in_logs) in declarations.trends.items():
            self.trends[name] = TrendVariable(translate(parse(text, "expression"), text, self), is_in_logs)
        for name, (text, is_in_logs) in declarations.deflators.items():
            deflator = translate(parse(text, "expression"), text, self)
            self.meanings[name] = variable(name) + deflator if is_in_logs else variable(name) * deflator
        for name in declarations.predetermined:
            self.meanings[name] = moved(self.meanings[name], -1)

    def name(self, name: str) -> Expr:
        if name in self.meanings:
            return self.meanings[name]
        if name.lower() in ("inf", "nan"):
            return number(float(name))
        raise InputError(self._unknown(name))

    def call(self, name: str, arguments: list[Expr]) -> Expr:
        if name in self.meanings:
            if len(arguments) > 1 or arguments[0].op != "number":
                raise InputError(f"the lead or lag of '{name}' must be a whole number; is * missing?")
            return moved(self.meanings[name], whole_periods(arguments[0]))
        if name.lower() in FUNCTIONS:
            return call_function(name, arguments)
        (term, *others) = arguments
        if name.lower() == "steady_state" and not others:
            return substitute([term], {leaf: steady(leaf.name) for leaf in leaves(term) if leaf.is_dated})[0]
        if name.lower() == "diff" and not others:
            return term - moved(term, -1)
        if term.op == "number" and not others:
            raise InputError(self._unknown(name))
        raise InputError(
            f"{unknown('function', name, FUNCTIONS)} (an equation cannot call a MATLAB function)"
        )

    def _unknown(self, name: str) -> str:
        return unknown("name", name, self.meanings)


def whole_periods(count: Expr) -> int:
    if not (abs(count.value) <= MAX_SHIFT and count.value.is_integer()):
        raise InputError(f"a lead or lag must be a whole number of at most {MAX_SHIFT}, not {count}")
    return int(count.value)


def moved(term: Expr, periods: int) -> Expr:
    return term.at(term.shift + periods) if term.is_dated else shifted([term], periods)[0]
