"""The steps of which a tensor method's solve is made: find the box, then solve on finer and finer grids."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from hpcdsge.methods.bounds.box import Box
from hpcdsge.methods.bounds.domain import solve_on_domain
from hpcdsge.methods.bounds.search import Found
from hpcdsge.methods.projection.options import ProjectionOptions
from hpcdsge.methods.projection.solving import watched_newton
from hpcdsge.methods.projection.tensor.admission import LEAST_WORK
from hpcdsge.methods.projection.tensor.needs import holding_fears, holding_leaps
from hpcdsge.methods.projection.tensor.solution import TensorSolution
from hpcdsge.methods.projection.tensor.space import Space
from hpcdsge.methods.projection.tensor.system import System
from hpcdsge.methods.projection.unknowns import Unknowns
from hpcdsge.model.constraints import has_kinks
from hpcdsge.model.model import Model
from hpcdsge.parallel.interface import Backend
from hpcdsge.simulation.quadrature import Quadrature, quadrature_for
from hpcdsge.simulation.residuals import errors_at, evenly_among

_SEARCH_TOLERANCE = 1e-7
_PROBES, _POOR_ERROR = 64, 2e-4


@dataclass(frozen=True, eq=False)
class Solver:
    unknowns: Unknowns
    options: ProjectionOptions
    backend: Backend
    purpose: str = "projection"  # by which its quadrature is chosen
    is_hurried: bool = False  # as in `System`

    def rule(self, model: Model) -> Quadrature:
        return quadrature_for(self.purpose, model, self.options.quadrature_nodes)

    def briefer(self) -> Solver:
        return replace(self, options=self.options.briefer())

    def search(self, space_on: Callable[[Box], Space]) -> Found[TensorSolution]:
        """Choose the box, solving on the small grids that `space_on` gives."""
        brief = self.briefer()

        def attempt(model: Model, box: Box, nearby: TensorSolution | None) -> TensorSolution:
            solver = brief if nearby and not has_kinks(model.structure) else self
            return solver._solved(model, space_on(box), nearby, _SEARCH_TOLERANCE, None)

        needs = holding_fears, holding_leaps
        return solve_on_domain(
            self.unknowns.model, self.options.bounds, attempt, needs=needs, is_poor=self._is_poor
        )

    def refine(self, space: Space, nearby: TensorSolution, tolerance: float) -> TensorSolution:
        """Solve on another grid, in blocks if that pays or was asked for, and with checkpoints."""
        return self._solved(self.unknowns.model, space, nearby, tolerance, self.backend)

    def _is_poor(self, found: Found[TensorSolution]) -> bool:
        """One stock's margin may send another far out of the box, and spoil the solution everywhere."""
        model = self.unknowns.model
        if found.sample is None or model.structure.endogenous_state_count < 2:
            return False
        errors = errors_at(found.solution, evenly_among(found.sample, _PROBES), None, self.rule(model))
        return bool(errors.size and not np.abs(errors).mean() < _POOR_ERROR)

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
        with System(unknowns, space, rule, backend, strips, self.is_hurried) as system:
            table, facts = watched_newton(
                system, unknowns, start, tolerance, self.options, grid, backend is not None
            )
        solution = TensorSolution(model, unknowns, space, table)
        solution.diagnostics.update(facts, workers=system.blocks.workers, krylov_products=system.products)
        return solution
