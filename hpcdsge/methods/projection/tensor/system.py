"""The equations of all nodes, gathered from the strips, and the linear solver that suits their size."""

from __future__ import annotations

import math
from functools import partial
from typing import Any, Self

import numpy as np

from hpcdsge.errors import ConvergenceError
from hpcdsge.methods.projection.diagnosis import failure
from hpcdsge.methods.projection.equations import RUN
from hpcdsge.methods.projection.linear_solvers import MOST_ENTRIES, KrylovOrLU, Linear
from hpcdsge.methods.projection.sharing import divided
from hpcdsge.methods.projection.tensor.space import Space
from hpcdsge.methods.projection.tensor.strip import Strip
from hpcdsge.methods.projection.tensor.two_grids import TwoGrids
from hpcdsge.methods.projection.unknowns import Unknowns
from hpcdsge.numerics import Floats
from hpcdsge.numerics.banded import Band
from hpcdsge.numerics.newton import LinearSolver
from hpcdsge.parallel.interface import Backend
from hpcdsge.parallel.local import LocalBackend
from hpcdsge.simulation.quadrature import Quadrature

_QUICK_OPERATIONS, _QUICK_ENTRIES = 5e9, 1e7  # beyond which a Krylov solver is faster than LU
_PATIENCE = 50  # iterations, after which LU takes over if it fits
_HURRIED_OPERATIONS = 4e10
_HANDICAP = 8  # of an exogenous axis, as the preconditioner's grid is thinned


class System:
    """A `newton.Problem` whose values are tables. With one strip, the work stays in this thread.

    If `is_hurried`, a Jacobian that would take long to solve counts as singular.
    """

    def __init__(
        self,
        unknowns: Unknowns,
        space: Space,
        rule: Quadrature,
        backend: Backend | None = None,
        strips: int = 1,
        is_hurried: bool = False,
    ) -> None:
        self.unknowns, self.space, self.rule = unknowns, space, rule
        self._is_hurried = is_hurried
        self.products = 0  # with the Jacobian, by the Krylov solver
        split = unknowns.model.structure.endogenous_state_count
        self._nodes = space[:split].size, space[split:].size
        inner, outer = range(space[:split].point_count), range(space[split:].point_count)
        if len(outer) >= min(strips, len(inner)):
            parts = [(part, inner) for part in divided(len(outer), strips)]
        else:
            parts = [(outer, part) for part in divided(len(inner), strips)]
        backend = backend if backend is not None and strips > 1 else LocalBackend(1)
        self._strips, self._solvers = len(parts), KrylovOrLU()
        # Threads take turns at the interpreter between runs of points, so theirs are longer.
        run = 4 * RUN if isinstance(backend, LocalBackend) and backend.slots > 1 else RUN
        self.blocks = backend.blocks(Strip, [(unknowns, space, rule, run, *part) for part in parts])

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.blocks.close()

    def residual(self, values: Floats) -> Floats:
        return self._summed("residual", values)

    def linearised(self, values: Floats) -> LinearSolver:
        band = self.linearise(values)
        patience = 0 if _suits_lu(band) else _PATIENCE if band.length * self._strips <= MOST_ENTRIES else None
        preconditioner, factorised = (
            partial(self._preconditioner, values, band),
            partial(self.factorised, band),
        )
        if self._is_hurried and (patience is None or band.operations > _HURRIED_OPERATIONS):
            return self._solvers.solver(self._product, preconditioner, lambda: _undefined, 2 * _PATIENCE)
        return self._solvers.solver(self._product, preconditioner, factorised, patience)

    def failure(self, what: str, values: Floats) -> ConvergenceError:
        return failure(what, self.unknowns, self.space.box, self.blocks.call("trouble", values))

    def linearise(self, values: Floats) -> Band:
        """Have the strips take their derivatives, and give the Jacobian's band."""
        count = self.unknowns.count
        below, above = (count * (np.max(self.blocks.call("linearise", values), axis=0) + 1) - 1).tolist()
        return Band(values.size, below, above)

    def factorised(self, band: Band) -> Linear:
        first, *others = self.blocks.call("jacobian", band)
        return band.solver(sum(others, first))

    def _product(self, values: Floats) -> Floats:
        self.products += 1
        return self._summed("product", values)

    def _preconditioner(self, values: Floats, fine: Band) -> Linear:
        def is_small(counts: tuple[int, ...]) -> bool:
            """The band keeps its share of the matrix, but always reaches the first axis's next nodes."""
            size = math.prod(counts) * self.unknowns.count
            extra = 2 * (1 / counts[0] - 1 / self.space.counts[0])
            return _suits_lu(
                Band(size, *(int(size * (side / fine.size + extra)) for side in (fine.below, fine.above)))
            )

        # Shocks smooth out what is rough in an exogenous state. Nothing does so in a slow endogenous one.
        handicaps = [_HANDICAP if state.is_exogenous else 1 for state in self.unknowns.model.structure.states]
        coarse = self.space.coarser(is_small, handicaps)
        with System(self.unknowns, coarse, self.rule) as system:
            band = system.linearise(coarse.table_from(self.space, values))
            solve = system.factorised(band) if band.length <= 4 * _QUICK_ENTRIES else None
        return TwoGrids(self.space, coarse, self._summed("own_slopes"), self._product, solve)

    def _summed(self, method: str, *args: Any) -> Floats:
        sums = self.blocks.call(method, *args)
        whole = np.zeros((*self._nodes, sums[0].parts.shape[2]))
        with np.errstate(invalid="ignore"):
            for first, parts in sums:
                whole[:, first : first + parts.shape[1]] += parts
        return whole.reshape(*self.space.counts, -1)


def _undefined(residual: Floats) -> Floats:
    return np.full_like(residual, np.nan)


def _suits_lu(band: Band) -> bool:
    return band.operations <= _QUICK_OPERATIONS and band.length <= _QUICK_ENTRIES
