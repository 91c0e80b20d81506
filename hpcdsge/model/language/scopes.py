"""What names mean outside the model block."""

from collections.abc import Container

from hpcdsge.errors import InputError, unknown
from hpcdsge.model.language.script import Borrowed, Script
from hpcdsge.model.language.translation import FUNCTIONS, Scope, call_function
from hpcdsge.symbolic.expression import Expr, number


class StatementScope(Scope):
    """A declared name comes first, then a function of Dynare's. Anything else is left to MATLAB."""

    def __init__(self, script: Script, is_strict: bool = True, is_guess: bool = False) -> None:
        self.script, self._is_strict, self._is_guess = script, is_strict, is_guess

    def name(self, name: str) -> Expr:
        leaf = self.script.declarations.leaves.get(name)
        if leaf:
            return self._level(leaf) if leaf.op == "variable" else leaf
        if name.lower() in ("inf", "nan"):
            return number(float(name))
        return self._borrow(name, Borrowed(name, {}, self._is_strict))

    def call(self, name: str, arguments: list[Expr]) -> Expr:
        if name in self.script.declarations.leaves:
            raise InputError(f"'{name}' can take a lead or lag only in the model block; is * missing?")
        if name.lower() in FUNCTIONS and len(arguments) in FUNCTIONS[name.lower()][1]:
            return call_function(name, arguments)
        if name.lower() in FUNCTIONS and arguments[0] not in self.script.borrowed:
            return call_function(name, arguments)  # for its error; max(v) of a vector is MATLAB's
        codes, inputs = [], dict[str, Expr]()
        for argument in arguments:
            if argument in self.script.borrowed:  # it may be a matrix
                codes.append(self.script.borrowed[argument].code)
                inputs |= self.script.borrowed[argument].inputs
            else:
                leaf = self.script.assign(self.script.fresh("an argument"), argument)
                codes.append(f"argument_{leaf.name.partition('#')[2]}_")
                inputs[codes[-1]] = leaf
        return self._borrow(f"{name}(...)", Borrowed(f"{name}({', '.join(codes)})", inputs))

    def _borrow(self, name: str, borrowed: Borrowed) -> Expr:
        self.script.borrowed[leaf := self.script.fresh(name)] = borrowed
        return leaf

    def _level(self, variable: Expr) -> Expr:
        """After `steady`, a variable stands for its steady state."""
        leaf, place, is_guess = self.script.fresh(variable.name), self.script.place, self._is_guess
        self.script.act(
            lambda run: run.fetch_level(leaf, variable, place, is_guess),
            lambda run, fault: run.forget(leaf, fault),
        )
        return leaf


class ClosedFormScope(StatementScope):
    """Dynare makes a function of steady_state_model, so it sees no MATLAB variable."""

    def __init__(self, script: Script, instruments: Container[str]) -> None:
        """Under optimal policy, the block gives the steady state as a function of the instruments."""
        super().__init__(script)
        self._instruments = instruments
        self.locals: dict[str, Expr] = {}

    def name(self, name: str) -> Expr:
        leaf = self.script.declarations.leaves.get(name) or self.locals.get(name)
        if (
            leaf
            and leaf.op == "variable"
            and leaf not in self.script.assigned
            and name not in self._instruments
        ):
            raise InputError(f"steady_state_model uses '{name}' before it sets it")
        if not leaf and name.lower() not in ("inf", "nan") and name not in _CONSTANTS:
            raise InputError(unknown("name", name, [*self.script.declarations.leaves, *self.locals]))
        return leaf or super().name(name)


_CONSTANTS = ("pi", "eps", "realmax", "realmin", "true", "false")
