"""Modified policy iteration on one grid, whose blocks any backend may hold."""

from dataclasses import asdict, dataclass
from itertools import pairwise

import numpy as np

from hpcdsge import progress
from hpcdsge.errors import ConvergenceError
from hpcdsge.methods.vfi.block import CoarseRows, GridBlock, Level
from hpcdsge.methods.vfi.correction import Correction
from hpcdsge.methods.vfi.grid import STENCIL_WIDTH, Plan
from hpcdsge.methods.vfi.windows import transfers_for
from hpcdsge.numerics import Floats, Ints
from hpcdsge.parallel import checkpoint, mapped
from hpcdsge.parallel.interface import Backend, Transfer

_HOWARD_STEPS, _FIRST_STEPS, _STEPS_PER_CORRECTION = 60, 300, 8
_PATIENCE = 12  # improvements without a smaller residual


@dataclass
class Status:
    """How far the iteration has come. Checkpoints store these fields by name, as their note `standing`."""

    improvements: int = 0
    sweeps: int = 0
    lift: float = 0.0  # MacQueen and Porteus's shift, which the next step adds to the values
    residual: float = 1e300  # finite, since checkpoints hold it as JSON
    error_bound: float = 1e300
    is_corrected: bool = True  # until a correction fails to help


class Iteration:
    """The iteration on one grid. Its `blocks` hold the arrays, and must be closed afterwards."""

    def __init__(
        self, level: Level, start: Plan, backend: Backend, blocks: int, correction: Correction | None = None
    ) -> None:
        """`start` has the same bounds and no more nodes. If its values are zero, they are computed first."""
        grid = level.grid
        self.level, self.correction, self.status = level, correction, Status()
        self.has_values = correction is not None or start.value.any()
        self.edges = [grid.rows * block // blocks for block in range(blocks + 1)]
        self.transfers: list[Transfer] | None = None  # None until the blocks have opened their windows
        # The anchor is the node nearest the steady state, as an endogenous node and a column.
        steady = level.model.steady_state_point[level.planner.rows, None]
        nearest = tuple(np.rint(grid.positions(steady)[:, 0]).astype(int))
        node = int(np.ravel_multi_index(nearest, grid.counts, "clip"))
        self.anchor, self.anchor_column = np.array([node // grid.columns]), node % grid.columns

        def arguments(first: int, last: int) -> tuple[object, ...]:
            ratio = (start.grid.rows - 1) / (grid.rows - 1)
            low, high = max(int(first * ratio) - STENCIL_WIDTH, 0), int(last * ratio) + STENCIL_WIDTH + 1
            tables = start.value[low:high], start.decisions[low:high]
            return level, first, last, *(CoarseRows(start.grid.counts, low, table) for table in tables)

        self.blocks = backend.blocks(GridBlock, [arguments(*rows) for rows in pairwise(self.edges)])

    def converge(self, tolerance: float) -> None:
        """Solve the Bellman equation by modified policy iteration.

        Each round has two parts:

        1. Policy improvement. At every node, find the d that maximises r + W(k'), where W = β E V.
        2. Policy evaluation. With d fixed, repeat V ← r + W(k'): Howard's steps.

        Parameters
        ----------
        tolerance : float
            The limit on the residual.

        Raises
        ------
        ConvergenceError
            After `max_iterations` improvements, after more than 12 in a row that give no smaller residual, if
            the values stop being finite, or if some node has no feasible best decision.

        Notes
        -----
        The residual is the largest |r + W(k') - V| / (|r| + |W(k')| + `Planner.value_scale`) over the nodes.
        The iteration stops when it is within `tolerance` just after an improvement.
        """
        status = self.status
        stage = "grid " + " × ".join(f"{count:,}" for count in self.level.grid.counts)
        if not self.has_values:
            self._improve(is_search=False)
            self._howard_steps(1e-6, _FIRST_STEPS)
        smallest, stalled = np.inf, 0
        while True:
            if self.correction and checkpoint.is_due():  # the coarsest grid is not worth saving
                plan = self.plan()
                notes = {"counts": plan.grid.counts, "standing": asdict(status)}
                checkpoint.save(notes, value=plan.value, decisions=plan.decisions)
            self._improve(is_search=True)
            if self.level.planner.inequalities:  # the search ignored them, so impose them now
                self._improve(is_search=False)
            self._evaluate(is_fitted=True)
            status.improvements, residual = status.improvements + 1, status.residual
            progress.report(stage, status.improvements, residual)
            if residual <= tolerance:
                return
            smallest, stalled = (residual, 0) if residual < smallest else (smallest, stalled + 1)
            if stalled > _PATIENCE or status.improvements >= self.level.options.max_iterations:
                remedy = "try other bounds or a finer grid" if stalled > _PATIENCE else "raise max_iterations"
                raise ConvergenceError(
                    f"value iteration did not converge on the {stage}: after {status.improvements} "
                    f"improvements the Bellman equation misses by {residual:.1e}, against a tolerance of "
                    f"{tolerance:g}; {remedy}"
                )
            self._howard_steps(tolerance / 2, _HOWARD_STEPS)

    def plan(self) -> Plan:
        """Collect the values and decisions from the blocks."""
        grid, collect = self.level.grid, self.blocks.collect
        value = collect("value_rows", self.edges, (*grid.counts[1:], 1))
        decisions = collect(
            "decision_rows", self.edges, (*grid.counts[1:], len(self.level.planner.decisions))
        )
        is_long = 8 * grid.rows > mapped.PIECE_BYTES
        return Plan(grid, value, decisions, collect("node_rows", self.edges, ()) if is_long else None)

    def _howard_steps(self, tolerance: float, steps: int) -> None:
        """Evaluate the present policy by up to `steps` steps, with a coarse-grid correction now and then."""
        status, correction, before = self.status, self.correction, np.inf
        if correction is None or not status.is_corrected:
            period = steps + 1
        else:  # the steps between two corrections cost about as much as one correction
            period = round(correction.steps * correction.plan.grid.size / self.level.grid.size)
            period = min(max(period, _STEPS_PER_CORRECTION), steps // 2)
        for step in range(1, steps + 1):
            self._exchange()
            if correction is None or step % period or step == steps or not status.is_corrected:
                self._evaluate()
            else:
                coarse = correction.plan.grid
                changes = self._evaluate(sampled=self.level.grid.nearest_nodes(coarse))
                status.is_corrected, before = status.residual < before, status.residual
                if status.is_corrected and status.residual > tolerance:
                    table = correction(changes).reshape(coarse.counts)
                    self.blocks.call("add_to_values", CoarseRows(coarse.counts, 0, table))
                    status.lift = 0.0
            if status.residual <= tolerance:
                break

    def _exchange(self) -> None:
        self.blocks.exchange(self.transfers or [])
        self.status.sweeps += 1

    def _evaluate(self, is_fitted: bool = False, sampled: Ints | None = None) -> Floats:
        """One step V ← r + W(k'). Returns the changes at the `sampled` nodes, as (nodes, columns)."""
        status, expectation = self.status, self.level.expectation
        changes = self.blocks.call(
            "evaluate", status.lift, is_fitted, self.anchor if sampled is None else sampled
        )
        status.residual = max(change.relative for change in changes)
        if status.residual == np.inf:
            raise ConvergenceError(
                "value iteration diverged; try a finer grid, or bounds that just hold the ergodic set"
            )
        # MacQueen and Porteus: a change common to all nodes would recur, shrinking by β in each step, so
        # β/(1-β) times it is added at once. β/(1-β) times the largest change bounds the error in V.
        samples = np.concatenate([change.samples for change in changes])
        future = expectation.eigenvalue / (1 - expectation.eigenvalue)
        shared = samples[0, self.anchor_column] / expectation.eigenvector[self.anchor_column]
        status.lift = float(future * shared) if sampled is None else 0.0
        status.error_bound = future * max(change.absolute for change in changes)
        return samples

    def _improve(self, is_search: bool) -> None:
        """Repeat `GridBlock.improve` until the windows are wide enough and every node is solved."""
        is_retry, unsolved = False, np.inf
        while True:
            if self.transfers is None:
                self.transfers = transfers_for(self.edges, self.blocks.call("open_windows"))
            self._exchange()
            are_wide, is_retry = self.blocks.call("improve", is_search, is_retry), True
            if not all(are_wide):
                self.transfers = None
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
