"""Whether a model's occasionally binding constraints bind, at given values."""

from collections import Counter
from collections.abc import Callable
from typing import Any

import numpy as np

from hpcdsge.model.constraints import reported_constraints
from hpcdsge.model.model import Model
from hpcdsge.numerics import Floats
from hpcdsge.simulation.conditions import Sum
from hpcdsge.simulation.transition import Values, one_period
from hpcdsge.solution import Solution
from hpcdsge.symbolic.evaluation import evaluate
from hpcdsge.symbolic.expression import Expr

BINDING = 1e-8  # a slack this small, relative to its terms, is zero


def constraint_names(model: Model) -> list[str]:
    """Each constraint's name: that of its equation, with a number if the equation has several."""
    names = [constraint.equation.name for constraint in reported_constraints(model)]
    totals = Counter(names)
    return [
        f"{name} ({names[: position + 1].count(name)})" if totals[name] > 1 else name
        for position, name in enumerate(names)
    ]


def slack_sizes(model: Model) -> Floats:
    """The unit of each constraint's slack: its largest term in the steady state, or else 1."""
    return np.array([Sum(each.slack).unit(model) for each in reported_constraints(model)])


def relative_slacks(model: Model, value_of: Callable[[Expr], Any], shape: tuple[int, ...]) -> Floats:
    """Each constraint's distance from its bound, over `slack_sizes`: (constraints, *shape), < 0 if broken."""
    slacks = evaluate([each.slack for each in reported_constraints(model)], value_of)
    return np.array(
        [np.broadcast_to(s / size, shape) for s, size in zip(slacks, slack_sizes(model), strict=True)]
    )


def slacks_at(solution: Solution, states: Floats) -> Floats:
    """The relative slacks (constraints, points) that a solution gives at (states, points)."""
    return slacks_from(one_period(solution, states), states.shape[1:])


def slacks_from(values: Values, shape: tuple[int, ...]) -> Floats:
    """`relative_slacks` in one period. They are NaN where they hold a process's past, which is no state."""
    return relative_slacks(values.model, lambda x: values.get(x, np.nan) if x.is_dated else values(x), shape)
