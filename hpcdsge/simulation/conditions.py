"""An equation as a smooth residual and the constraints that may excuse it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hpcdsge.kernels.steady_values import size_of
from hpcdsge.model.constraints import mcp_bound
from hpcdsge.model.model import Model
from hpcdsge.numerics import Floats
from hpcdsge.simulation.transition import Values
from hpcdsge.symbolic.equation import Equation
from hpcdsge.symbolic.evaluation import Tape
from hpcdsge.symbolic.expression import OPERATIONS, Expr, looks_ahead

_OPPOSITE = {"max": "min", "min": "max"}


@dataclass(frozen=True, eq=False)
class Sum:
    """An expression with its additive terms, whose sizes say what counts as a small value of it."""

    total: Expr

    @cached_property
    def tape(self) -> Tape:
        """The total, then each term."""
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
        nearby = np.abs(self.tape(lambda leaf: model.steady_value(leaf) + _nudge(model, leaf))[1:])
        return float(np.where(terms <= 1e-3 * nearby, 0, terms).max())


@dataclass(frozen=True, eq=False)
class Condition:
    """The equation says op(slack, E[residual]) = 0, for each (op, slack) of `bounds` from the inside out."""

    name: str
    residual: Sum
    bounds: tuple[tuple[str, Sum], ...]

    def slacks(self, values: Values) -> list[Floats]:
        """The distance from each bound, relative to the size of its terms."""
        return [slack.tape(values)[0] / (slack.steady_size(values.model) or 1) for _, slack in self.bounds]

    def excused(self, errors: Floats, values: Values) -> Floats:
        """What is left of errors, signed as the residual, once binding constraints are allowed for."""
        for (op, _), slack in zip(self.bounds, self.slacks(values), strict=True):
            errors = OPERATIONS[op](errors, slack)
        return errors


def condition_of(model: Model, equation: Equation) -> Condition:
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


def _nudge(model: Model, leaf: Expr) -> float:
    return 1e-4 * size_of(model, leaf.name) if leaf.is_dated else 0.0
