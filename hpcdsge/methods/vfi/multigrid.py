"""From a guess on the coarsest grid to the solution on the finest."""

import mmap
from dataclasses import dataclass, replace

import numpy as np

from hpcdsge.methods.bounds.box import linear_guess
from hpcdsge.methods.vfi.chains import with_rouwenhorst_axes
from hpcdsge.methods.vfi.correction import Correction
from hpcdsge.methods.vfi.expectation import expectation_on
from hpcdsge.methods.vfi.grid import Grid, Plan
from hpcdsge.methods.vfi.iteration import Iteration, Standing
from hpcdsge.methods.vfi.options import Options
from hpcdsge.methods.vfi.problem import Planner
from hpcdsge.methods.vfi.slab import NO_TAIL, Level, whole_spline
from hpcdsge.model.model import Model
from hpcdsge.numerics.axis import Axis
from hpcdsge.parallel import arrayfile, checkpoint
from hpcdsge.parallel.interface import Backend
from hpcdsge.parallel.local import LocalBackend

# By the number of stocks: the nodes of each on the coarsest grid, and their growth from level to level.
_COARSEST, _GROWTH = {1: 48, 2: 16}, {1: 4, 2: 2}
# The fewest points that repay a thread, and a process, whose messages take far longer.
_POINTS_PER_THREAD, POINTS_PER_PROCESS = 100_000, 1_000_000


@dataclass(frozen=True, eq=False)
class Result:
    plan: Plan
    standing: Standing
    workers: int
    bytes_exchanged: int
    is_resumed: bool = False


def coarsest(grid: Grid) -> Grid:
    return grid.with_stock_counts(
        [min(count, _COARSEST[grid.stocks]) for count in grid.counts[: grid.stocks]]
    )


@dataclass(frozen=True, eq=False)
class Multigrid:
    planner: Planner
    options: Options

    def solve_coarse(self, model: Model, grid: Grid, nearby: Plan | None, tolerance: float) -> Plan:
        """Solve in this process, on a small grid. `model` may have smaller shocks than the planner's."""
        level = self._coarse_level(model, grid)
        start = self._guess(level.grid, nearby)
        with Iteration(level, start, LocalBackend(1), 1) as iteration:
            iteration.converge(tolerance)
            return iteration.plan()

    def solve(self, counts: tuple[int, ...], nearby: Plan, backend: Backend) -> Result:
        """Solve on the box of a nearby plan, on ever finer grids up to one of `counts`.

        Each starts from the one before. Once a finer grid changes nothing, the last comes next.
        """
        base = self._coarse_level(self.planner.model, coarsest(replace(nearby.grid, counts=counts)))
        final = replace(base.grid, counts=counts)
        result = self._run(base, self._guess(base.grid, nearby), final, backend)
        correction = Correction(self.planner, result.plan, base.expectation)
        tail, saved = whole_spline(base.grid, result.plan.value, base.expectation), checkpoint.load()
        is_resumed = saved is not None
        while result.plan.grid != final:
            start, standing = result.plan, None
            if saved is not None:
                finer = replace(final, counts=tuple(saved.notes["counts"]))
                start = Plan(finer, *arrayfile.open_all(list(saved.arrays.values()), mmap.ACCESS_READ))
                standing, saved = Standing(**saved.notes["standing"]), None
            elif result.standing.improvements == 1 and start.grid != base.grid:
                finer = final
            else:
                finer = _finer(start.grid, final)
            level = replace(base, grid=finer, tail=tail)
            result = self._run(level, start, final, backend, correction, standing)
        return replace(result, is_resumed=is_resumed)

    def _coarse_level(self, model: Model, grid: Grid) -> Level:
        if self.options.markov_chain == "rouwenhorst":
            grid = with_rouwenhorst_axes(grid, model)
        expectation = expectation_on(grid, model, self.planner, self.options)
        return Level(self.planner.model, self.options, grid, expectation, NO_TAIL)

    def _run(
        self,
        level: Level,
        start: Plan,
        final: Grid,
        backend: Backend,
        correction: Correction | None = None,
        standing: Standing | None = None,
    ) -> Result:
        holder, slabs = self._division(level.grid, final, backend)
        with Iteration(level, start, holder, slabs, correction) as iteration:
            iteration.standing = standing or iteration.standing
            iteration.converge(self.options.tolerance)
            blocks = iteration.blocks
            blocks.call("finish", self.planner.value_offset if level.grid == final else 0.0)
            return Result(iteration.plan(), iteration.standing, blocks.workers, blocks.bytes_exchanged)

    def _division(self, grid: Grid, final: Grid, backend: Backend) -> tuple[Backend, int]:
        """Who holds a grid's slabs, and how many they are. A small grid stays in this thread."""
        least = _POINTS_PER_THREAD if isinstance(backend, LocalBackend) else POINTS_PER_PROCESS
        count = min(backend.slots, grid.size // least)
        if self.options.blocks and (grid == final or count > 1):
            return backend, min(self.options.blocks, grid.rows)
        return (backend, count) if count > 1 else (LocalBackend(1), 1)

    def _guess(self, grid: Grid, nearby: Plan | None) -> Plan:
        """A nearby plan, or first-order decisions. Values are kept only from a plan on the same box."""
        points, value = grid.points(), np.zeros((1, grid.size))
        if nearby is None:
            model, rows = self.planner.model, self.planner.rows
            box = [Axis(0, 1)] * len(model.states)  # states that have no axis stay at rest
            states = np.repeat(model.steady_state_point[:, None], grid.size, 1)
            for row, axis, levels in zip(rows, grid.axes, points, strict=True):
                box[row], states[row] = axis, levels
            decisions = linear_guess(model, self.planner.decisions, tuple(box), states)
        else:
            decisions = nearby.grid.interpolate(nearby.decisions, points)
            if nearby.grid.axes == grid.axes:
                value = nearby.grid.interpolate(nearby.value, points)
        return Plan(grid, *(table.T.reshape(*grid.counts, -1) for table in (value, decisions)))


def _finer(grid: Grid, final: Grid) -> Grid:
    grown = [_GROWTH[grid.stocks] * count for count in grid.counts[: grid.stocks]]
    return grid.with_stock_counts(
        [most if 1.5 * n > most else n for n, most in zip(grown, final.counts, strict=False)]
    )
