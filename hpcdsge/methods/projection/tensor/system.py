"""The Galerkin equations of all nodes, summed over the blocks, and the linear solver for their size."""

import math
from functools import partial
from typing import Any, Self

import numpy as np

from hpcdsge.errors import ConvergenceError
from hpcdsge.methods.bounds.box import Bounds
from hpcdsge.methods.projection.diagnosis import failure
from hpcdsge.methods.projection.linear_solvers import MOST_ENTRIES, KrylovOrLU, Linear
from hpcdsge.methods.projection.residual import CHUNK
from hpcdsge.methods.projection.sharing import split_evenly
from hpcdsge.methods.projection.tensor.block import Block
from hpcdsge.methods.projection.tensor.space import Space
from hpcdsge.methods.projection.tensor.two_grids import TwoGrids
from hpcdsge.methods.projection.unknowns import Unknowns
from hpcdsge.numerics import Floats
from hpcdsge.numerics.banded import Band
from hpcdsge.numerics.newton import LinearSolver
from hpcdsge.parallel.interface import Backend
from hpcdsge.parallel.local import LocalBackend
from hpcdsge.simulation.quadrature import Quadrature

_QUICK_OPERATIONS, _QUICK_ENTRIES = 5e9, 1e7  # beyond which a Krylov solver is faster than LU
_GMRES_LIMIT = 50  # iterations, after which LU takes over if its factors fit in memory
_COSTLY_OPERATIONS = 4e10  # of an LU factorisation that `limits_cost` rules out
_EXOGENOUS_PRIORITY = 8  # in thinning the preconditioner's grid, relative to an endogenous axis


class GalerkinSystem:
    """The equations ∫ Ψᵢ(s) R(s; θ) ds / ∫ Ψᵢ(s) ds = 0, one for each node i and each function.

    For Chebyshev polynomials the quadrature points are the nodes, so these are the collocation equations
    R(sᵢ; θ) = 0. The system is a `solving.Problem`, whose values are the table θ. Use it in a `with`
    statement, which closes its blocks.

    Parameters
    ----------
    unknowns : Unknowns
    space : Space
    rule : Quadrature
        For the expectations.
    backend : Backend, optional
    blocks : int
        The number of blocks. With one, the work stays in this thread.
    limits_cost : bool
        If true, a Jacobian that is costly to factorise, and that GMRES does not solve soon, counts as
        singular.
    """

    def __init__(
        self,
        unknowns: Unknowns,
        space: Space,
        rule: Quadrature,
        backend: Backend | None = None,
        blocks: int = 1,
        limits_cost: bool = False,
    ) -> None:
        self.unknowns, self.space, self.rule = unknowns, space, rule
        self._limits_cost = limits_cost
        self.products = 0  # with the Jacobian, by the Krylov solver
        split = unknowns.model.structure.endogenous_state_count
        self._nodes = space[:split].size, space[split:].size
        inner, outer = range(space[:split].point_count), range(space[split:].point_count)
        if len(outer) >= min(blocks, len(inner)):
            parts = [(part, inner) for part in split_evenly(len(outer), blocks)]
        else:
            parts = [(outer, part) for part in split_evenly(len(inner), blocks)]
        backend = backend if backend is not None and blocks > 1 else LocalBackend(1)
        self._block_count, self._solvers = len(parts), KrylovOrLU()
        # Threads contend for the interpreter between chunks, so their chunks are larger.
        chunk = 4 * CHUNK if isinstance(backend, LocalBackend) and backend.slots > 1 else CHUNK
        self.blocks = backend.blocks(Block, [(unknowns, space, rule, chunk, *part) for part in parts])

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.blocks.close()

    def residual(self, values: Floats) -> Floats:
        """The left side of every equation. It and `values` are (*counts, functions)."""
        return self._summed("weighted_residuals", values)

    def linearised(self, values: Floats) -> LinearSolver:
        """A solver for the Jacobian at `values`: LU if that is quick, and otherwise GMRES."""
        band = self.linearise(values)
        fits = band.length * self._block_count <= MOST_ENTRIES
        limit = 0 if _suits_lu(band) else _GMRES_LIMIT if fits else None
        preconditioner = partial(self._preconditioner, values, band)
        if self._limits_cost and (limit is None or band.operations > _COSTLY_OPERATIONS):
            return self._solvers.solver(self._product, preconditioner, lambda: _undefined, 2 * _GMRES_LIMIT)
        return self._solvers.solver(self._product, preconditioner, partial(self.factorised, band), limit)

    def failure(self, what: str, values: Floats, given: Bounds) -> ConvergenceError:
        return failure(what, self.unknowns, self.space.box, given, self.blocks.call("worst", values))

    def linearise(self, values: Floats) -> Band:
        """Have the blocks compute their derivatives, and return the shape of the Jacobian's band."""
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
            """Whether LU is quick. The band is as wide a share as on the fine grid, plus adjacent nodes."""
            size = math.prod(counts) * self.unknowns.count
            extra = 2 * (1 / counts[0] - 1 / self.space.counts[0])
            below, above = (int(size * (side / fine.size + extra)) for side in (fine.below, fine.above))
            return _suits_lu(Band(size, below, above))

        # Expectations smooth errors along an exogenous state, so it needs fewer nodes than an endogenous one.
        states = self.unknowns.model.structure.states
        coarse = self.space.coarser(is_small, [_EXOGENOUS_PRIORITY if s.is_exogenous else 1 for s in states])
        with GalerkinSystem(self.unknowns, coarse, self.rule) as system:
            band = system.linearise(coarse.table_from(self.space, values))
            solve = system.factorised(band) if band.length <= 4 * _QUICK_ENTRIES else None
        return TwoGrids(self.space, coarse, self._summed("mean_on_today"), self._product, solve)

    def _summed(self, method: str, *args: Any) -> Floats:
        """Call a method of every block, and add up the `PartialIntegrals` that they return."""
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
