"""An equation split into a smooth residual and its constraints, as a complementarity condition."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hpcdsge.kernels.steady_values import size_of, unit_for
from hpcdsge.model.constraints import mcp_bound
from hpcdsge.model.exponentials import joined_sides
from hpcdsge.model.model import Model
from hpcdsge.numerics import Floats
from hpcdsge.simulation.transition import Values
from hpcdsge.symbolic.equation import Equation
from hpcdsge.symbolic.evaluation import Tape
from hpcdsge.symbolic.expression import OPERATIONS, Expr, looks_ahead

_OPPOSITE = {"max": "min", "min": "max"}


@dataclass(frozen=True, eq=False)
class Sum:
    """An expression with its additive terms. Its value is small or large by comparison with those."""

    total: Expr

    @cached_property
    def tape(self) -> Tape:
        """Evaluates the total, and then each term."""
        terms, waiting = [], [self.total]
        while waiting:
            node = waiting.pop()
            if node.op in ("add", "sub", "neg"):
                waiting.extend(node.args)
            else:
                terms.append(node)
        return Tape([self.total, *terms])

    def steady_size(self, model: Model) -> float:
        """The largest term in the steady state; 0 if they all vanish, as in a linearised model."""
        terms = np.abs(self.tape(model.steady_value)[1:])
        # Marginal utility can be 1e-20, so a term is judged against its value a step away, not against 1.
        nearby = np.abs(self.tape(lambda leaf: model.steady_value(leaf) + _small_step(model, leaf))[1:])
        return float(np.where(terms <= 1e-3 * nearby, 0, terms).max())

    def unit(self, model: Model) -> float:
        """The `steady_size`, or if that is 0, a size that suits the model's units."""
        return self.steady_size(model) or unit_for(model, self.total)


@dataclass(frozen=True, eq=False)
class Condition:
    """The condition op(slack, E[residual]) = 0, where op is max or min.

    `bounds` holds each (op, slack), from the innermost out. With none, the condition is E[residual] = 0.
    """

    name: str
    residual: Sum
    bounds: tuple[tuple[str, Sum], ...]

    def with_constraints(self, errors: Floats, values: Values) -> Floats:
        """Put errors, signed as the residual, in its place in the condition. A binding constraint gives 0."""
        for op, slack in self.bounds:
            errors = OPERATIONS[op](errors, slack.tape(values)[0] / slack.unit(values.model))
        return errors


def condition_of(model: Model, equation: Equation) -> Condition:
    if sides := joined_sides(model, equation):
        joined = Condition(equation.name, Sum(sides[0] - sides[1]), ())
        return model.structure.derived((Condition, equation, sides), lambda: joined)
    return model.structure.derived((Condition, equation), lambda: _split(model, equation))


def _split(model: Model, equation: Equation) -> Condition:
    sides, bounds = [equation.left, equation.right], []
    # People write x = max(a, b(+1)) for x = max(a, E[b(+1)]), where x and a are known today.
    while sum(map(looks_ahead, sides)) == 1:
        side = int(looks_ahead(sides[1]))
        node = sides[side]
        if node.op not in _OPPOSITE or all(map(looks_ahead, node.args)):
            break
        sides[side], ahead = sorted(node.args, key=looks_ahead)
        bounds.append((_OPPOSITE[node.op] if side else node.op, Sum(sides[0] - sides[1])))
        sides[side] = ahead
    bounds.reverse()
    if tagged := mcp_bound(model, equation):
        bounds.append((tagged[0], Sum(tagged[1])))
    return Condition(equation.name, Sum(sides[0] - sides[1]), tuple(bounds))


def _small_step(model: Model, leaf: Expr) -> float:
    return 1e-4 * size_of(model, leaf.name) if leaf.is_dated else 0.0
