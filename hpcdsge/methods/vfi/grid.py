"""The tensor grid of value iteration, and the value and decisions on it."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hpcdsge.methods.bounds.box import Box
from hpcdsge.methods.vfi.problem import Planner
from hpcdsge.numerics import Floats, Ints
from hpcdsge.numerics.axis import Axis
from hpcdsge.numerics.lagrange import interpolate

STENCIL_WIDTH = 6


@dataclass(frozen=True)
class Grid:
    """Evenly spaced nodes on each axis, with the endogenous states first.

    Arrays over the grid are treated as (rows, depth, columns). A row is a node of the first endogenous state,
    `depth` counts the nodes of the second, and a column is a node of all the exogenous states together.
    """

    axes: tuple[Axis, ...]
    counts: tuple[int, ...]
    endogenous: int  # how many of the axes, from the first, are endogenous

    @classmethod
    def on(cls, planner: Planner, box: Box, counts: tuple[int, ...]) -> Grid:
        return cls(tuple(box[row] for row in planner.rows), counts, len(planner.endogenous))

    @property
    def rows(self) -> int:
        return self.counts[0]

    @property
    def depth(self) -> int:
        """The number of nodes of the second endogenous state, or 1 if there is none."""
        return math.prod(self.counts[1 : self.endogenous])

    @property
    def columns(self) -> int:
        return math.prod(self.counts[self.endogenous :])

    @property
    def size(self) -> int:
        return math.prod(self.counts)

    @cached_property
    def widths(self) -> list[int]:
        """The interpolation stencil of each axis: wide where a few exogenous nodes follow an exponential."""
        exogenous = len(self.axes) - self.endogenous
        return [STENCIL_WIDTH] * self.endogenous + [{1: 14, 2: 8}.get(exogenous, 6)] * exogenous

    def with_endogenous_counts(self, counts: list[int]) -> Grid:
        """The grid that takes its endogenous axes' nodes from `counts`, and keeps its exogenous ones."""
        return replace(self, counts=(*counts[: self.endogenous], *self.counts[self.endogenous :]))

    def points(self, first_axis: int = 0) -> Floats:
        """The (axes, points) of every node of the axes from `first_axis` on, in C order."""
        axes, counts = self.axes[first_axis:], self.counts[first_axis:]
        nodes = np.meshgrid(*map(Axis.nodes, axes, counts), indexing="ij")
        return np.array(nodes).reshape(len(axes), math.prod(counts))

    def nearest_nodes(self, coarse: Grid) -> Ints:
        """For each endogenous node of a coarser grid, the flat index of the nearest one of this grid."""
        own, other = self.counts[: self.endogenous], coarse.counts[: self.endogenous]
        nodes = [np.rint(np.linspace(0, a - 1, b)).astype(np.int64) for a, b in zip(own, other, strict=True)]
        return np.ravel_multi_index(np.meshgrid(*nodes, indexing="ij"), own).ravel()

    def positions(self, levels: Floats, first_axis: int = 0) -> Floats:
        """Levels (axes, points) as fractional node numbers: 2.5 is halfway from node 2 to node 3."""
        parts = zip(self.axes[first_axis:], self.counts[first_axis:], levels, strict=True)
        return np.array([axis.share(row) * (count - 1) for axis, count, row in parts]).reshape(levels.shape)

    def interpolate(self, table: Floats, levels: Floats) -> Floats:
        """The (functions, points) of a (*counts, functions) table, at (axes, points)."""
        return interpolate(table, self.positions(levels), self.widths)


@dataclass(frozen=True, eq=False)
class Plan:
    """The value function and the planner's decisions, at the nodes of a grid."""

    grid: Grid
    value: Floats  # (*counts, 1)
    decisions: Floats  # (*counts, decisions)
    nodes: Floats | None = None  # of the first axis, if they are so many that they too are a large array
