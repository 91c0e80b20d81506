"""The grid of value iteration, and what is known on it."""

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

STOCK_WIDTH = 6


@dataclass(frozen=True)
class Grid:
    """Evenly spaced nodes on each axis. A row is a node of the first stock; a column, an exogenous point."""

    axes: tuple[Axis, ...]
    counts: tuple[int, ...]
    stocks: int  # how many of the axes, from the first, are endogenous

    @classmethod
    def on(cls, planner: Planner, box: Box, counts: tuple[int, ...]) -> Grid:
        return cls(tuple(box[row] for row in planner.rows), counts, len(planner.stocks))

    @property
    def rows(self) -> int:
        return self.counts[0]

    @property
    def depth(self) -> int:
        """The nodes of the second stock."""
        return math.prod(self.counts[1 : self.stocks])

    @property
    def columns(self) -> int:
        return math.prod(self.counts[self.stocks :])

    @property
    def size(self) -> int:
        return math.prod(self.counts)

    @property
    def stocks_in_logs(self) -> tuple[bool, ...]:
        return tuple(axis.is_log for axis in self.axes[: self.stocks])

    @cached_property
    def widths(self) -> list[int]:
        """Stencils are wider along exogenous states, whose few nodes must follow an exponential."""
        exogenous = len(self.axes) - self.stocks
        return [STOCK_WIDTH] * self.stocks + [{1: 14, 2: 8}.get(exogenous, 6)] * exogenous

    def with_stock_counts(self, counts: list[int]) -> Grid:
        return replace(self, counts=(*counts, *self.counts[self.stocks :]))

    def points(self, first_axis: int = 0) -> Floats:
        """The (axes, points) of every node of the axes from `first_axis` on, in C order."""
        nodes = [
            axis.nodes(n) for axis, n in zip(self.axes[first_axis:], self.counts[first_axis:], strict=True)
        ]
        count = math.prod(self.counts[first_axis:])
        return np.array(np.meshgrid(*nodes, indexing="ij")).reshape(len(nodes), count)

    def stock_points_nearest(self, coarse: Grid) -> Ints:
        """For each node of a coarser grid's stocks, the nearest of this grid's, by its place in C order."""
        own, other = self.counts[: self.stocks], coarse.counts[: self.stocks]
        nodes = [np.rint(np.linspace(0, a - 1, b)).astype(np.int64) for a, b in zip(own, other, strict=True)]
        return np.ravel_multi_index(np.meshgrid(*nodes, indexing="ij"), own).ravel()

    def positions(self, levels: Floats, first_axis: int = 0) -> Floats:
        """Levels (axes, points) in units of the spacing."""
        parts = zip(self.axes[first_axis:], self.counts[first_axis:], levels, strict=True)
        return np.array([axis.share(row) * (count - 1) for axis, count, row in parts]).reshape(levels.shape)

    def interpolate(self, table: Floats, levels: Floats) -> Floats:
        """The (functions, points) of a (*counts, functions) table, at (axes, points)."""
        return interpolate(table, self.positions(levels), self.widths)


@dataclass(frozen=True, eq=False)
class Plan:
    grid: Grid
    value: Floats  # (*counts, 1)
    decisions: Floats  # (*counts, decisions)
