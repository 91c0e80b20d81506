"""Series whose terms are products of given factors, each term an earlier one times one more factor."""

from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np
from llvmlite import ir
from numba import njit, types, uint64
from numba.extending import intrinsic

from hpcdsge.numerics import Floats, Ints

# The points taken at a time. Every matrix product has so many columns, so that none rounds differently.
_WIDTH = 32


class Products(NamedTuple):
    """Term 0 is 1, and term t is term `parent[t]` times the factor `last[t]`."""

    parent: Ints
    last: Ints

    @classmethod
    def of(cls, terms: Sequence[tuple[int, ...]]) -> Self:
        """From each term's factors. Each must come after the term that lacks its last factor."""
        number = {term: position for position, term in enumerate(terms)}
        parents, lasts = [number[term[:-1]] for term in terms], [term[-1] if term else 0 for term in terms]
        return cls(np.array(parents, np.int64), np.array(lasts, np.int64))

    @property
    def size(self) -> int:
        return len(self.parent)

    def first(self, count: int) -> "Products":
        return Products(self.parent[:count], self.last[:count])

    def series(self, coefficients: Floats, factors: Floats) -> Floats:
        """The (outputs, points) for contiguous (outputs, terms) and (factors, points)."""
        return _series(self.parent, self.last, coefficients, factors)

    def means(self, factors: Floats, weights: Floats) -> Floats:
        """Each term's weighted sum (terms, points) over the nodes, from (factors, nodes × points)."""
        return _means(self.parent, self.last, factors, weights)


@njit(cache=True, nogil=True)
def _fill(parent: Ints, last: Ints, factors: Floats, first: int, count: int, rows: Floats) -> None:
    """Fill the (terms, then factors) × points of a flat array."""
    size = len(parent)
    for factor in range(len(factors)):
        for p in range(count):
            rows[uint64((size + factor) * _WIDTH + p)] = factors[factor, uint64(first + p)]
    rows[:_WIDTH] = 1.0
    for t in range(1, size):
        _multiply(rows, t * _WIDTH, parent[t] * _WIDTH, (size + last[t]) * _WIDTH)


@intrinsic
def _multiply(_: Any, rows: Any, target: Any, a: Any, b: Any) -> Any:
    """One vector instruction, where a loop would first have to check whether its arrays overlap."""

    def generate(context: Any, builder: ir.IRBuilder, signature: Any, args: Any) -> None:
        data = context.make_array(signature.args[0])(context, builder, args[0]).data
        vector = ir.VectorType(ir.DoubleType(), _WIDTH).as_pointer()
        product, *operands = (builder.bitcast(builder.gep(data, [place]), vector) for place in args[1:])
        builder.store(builder.fmul(*(builder.load(each, align=8) for each in operands)), product, align=8)

    return types.none(rows, types.int64, types.int64, types.int64), generate


@njit(cache=True, nogil=True)
def _series(parent: Ints, last: Ints, coefficients: Floats, factors: Floats) -> Floats:
    size, points = len(parent), factors.shape[1]
    result, rows = np.empty((len(coefficients), points)), np.zeros((size + len(factors)) * _WIDTH)
    terms, sums = rows[: size * _WIDTH].reshape(size, _WIDTH), np.empty((len(coefficients), _WIDTH))
    for first in range(0, points if len(coefficients) else 0, _WIDTH):
        count = min(_WIDTH, points - first)
        _fill(parent, last, factors, first, count, rows)
        np.dot(coefficients, terms, sums)
        for row in range(len(result)):
            for p in range(count):
                result[row, uint64(first + p)] = sums[row, p]
    return result


@njit(cache=True, nogil=True)
def _means(parent: Ints, last: Ints, factors: Floats, weights: Floats) -> Floats:
    size, points = len(parent), factors.shape[1] // len(weights)
    result, rows = np.empty((size, points)), np.zeros((size + len(factors)) * _WIDTH)
    for first in range(0, points, _WIDTH):
        count, sums = min(_WIDTH, points - first), np.zeros(size * _WIDTH)
        for node, weight in enumerate(weights):
            _fill(parent, last, factors, node * points + first, count, rows)
            for i in range(len(sums)):
                sums[i] += weight * rows[i]
        for t in range(size):
            for p in range(count):
                result[t, uint64(first + p)] = sums[uint64(t * _WIDTH + p)]
    return result
