"""The steps of a solve on a tensor grid: choose the box, then solve on finer and finer grids."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from hpcdsge.methods.bounds.box import Box
from hpcdsge.methods.bounds.domain import StateCoordinates
from hpcdsge.methods.bounds.search import Search
from hpcdsge.methods.projection.options import ProjectionOptions
from hpcdsge.methods.projection.solving import solve_by_newton
from hpcdsge.methods.projection.start import values_under
from hpcdsge.methods.projection.tensor.checks import MINIMUM_WORK
from hpcdsge.methods.projection.tensor.solution import TensorSolution
from hpcdsge.methods.projection.tensor.space import Space
from hpcdsge.methods.projection.tensor.system import GalerkinSystem
from hpcdsge.methods.projection.tensor.widening import cover_next_states, cover_risk_adjusted_paths
from hpcdsge.methods.projection.unknowns import Unknowns
from hpcdsge.model.constraints import has_kinks
from hpcdsge.model.model import Model
from hpcdsge.parallel.interface import Backend
from hpcdsge.simulation.quadrature import Quadrature, quadrature_for
from hpcdsge.solution import Solution

_SEARCH_TOLERANCE = 1e-7


@dataclass(frozen=True, eq=False)
class Solver:
    """Solves the Galerkin equations for one choice of `unknowns`, on any grid."""

    unknowns: Unknowns
    options: ProjectionOptions
    backend: Backend
    purpose: str = "projection"  # as `quadrature_for` takes it
    limits_cost: bool = False  # as in `GalerkinSystem`

    def quadrature(self, model: Model) -> Quadrature:
        return quadrature_for(self.purpose, model, self.options.quadrature_nodes)

    def with_fewer_iterations(self) -> Solver:
        return replace(self, options=self.options.with_fewer_iterations())

    def search(self, space_on: Callable[[Box], Space], start: Solution | None) -> Search[TensorSolution]:
        """The search for a box, which solves on the small grid that `space_on` gives for each."""
        quick = self.with_fewer_iterations()

        def attempt(model: Model, box: Box, guess: TensorSolution | None) -> TensorSolution:
            solver = quick if guess and not has_kinks(model.structure) else self
            return solver._solved(model, space_on(box), guess, _SEARCH_TOLERANCE, None)

        model, given = self.unknowns.model, self.options.bounds
        widenings = cover_risk_adjusted_paths, cover_next_states
        return Search(model, given, attempt, StateCoordinates(model, given, start), widenings)

    def refine(self, space: Space, guess: Solution, tolerance: float) -> TensorSolution:
        """Solve on `space` from `guess`, with checkpoints, and in blocks if that pays or was asked for."""
        return self._solved(self.unknowns.model, space, guess, tolerance, self.backend)

    def _solved(
        self,
        model: Model,
        space: Space,
        guess: Solution | None,
        tolerance: float,
        backend: Backend | None,
    ) -> TensorSolution:
        """Without a `guess`, start from the first-order solution. Without a `backend`, save no checkpoint."""
        unknowns = self.unknowns
        if not unknowns.count:
            return TensorSolution(model, unknowns, space, np.zeros((*space.counts, 0)))
        if isinstance(guess, TensorSolution) and guess.unknowns is unknowns:
            start = space.table_from(guess.space, guess.table)
        else:
            box, nodes = space.box, space.nodes()
            values = values_under(guess, unknowns, box, nodes) if guess else unknowns.guess(box, nodes)
            start = values.T.reshape(*space.counts, -1)
        rule = self.quadrature(model)
        work = space.point_count * len(rule.weights)
        blocks = 1 if backend is None else self.options.blocks or MINIMUM_WORK.block_count(work, backend)

        grid, is_saved = f"{' × '.join(map(str, space.counts))} nodes", backend is not None
        with GalerkinSystem(unknowns, space, rule, backend, blocks, self.limits_cost) as system:
            table, found = solve_by_newton(system, unknowns, start, tolerance, self.options, grid, is_saved)
        solution = TensorSolution(model, unknowns, space, table)
        solution.diagnostics.update(found, workers=system.blocks.workers, krylov_products=system.products)
        return solution
