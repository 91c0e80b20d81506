"""Solving a set of equations for its unknowns: by formulas as far as they go, then by Newton's method."""

from collections import Counter
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from hpcdsge.kernels.inversion import isolate
from hpcdsge.kernels.newton import Root
from hpcdsge.kernels.program import dependents
from hpcdsge.kernels.steady_values import LeafValues, typical_size
from hpcdsge.numerics import Floats
from hpcdsge.numerics.graphs import triangular_blocks
from hpcdsge.symbolic.calculus import gradient
from hpcdsge.symbolic.evaluation import evaluate
from hpcdsge.symbolic.expression import Expr, leaves, substitute, walk

# The cost of each operation that a formula has and its equation had not: each is slow and has a domain.
_COSTS = {"div": 1, "pow": 2, "exp": 2, "log": 2}
_NEGLIGIBLE, _SMALLEST_PIVOT = 1e-9, 1e-3
_LARGE_BLOCK = 16  # equations, beyond which the pivots are chosen to keep the others short


class SingularError(Exception):
    """In the steady state, the equations do not determine as many of the unknowns as their number."""


@dataclass(frozen=True)
class Elimination:
    """A solved system: unknowns with a formula, unknowns that Newton's method finds, and free ones."""

    formulas: dict[Expr, Expr]  # in terms of known leaves, free ones and the unknowns of roots
    roots: tuple[Root, ...]
    free: tuple[Expr, ...]  # the unknowns in excess of the equations


def eliminate(
    residuals: Sequence[Expr],
    unknowns: Sequence[Expr],
    steady_value: LeafValues,
    incidental: Collection[Expr] = (),
) -> Elimination:
    """Solve `residuals = 0` for as many unknowns as there are equations.

    Parameters
    ----------
    residuals : sequence of Expr
    unknowns : sequence of Expr
        If there are more than equations, the last ones tend to stay free.
    steady_value : callable
        Gives each leaf its steady-state value, at which the residuals must be zero.
    incidental : collection of Expr, optional
        Unknowns that matter to nothing else. One that a single equation holds is defined by that equation.

    Returns
    -------
    Elimination

    Raises
    ------
    SingularError

    Notes
    -----
    This is Gaussian elimination, in which a pivot is an equation that can be solved for one unknown by a
    formula. The formula must reproduce the steady state, and cheaper ones go first. The equations that remain
    are put in block-triangular order, and left to Newton's method.
    """
    if len(residuals) != len(unknowns):
        return _eliminate_block(residuals, unknowns, steady_value, incidental)
    formulas, roots = dict[Expr, Expr](), list[Root]()
    for block in _blocks(residuals, unknowns):
        found = _eliminate_block(block.residuals, block.unknowns, steady_value, incidental)
        roots += [Root(root.unknowns, tuple(substitute(root.residuals, formulas))) for root in found.roots]
        formulas |= zip(found.formulas, substitute(list(found.formulas.values()), formulas), strict=True)
    return Elimination(formulas, tuple(roots), ())


def _blocks(residuals: Sequence[Expr], unknowns: Sequence[Expr]) -> list[Root]:
    """A square system's smallest parts, in solving order."""
    position = {unknown: j for j, unknown in enumerate(unknowns)}
    blocks = triangular_blocks([[position[x] for x in leaves(each) if x in position] for each in residuals])
    if blocks is None:
        raise SingularError
    return [
        Root(tuple(unknowns[j] for j in sorted(columns)), tuple(residuals[i] for i in rows))
        for rows, columns in blocks
    ]


def _eliminate_block(
    residuals: Sequence[Expr],
    unknowns: Sequence[Expr],
    steady_value: LeafValues,
    incidental: Collection[Expr],
) -> Elimination:
    """Gaussian elimination, with inversion in place of division."""
    left, unsolved, formulas = list(residuals), list(unknowns), dict[Expr, Expr]()
    formula_for, is_large = cache(_formula_and_cost), len(residuals) == len(unknowns) > _LARGE_BLOCK

    def is_usable(residual: Expr, unknown: Expr, formula: Expr) -> bool:
        is_alone = sum(unknown in leaves(each) for each in left) == 1
        return _holds_in_steady_state(residual, unknown, formula, steady_value) and (
            is_alone or _is_large_pivot(residual, unknown, unsolved, steady_value)
        )

    def next_pivot() -> tuple[int, Expr, Expr] | None:
        candidates = _candidates(left, unsolved, incidental, formula_for, is_large)
        return next((each for each in candidates if is_usable(left[each[0]], *each[1:])), None)

    while pivot := next_pivot():
        position, unknown, formula = pivot
        del left[position]
        unsolved.remove(unknown)
        new = substitute([*left, *formulas.values()], {unknown: formula})
        left, values = new[: len(left)], new[len(left) :]
        formulas = dict(zip(formulas, values, strict=True)) | {unknown: formula}

    searched = _independent(left, unsolved, steady_value)
    free = tuple(leaf for leaf in unsolved if leaf not in searched)
    return Elimination(formulas, tuple(_blocks(left, searched)), free)


