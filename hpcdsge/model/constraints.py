"""Occasionally binding constraints, as `max` and `min` in an equation or as its `mcp` tag."""

from collections.abc import Iterator
from dataclasses import dataclass

from hpcdsge.errors import InputError
from hpcdsge.model.language.equations import bound_of
from hpcdsge.model.model import Model
from hpcdsge.model.structure import Structure
from hpcdsge.symbolic.equation import Equation
from hpcdsge.symbolic.evaluation import evaluate
from hpcdsge.symbolic.expression import ZERO, Expr, apply, looks_ahead, moves, walk


@dataclass(frozen=True)
class Constraint:
    """It binds where `slack`, which is known today and never negative, is zero."""

    equation: Equation
    slack: Expr
    # Where the whole equation says min(slack, complement) = 0, such as a multiplier.
    complement: Expr | None


def mcp_bound(model: Model, equation: Equation) -> tuple[str, Expr] | None:
    """The op and gap of an mcp tag, by which the equation means op(residual, gap) = 0."""
    if "mcp" not in equation.tags:
        return None
    try:
        op, gap = bound_of(equation.tags["mcp"])
        return op, model.expression(gap, "mcp tag")
    except InputError as error:
        raise InputError(error.cause, equation.file, equation.line) from None


def bounded(model: Model, equation: Equation, residual: Expr | None = None) -> Expr:
    """The equation's residual, or another in its place, with the bound of any mcp tag."""
    residual, bound = equation.residual if residual is None else residual, mcp_bound(model, equation)
    return residual if bound is None else apply(bound[0], residual, bound[1])


def has_kinks(structure: Structure) -> bool:
    """Whether any equation but a process's is not smooth."""
    return any(equation.is_kinked for equation in structure.conditions)


def constraints_of(model: Model) -> list[Constraint]:
    return [each for equation in model.structure.conditions for each in _constraints(model, equation)]


def _constraints(model: Model, equation: Equation) -> Iterator[Constraint]:
    sides = [(equation.left, equation.right), (equation.right, equation.left)]
    if "mcp" in equation.tags:
        sides.append((ZERO, bounded(model, equation)))
    # The value that the equation gives a kink at its top, which may itself hold an expectation.
    given = {kink: level for level, kink in sides if _is_kink(kink) and not looks_ahead(level)}
    whole = list(given)
    for kink in reversed(walk([kink for _, kink in sides])):
        if not _is_kink(kink) or all(map(looks_ahead, kink.args)):
            continue
        level = given.get(kink, kink)
        if looks_ahead(level):
            continue
        has_multiplier = "mcp" not in equation.tags or _tag_has_multiplier(model, equation)
        limit, free = _limit_first(model, kink, is_complementarity=level is ZERO and has_multiplier)
        if kink in given:
            given[free] = level
        slack, complement = (level - arg if kink.op == "max" else arg - level for arg in (limit, free))
        yield Constraint(equation, slack, complement if kink in whole else None)


def _tag_has_multiplier(model: Model, equation: Equation) -> bool:
    """`[mcp='b > 0'] mu = 0` has one, and so has `[mcp='mu > 0'] b = limit`.

    `[mcp='r > 0'] r = notional` has none, nor has `[mcp='i > 0'] q = 1`, where i adds to a stock.
    """
    if equation.residual.op == "variable":
        return True
    bound = mcp_bound(model, equation)
    if bound is None or _likeness_to_multiplier(model.structure, gap := bound[1]) < 2:
        return False
    if gap in walk([equation.residual]):
        return False
    users = [each for each in model.structure.conditions if each is not equation and gap in each.dated]
    lagged = {state.leaf for state in model.structure.states if state.leaf.shift < 0}
    return any(each.is_expectational for each in users) or all(
        lagged.isdisjoint(each.dated) for each in users
    )


def _limit_first(model: Model, kink: Expr, is_complementarity: bool) -> list[Expr]:
    """Of a kink's two branches, the one that users would call the bound, and then the other."""
    level, *values = evaluate([kink, *kink.args], model.steady_value)
    distance = {arg: abs(value - level) for arg, value in zip(kink.args, values, strict=True)}

    def rank(arg: Expr) -> tuple[bool, bool, int, float]:
        likeness = _likeness_to_multiplier(model.structure, arg) if is_complementarity else 0
        return looks_ahead(arg), moves(arg), likeness, -distance[arg]

    return sorted(kink.args, key=rank)


def _likeness_to_multiplier(structure: Structure, branch: Expr) -> int:
    """A multiplier is a bare variable, seldom a state, and often in no static equation but its own."""
    if branch.op != "variable":
        return 0
    if any(state.leaf.name == branch.name for state in structure.states):
        return 1
    static = [each for each in structure.conditions if branch in each.dated and not each.is_expectational]
    return 2 if len(static) > 1 else 3


def _is_kink(node: Expr) -> bool:
    return node.op in ("max", "min") and moves(node)
