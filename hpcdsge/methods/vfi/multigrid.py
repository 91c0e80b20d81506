"""The multigrid scheme: from a guess on the coarsest grid to the solution on the finest."""

import mmap
from dataclasses import dataclass, replace

import numpy as np

from hpcdsge.methods.bounds.box import linear_guess
from hpcdsge.methods.vfi.block import NO_SPLINE, Level, whole_spline
from hpcdsge.methods.vfi.chains import with_rouwenhorst_axes
from hpcdsge.methods.vfi.correction import Correction
from hpcdsge.methods.vfi.expectation import expectation_on
from hpcdsge.methods.vfi.grid import Grid, Plan
from hpcdsge.methods.vfi.iteration import Iteration, Status
from hpcdsge.methods.vfi.options import Options
from hpcdsge.methods.vfi.problem import Planner
from hpcdsge.model.model import Model
from hpcdsge.numerics.axis import Axis
from hpcdsge.parallel import arrayfile, checkpoint
from hpcdsge.parallel.interface import Backend
from hpcdsge.parallel.local import LocalBackend
from hpcdsge.solution import Solution

# By the number of endogenous states: the nodes of each on the coarsest grid, and their growth at each level.
_COARSEST, _GROWTH = {1: 48, 2: 16}, {1: 4, 2: 2}
# The fewest points that are worth a thread, and worth a process, which takes far longer to get going.
_POINTS_PER_THREAD, POINTS_PER_PROCESS = 100_000, 1_000_000


@dataclass(frozen=True, eq=False)
class Result:
    plan: Plan
    status: Status
    workers: int
    bytes_exchanged: int
    is_resumed: bool = False


def coarsest(grid: Grid) -> Grid:
    return grid.with_endogenous_counts([min(count, _COARSEST[grid.endogenous]) for count in grid.counts])


@dataclass(frozen=True, eq=False)
class Multigrid:
    planner: Planner
    options: Options

    def solve_coarse(
        self, model: Model, grid: Grid, nearby: Plan | Solution | None, tolerance: float
    ) -> Plan:
        """Solve in this process, on a small grid. `model` may have smaller shocks than the planner's."""
        level = self._coarse_level(model, grid)
        iteration = Iteration(level, self._guess(level.grid, nearby), LocalBackend(1), 1)
        with iteration.blocks:
            iteration.converge(tolerance)
            return iteration.plan()

    def solve(self, counts: tuple[int, ...], nearby: Plan, backend: Backend) -> Result:
        """Solve on ever finer grids, each starting from the solution on the one before.

        Parameters
        ----------
        counts : tuple of int
            The nodes of each axis of the final grid. Only the endogenous axes are refined.
        nearby : Plan
            Gives the bounds, and the guess on the coarsest grid.
        backend : Backend
            Holds the blocks of a large grid.

        Returns
        -------
        Result
            The plan on the final grid, and how its iteration went.

        Notes
        -----
        Once a grid converges in one improvement, refining has stopped mattering, and the final grid comes
        next. If there is a checkpoint, the solve goes on from its grid as soon as the coarsest is solved.
        """
        base = self._coarse_level(self.planner.model, coarsest(replace(nearby.grid, counts=counts)))
        final = replace(base.grid, counts=counts)
        result = self._run(base, self._guess(base.grid, nearby), final, backend)
        correction = Correction(self.planner, result.plan, base.expectation)
        coarse, saved = whole_spline(base.grid, result.plan.value, base.expectation), checkpoint.load(backend)
        is_resumed = saved is not None
        while result.plan.grid != final:
            start, status = result.plan, None
            if saved is not None:
                finer = replace(final, counts=tuple(saved.notes["counts"]))
                start = Plan(finer, *arrayfile.open_all(list(saved.arrays.values()), mmap.ACCESS_READ))
                status, saved = Status(**saved.notes["standing"]), None
            elif result.status.improvements == 1 and start.grid != base.grid:
                finer = final
            else:
                finer = _finer(start.grid, final)
            level = replace(base, grid=finer, coarse=coarse)
            result = self._run(level, start, final, backend, correction, status)
        return replace(result, is_resumed=is_resumed)

    def _coarse_level(self, model: Model, grid: Grid) -> Level:
        if self.options.markov_chain == "rouwenhorst":
            grid = with_rouwenhorst_axes(grid, model)
        expectation = expectation_on(grid, model, self.planner, self.options)
        return Level(self.planner.model, self.options, grid, expectation, NO_SPLINE)

    def _run(
        self,
        level: Level,
        start: Plan,
        final: Grid,
        backend: Backend,
        correction: Correction | None = None,
        status: Status | None = None,
    ) -> Result:
        iteration = Iteration(level, start, *self._division(level.grid, final, backend), correction)
        with iteration.blocks as blocks:
            iteration.status = status or iteration.status
            iteration.converge(self.options.tolerance)
            blocks.call("finish", self.planner.value_offset if level.grid == final else 0.0)
            return Result(iteration.plan(), iteration.status, blocks.workers, blocks.bytes_exchanged)

    def _division(self, grid: Grid, final: Grid, backend: Backend) -> tuple[Backend, int]:
        """The backend that holds a grid's blocks, and their number. A small grid stays in this thread."""
        is_shared = isinstance(backend, LocalBackend) or final.size >= 2 * POINTS_PER_PROCESS
        least = _POINTS_PER_THREAD if is_shared and backend.has_quick_messages else POINTS_PER_PROCESS
        count = min(backend.slots, grid.size // least)
        if self.options.blocks and (grid == final or count > 1):
            return backend, min(self.options.blocks, grid.rows)
        return (backend, count) if count > 1 else (LocalBackend(1), 1)

    def _guess(self, grid: Grid, nearby: Plan | Solution | None) -> Plan:
        """Nearby decisions, or else first-order ones. Values are kept only from a plan on the same box."""
        points, value = grid.points(), np.zeros((1, grid.size))
        if not isinstance(nearby, Plan):
            model, rows = self.planner.model, self.planner.rows
            box = [Axis(0, 1)] * len(model.states)  # states that have no axis stay at the steady state
            states = np.repeat(model.steady_state_point[:, None], grid.size, 1)
            for row, axis, levels in zip(rows, grid.axes, points, strict=True):
                box[row], states[row] = axis, levels
            if nearby is None:
                decisions = linear_guess(model, self.planner.decisions, tuple(box), states)
            else:
                chosen = [model.structure.all_variables.index(leaf.name) for leaf in self.planner.decisions]
                decisions = nearby.evaluate(states)[chosen]
        else:
            decisions = nearby.grid.interpolate(nearby.decisions, points)
            if nearby.grid.axes == grid.axes:
                value = nearby.grid.interpolate(nearby.value, points)
        return Plan(grid, *(table.T.reshape(*grid.counts, -1) for table in (value, decisions)))


def _finer(grid: Grid, final: Grid) -> Grid:
    pairs = zip((_GROWTH[grid.endogenous] * count for count in grid.counts), final.counts, strict=True)
    return grid.with_endogenous_counts([most if 1.5 * count > most else count for count, most in pairs])
