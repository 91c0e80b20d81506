"""A block of consecutive rows of the grid, which stays on its worker for a whole level of the multigrid."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from hpcdsge.methods.vfi import sweeps
from hpcdsge.methods.vfi.expectation import Expectation
from hpcdsge.methods.vfi.formulation import planner_of
from hpcdsge.methods.vfi.grid import STENCIL_WIDTH, Grid
from hpcdsge.methods.vfi.maximiser import feasibility_kernels, search_kernels
from hpcdsge.methods.vfi.options import Options
from hpcdsge.methods.vfi.problem import Planner
from hpcdsge.methods.vfi.spline import GHOSTS, fit, row_length
from hpcdsge.methods.vfi.sweeps import OUT_OF_WINDOW, Points, Spline
from hpcdsge.methods.vfi.windows import Reach, Window, ranges_in
from hpcdsge.model.model import Model
from hpcdsge.numerics import Floats, Ints
from hpcdsge.numerics.lagrange import weight_matrix
from hpcdsge.parallel import mapped

_POINTS_AT_ONCE = 1 << 16
_SAMPLED_ROWS = 32
NO_SPLINE = Spline(np.empty((0, 0)), np.empty(0, np.int64), 0, 0, 0)


@dataclass(frozen=True, eq=False)
class Level:
    """What all blocks of one grid share."""

    model: Model
    options: Options
    grid: Grid
    expectation: Expectation
    coarse: Spline  # the coarsest grid's whole spline; NO_SPLINE on that grid itself

    @property
    def planner(self) -> Planner:
        """Rebuilt in each process, since compiled kernels cannot be sent to another."""
        return planner_of(self.model, self.options.reward, self.options.discount)


class CoarseRows(NamedTuple):
    """The rows from `first` of a table on a coarser grid of `counts`, as many as one block needs."""

    counts: tuple[int, ...]
    first: int
    table: Floats


class Change(NamedTuple):
    """The largest change that one step made in a block's values."""

    relative: float
    absolute: float
    samples: Floats  # (nodes, columns): the changes at those of the sampled nodes that the block holds


def whole_spline(grid: Grid, value: Floats, expectation: Expectation) -> Spline:
    """The spline of W = β E V over all the rows of a grid."""
    width, length = grid.rows + 2 * GHOSTS, row_length(grid.depth)
    windows, scratch = np.zeros((grid.columns, width * length)), np.zeros((width + 1) * length)
    expected = expectation.matrix @ value.reshape(-1, grid.columns).T
    windows[:, GHOSTS * grid.depth : (GHOSTS + grid.rows) * grid.depth] = expected
    for window in windows:
        fit(window, -GHOSTS, width, grid.rows, grid.depth, scratch)
    return Spline(windows, np.full(grid.columns, -GHOSTS), width, grid.rows, grid.depth)


