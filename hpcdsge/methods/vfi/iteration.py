"""Modified policy iteration on one grid, whatever holds its slabs."""

from dataclasses import asdict, dataclass
from itertools import pairwise
from typing import Self

import numpy as np

from hpcdsge import progress
from hpcdsge.errors import ConvergenceError
from hpcdsge.methods.vfi.correction import Correction
from hpcdsge.methods.vfi.grid import STOCK_WIDTH, Plan
from hpcdsge.methods.vfi.slab import Level, Seed, Slab
from hpcdsge.methods.vfi.windows import Windows
from hpcdsge.numerics import Floats, Ints
from hpcdsge.parallel import checkpoint
from hpcdsge.parallel.interface import Backend

_HOWARD_STEPS, _FIRST_STEPS, _STEPS_PER_CORRECTION = 60, 300, 8
_PATIENCE = 12  # improvements without a smaller residual


@dataclass
class Standing:
    """With the values and decisions, all that the iteration needs to go on."""

    improvements: int = 0
    sweeps: int = 0
    lift: float = 0.0  # owed to every value
    residual: float = 1e300  # finite, since checkpoints hold it as JSON
    error_bound: float = 1e300
    is_corrected: bool = True  # until a correction fails to help


class Iteration:
    def __init__(
        self, level: Level, start: Plan, backend: Backend, slabs: int, correction: Correction | None = None
    ) -> None:
        """`start` is on the same box, with no more nodes. Zero values stand for those of its decisions."""
        grid = level.grid
        self.level, self.correction, self.standing = level, correction, Standing()
        self.is_valued = correction is not None or start.value.any()
        self.edges = [grid.rows * slab // slabs for slab in range(slabs + 1)]
        self.windows = Windows(self.edges)
        # The node nearest the steady state, as a point of the stocks and a column.
        rest = level.model.steady_state_point[level.planner.rows, None]
        nearest = tuple(np.rint(grid.positions(rest)[:, 0]).astype(int))
        node = int(np.ravel_multi_index(nearest, grid.counts, "clip"))
        self.anchor, self.anchor_column = np.array([node // grid.columns]), node % grid.columns

        def seeds(first: int, last: int) -> list[Seed]:
            ratio = (start.grid.rows - 1) / (grid.rows - 1)
            rows = slice(max(int(first * ratio) - STOCK_WIDTH, 0), int(last * ratio) + STOCK_WIDTH + 1)
            return [
                Seed(start.grid.counts, rows.start, table[rows]) for table in (start.value, start.decisions)
            ]

        self.blocks = backend.blocks(Slab, [(level, *rows, *seeds(*rows)) for rows in pairwise(self.edges)])

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.blocks.close()

    def converge(self, tolerance: float) -> None:
        """Improve the policy until the Bellman equation holds at every point, relative to its terms."""
        standing = self.standing
        stage = "grid " + " × ".join(f"{count:,}" for count in self.level.grid.counts)
        if not self.is_valued:
            self._improve(is_search=False)
            self._keep_to_policy(1e-6, _FIRST_STEPS)
        smallest, waited = np.inf, 0
        while True:
            if self.correction and checkpoint.is_due():  # the coarsest grid is not worth saving
                plan = self.plan()
                notes = {"counts": plan.grid.counts, "standing": asdict(standing)}
                checkpoint.save(notes, value=plan.value, decisions=plan.decisions)
            self._improve(is_search=True)
            if self.level.planner.limits:  # the search ignored them
                self._improve(is_search=False)
            self._evaluate(is_fitted=True)
            standing.improvements, residual = standing.improvements + 1, standing.residual
            progress.report(stage, standing.improvements, residual)
            if residual <= tolerance:
                return
            smallest, waited = (residual, 0) if residual < smallest else (smallest, waited + 1)
            if waited > _PATIENCE or standing.improvements >= self.level.options.max_iterations:
                remedy = "try other bounds or a finer grid" if waited > _PATIENCE else "raise max_iterations"
                raise ConvergenceError(
                    f"value iteration did not converge on the {stage}: after {standing.improvements} "
                    f"improvements the Bellman equation misses by {residual:.1e}, against a tolerance of "
                    f"{tolerance:g}; {remedy}"
                )
            self._keep_to_policy(tolerance / 2, _HOWARD_STEPS)

    def plan(self) -> Plan:
        grid, count = self.level.grid, len(self.level.planner.decisions)
        value = self.blocks.collect("value_rows", self.edges, (*grid.counts[1:], 1))
        return Plan(grid, value, self.blocks.collect("decision_rows", self.edges, (*grid.counts[1:], count)))

    def _keep_to_policy(self, tolerance: float, steps: int) -> None:
        """Howard's steps, which cost a fraction of an improvement, with a correction now and then."""
        standing, correction, before = self.standing, self.correction, np.inf
        if correction is None or not standing.is_corrected:
            period = steps + 1
        else:  # as much work between corrections as in one
            period = round(correction.steps * correction.plan.grid.size / self.level.grid.size)
            period = min(max(period, _STEPS_PER_CORRECTION), steps // 2)
        for step in range(1, steps + 1):
            self._exchange()
            if correction is None or step % period or step == steps or not standing.is_corrected:
                self._evaluate()
            else:
                coarse = correction.plan.grid
                changes = self._evaluate(sampled=self.level.grid.stock_points_nearest(coarse))
                standing.is_corrected, before = standing.residual < before, standing.residual
                if standing.is_corrected and standing.residual > tolerance:
                    table = correction(changes).reshape(coarse.counts)
                    self.blocks.call("add_to_values", Seed(coarse.counts, 0, table))
                    standing.lift = 0.0
            if standing.residual <= tolerance:
                break

    def _exchange(self) -> None:
        self.blocks.exchange(self.windows.transfers)
        self.standing.sweeps += 1

    def _evaluate(self, is_fitted: bool = False, sampled: Ints | None = None) -> Floats:
        """One step. Gives the (points, columns) of changes at the `sampled` points."""
        standing, expectation = self.standing, self.level.expectation
        changes = self.blocks.call(
            "evaluate", standing.lift, is_fitted, self.anchor if sampled is None else sampled
        )
        standing.residual = max(change.relative for change in changes)
        if standing.residual == np.inf:
            raise ConvergenceError(
                "value iteration diverged; try a finer grid, or bounds that just hold the ergodic set"
            )
        # MacQueen and Porteus: a change shared by all points would go on shrinking by the discount, so its
        # whole sum is added at once, and the largest change bounds the distance to the fixed point.
        samples = np.concatenate([change.samples for change in changes])
        future = expectation.rate / (1 - expectation.rate)
        shared = samples[0, self.anchor_column] / expectation.slowest[self.anchor_column]
        standing.lift = float(future * shared) if sampled is None else 0.0
        standing.error_bound = future * max(change.absolute for change in changes)
        return samples

    def _improve(self, is_search: bool) -> None:
        """As `Slab.improve`, again and again while windows prove too narrow or restarts solve more points."""
        needs = [] if self.windows.by_first_row else self.blocks.call("likely_cells")
        is_retry, unsolved = False, np.inf
        while True:
            if any(cells is not None for cells in needs):
                self.windows.widen(needs)
                self.blocks.call("open_windows", self.windows.by_first_row)
            self._exchange()
            needs, is_retry = self.blocks.call("improve", is_search, is_retry), True
            if any(cells is not None for cells in needs):
                continue
            count, example = max(self.blocks.call("restart_unsolved"), key=lambda failure: failure[0])
            if count == 0:
                return
            if count >= unsolved:
                names = [self.level.model.states[row] for row in self.level.planner.rows]
                place = ", ".join(f"{name} = {level:.4g}" for name, level in zip(names, example, strict=True))
                raise ConvergenceError(
                    f"value iteration found no feasible best decision at {count} points, such as {place}; "
                    "keep the bounds where the model's equations and the reward are defined, or add nodes"
                )
            unsolved = count
