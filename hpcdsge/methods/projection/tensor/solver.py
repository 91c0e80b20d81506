"""The steps of which a tensor method's solve is made: find the box, then solve on finer and finer grids."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from hpcdsge.analysis.integration import Rule
from hpcdsge.errors import ConvergenceError
from hpcdsge.methods.bounds.box import Box
from hpcdsge.methods.bounds.domain import Found, closed, solve_on_domain, widened_to
from hpcdsge.methods.projection.fears import feared_states
from hpcdsge.methods.projection.options import ProjectionOptions
from hpcdsge.methods.projection.shocks import rule_of
from hpcdsge.methods.projection.solving import watched_newton
from hpcdsge.methods.projection.tensor.admission import LEAST_WORK
from hpcdsge.methods.projection.tensor.solution import TensorSolution
from hpcdsge.methods.projection.tensor.space import Space
from hpcdsge.methods.projection.tensor.system import System
from hpcdsge.methods.projection.unknowns import Unknowns
from hpcdsge.model.model import Model
from hpcdsge.parallel.interface import Backend

_SEARCH_TOLERANCE = 1e-7
_NARROWER = 0.8, 0.6  # shares of each axis


@dataclass(frozen=True, eq=False)
class Solver:
    unknowns: Unknowns
    options: ProjectionOptions
    backend: Backend
    is_precise: bool = False  # in its expectations

    def rule(self, model: Model) -> Rule:
        return rule_of(model, self.options.quadrature_nodes, self.is_precise)

    def search(self, space_on: Callable[[Box], Space]) -> Found[TensorSolution]:
        """Choose the box, solving on the small grids that `space_on` gives."""

        def attempt(model: Model, box: Box, nearby: TensorSolution | None) -> TensorSolution:
            return self._solved(model, space_on(box), nearby, _SEARCH_TOLERANCE, None)

        model, given = self.unknowns.model, self.options.bounds
        found = solve_on_domain(model, given, attempt)
        if len(given) < len(model.states):
            feared = feared_states(found.solution, self.unknowns.expectations.items)
            found = found if feared is None else widened_to(model, given, found, feared, attempt)
            found = closed(model, given, found, attempt)
        return found

    def finished(
        self, found: Found[TensorSolution], finish: Callable[[Box], TensorSolution]
    ) -> TensorSolution:
        """`finish` on the box that was found or, failing that, on a narrower one.

        A fine grid comes nearer than a coarse one to corners where there may be no equilibrium.
        """
        model, given = self.unknowns.model, self.options.bounds
        try:
            return finish(found.box)
        except ConvergenceError:
            if found.sample is not None:  # drawn only if some bounds are ours to choose
                centres = [
                    float(np.clip(axis.share(np.median(row)), 0, 1))
                    for axis, row in zip(found.box, found.sample, strict=True)
                ]
                for kept in _NARROWER:
                    box = tuple(
                        axis
                        if name in given
                        else axis.between(centre * (1 - kept), centre * (1 - kept) + kept)
                        for name, axis, centre in zip(model.states, found.box, centres, strict=True)
                    )
                    with suppress(ConvergenceError):
                        return finish(box)
            raise

    def refine(self, space: Space, nearby: TensorSolution, tolerance: float) -> TensorSolution:
        """Solve on another grid, in blocks if that pays or was asked for, and with checkpoints."""
        return self._solved(self.unknowns.model, space, nearby, tolerance, self.backend)

    def _solved(
        self,
        model: Model,
        space: Space,
        nearby: TensorSolution | None,
        tolerance: float,
        backend: Backend | None,
    ) -> TensorSolution:
        unknowns = self.unknowns
        if not unknowns.count:
            return TensorSolution(model, unknowns, space, np.zeros((*space.counts, 0)))
        if nearby is None:
            start = unknowns.guess(space.box, space.nodes()).T.reshape(*space.counts, -1)
        else:
            start = space.table_from(nearby.space, nearby.table)
        rule = self.rule(model)
        work = space.point_count * len(rule.weights)
        strips = 1 if backend is None else self.options.blocks or LEAST_WORK.block_count(work, backend)

        grid = f"{' × '.join(map(str, space.counts))} nodes"
        with System(unknowns, space, rule, backend, strips) as system:
            table, facts = watched_newton(
                system, unknowns, start, tolerance, self.options, grid, backend is not None
            )
        solution = TensorSolution(model, unknowns, space, table)
        solution.diagnostics.update(facts, workers=system.blocks.workers, krylov_products=system.products)
        return solution
