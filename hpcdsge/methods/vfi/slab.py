"""A run of the grid's rows, which stays on its worker for a whole level of the multigrid."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from hpcdsge.methods.vfi import sweeps
from hpcdsge.methods.vfi.expectation import Expectation
from hpcdsge.methods.vfi.formulation import planner_of
from hpcdsge.methods.vfi.grid import STOCK_WIDTH, Grid
from hpcdsge.methods.vfi.maximiser import maximiser_on, settler_on
from hpcdsge.methods.vfi.options import Options
from hpcdsge.methods.vfi.problem import Planner
from hpcdsge.methods.vfi.spline import GHOSTS, fit, row_length
from hpcdsge.methods.vfi.sweeps import OUT_OF_WINDOW, Points, Spline
from hpcdsge.model.model import Model
from hpcdsge.numerics import Floats, Ints
from hpcdsge.numerics.lagrange import weight_matrix

_POINTS_AT_ONCE = 1 << 16
_SAMPLED_ROWS = 32
NO_TAIL = Spline(np.empty((0, 0)), np.empty(0, np.int64), 0, 0, 0)


@dataclass(frozen=True, eq=False)
class Level:
    """What all slabs of one grid share."""

    model: Model
    options: Options
    grid: Grid
    expectation: Expectation
    tail: Spline  # the coarsest grid's whole spline; NO_TAIL on that grid itself

    @property
    def planner(self) -> Planner:
        """Built where it is used, since kernels do not travel."""
        return planner_of(self.model, self.options.reward, self.options.discount)


class Seed(NamedTuple):
    """The rows from `first` of a table on a coarser grid of `counts`, as many as one slab needs."""

    counts: tuple[int, ...]
    first: int
    table: Floats


class Change(NamedTuple):
    relative: float
    absolute: float
    samples: Floats  # the (points, columns) of changes at the points asked for that the slab holds


def whole_spline(grid: Grid, value: Floats, expectation: Expectation) -> Spline:
    width, length = grid.rows + 2 * GHOSTS, row_length(grid.depth)
    windows, scratch = np.zeros((grid.columns, width * length)), np.zeros((width + 1) * length)
    expected = expectation.matrix @ value.reshape(-1, grid.columns).T
    windows[:, GHOSTS * grid.depth : (GHOSTS + grid.rows) * grid.depth] = expected
    for window in windows:
        fit(window, -GHOSTS, width, grid.rows, grid.depth, scratch)
    return Spline(windows, np.full(grid.columns, -GHOSTS), width, grid.rows, grid.depth)


class Slab:
    def __init__(self, level: Level, first: int, last: int, value: Seed, decisions: Seed) -> None:
        grid, planner, matrix = level.grid, level.planner, level.expectation.matrix
        self.level, self.first, self.last = level, first, last
        self.maximiser, self.settler = maximiser_on(grid, planner), settler_on(grid, planner)
        self.floor = planner.typical_gain
        self.rest = planner.steady_value(planner.decisions)
        self.matrix = matrix.indptr.astype(np.int64), matrix.indices.astype(np.int64), matrix.data.copy()
        self.spline = NO_TAIL

        nodes = [grid.axes[0].level(np.arange(first, last) / (grid.rows - 1))]
        nodes += [axis.nodes(grid.depth) for axis in grid.axes[1 : grid.stocks]]
        stocks = np.array(np.meshgrid(*nodes, indexing="ij")).reshape(grid.stocks, -1)
        columns, count = grid.columns, stocks.shape[1]
        shapes = [(len(self.rest), count), (grid.stocks, count), (count,), (count,)]
        self.points = Points(stocks, grid.points(grid.stocks), *(np.zeros((columns, *s)) for s in shapes))
        self.add_to_values(value)
        self._add(decisions, self.points.decisions)

    def add_to_values(self, seed: Seed) -> None:
        self._add(seed, self.points.values)

    def _add(self, seed: Seed, target: Floats) -> None:
        grid, coarse = self.level.grid, seed.counts[: self.level.grid.stocks]
        step = max(_POINTS_AT_ONCE // (grid.depth * grid.columns), 1)
        for first in range(self.first, self.last, step):
            last = min(first + step, self.last)
            nodes = np.indices((last - first, grid.depth)).reshape(2, -1) + np.array([[first], [0]])
            positions = [
                row * (old - 1) / (new - 1) for row, old, new in zip(nodes, coarse, grid.counts, strict=False)
            ]
            weights = weight_matrix(np.array(positions), coarse, [STOCK_WIDTH] * grid.stocks)
            coarse_depth = weights.shape[1] // coarse[0]
            weights = weights[:, seed.first * coarse_depth : (seed.first + len(seed.table)) * coarse_depth]
            part = target[..., self._span(first, last)]
            part += (weights @ seed.table.reshape(weights.shape[1], -1)).T.reshape(part.shape)

    def _span(self, first: int, last: int) -> slice:
        """Where some of the grid's rows are among this slab's points."""
        depth = self.level.grid.depth
        return slice((first - self.first) * depth, (last - self.first) * depth)

    def likely_cells(self) -> Ints:
        """The (2, columns) first and last cells to which a sample of the starting decisions leads."""
        points, grid = self.points, self.level.grid
        rows = np.unique(np.linspace(0, self.last - self.first - 1, _SAMPLED_ROWS, dtype=int))
        picks = (rows[:, None] * grid.depth + np.unique(np.linspace(0, grid.depth - 1, 5, dtype=int))).ravel()
        inputs = [
            np.tile(points.stocks[:, picks], grid.columns),
            np.repeat(points.exogenous, len(picks), axis=1),
            points.decisions[:, :, picks].transpose(1, 0, 2).reshape(len(self.rest), -1),
        ]
        reached = self.maximiser.successor(np.concatenate(inputs))[0].reshape(grid.columns, -1)
        cells = np.clip(np.nan_to_num(reached, nan=self.first), 0, grid.rows - 2).astype(np.int64)
        return np.array([cells.min(axis=1), cells.max(axis=1)])

    def open_windows(self, by_first_row: dict[int, tuple[Ints, int]]) -> None:
        grid, (starts, width) = self.level.grid, by_first_row[self.first]
        self.spline, length = NO_TAIL, row_length(grid.depth)  # frees the old windows first
        self.spline = Spline(np.zeros((grid.columns, width * length)), starts, width, grid.rows, grid.depth)
        self.scratch = np.zeros((width + 1) * length)

    def give(self, ranges: Ints) -> Floats:
        """The expected value in the (2, columns) ranges of this slab's rows, one column after another."""
        firsts, lasts = (ranges - self.first) * self.level.grid.depth
        ends = np.cumsum(lasts - firsts)
        out = np.empty(ends[-1])
        sweeps.expect(self.points.values, self.matrix, firsts, lasts, out, ends - (lasts - firsts))
        return out

    def take(self, ranges: Ints, expected: Floats) -> None:
        firsts, lasts = (ranges - self.spline.starts) * self.level.grid.depth
        parts = np.split(expected, np.cumsum(lasts - firsts)[:-1])
        for window, first, part in zip(self.spline.windows, firsts, parts, strict=True):
            window[first : first + len(part)] = part

    def _fit(self) -> None:
        """Add this slab's own rows to those taken, and make the windows a spline."""
        windows, starts, width, _, depth = self.spline
        firsts, lasts = np.clip([starts, starts + width], self.first, self.last)
        offsets = np.arange(len(starts)) * windows.shape[1] + (firsts - starts) * depth
        own = (firsts - self.first) * depth, (lasts - self.first) * depth
        sweeps.expect(self.points.values, self.matrix, *own, windows.reshape(-1), offsets)
        sweeps.fit_all(self.spline, self.scratch)

    def improve(self, is_search: bool, is_retry: bool) -> Ints | None:
        """Search for each point's best decisions, or settle on the present ones within their limits.

        If the windows were too narrow, gives the cells that were needed.
        """
        self._fit()
        successor, step = self.maximiser if is_search else self.settler
        pointers = successor.address, successor.constants, step.address, step.constants
        points, spline = self.points, self.spline
        cells = np.empty((2, len(points.rewards)), np.int64)
        for column, rewards in enumerate(points.rewards):
            if not is_retry:
                rewards.fill(OUT_OF_WINDOW)
            cells[:, column] = sweeps.maximise(points, spline, self.level.tail, column, pointers, self.rest)
        lowest, end = spline.starts + GHOSTS, spline.starts + spline.width - GHOSTS - 1
        return cells if ((cells[0] < lowest) | (cells[1] >= end)).any() else None

    def restart_unsolved(self) -> tuple[int, Floats | None]:
        """How many points found no maximum, and the states of one. They restart from a solved neighbour."""
        points, count, example = self.points, 0, None
        for column, rewards in enumerate(points.rewards):
            if (is_unsolved := np.isnan(rewards)).any():
                count += int(is_unsolved.sum())
                example = np.r_[points.stocks[:, is_unsolved.argmax()], points.exogenous[:, column]]
                mask = is_unsolved.reshape(-1, self.level.grid.depth)
                nearest = ndimage.distance_transform_edt(mask, return_distances=False, return_indices=True)
                neighbours = np.ravel_multi_index(nearest, mask.shape, "clip").ravel()
                points.decisions[column] = points.decisions[column][:, neighbours]
                rewards[is_unsolved] = OUT_OF_WINDOW
        return count, example

    def evaluate(self, lift: float, is_fitted: bool, sampled: Ints) -> Change:
        """One step of the present policy, from the values plus `lift` times the slowest shape."""
        if not is_fitted:
            self._fit()
        expectation, values = self.level.expectation, self.points.values
        sampled = sampled - self.first * self.level.grid.depth
        sampled, lifts = sampled[(sampled >= 0) & (sampled < values.shape[1])], lift * expectation.slowest
        before = values.T[sampled] + lifts
        relative, absolute = sweeps.evaluate(
            self.points, self.spline, lifts, expectation.matrix @ lifts, self.floor
        )
        return Change(relative, absolute, values.T[sampled] - before)

    def finish(self, value_offset: float) -> None:
        """Make room for the result."""
        if value_offset:
            self.points.values[:] += value_offset
        self.spline = NO_TAIL
        self.points = self.points._replace(positions=np.empty(0), rewards=np.empty(0))

    def value_rows(self, first: int, last: int, out: Floats) -> None:
        self._transpose(self.points.values[:, self._span(first, last)], out)

    def decision_rows(self, first: int, last: int, out: Floats) -> None:
        decisions = self.points.decisions
        self._transpose(decisions.reshape(-1, decisions.shape[2])[:, self._span(first, last)], out)

    @staticmethod
    def _transpose(table: Floats, out: Floats) -> None:
        out.reshape(table.shape[::-1])[:] = table.T
