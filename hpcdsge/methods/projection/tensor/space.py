"""The space of functions on a tensor grid: products of one basis function for each state."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hpcdsge.methods.bounds.box import Box
from hpcdsge.model.model import Model
from hpcdsge.numerics import Floats, Ints
from hpcdsge.numerics.axis import Axis
from hpcdsge.numerics.basis import Basis
from hpcdsge.numerics.stencils import Stencils

_FEWEST_NODES = 4  # that `coarser` leaves on every axis, until all axes are down to them


class QuadraturePoints(NamedTuple):
    """The points at which residuals are evaluated, and the basis functions that are not zero there.

    They are the Gauss–Legendre points of finite elements, or the collocation points of Chebyshev polynomials.
    """

    states: Floats  # (axes, points)
    nodes: Ints  # (points, width): the nodes i whose basis functions Ψᵢ are not zero at the point
    basis_values: Floats  # (points, width): Ψᵢ at the point
    galerkin_weights: (
        Floats  # (points, width): the point's quadrature weight times Ψᵢ, over the integral of Ψᵢ
    )

    def among(self, rows: slice) -> QuadraturePoints:
        states, nodes, values, weights = self
        return QuadraturePoints(states[:, rows].copy(), nodes[rows], values[rows], weights[rows])


@dataclass(frozen=True, eq=False)
class Space:
    """The functions v(s; θ) = Σᵢⱼ… θᵢⱼ… Ψᵢ(s₁) Ψⱼ(s₂) ⋯ on a box, with one basis for each state.

    Each basis function is 1 at its own node and 0 at the others, so the coefficients θ are the values at the
    nodes. An array of them is called a *table*, and has the shape (*counts, functions).
    """

    box: Box
    bases: tuple[Basis, ...]

    def __getitem__(self, axes: slice) -> Space:
        return Space(self.box[axes], self.bases[axes])

    @cached_property
    def counts(self) -> tuple[int, ...]:
        return tuple(basis.count for basis in self.bases)

    @property
    def size(self) -> int:
        return math.prod(self.counts)

    @property
    def point_count(self) -> int:
        return math.prod(len(basis.points) for basis in self.bases)

    @property
    def grid(self) -> list[Floats]:
        return [axis.level(basis.nodes) for axis, basis in zip(self.box, self.bases, strict=True)]

    def nodes(self) -> Floats:
        """The states at every node, as (axes, nodes)."""
        return np.array([levels.ravel() for levels in np.meshgrid(*self.grid, indexing="ij")])

    def quadrature_points(self, chosen: range) -> QuadraturePoints:
        """Some of the points, numbered in C order, with their basis values and Galerkin weights."""
        count, remainder = len(chosen), np.arange(chosen.start, chosen.stop)
        states, nodes = np.empty((len(self.box), count)), np.zeros((count, 1), np.int64)
        basis_values = galerkin_weights = np.ones((count, 1))
        stride = self.point_count
        for row, (axis, basis) in enumerate(zip(self.box, self.bases, strict=True)):
            stride //= len(basis.points)
            own, remainder = np.divmod(remainder, stride)
            columns, values = basis.at_points()
            weights = values * basis.weights[:, None] / basis_integrals(basis)[columns]
            states[row] = axis.level(basis.points)[own]
            nodes = (nodes[:, :, None] * basis.count + columns[own, None]).reshape(count, -1)
            basis_values = (basis_values[:, :, None] * values[own, None]).reshape(count, -1)
            galerkin_weights = (galerkin_weights[:, :, None] * weights[own, None]).reshape(count, -1)
        return QuadraturePoints(states, nodes, basis_values, galerkin_weights)

    def stencils(self, states: Floats) -> tuple[Stencils, Floats]:
        """Each axis's basis functions at (axes, points), and their derivatives in that state's level."""
        found = [
            basis.stencils(axis.share(levels))
            for axis, basis, levels in zip(self.box, self.bases, states, strict=True)
        ]
        shape = (*states.shape, max((columns.shape[1] for columns, _, _ in found), default=1))
        columns, weights, derivatives = np.zeros(shape, np.int64), np.zeros(shape), np.zeros(shape)
        for row, (axis, (own, values, in_share)) in enumerate(zip(self.box, found, strict=True)):
            width = own.shape[1]
            columns[row, :, :width], weights[row, :, :width] = own, values
            columns[row, :, width:] = own[:, -1:]
            derivatives[row, :, :width] = in_share * axis.derivative(states[row])[:, None]
        return Stencils(np.array(self.counts, np.int64), columns, weights), derivatives

    def table_from(self, other: Space, table: Floats) -> Floats:
        """Interpolate a table of another space at the nodes of this one."""
        matrices = [
            basis.matrix(axis.share(levels))
            for axis, basis, levels in zip(other.box, other.bases, self.grid, strict=True)
        ]
        return along([matrix.dot for matrix in matrices], table)

    def on_chains(self, model: Model) -> Space:
        """With each Markov chain's values as the nodes of its axis, so that nothing in it is approximated."""
        box, bases = list(self.box), list(self.bases)
        for row, chain in model.chain_states.items():
            box[row] = Axis(chain.levels[0], chain.levels[-1])
            bases[row] = bases[row].through(box[row].share(np.array(chain.levels)))
        return Space(tuple(box), tuple(bases))

    def coarser(self, is_small: Callable[[tuple[int, ...]], bool], priorities: Sequence[float]) -> Space:
        """Remove nodes until `is_small` accepts the counts, or no more can go.

        Each step thins the axis whose number of nodes, weighted by `priorities`, is the largest.
        """
        bases, free = list(self.bases), list(range(len(self.bases)))
        while free and not is_small(tuple(basis.count for basis in bases)):
            row = max(free, key=lambda row: (bases[row].count - _FEWEST_NODES) * priorities[row])
            before, bases[row] = bases[row].count, self.bases[row].coarser(int(0.85 * bases[row].count))
            if bases[row].count == before:
                free.remove(row)
        return Space(self.box, tuple(bases))


def basis_integrals(basis: Basis) -> Floats:
    """The integral of each basis function."""
    columns, values = basis.at_points()
    return np.bincount(columns.ravel(), (values * basis.weights[:, None]).ravel()).astype(float)


def along(maps: Sequence[Callable[[Floats], Floats]], table: Floats) -> Floats:
    """Apply one linear map along each axis of a table. Each map takes and gives (nodes, anything)."""
    for axis, linear in enumerate(maps):
        moved = table.swapaxes(0, axis)
        mapped = linear(moved.reshape(len(moved), -1))
        table = mapped.reshape(len(mapped), *moved.shape[1:]).swapaxes(0, axis)
    return np.ascontiguousarray(table)
