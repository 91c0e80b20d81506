"""The steps of which a tensor method's solve is made: find the box, then solve on finer and finer grids."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from hpcdsge import progress
from hpcdsge.errors import ComputationError
from hpcdsge.methods.box import Box, first_box
from hpcdsge.methods.domain import Found, solve_on_domain
from hpcdsge.methods.projection.newton import Root, newton
from hpcdsge.methods.projection.options import ProjectionOptions
from hpcdsge.methods.projection.shocks import rule_of
from hpcdsge.methods.projection.tensor.admission import strip_count
from hpcdsge.methods.projection.tensor.solution import TensorSolution
from hpcdsge.methods.projection.tensor.space import Space
from hpcdsge.methods.projection.tensor.system import System
from hpcdsge.methods.projection.unknowns import Unknowns, forms_of, has_kinks, unknowns_of
from hpcdsge.model.linearisation import first_order
from hpcdsge.model.model import Model
from hpcdsge.parallel import checkpoint
from hpcdsge.parallel.interface import Backend
from hpcdsge.parallel.outcome import WorkerLostError

_SEARCH_TOLERANCE = 1e-7


@dataclass(frozen=True, eq=False)
class Solver:
    unknowns: Unknowns
    options: ProjectionOptions
    backend: Backend
    quadrature_nodes: int

    def search(self, space_on: Callable[[Box], Space]) -> Found[TensorSolution]:
        """Choose the box, solving on the small grids that `space_on` gives."""

        def attempt(model: Model, box: Box, nearby: TensorSolution | None) -> TensorSolution:
            return self._solved(model, space_on(box), nearby, _SEARCH_TOLERANCE, None)

        return solve_on_domain(self.unknowns.model, self.options.bounds, attempt)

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
        rule = rule_of(model, self.quadrature_nodes, has_kinks(model.structure))
        work = space.point_count * len(rule.weights)
        strips = 1 if backend is None else self.options.blocks or strip_count(work, backend)

        grid = " x ".join(map(str, space.counts))
        identity = {"grid": grid, "functions": list(unknowns.names)}
        saved = None if backend is None else checkpoint.load()
        is_resumed = saved is not None and saved.notes["solve"] == identity
        if saved is not None and is_resumed:
            start = saved.arrays["table"].read()

        def watch(root: Root) -> None:
            progress.report(f"Newton on {grid} nodes", root.steps, root.residual)
            if backend is not None and root.steps and checkpoint.is_due():
                checkpoint.save({"solve": identity}, table=root.values)

        with System(unknowns, space, rule, backend, strips) as system:
            root = newton(system, start, tolerance, self.options.max_iterations, watch)
        solution = TensorSolution(model, unknowns, space, root.values)
        solution.diagnostics.update(
            workers=system.blocks.workers,
            equations=root.values.size,
            residual=root.residual,
            newton_steps=root.steps,
            krylov_products=system.products,
        )
        if is_resumed:
            solution.diagnostics["resumed"] = 1
        return solution


def solve_with(
    plan: Callable[[Solver], TensorSolution],
    model: Model,
    options: ProjectionOptions,
    backend: Backend,
    quadrature_nodes: int,
) -> TensorSolution:
    """Carry out a method's plan for each choice of what to approximate, until one succeeds."""
    first_order(model)  # its error says more than Newton's would
    failures = []
    for form in forms_of(model, options.controls, options.approximate):
        try:
            unknowns = unknowns_of(model, first_box(model, options.bounds), form, options.controls)
            solution = plan(Solver(unknowns, options, backend, options.quadrature_nodes or quadrature_nodes))
        except WorkerLostError:
            raise
        except ComputationError as error:
            failures.append(error)
        else:
            solution.diagnostics["approximated"] = ", ".join(unknowns.names)
            return solution
    raise failures[0]
