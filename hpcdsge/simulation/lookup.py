"""Look up the states, shocks, equations and expressions that options name, or raise an OptionError."""

from collections.abc import Mapping, Sequence

import numpy as np

from hpcdsge.errors import InputError, OptionError, unknown
from hpcdsge.model.model import Model
from hpcdsge.model.trends import trends_of
from hpcdsge.numerics import Floats
from hpcdsge.simulation.levels import series_names
from hpcdsge.symbolic.equation import Equation
from hpcdsge.symbolic.expression import Expr, leaves, steady, substitute, variable


def position_of(name: str, known: Sequence[str], kind: str, option: str) -> int:
    if name not in known:
        raise OptionError(unknown(kind, name, known), key=(option,))
    return known.index(name)


def variable_positions(names: Sequence[str] | None, known: Sequence[str]) -> list[int]:
    """The positions in `known` of the names in the option `variables`; by default, all."""
    return [position_of(name, known, "variable", "variables") for name in dict.fromkeys(names or known)]


def equations_named(names: Sequence[str] | None, known: Sequence[Equation], kind: str) -> list[Equation]:
    """The equations that the option `equations` names; by default, all."""
    if not known:
        raise OptionError(f"the model has no {kind}", key=("equations",))
    if names is None:
        return list(known)
    labels = [equation.name for equation in known]
    return [known[position_of(name, labels, kind, "equations")] for name in dict.fromkeys(names)]


def states_from(model: Model, given: Mapping[str, float], option: str) -> Floats:
    """A point of the state space. States that are not named are at the steady state."""
    point = np.array(model.steady_state_point)
    for name, value in given.items():
        point[position_of(name, model.states, "state", option)] = value
    return point


def expression_of(model: Model, text: str, option: str, leads: int = 0) -> Expr:
    """Parse an option's text as in the model block. It may also hold states, and levels of trends."""
    states = {
        s.name: s.leaf for s in model.structure.states if s.leaf.shift and s.name not in model.parameters
    }
    levels = trends_of(model).names
    try:
        expression = model.expression(text, f"option '{option}'", [*states, *levels])
    except InputError as error:
        raise OptionError(error.cause, key=(option,)) from None
    dated = {}
    for leaf in leaves(expression):
        if leaf.name in levels and (leaf.shift or not leaf.is_dated):
            cause = f"option '{option}' can hold the level '{leaf.name}' only at today's date; use its ratio"
            raise OptionError(cause, key=(option,))
        if leaf.name in states:
            meant = states[leaf.name]
            dated[leaf] = meant.at(meant.shift + leaf.shift) if leaf.is_dated else steady(meant.name)
    (expression,) = substitute([expression], dated)
    if any(leaf.shift > leads for leaf in leaves(expression)):
        limit = "one period" if leads else "no periods"
        raise OptionError(
            f"option '{option}' may look {limit} ahead, but '{text}' looks further", key=(option,)
        )
    return expression


def observed(model: Model, texts: Sequence[str] | None, option: str) -> dict[str, Expr]:
    """An expression for each series that an option names or writes out; by default, for each variable."""
    names = series_names(model)
    return {
        text: variable(text) if text in names else expression_of(model, text, option)
        for text in texts or model.variables
    }