def _candidates(
    residuals: Sequence[Expr],
    unknowns: Sequence[Expr],
    incidental: Collection[Expr],
    formula_for: Callable[[Expr, Expr], tuple[Expr, int] | None],
    is_large: bool,
) -> Iterator[tuple[int, Expr, Expr]]:
    """Each equation's position, an unknown and its formula; the most promising first."""
    rank = {unknown: position for position, unknown in enumerate(unknowns)}
    held = [[leaf for leaf in leaves(residual) if leaf in rank] for residual in residuals]
    pairs = [(position, unknown) for position, group in enumerate(held) for unknown in group]
    forced = [
        (position, unknown)
        for position, unknown in pairs
        if len(held[position]) == 1
        or (unknown in incidental and sum(unknown in group for group in held) == 1)
    ]
    groups = [forced, pairs]
    if is_large:
        # Markowitz's rule. An aggregate's formula would put all of its parts into every other equation.
        uses = Counter(unknown for _, unknown in pairs)
        pairs.sort(key=lambda pair: (len(held[pair[0]]) - 1) * (uses[pair[1]] - 1))
        groups = [forced, *([pair] for pair in pairs)]
    for group in groups:
        costed = [(*pair, *found) for pair in group if (found := formula_for(residuals[pair[0]], pair[1]))]
        costed.sort(key=lambda entry: (entry[3], rank[entry[1]], len(held[entry[0]])))
        yield from (entry[:3] for entry in costed)


def _formula_and_cost(residual: Expr, unknown: Expr) -> tuple[Expr, int] | None:
    formula = isolate(residual, unknown)
    if formula is None:
        return None
    old = set(walk([residual]))
    varying = dependents([formula], {leaf for leaf in leaves(formula) if leaf.is_dated})
    new = (node for node in varying if node not in old and (node.op != "div" or node.args[1] in varying))
    return formula, sum(_COSTS.get(node.op, 0) for node in new)


def _holds_in_steady_state(residual: Expr, unknown: Expr, formula: Expr, steady_value: LeafValues) -> bool:
    """A formula may divide by a parameter that is zero, or take the wrong branch."""
    value, size = evaluate([formula, typical_size(unknown)], steady_value)
    is_reproduced = abs(value - steady_value(unknown)) <= 1e-4 * size
    return bool(is_reproduced and abs(scaled_gradient(residual, [unknown], steady_value)[0]) > _NEGLIGIBLE)


def _is_large_pivot(residual: Expr, unknown: Expr, among: Sequence[Expr], steady_value: LeafValues) -> bool:
    """Threshold pivoting: a formula for what barely matters to its equation has a very narrow domain."""
    sizes = np.abs(scaled_gradient(residual, among, steady_value))
    return bool(sizes[among.index(unknown)] >= _SMALLEST_PIVOT * sizes.max())


def scaled_gradient(residual: Expr, unknowns: Sequence[Expr], steady_value: LeafValues) -> Floats:
    """The residual's derivative in each unknown times that unknown's size, over the largest such product."""
    derivatives = gradient(residual)
    responses = evaluate([each * typical_size(leaf) for leaf, each in derivatives.items()], steady_value)
    largest = max(map(abs, responses), default=0.0)
    response_to = dict(zip(derivatives, responses, strict=True)) if 0 < largest < np.inf else {}
    return np.array([response_to[leaf] / largest if leaf in response_to else 0.0 for leaf in unknowns])


def _independent(residuals: Sequence[Expr], unknowns: Sequence[Expr], steady_value: LeafValues) -> list[Expr]:
    """The first unknowns that the residuals determine, one for each."""
    jacobian = np.array([scaled_gradient(residual, unknowns, steady_value) for residual in residuals])
    chosen: list[int] = []
    for column in range(len(unknowns)):
        trial = [*chosen, column]
        if len(chosen) == len(residuals):
            break
        if np.linalg.matrix_rank(jacobian[:, trial], _NEGLIGIBLE) == len(trial):
            chosen = trial
    if len(chosen) < len(residuals):
        raise SingularError
    return [unknowns[column] for column in chosen]
