"""The functions that a tensor grid can represent."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hpcdsge.methods.bounds.box import Box
from hpcdsge.numerics import Floats, Ints
from hpcdsge.numerics.basis import Basis
from hpcdsge.numerics.stencils import Stencils

_SKELETON = 4  # nodes that every axis keeps until all are down to them


class Points(NamedTuple):
    """Where residuals are taken, and the basis functions that matter there."""

    states: Floats  # (axes, points)
    nodes: Ints  # (points, width)
    trials: Floats  # the functions' values
    tests: Floats  # the point's weights in their equations

    def among(self, rows: slice) -> Points:
        return Points(self.states[:, rows].copy(), self.nodes[rows], self.trials[rows], self.tests[rows])


@dataclass(frozen=True, eq=False)
class Space:
    """A table has the shape (*counts, functions)."""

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
        """The (axes, nodes) of states."""
        return np.array([levels.ravel() for levels in np.meshgrid(*self.grid, indexing="ij")])

    def points(self, chosen: range) -> Points:
        """Some of the points, which are numbered in C order."""
        count, rest = len(chosen), np.arange(chosen.start, chosen.stop)
        states, nodes = np.empty((len(self.box), count)), np.zeros((count, 1), np.int64)
        trials = tests = np.ones((count, 1))
        later = self.point_count
        for row, (axis, basis) in enumerate(zip(self.box, self.bases, strict=True)):
            later //= len(basis.points)
            own, rest = np.divmod(rest, later)
            columns, values = basis.at_points()
            weights = values * basis.weights[:, None] / volumes(basis)[columns]
            states[row] = axis.level(basis.points)[own]
            nodes = (nodes[:, :, None] * basis.count + columns[own, None]).reshape(count, -1)
            trials = (trials[:, :, None] * values[own, None]).reshape(count, -1)
            tests = (tests[:, :, None] * weights[own, None]).reshape(count, -1)
        return Points(states, nodes, trials, tests)

    def stencils(self, states: Floats) -> tuple[Stencils, Floats]:
        """At (axes, points), with the weights' slopes in each axis's own level."""
        found = [
            basis.stencils(axis.share(levels))
            for axis, basis, levels in zip(self.box, self.bases, states, strict=True)
        ]
        shape = (*states.shape, max((columns.shape[1] for columns, _, _ in found), default=1))
        columns, weights, slopes = np.zeros(shape, np.int64), np.zeros(shape), np.zeros(shape)
        for row, (axis, (own, values, rises)) in enumerate(zip(self.box, found, strict=True)):
            width = own.shape[1]
            columns[row, :, :width], weights[row, :, :width] = own, values
            columns[row, :, width:] = own[:, -1:]
            slopes[row, :, :width] = rises * axis.derivative(states[row])[:, None]
        return Stencils(np.array(self.counts, np.int64), columns, weights), slopes

    def table_from(self, other: Space, table: Floats) -> Floats:
        """Another space's functions, at these nodes."""
        matrices = [
            basis.matrix(axis.share(levels))
            for axis, basis, levels in zip(other.box, other.bases, self.grid, strict=True)
        ]
        return along([matrix.dot for matrix in matrices], table)

    def coarser(self, is_small: Callable[[tuple[int, ...]], bool], handicaps: Sequence[float]) -> Space:
        """The first whose counts are small, as the axis that is longest with its handicap gives way."""
        bases, free = list(self.bases), list(range(len(self.bases)))
        while free and not is_small(tuple(basis.count for basis in bases)):
            row = max(free, key=lambda row: (bases[row].count - _SKELETON) * handicaps[row])
            before, bases[row] = bases[row].count, self.bases[row].coarser(int(0.85 * bases[row].count))
            if bases[row].count == before:
                free.remove(row)
        return Space(self.box, tuple(bases))


def volumes(basis: Basis) -> Floats:
    """The integral of each basis function."""
    columns, values = basis.at_points()
    return np.bincount(columns.ravel(), (values * basis.weights[:, None]).ravel()).astype(float)


def along(maps: Sequence[Callable[[Floats], Floats]], table: Floats) -> Floats:
    """Apply to each axis of a table a linear map, which takes and gives (nodes, anything)."""
    for axis, linear in enumerate(maps):
        moved = table.swapaxes(0, axis)
        mapped = linear(moved.reshape(len(moved), -1))
        table = mapped.reshape(len(mapped), *moved.shape[1:]).swapaxes(0, axis)
    return np.ascontiguousarray(table)
