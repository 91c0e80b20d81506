"""What names mean outside the model block."""

import math
import sys
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from scipy import special

from hpcdsge.errors import InputError, unknown
from hpcdsge.model.language.script import Script
from hpcdsge.model.language.translation import FUNCTIONS, Scope, call_function
from hpcdsge.symbolic.expression import Expr, number, symbol

_CONSTANTS = {
    "pi": math.pi,
    "eps": sys.float_info.epsilon,
    "realmax": sys.float_info.max,
    "realmin": sys.float_info.min,
    "true": 1.0,
    "false": 0.0,
}

# MATLAB's functions that Dynare lacks, each with the numbers of arguments that it takes.
_MATLAB_FUNCTIONS: dict[str, tuple[Callable[..., float], tuple[int, ...]]] = {
    **{name: (getattr(np, name), (1,)) for name in ("floor", "ceil", "log2", "log1p", "expm1", "real")},
    **{name: (getattr(special, name), (1,)) for name in ("gamma", "gammaln", "erfinv", "erfcinv")},
    "fix": (np.trunc, (1,)),
    "round": (lambda x: np.copysign(np.floor(abs(x) + 0.5), x), (1,)),
    "factorial": (lambda n: special.gamma(n + 1), (1,)),
    "mod": (lambda a, b: np.mod(a, b) if b else a, (2,)),
    "rem": (np.fmod, (2,)),
    "power": (np.power, (2,)),
    "nthroot": (
        lambda x, n: (
            np.sign(x) * np.power(abs(x), np.divide(1, n)) if n % 2 == 1 else np.power(x, np.divide(1, n))
        ),
        (2,),
    ),
    "norminv": (lambda p, mean=0.0, std=1.0: mean + std * special.ndtri(p), (1, 3)),
}


class MatlabScope(Scope):
    """On a MATLAB line, a name is a variable of the workspace."""

    def __init__(self, script: Script) -> None:
        self.script = script

    def name(self, name: str) -> Expr:
        held = self.script.workspace.get(name)
        if isinstance(held, list):
            return self.unknowable(name, f"'{name}' is a vector, and hpcdsge computes with single numbers")
        if held is not None:
            return held
        if (whole := name.partition(".")[0]) in self.script.workspace:
            return self._unreadable_part(whole)
        if name.lower() in ("inf", "nan") or name in _CONSTANTS:
            return number(_CONSTANTS[name] if name in _CONSTANTS else float(name))
        return self.undefined(name)

    def call(self, name: str, arguments: list[Expr]) -> Expr:
        script, held = self.script, self.script.workspace.get(name)
        if isinstance(held, list) and len(arguments) == 1:
            return script.element(name, held, arguments[0])
        if name == "M_.params" and len(arguments) == 1:
            parameters = [script.declarations.leaves[key] for key in script.declarations.names("parameter")]
            if (position := arguments[0].value) in range(1, len(parameters) + 1):
                return parameters[int(position) - 1]
        if (whole := name.partition(".")[0]) in script.workspace:
            return self._unreadable_part(whole)
        if name.lower() in FUNCTIONS:
            return call_function(name, arguments)
        function, counts = _MATLAB_FUNCTIONS.get(name, (float, ()))
        if len(arguments) in counts:
            return script.assign(script.fresh(name), *arguments, function=partial(_quietly, function))
        return self.unknowable(name, f"it needs {name}(...), and hpcdsge runs no MATLAB function")

    def undefined(self, name: str) -> Expr:
        return self.unknowable(name, unknown("MATLAB variable", name, self.script.workspace))

    def unknowable(self, name: str, cause: str) -> Expr:
        return self.script.forget(self.script.fresh(name), cause)

    def _unreadable_part(self, name: str) -> Expr:
        """A value with no number. If the whole has none either, its reason is the better one."""
        part = self.unknowable(name, f"hpcdsge cannot take a part of '{name}'")
        return part if isinstance(self.script.workspace[name], list) else symbol(name) + part


class StatementScope(MatlabScope):
    """In Dynare's statements, a declared name comes before a MATLAB variable."""

    def name(self, name: str) -> Expr:
        return self.script.declarations.leaves.get(name) or super().name(name)

    def call(self, name: str, arguments: list[Expr]) -> Expr:
        if name in self.script.declarations.leaves:
            raise InputError(f"'{name}' can take a lead or lag only in the model block; is * missing?")
        return super().call(name, arguments)

    def undefined(self, name: str) -> Expr:
        self.script.refuse(unknown("name", name, self._known()))
        return super().undefined(name)

    def _known(self) -> Sequence[str]:
        return list({**self.script.declarations.leaves, **self.script.workspace})


def _quietly(function: Callable[..., float], *arguments: float) -> float:
    with np.errstate(all="ignore"):
        return float(function(*arguments))
