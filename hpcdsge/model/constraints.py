"""Occasionally binding constraints, as `max` and `min` in an equation or as its `mcp` tag."""

from collections.abc import Iterator
from dataclasses import dataclass

from hpcdsge.errors import InputError
from hpcdsge.model.breaks import has_kink_today
from hpcdsge.model.language.equations import bound_of
from hpcdsge.model.model import Model
from hpcdsge.model.structure import Structure
from hpcdsge.symbolic.calculus import gradient
from hpcdsge.symbolic.equation import Equation
from hpcdsge.symbolic.evaluation import evaluate
from hpcdsge.symbolic.expression import ZERO, Expr, apply, looks_ahead, moves, substitute, walk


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
    if equation.bound:
        return equation.bound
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
    """Whether the decision rules may have a jump or a kink."""
    return structure.derived(has_kinks, lambda: any(map(has_kink_today, structure.conditions)))


def constraints_of(model: Model) -> list[Constraint]:
    return [each for equation in model.structure.conditions for each in _constraints(model, equation)]


def reported_constraints(model: Model) -> list[Constraint]:
    """With none of the others, those in a process's law, such as w = max(0.99*w(-1), exp(z)).

    No solver need know of these, since a law of motion is followed exactly.
    """
    laws = (each for law in model.structure.processes.values() for each in _constraints(model, law))
    return constraints_of(model) or list(laws)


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
        limit, free = _limit_first(model, kink, level)
        if kink in given:
            given[free] = level
        slack, complement = (level - arg if kink.op == "max" else arg - level for arg in (limit, free))
        yield Constraint(equation, slack, complement if kink in whole else None)


def _limit_first(model: Model, kink: Expr, level: Expr) -> list[Expr]:
    """Of a kink's two branches, the one that users would call the bound, and then the other.

    It looks only at the branches, so that a tag and a min give the same answer, in either order.
    """
    steady, *values = evaluate([kink, *kink.args], model.steady_value)
    distance = {arg: abs(value - steady) for arg, value in zip(kink.args, values, strict=True)}
    # Neither side is a multiplier in r = max(1, notional), or in min(r - 1, r - notional) = 0.
    slacks = {arg: arg - level for arg in kink.args}
    first, second = ({x: d for x, d in gradient(each).items() if d is not ZERO} for each in slacks.values())
    has_multiplier = level is not kink and not any(d is second.get(leaf) for leaf, d in first.items())

    def rank(arg: Expr) -> tuple[bool, bool, tuple[int, ...], float]:
        own = [
            leaf for leaf in (first if arg is kink.args[0] else second) if (leaf in first) != (leaf in second)
        ]
        likeness = _likeness_to_multiplier(model.structure, slacks[arg], own) if has_multiplier else ()
        return looks_ahead(arg), bool(own) if level is not kink else moves(arg), likeness, -distance[arg]

    return sorted(kink.args, key=rank)


def _likeness_to_multiplier(structure: Structure, branch: Expr, own: list[Expr]) -> tuple[int, ...]:
    """A multiplier is no state and adds to none. Often it is a factor, and in no static equation.

    `own` are the leaves that the other branch lacks.
    """
    states = {state.leaf.name for state in structure.states if not state.is_exogenous}
    decided = [leaf for leaf in own if leaf.shift == 0 and leaf.name in structure.endogenous]

    def statics(leaf: Expr) -> list[list[Expr]]:
        """Besides the constraint's own, however it is written."""
        found = (each for each in structure.conditions if leaf in each.dated and not each.is_expectational)
        return [each.dated for each in found if not each.is_kinked]

    def is_flow(leaf: Expr) -> bool:
        is_added = any(
            x.name in states and x.shift < 0 and x.at(0) in held for held in statics(leaf) for x in held
        )
        return is_added and not any(leaf in each.dated for each in structure.expectational)

    if not decided:
        return (0,)
    kind = 1 if any(leaf.name in states for leaf in decided) else 2 if all(map(is_flow, decided)) else 3
    is_factor = any(substitute([branch], {leaf: ZERO}) == [ZERO] for leaf in decided)
    return kind, is_factor, any(not statics(leaf) for leaf in decided)


def _is_kink(node: Expr) -> bool:
    return node.op in ("max", "min") and moves(node)
