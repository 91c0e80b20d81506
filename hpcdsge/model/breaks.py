"""The jumps and kinks that next period's shocks can cross inside an expectation."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from hpcdsge.model.structure import Structure
from hpcdsge.model.timing import timing_of
from hpcdsge.numerics.graphs import triangular_blocks
from hpcdsge.symbolic.equation import Equation
from hpcdsge.symbolic.expression import (
    ONE,
    ZERO,
    Expr,
    apply,
    leads,
    leaves,
    looks_ahead,
    moves,
    shifted,
    variable,
    walk,
)


class Break(NamedTuple):
    """An integrand is not smooth where `gap`, in today's and tomorrow's values, turns positive."""

    gap: Expr
    source: str  # the equation, for a message
    # A max or min that the equilibrium feeds back into, such as a lower bound on the interest rate. Its gap
    # has a kink at the same place, so that no polynomial locates it.
    is_constraint: bool = False
    is_smoothed: bool = False  # as by a logistic function, over about one unit of the gap


def breaks_of(
    structure: Structure, integrands: tuple[Expr, ...] | None = None, smoothed: bool = False
) -> tuple[Break, ...]:
    """The breaks in some integrands, by default the model's own, with the inner ones first.

    A break may be in the integrand itself, in the law of a process, or in any equation on which a variable of
    the integrand depends. The `smoothed` ones are the sigmoids, which matter only if they are steep.
    """
    if integrands is not None:
        return _breaks(structure, dict.fromkeys(integrands, "the expectation"), smoothed)

    def find() -> tuple[Break, ...]:
        roots = {under_expectation(each): _place(each) for each in structure.expectational}
        return _breaks(structure, roots, smoothed)

    return structure.derived((breaks_of, smoothed), find)


def has_kink_today(equation: Equation) -> bool:
    """Whether it has a jump or kink that the expectation does not smooth out."""
    if not equation.is_kinked or not equation.is_expectational or "mcp" in equation.tags:
        return equation.is_kinked
    inner = set(walk([under_expectation(equation)]))
    return any(
        moves(gap) and not (node in inner and looks_ahead(gap)) for node, gap in _gaps(equation.residual)
    )


def payoffs_read_as_bounds(structure: Structure) -> list[Equation]:
    """Each x = max(constant, b(+1)) that feeds back into nothing, and so may well mean E[max(…)]."""

    def is_payoff(side: Expr) -> bool:
        return side.op in ("max", "min") and looks_ahead(side) and not all(map(moves, side.args))

    found = [each for each in structure.expectational if under_expectation(each) is not each.residual]
    found = [each for each in found if is_payoff(each.left) or is_payoff(each.right)]
    stages = timing_of(structure).recursive if found else []
    return [each for stage in stages for i in stage.equations if (each := structure.conditions[i]) in found]


def under_expectation(equation: Equation) -> Expr:
    """What the expectation is taken of. People write x = max(a, b(+1)) for x = max(a, E[b(+1)])."""
    inner = equation.residual
    sides: Sequence[Expr] = equation.left, equation.right
    while len(ahead := [side for side in sides if leads(side)]) == 1:
        inner, sides = ahead[0], ahead[0].args if ahead[0].op in ("max", "min") else ()
    return inner


def _breaks(structure: Structure, roots: dict[Expr, str], smoothed: bool) -> tuple[Break, ...]:
    found, gaps_in = [], _sigmoids if smoothed else _gaps
    if structure.derived(gaps_in, lambda: any(any(gaps_in(_whole(each))) for each in structure.equations)):
        for equations, names in _blocks_behind(structure, leads(*roots)):
            for equation in equations:
                inner = set(walk([under_expectation(equation)])) if equation.is_expectational else set()
                for node, gap in gaps_in(_whole(equation)):
                    if looks_ahead(gap) and node in inner:
                        continue  # a period earlier, it has been integrated out
                    is_constraint = node.op in ("max", "min", "abs") and _feeds_back(
                        structure, equation, gap, equations, names
                    )
                    if looks_ahead(gap) and not is_constraint:
                        gap = _slack(equation, node) or gap
                    is_constraint |= looks_ahead(gap)
                    found.append(Break(shifted([gap], 1)[0], _place(equation), is_constraint, smoothed))
    found += [
        Break(gap, source, False, smoothed) for root, source in roots.items() for _, gap in gaps_in(root)
    ]
    found = [each for each in found if not (smoothed and each.is_constraint)]
    distinct = {(each.gap, each.is_constraint): each for each in found if looks_ahead(each.gap)}
    return tuple(distinct.values())


def _feeds_back(
    structure: Structure, equation: Equation, gap: Expr, block: list[Equation], names: set[str]
) -> bool:
    """Whether a kink's outcome moves its own gap in the same period, through an expectation or a state.

    It does not in a choice between stopping and going on. `block` is the equation's, over all dates.
    """
    if not any(each.is_expectational for each in block) or names.isdisjoint(x.name for x in leaves(gap)):
        return False
    if any(state.leaf.name in names for state in structure.states):
        return True
    column = {variable(name): j for j, name in enumerate(sorted(names))}
    today = triangular_blocks([[column[x] for x in leaves(_whole(each)) if x in column] for each in block])
    own = next((rows for rows, _ in today or () if block.index(equation) in rows), range(len(block)))
    return len(own) > 1 and any(block[i].is_expectational for i in own)


def _slack(equation: Equation, kink: Expr) -> Expr | None:
    """Of a bound on an expectation, less a rounding error, so that it is positive only off the bound."""
    known = [arg for arg in kink.args if not looks_ahead(arg)]
    levels = {equation.left: equation.right, equation.right: equation.left, _whole(equation): ZERO}
    if not known or kink not in levels or looks_ahead(levels[kink]):
        return None
    return (levels[kink] - known[0]) * (1 if kink.op == "max" else -1) - 1e-9 * (1 + apply("abs", known[0]))


def _blocks_behind(structure: Structure, effects: list[Expr]) -> list[tuple[list[Equation], set[str]]]:
    """In solving order, the equations and variables of each block on which the effects depend at any date."""
    names, equations = structure.all_variables, structure.equations
    column = {name: j for j, name in enumerate(names)}
    held = [[column[x.name] for x in leaves(_whole(each)) if x.op == "variable"] for each in equations]
    needed, blocks = {column[leaf.name] for leaf in effects if leaf.op == "variable"}, []
    for rows, columns in reversed(triangular_blocks(held) or [([*range(len(names))],) * 2]):
        if needed.intersection(columns):
            needed.update(j for i in rows for j in held[i])
            blocks.append(([equations[i] for i in rows], {names[j] for j in columns}))
    return blocks[::-1]


def _gaps(root: Expr) -> Iterator[tuple[Expr, Expr]]:
    """Each node that is not smooth, and its gap. An exact equality has no probability, and is no break."""
    for node in walk([root]):
        if node.op in ("abs", "sign"):
            yield node, node.args[0]
        elif node.op in ("max", "min", "le"):
            yield node, node.args[0] - node.args[1]
        elif node.op == "lt":
            yield node, node.args[1] - node.args[0]


def _sigmoids(root: Expr) -> Iterator[tuple[Expr, Expr]]:
    for node in walk([root]):
        if node.op in ("tanh", "atan", "erf", "erfc"):
            yield node, node.args[0]
        elif node.op == "add" and ONE in node.args:
            yield from ((node, arg.args[0]) for arg in node.args if arg.op == "exp")


def _whole(equation: Equation) -> Expr:
    bound = equation.bound
    return apply(bound[0], equation.residual, bound[1]) if bound else equation.residual


def _place(equation: Equation) -> str:
    return f"{equation.name} (line {equation.line})"
