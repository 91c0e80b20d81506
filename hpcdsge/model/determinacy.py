"""The search for a parameter that would give a model one stable solution, and for the value needed."""

from collections import Counter
from collections.abc import Callable, Sequence
from typing import NamedTuple

from hpcdsge.errors import HpcdsgeError, StabilityError, collecting_warnings
from hpcdsge.model.model import Model
from hpcdsge.symbolic.equation import Equation
from hpcdsge.symbolic.expression import walk

_MOST_FOUND, _BISECTIONS = 3, 16
# In first-order solutions. A large model gets the smaller budget, and a steady state that fails is costly.
_BUDGETS, _LARGE, _FAILURE = (200, 25), 150, 40


class Threshold(NamedTuple):
    parameter: str
    value: float  # just beyond which the solution is unique
    equation: Equation  # the first that holds the parameter
    is_in_rule: bool  # whether it is in only one equation, which weighs no variable against its own future


def thresholds(
    model: Model, equations: Sequence[Equation], solve: Callable[[Model], object]
) -> list[Threshold]:
    """Try the parameters of `equations` and their neighbours one at a time, a rule's coefficients first.

    `solve` raises a StabilityError unless a model has one stable solution. Only a rule's parameter may
    change its sign or rise above 1, as a discount factor or a share may not.
    """
    budget = _BUDGETS[len(model.variables) > _LARGE]

    def is_unique(name: str, value: float) -> bool | None:
        """None if the model cannot even be linearised."""
        nonlocal budget
        budget -= 1
        try:
            with collecting_warnings():
                solve(model.with_parameters({name: value}))
        except StabilityError:
            return False
        except HpcdsgeError:
            budget -= _FAILURE
            return None
        return True

    def boundary(name: str, trials: Sequence[float]) -> float | None:
        bad = model.parameters[name]
        for good in trials:
            if budget <= 0 or (verdict := is_unique(name, good)) is None:
                break
            if verdict:
                for _ in range(_BISECTIONS):
                    middle = (good + bad) / 2
                    good, bad = (middle, bad) if is_unique(name, middle) else (good, middle)
                return good
            bad = good
        return None

    found: list[Threshold] = []
    best = None
    for rank, name, equation in _ranked(model, equations):
        if len(found) == _MOST_FOUND or (found and rank != best):
            break
        is_in_rule = not any(rank[:2])
        for trials in _trials(model.parameters[name], is_in_rule):
            if (value := boundary(name, trials)) is not None:
                found.append(Threshold(name, value, equation, is_in_rule))
                best = rank
                break
    return found


def _ranked(
    model: Model, equations: Sequence[Equation]
) -> list[tuple[tuple[bool, bool, bool], str, Equation]]:
    """Each parameter with its rank: whether other equations hold it, its own looks ahead, and repeats it."""
    uses = {
        each: Counter(
            arg.name for node in walk([each.residual]) for arg in node.args if arg.op == "parameter"
        )
        for each in model.structure.equations
    }
    holders, ranked = Counter(name for names in uses.values() for name in names), {}
    # A rule that is switched off, as under a peg, is outside the block that it would mend.
    held = set().union(*map(_variables, equations))
    near = [
        each for each in uses if len(own := _variables(each)) > 1 and own & held and each not in equations
    ]
    for each in reversed([*equations, *near]):
        is_forward = any(leaf.shift > 0 and leaf.at(0) in each.dated for leaf in each.dated)
        is_forward &= not (each.left.shift > 0 and list(equations) == [each])  # as pi(+1) = phi*pi is
        for name, count in uses[each].items():
            ranked[name] = (holders[name] > 1, is_forward, count > 1), name, each
    return sorted(ranked.values(), key=lambda entry: (entry[0], entry[2].line))


def _variables(equation: Equation) -> set[str]:
    return {leaf.name for leaf in equation.dated if leaf.op == "variable"}


def _trials(value: float, may_pass_one: bool) -> list[list[float]]:
    """Values ever further from `value`, in each direction."""
    if not value:
        return [
            [sign * size for size in (0.1, 0.5, 0.99, 1.5, 4)[: 5 if may_pass_one else 3]] for sign in (1, -1)
        ]
    sign, size = value / abs(value), abs(value)
    larger = sorted(x for x in (1.1 * size, 1.5 * size, 3 * size, 10 * size, 0.999, 1.5) if x > size)
    larger = [x for x in larger if may_pass_one or size >= 1 or x < 1]
    shares = (0.9, 0.5, 0.1, 0.001, *(-1, -3) * may_pass_one)
    # A negative response is more often a wrong sign than a weak one.
    trials = [[sign * x for x in larger], [value * share for share in shares]]
    return trials if value > 0 else trials[::-1]
