"""The equations of all nodes, gathered from the strips, and the linear solver that suits their size."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cache
from typing import Any, Self

import numpy as np

from hpcdsge.analysis.integration import Rule
from hpcdsge.errors import ConvergenceError
from hpcdsge.methods.projection.diagnosis import failure
from hpcdsge.methods.projection.equations import RUN
from hpcdsge.methods.projection.newton import LinearSolver, krylov
from hpcdsge.methods.projection.sharing import divided
from hpcdsge.methods.projection.tensor.space import Space
from hpcdsge.methods.projection.tensor.strip import Strip
from hpcdsge.methods.projection.tensor.two_grids import TwoGrids
from hpcdsge.methods.projection.unknowns import Unknowns
from hpcdsge.numerics import Floats
from hpcdsge.numerics.banded import Band
from hpcdsge.parallel.interface import Backend
from hpcdsge.parallel.local import LocalBackend

_MOST_OPERATIONS, _MOST_ENTRIES = 5e9, 1e7  # beyond which a Krylov solver is faster than LU
_ROOM_FOR_LU, _PATIENCE = 6e7, 50  # LU takes over after so many iterations, if it fits in so many entries
_HANDICAP = 8  # of an exogenous axis, as the preconditioner's grid is thinned


class System:
    """A `newton.Problem` whose values are tables. With one strip, the work stays in this thread."""

    def __init__(
        self, unknowns: Unknowns, space: Space, rule: Rule, backend: Backend | None = None, strips: int = 1
    ) -> None:
        self.unknowns, self.space, self.rule = unknowns, space, rule
        self.products = 0  # with the Jacobian, by the Krylov solver
        split = unknowns.model.structure.endogenous_state_count
        self._nodes = space[:split].size, space[split:].size
        inner, outer = range(space[:split].point_count), range(space[split:].point_count)
        if len(outer) >= min(strips, len(inner)):
            parts = [(part, inner) for part in divided(len(outer), strips)]
        else:
            parts = [(outer, part) for part in divided(len(inner), strips)]
        backend = backend if backend is not None and strips > 1 else LocalBackend(1)
        self._strips, self._is_stubborn = len(parts), False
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
        fits = band.length * self._strips <= _ROOM_FOR_LU
        if _suits_lu(band) or (fits and self._is_stubborn):
            solve = self.factorised(band)
            return lambda residual, _: solve(residual)
        precondition = self._preconditioner(values, band)
        if not fits:
            return krylov(self._product, precondition)
        iterate, factors = (
            krylov(self._product, precondition, _PATIENCE),
            cache(lambda: self.factorised(band)),
        )

        def iterated_or_factorised(residual: Floats, accuracy: float) -> Floats:
            if not self._is_stubborn:
                before, step = self.products, iterate(residual, accuracy)
                self._is_stubborn = self.products - before >= 2 * _PATIENCE
            return factors()(residual) if self._is_stubborn else step

        return iterated_or_factorised

    def failure(self, what: str, values: Floats) -> ConvergenceError:
        return failure(what, self.unknowns, self.space.box, self.blocks.call("trouble", values))

    def linearise(self, values: Floats) -> Band:
        """Have the strips take their derivatives, and give the Jacobian's band."""
        count = self.unknowns.count
        below, above = (count * (np.max(self.blocks.call("linearise", values), axis=0) + 1) - 1).tolist()
        return Band(values.size, below, above)

    def factorised(self, band: Band) -> Callable[[Floats], Floats]:
        first, *others = self.blocks.call("jacobian", band)
        return band.solver(sum(others, first))

    def _product(self, values: Floats) -> Floats:
        self.products += 1
        return self._summed("product", values)

    def _preconditioner(self, values: Floats, fine: Band) -> Callable[[Floats], Floats]:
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
            solve = system.factorised(band) if band.length <= 4 * _MOST_ENTRIES else None
        return TwoGrids(self.space, coarse, self._summed("own_slopes"), self._product, solve)

    def _summed(self, method: str, *args: Any) -> Floats:
        sums = self.blocks.call(method, *args)
        whole = np.zeros((*self._nodes, sums[0].parts.shape[2]))
        with np.errstate(invalid="ignore"):
            for first, parts in sums:
                whole[:, first : first + parts.shape[1]] += parts
        return whole.reshape(*self.space.counts, -1)


def _suits_lu(band: Band) -> bool:
    return band.operations <= _MOST_OPERATIONS and band.length <= _MOST_ENTRIES