class GridBlock:
    """The values and decisions at the grid's rows from `first` up to `last`.

    For each column it keeps a window of the spline of W = β E V: the rows to which its decisions lead. Rows
    that other blocks own arrive through `give` and `take`.
    """

    def __init__(self, level: Level, first: int, last: int, value: CoarseRows, decisions: CoarseRows) -> None:
        grid, planner, matrix = level.grid, level.planner, level.expectation.matrix
        self.level, self.first, self.last = level, first, last
        self.maximiser, self.feasibility = search_kernels(grid, planner), feasibility_kernels(grid, planner)
        self.value_scale = planner.value_scale
        self.steady = planner.steady_value(planner.decisions)
        self.matrix = matrix.indptr.astype(np.int64), matrix.indices.astype(np.int64), matrix.data.copy()
        self.spline, self.reach = NO_SPLINE, Reach(grid.rows, last - first)

        nodes = [grid.axes[0].level(np.arange(first, last) / (grid.rows - 1))]
        nodes += [axis.nodes(grid.depth) for axis in grid.axes[1 : grid.endogenous]]
        endogenous = np.array(np.meshgrid(*nodes, indexing="ij")).reshape(grid.endogenous, -1)
        columns, count = grid.columns, endogenous.shape[1]
        shapes = [(len(self.steady), count), (grid.endogenous, count), (count,), (count,)]
        arrays = (np.zeros((columns, *shape)) for shape in shapes)
        self.points = Points(endogenous, grid.points(grid.endogenous), *arrays)
        self.add_to_values(value)
        self._add(decisions, self.points.decisions)
        self.needed: Ints | None = self._likely_cells()  # the cells that the windows must be widened to hold

    def add_to_values(self, source: CoarseRows) -> None:
        self._add(source, self.points.values)

    def _add(self, source: CoarseRows, target: Floats) -> None:
        """Interpolate a coarser grid's table at this block's nodes, and add it to `target`."""
        grid, coarse = self.level.grid, source.counts[: self.level.grid.endogenous]
        depth, step = math.prod(coarse[1:]), max(_POINTS_AT_ONCE // (grid.depth * grid.columns), 1)
        for first in range(self.first, self.last, step):
            last = min(first + step, self.last)
            nodes = np.indices((last - first, grid.depth)).reshape(2, -1) + np.array([[first], [0]])
            positions = [
                row * (old - 1) / (new - 1) for row, old, new in zip(nodes, coarse, grid.counts, strict=False)
            ]
            weights = weight_matrix(np.array(positions), coarse, [STENCIL_WIDTH] * grid.endogenous)
            weights = weights[:, source.first * depth : (source.first + len(source.table)) * depth]
            part = target[..., self._span(first, last)]
            part += (weights @ source.table.reshape(weights.shape[1], -1)).T.reshape(part.shape)
            if source.table.nbytes > mapped.PIECE_BYTES:
                mapped.drop_pages()

    def _span(self, first: int, last: int) -> slice:
        """Where some of the grid's rows are among this block's points."""
        depth = self.level.grid.depth
        return slice((first - self.first) * depth, (last - self.first) * depth)

    def _likely_cells(self) -> Ints:
        """The (2, columns) first and last cells to which a sample of the starting decisions leads."""
        points, grid = self.points, self.level.grid
        rows = np.unique(np.linspace(0, self.last - self.first - 1, _SAMPLED_ROWS, dtype=int))
        picks = (rows[:, None] * grid.depth + np.unique(np.linspace(0, grid.depth - 1, 5, dtype=int))).ravel()
        inputs = [
            np.tile(points.endogenous[:, picks], grid.columns),
            np.repeat(points.exogenous, len(picks), axis=1),
            points.decisions[:, :, picks].transpose(1, 0, 2).reshape(len(self.steady), -1),
        ]
        reached = self.maximiser.successor(np.concatenate(inputs))[0].reshape(grid.columns, -1)
        cells = np.clip(np.nan_to_num(reached, nan=self.first), 0, grid.rows - 2).astype(np.int64)
        return np.array([cells.min(axis=1), cells.max(axis=1)])

    def open_windows(self) -> Window:
        if self.needed is not None:
            grid, (starts, width), self.needed = self.level.grid, self.reach.widened(self.needed), None
            self.spline, length = NO_SPLINE, row_length(grid.depth)  # frees the old windows first
            self.spline = Spline(
                np.zeros((grid.columns, width * length)), starts, width, grid.rows, grid.depth
            )
            self.scratch = np.zeros((width + 1) * length)
        return self.spline.starts, self.spline.width

    def give(self, key: bytes) -> Floats:
        """The expected value in some ranges of this block's rows, one column after another."""
        firsts, lasts = (ranges_in(key) - self.first) * self.level.grid.depth
        ends = np.cumsum(lasts - firsts)
        out = np.empty(ends[-1])
        sweeps.expect(self.points.values, self.matrix, firsts, lasts, out, ends - (lasts - firsts))
        return out

    def take(self, key: bytes, expected: Floats) -> None:
        """Write into the windows what another block's `give` returned for these ranges."""
        firsts, lasts = (ranges_in(key) - self.spline.starts) * self.level.grid.depth
        parts = np.split(expected, np.cumsum(lasts - firsts)[:-1])
        for window, first, part in zip(self.spline.windows, firsts, parts, strict=True):
            window[first : first + len(part)] = part

    def _fit(self) -> None:
        """Add this block's own rows to those taken, and make the windows a spline."""
        windows, starts, width, _, depth = self.spline
        firsts, lasts = np.clip([starts, starts + width], self.first, self.last)
        offsets = np.arange(len(starts)) * windows.shape[1] + (firsts - starts) * depth
        own = (firsts - self.first) * depth, (lasts - self.first) * depth
        sweeps.expect(self.points.values, self.matrix, *own, windows.reshape(-1), offsets)
        sweeps.fit_all(self.spline, self.scratch)

    def improve(self, is_search: bool, is_retry: bool) -> bool:
        """Search for each node's best decisions or, unless `is_search`, make the present ones feasible.

        Returns whether the windows were wide enough. If they were not, `open_windows` will widen them.
        """
        self._fit()
        successor, step = self.maximiser if is_search else self.feasibility
        pointers = successor.address, successor.constants, step.address, step.constants
        points, spline, coarse = self.points, self.spline, self.level.coarse
        cells = np.empty((2, len(points.rewards)), np.int64)
        for column, rewards in enumerate(points.rewards):
            if not is_retry:
                rewards.fill(OUT_OF_WINDOW)
            cells[:, column] = sweeps.maximise(points, spline, coarse, column, pointers, self.steady)
        lowest, end = spline.starts + GHOSTS, spline.starts + spline.width - GHOSTS - 1
        self.needed = cells if ((cells[0] < lowest) | (cells[1] >= end)).any() else None
        return self.needed is None

    def restart_unsolved(self) -> tuple[int, Floats | None]:
        """How many points found no maximum, and the states of one. They restart from a solved neighbour."""
        points, count, example = self.points, 0, None
        for column, rewards in enumerate(points.rewards):
            if (is_unsolved := np.isnan(rewards)).any():
                count += int(is_unsolved.sum())
                example = np.r_[points.endogenous[:, is_unsolved.argmax()], points.exogenous[:, column]]
                mask = is_unsolved.reshape(-1, self.level.grid.depth)
                nearest = ndimage.distance_transform_edt(mask, return_distances=False, return_indices=True)
                neighbours = np.ravel_multi_index(nearest, mask.shape, "clip").ravel()
                points.decisions[column] = points.decisions[column][:, neighbours]
                rewards[is_unsolved] = OUT_OF_WINDOW
        return count, example

    def evaluate(self, lift: float, is_fitted: bool, sampled: Ints) -> Change:
        """One step V ← r + W(k'), after adding `lift` times the expectation's eigenvector to V."""
        if not is_fitted:
            self._fit()
        expectation, values = self.level.expectation, self.points.values
        sampled = sampled - self.first * self.level.grid.depth
        sampled, lifts = sampled[(sampled >= 0) & (sampled < values.shape[1])], lift * expectation.eigenvector
        before = values.T[sampled] + lifts
        relative, absolute = sweeps.evaluate(
            self.points, self.spline, lifts, expectation.matrix @ lifts, self.value_scale
        )
        return Change(relative, absolute, values.T[sampled] - before)

    def finish(self, value_offset: float) -> None:
        """Add back the value of the reward's constant, and free the working arrays for the result."""
        if value_offset:
            self.points.values[:] += value_offset
        self.spline = NO_SPLINE
        self.points = self.points._replace(positions=np.empty(0), rewards=np.empty(0))

    def node_rows(self, first: int, last: int, out: Floats) -> None:
        out[:] = self.level.grid.axes[0].nodes(self.level.grid.rows, first, last)

    def value_rows(self, first: int, last: int, out: Floats) -> None:
        table = self.points.values[:, self._span(first, last)].T
        out.reshape(table.shape)[:] = table

    def decision_rows(self, first: int, last: int, out: Floats) -> None:
        decisions = self.points.decisions
        table = decisions.reshape(-1, decisions.shape[2])[:, self._span(first, last)].T
        out.reshape(table.shape)[:] = table
