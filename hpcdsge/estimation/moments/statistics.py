"""What can be matched, by name: moments such as corr(c,y(-1)), and responses such as irf(c,e,4)."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Literal

from hpcdsge.errors import InputError, unknown
from hpcdsge.estimation.observables import model_spelling
from hpcdsge.model.model import Model

MAX_LAG = 1000
FAMILIES = ("means", "variances", "covariances", "autocovariances", "third", "fourth")

Factor = tuple[str, int]  # a variable and its lag
Kind = Literal["raw", "central", "standardised", "std"]

# A function's kind, and how often its one argument is a factor; None where it takes two arguments.
_FUNCTIONS: dict[str, tuple[Kind, int | None]] = {
    "mean": ("raw", 1),
    "std": ("std", 2),
    "var": ("central", 2),
    "third": ("central", 3),
    "fourth": ("central", 4),
    "skewness": ("standardised", 3),
    "kurtosis": ("standardised", 4),
    "cov": ("central", None),
    "autocov": ("central", None),
    "corr": ("standardised", None),
    "autocorr": ("standardised", None),
}
_FACTOR = re.compile(r"(\w+)(?:\((0|-[0-9]{1,4})\))?(?:\^([1-4]))?")


@dataclass(frozen=True)
class Moment:
    """The mean of a product of variables at given lags.

    The `kind` says of what: "raw" multiplies the variables themselves, "central" their deviations from their
    means, and "standardised" those deviations divided by the standard deviations. "std" is the square root
    of a variance.
    """

    kind: Kind
    factors: tuple[Factor, ...]  # sorted by lag, of which the first is 0

    @property
    def variables(self) -> tuple[str, ...]:
        return tuple(name for name, _ in self.factors)

    @property
    def lag(self) -> int:
        return self.factors[-1][1]

    @property
    def key(self) -> object:
        """An identity for comparing moments, which ignores the order of the factors."""
        return self.kind, tuple(sorted(self.factors))

    def __str__(self) -> str:
        words = [f"{name}(-{lag})" if lag else name for name, lag in self.factors]
        if self.kind == "raw":
            powers = {word: words.count(word) for word in words}
            return f"mean({'*'.join(word + f'^{n}' * (n > 1) for word, n in powers.items())})"
        by_form = {form: function for function, form in _FUNCTIONS.items()}
        if len(set(words)) == 1 and (self.kind, len(words)) in by_form:
            return f"{by_form[self.kind, len(words)]}({words[0]})"
        function = "cov" if self.kind == "central" else "corr"
        is_own = len(set(self.variables)) == 1
        return f"auto{function}({words[0]},{self.lag})" if is_own else f"{function}({','.join(words)})"


@dataclass(frozen=True)
class Response:
    variable: str
    shock: str
    period: int  # the shock strikes in period 1

    @property
    def variables(self) -> tuple[str, ...]:
        return (self.variable,)

    @property
    def key(self) -> object:
        return self

    def __str__(self) -> str:
        return f"irf({self.variable},{self.shock},{self.period})"


Statistic = Moment | Response


def parse_statistic(text: str, model: Model) -> Statistic:
    """Read a name such as "std(c)", "corr(c,y(-1))" or "irf(c,e,4)", or raise InputError."""
    call = re.fullmatch(r"(\w+)\((.+)\)", "".join(text.split()).replace("−", "-").replace("**", "^"))
    if not call:
        raise InputError(f"'{text}' is not a moment such as mean(c), std(c), corr(c,y) or autocorr(c,1)")
    function, arguments = call[1].lower(), re.split("[,;]", call[2])
    if function == "irf":
        if len(arguments) != 3 or not _is_count(arguments[2]):
            raise InputError(f"'{text}' must be as irf(variable,shock,period), with the shock in period 1")
        variable = model_spelling(arguments[0], model.variables, "variable")
        return Response(
            variable, model_spelling(arguments[1], model.shocks.names, "shock"), int(arguments[2])
        )
    if function not in _FUNCTIONS:
        raise InputError(unknown("kind of moment", call[1], [*_FUNCTIONS, "irf"]))

    kind, repeats = _FUNCTIONS[function]
    if function.startswith("auto"):
        if len(arguments) > 2 or not _is_count(lag := [*arguments, "1"][1]):
            raise InputError(f"'{text}' must be as {function}(variable,lag), with a lag from 1 to {MAX_LAG}")
        arguments = [arguments[0], f"{arguments[0]}(-{lag})"]
    products = [_product(argument, text, model) for argument in arguments]
    factors = [factor for product in products for factor in product] * (repeats or 1)
    if len(products) != (1 if repeats else 2) or (kind != "raw" and any(len(p) > 1 for p in products)):
        raise InputError(f"in '{text}', {function} takes {'one variable' if repeats else 'two variables'}")
    if len(factors) > 4 or (function == "corr" and len(set(factors)) == 1):
        raise InputError(f"'{text}' cannot be matched: it is constant, or of an order above 4")
    latest = min(lag for _, lag in factors)
    return Moment(kind, tuple((name, lag - latest) for name, lag in sorted(factors, key=lambda f: f[1])))


def _is_count(text: str) -> bool:
    return re.fullmatch("[0-9]{1,4}", text) is not None and 1 <= int(text) <= MAX_LAG


def _product(argument: str, text: str, model: Model) -> list[Factor]:
    factors = []
    for word in argument.split("*"):
        if not (match := _FACTOR.fullmatch(word)):
            raise InputError(f"in '{text}', '{word}' is not a variable or its lag, such as c or c(-1)")
        factors += [(model_spelling(match[1], model.variables, "variable"), -int(match[2] or 0))] * int(
            match[3] or 1
        )
    return factors


def family(name: str, variables: Sequence[str], lags: Iterable[int], is_centred: bool) -> list[Statistic]:
    """The moments that one of the FAMILIES holds for the given variables."""
    if name == "means":
        return [Moment("raw", ((variable, 0),)) for variable in variables]
    products: list[tuple[Factor, ...]]
    if name == "covariances":
        products = [((first, 0), (second, 0)) for first, second in combinations(variables, 2)]
    elif name == "autocovariances":
        products = [((variable, 0), (variable, lag)) for lag in lags for variable in variables]
    else:
        power = {"variances": 2, "third": 3, "fourth": 4}[name]
        products = [((variable, 0),) * power for variable in variables]
    return [Moment("central" if is_centred else "raw", factors) for factors in products]
