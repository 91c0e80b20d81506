"""The trends of a growing economy that is written in ratios, from its file's `//! trends` lines."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

from pydantic import Field, PositiveFloat

from hpcdsge.errors import InputError, OptionError, unknown
from hpcdsge.model.model import Model, per_model
from hpcdsge.options import Options
from hpcdsge.symbolic.evaluation import evaluate
from hpcdsge.symbolic.expression import Expr, leaves, variable

DETRENDED = "_detrended"


class _Declaration(Options):
    growth: dict[str, str] = Field(min_length=1)
    levels: dict[str, str] = Field(default_factory=dict)
    start: dict[str, PositiveFloat] = Field(default_factory=dict)


@dataclass(frozen=True)
class Trend:
    growth: Expr  # today's value over yesterday's
    balanced_growth: float  # the same in the steady state
    start: float  # its value before period 1


@dataclass(frozen=True)
class Trends:
    """`levels` are in terms of today's variables, the states, and today's and yesterday's trends."""

    trends: dict[str, Trend] = field(default_factory=dict)
    levels: dict[str, Expr] = field(default_factory=dict)  # the trends themselves come first

    @property
    def names(self) -> tuple[str, ...]:
        """The series that simulations add to the model's variables."""
        return *self.levels, *(name + DETRENDED for name in self.levels)


@per_model
def trends_of(model: Model) -> Trends:
    """Empty if the file declares none. A wrong declaration raises an InputError that gives its line."""
    if "trends" not in model.defaults:
        return Trends()
    with _placed(model):
        declared = _Declaration.parse(model.defaults["trends"], "trends")
        _check_names(model, declared)
    trends, levels = {}, {name: variable(name) for name in declared.growth}
    for name, text in declared.growth.items():
        with _placed(model, "growth", name):
            growth = _expression(model, text, f"the growth of {name}", ())
            (rate,) = evaluate([growth], model.steady_value)
            if not rate > 1e-6:
                raise OptionError(
                    f"the growth of {name} is {rate:.6g} in the steady state; it must be the gross factor "
                    f"{name}/{name}(-1), such as 1 + g or exp(g)"
                )
        trends[name] = Trend(growth, float(rate), declared.start.get(name, 1.0))
    for name, text in declared.levels.items():
        with _placed(model, "levels", name):
            levels[name] = _expression(model, text, f"the level {name}", tuple(trends))
    return Trends(trends, levels)


def _check_names(model: Model, declared: _Declaration) -> None:
    structure = model.structure
    taken = {*structure.all_variables, *structure.shocks, *structure.parameters}
    for table in ("growth", "levels"):
        for name in getattr(declared, table):
            if not name.isidentifier():
                raise OptionError(f"'{name}' cannot name a series", key=(table, name))
            for series in (name, name + DETRENDED):
                if series in taken:
                    cause = f"the name '{series}' is already in use; a trend or a level needs its own"
                    raise OptionError(cause, key=(table, name))
                taken.add(series)
    for name in declared.start:
        if name not in declared.growth:
            raise OptionError(unknown("trend", name, declared.growth), key=("start", name))


def _expression(model: Model, text: str, what: str, trends: tuple[str, ...]) -> Expr:
    expression = model.expression(text, what, trends)
    known = {
        *map(variable, model.structure.all_variables),
        *(state.leaf for state in model.structure.states),
        *(variable(name, shift) for name in trends for shift in (0, -1)),
    }
    for leaf in leaves(expression):
        if leaf.is_dated and leaf not in known:
            raise OptionError(
                f"{what} uses {leaf}, which is neither one of today's variables nor a state"
                + (", nor a trend of today or yesterday" if trends else "")
            )
        if leaf.op == "steady" and leaf.name in trends:
            raise OptionError(f"{what} uses {leaf}, but a trend has no steady state")
    return expression


@contextmanager
def _placed(model: Model, *key: str) -> Iterator[None]:
    """Give an error the line that caused it."""
    try:
        yield
    except OptionError as error:
        place = model.default_place(("trends", *key, *error.key)) or model.default_place(("trends",))
        raise InputError(error.cause, *(place or ())) from None
