"""Taylor-mode automatic differentiation: the equations evaluated on truncated power series.

Only the first derivative of each elementary operation is taken symbolically.
"""

from collections.abc import Callable, Sequence
from functools import cache

import numpy as np

from hpcdsge.numerics import Floats
from hpcdsge.numerics.monomials import Monomials
from hpcdsge.numerics.taylor import chain_rule
from hpcdsge.symbolic.calculus import differentiate
from hpcdsge.symbolic.expression import ONE, ZERO, Expr, apply, substitute, symbol, walk
from hpcdsge.symbolic.scalar import ScalarTape


class SeriesGraph:
    """The nodes of some residuals that vary with `inputs`, laid out for `chain_rule` up to an order.

    A node's partial derivatives are nodes too, and are needed to one degree less. So the residuals' own
    nodes come first, then those of their partial derivatives, and so on.
    """

    def __init__(self, residuals: Sequence[Expr], inputs: Sequence[Expr], order: int) -> None:
        index = {leaf: i for i, leaf in enumerate(inputs)}
        terms: list[tuple[int, int, Expr]] = []
        self.inputs = len(inputs)
        self.terms_needed = {}  # by degree
        roots = list(residuals)
        for degree in range(order, 0, -1):
            done = len(terms)
            for node in walk(roots):
                if node not in index and (links := _links(node, index)):
                    index[node] = len(index)
                    terms.extend((index[node], index[arg], partial) for arg, partial in links)
            self.terms_needed[degree] = len(terms)
            roots = [partial for *_, partial in terms[done:]]
        self.nodes = len(index)
        self.terms = np.array([(y, x, index.get(p, -1)) for y, x, p in terms], np.int64).reshape(-1, 3)
        self.partials = ScalarTape([partial for *_, partial in terms])
        self.own_terms = self.terms[: self.terms_needed[order]]
        self.outputs = [index[residual] for residual in residuals]
        self.is_linear = bool((self.own_terms[:, 2] < 0).all())
        self.slots = self._shared_slots()

    def _shared_slots(self) -> np.ndarray:
        """A row of scratch space for each of the residuals' nodes, reused after the node's last use."""
        slots = np.zeros(self.nodes, np.int64)
        slots[: self.inputs] = range(self.inputs)
        terms = self.own_terms.tolist()
        last_use = {argument: t for t, (_, argument, _) in enumerate(terms)}
        last_use.update(dict.fromkeys(self.outputs, -1))
        free: list[int] = []
        count = self.inputs
        for t, (node, argument, _) in enumerate(terms):
            if t == 0 or terms[t - 1][0] != node:
                slots[node], count = (free.pop(), count) if free else (count, count + 1)
            if last_use[argument] == t:
                free.append(int(slots[argument]))
        return slots


class Series:
    """A SeriesGraph at one point, whose inputs become known one degree after another.

    Inputs are given as (first input, (monomials, inputs)) pieces. Missing inputs and monomials are zero.
    """

    def __init__(self, graph: SeriesGraph, value_of: Callable[[Expr], float], basis: Monomials) -> None:
        self._graph, self._basis = graph, basis
        point = {leaf: value_of(leaf) for leaf in graph.partials.leaves}
        self._partials = np.array(graph.partials(point), float)
        self._series = np.zeros((graph.nodes, basis.starts[-2]))

    def residuals(self, degree: int, *pieces: tuple[int, Floats]) -> Floats:
        """The (monomials, residuals) of one degree, all lower degrees being recorded."""
        graph = self._graph
        return self._run(degree, pieces, graph.own_terms, graph.slots)[graph.slots[graph.outputs]].T

    def record(self, degree: int, *pieces: tuple[int, Floats]) -> None:
        """Keep one degree of every node, given the inputs' final values."""
        graph = self._graph
        work = self._run(degree, pieces, graph.terms[: graph.terms_needed[degree]], np.arange(graph.nodes))
        self._series[:, self._basis.of_degree(degree)] = work

    def _run(
        self, degree: int, pieces: Sequence[tuple[int, Floats]], terms: np.ndarray, slots: np.ndarray
    ) -> Floats:
        basis = self._basis
        work = np.zeros((slots.max() + 1, basis.count(degree)))
        for first, values in pieces:
            work[first : first + values.shape[1], : len(values)] = values.T
        chain_rule(degree, terms, self._partials, self._series, work, slots, basis.starts, *basis.products)
        return work


def _links(node: Expr, varying: dict[Expr, int]) -> list[tuple[Expr, Expr]]:
    """The arguments through which a node varies, each with the partial derivative in it."""
    moving = [i for i, arg in enumerate(node.args) if arg in varying]
    if not moving:
        return []
    placeholders, formulas = _partials(node.op, len(node.args))
    partials = substitute([formulas[i] for i in moving], dict(zip(placeholders, node.args, strict=True)))
    return [
        (node.args[i], partial) for i, partial in zip(moving, partials, strict=True) if partial is not ZERO
    ]


@cache
def _partials(op: str, arity: int) -> tuple[list[Expr], list[Expr]]:
    args = [symbol(f"argument {i}") for i in range(arity)]
    formulas = [differentiate([apply(op, *args)], {arg: ONE})[0] for arg in args]
    if op == "pow":  # the derivatives of x^n end at a constant, even where x is zero and n is a parameter
        formulas[0] = apply("select", args[1], formulas[0], ZERO)
    return args, formulas
