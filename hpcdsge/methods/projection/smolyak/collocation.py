"""The collocation equations on a sparse grid, in blocks that may live in other processes."""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple, Self

import numpy as np

from hpcdsge.errors import ConvergenceError
from hpcdsge.kernels.transition import transition_of
from hpcdsge.methods.bounds.box import Bounds
from hpcdsge.methods.projection.diagnosis import WorstResidual, failure, worst_residual
from hpcdsge.methods.projection.linear_solvers import MOST_ENTRIES, KrylovOrLU, Linear
from hpcdsge.methods.projection.residual import residual_of
from hpcdsge.methods.projection.sharing import split_evenly
from hpcdsge.methods.projection.smolyak.frame import Region
from hpcdsge.methods.projection.unknowns import Unknowns
from hpcdsge.numerics import Floats
from hpcdsge.numerics.banded import Band
from hpcdsge.numerics.newton import LinearSolver
from hpcdsge.numerics.sparse_grid import SparseGrid
from hpcdsge.numerics.sparse_series import Terms
from hpcdsge.parallel.interface import Backend
from hpcdsge.parallel.local import LocalBackend
from hpcdsge.simulation.quadrature import Quadrature

_FEWEST_PRODUCTS = 25  # that GMRES is likely to need
_NUMBERS_AT_ONCE = 400_000  # of derivatives, so that they stay in the processor's cache


class Collocation:
    """The equations R(sᵢ; θ) = 0 at the points sᵢ of a sparse grid.

    This is a `solving.Problem`, whose unknowns are the (points, functions) of values at those points. Use it
    in a `with` statement, which closes its blocks.

    Parameters
    ----------
    unknowns : Unknowns
    grid : SparseGrid
    region : Region
        Maps the states to the grid's cube.
    rule : Quadrature
        For the expectations.
    backend : Backend
    blocks : int
        The number of blocks. With one, the work stays in this thread.

    Notes
    -----
    The Jacobian is dense, and a large one is known only through its products. The preconditioner inverts
    the derivatives of each point's residuals in that point's own values, which makes a step of GMRES a step
    of time iteration.
    """

    def __init__(
        self,
        unknowns: Unknowns,
        grid: SparseGrid,
        region: Region,
        rule: Quadrature,
        backend: Backend,
        blocks: int,
    ) -> None:
        self.unknowns, self.grid, self.region = unknowns, grid, region
        self.products, self._solvers = 0, KrylovOrLU()
        # The cost of forming and factorising the Jacobian, as a number of products with it.
        cost = 4 + unknowns.count + grid.size * unknowns.count**2 // (8 * len(rule.weights))
        fits = 2 * (grid.size * unknowns.count) ** 2 <= MOST_ENTRIES
        self._gmres_limit = None if not fits else 0 if cost < _FEWEST_PRODUCTS else cost
        states = region.from_cube(grid.points)
        spans = [slice(part.start, part.stop) for part in split_evenly(grid.size, blocks)]
        arguments = [(unknowns, grid.terms, region, rule, span, states[:, span]) for span in spans]
        self.blocks = (backend if len(spans) > 1 else LocalBackend(1)).blocks(Block, arguments)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.blocks.close()

    def residual(self, values: Floats) -> Floats:
        return np.concatenate(self.blocks.call("residual", values, self.grid.fit(values)))

    def linearised(self, values: Floats) -> LinearSolver:
        inverses = np.concatenate(self.blocks.call("linearise", values, self.grid.fit(values)))
        precondition = partial(np.einsum, "pij,pj->pi", inverses)
        return self._solvers.solver(self._product, lambda: precondition, self._factorised, self._gmres_limit)

    def failure(self, what: str, values: Floats, given: Bounds) -> ConvergenceError:
        parts = self.blocks.call("worst", values, self.grid.fit(values))
        return failure(what, self.unknowns, self.region.states_box(), given, parts)

    def _factorised(self) -> Linear:
        """Factorise the Jacobian in the coefficients, and turn each solution into values at the points."""
        rows = np.concatenate(self.blocks.call("jacobian"))
        size = len(rows) * self.unknowns.count
        solve = Band(size, size, size).solver(rows.reshape(-1))
        return lambda residual: self.grid.terms.values(solve(residual), self.grid.points).T

    def _product(self, values: Floats) -> Floats:
        self.products += 1
        return np.concatenate(self.blocks.call("product", values, self.grid.fit(values)))


class _Chunk(NamedTuple):
    rows: slice  # of the whole grid
    states: Floats
    exogenous: Floats  # tomorrow's (exogenous states, nodes, points)


class _Derivatives(NamedTuple):
    on_today: Floats  # (conditions, functions, points)
    on_tomorrow: Floats  # (conditions, functions × nodes, points)
    next_points: Floats  # tomorrow's (axes, nodes × points) in the cube


class Block:
    """Some of the points. Methods take the whole grid's values and coefficients, and give their own rows."""

    def __init__(
        self, unknowns: Unknowns, terms: Terms, region: Region, rule: Quadrature, span: slice, states: Floats
    ) -> None:
        self._residual, self._terms, self._region = residual_of(unknowns, rule.gaps), terms, region
        self._rule, split = rule, unknowns.model.structure.endogenous_state_count
        length = max(_NUMBERS_AT_ONCE // (len(rule.weights) * unknowns.count * (len(states) + 8)), 8)
        self._chunks, self._derivatives = list[_Chunk](), list[_Derivatives]()
        for first in range(0, states.shape[1], length):
            part = np.ascontiguousarray(states[:, first : first + length])
            exogenous = transition_of(unknowns.model).at_nodes(part[split:], rule.innovations)
            rows = slice(span.start + first, span.start + first + part.shape[1])
            self._chunks.append(_Chunk(rows, part, exogenous.swapaxes(1, 2)))

    def residual(self, values: Floats, coefficients: Floats) -> Floats:
        periods = self._periods(values, coefficients)
        return np.hstack([self._residual.evaluate(*arrays, self._rule) for arrays, _, _ in periods]).T

    def worst(self, values: Floats, coefficients: Floats) -> WorstResidual:
        states = np.hstack([chunk.states for chunk in self._chunks])
        return worst_residual(states, self.residual(values, coefficients).T)

    def linearise(self, values: Floats, coefficients: Floats) -> Floats:
        """Keep the derivatives, and return the inverse of each point's derivatives in its own values."""
        self._derivatives = []
        for arrays, endogenous, next_points in self._periods(values, coefficients):
            found, next_values = self._residual.linearised(*arrays, self._rule), arrays[-1]
            in_cube = self._terms.derivatives(coefficients, next_points)
            in_cube = in_cube.reshape(len(next_points), *next_values.shape)
            with np.errstate(all="ignore"):
                on_today = found.total_on_today(list(self._region.in_states(in_cube, endogenous)))
            on_tomorrow = found.on_tomorrow.reshape(len(on_today), -1, on_today.shape[2])
            self._derivatives.append(_Derivatives(on_today, on_tomorrow, next_points))
        on_today = np.concatenate([each.on_today for each in self._derivatives], axis=2).transpose(2, 0, 1)
        try:
            return np.asarray(np.linalg.inv(on_today), float)
        except np.linalg.LinAlgError:
            return np.full_like(on_today, np.nan)

    def product(self, values: Floats, coefficients: Floats) -> Floats:
        """The block's rows of the Jacobian times `values`. Call `linearise` first."""
        parts = []
        for chunk, (on_today, on_tomorrow, next_points) in zip(self._chunks, self._derivatives, strict=True):
            next_values = self._terms.values(coefficients, next_points).reshape(on_tomorrow.shape[1:])
            today = np.einsum("ijp,pj->ip", on_today, values[chunk.rows])
            parts.append(today + np.einsum("ijp,jp->ip", on_tomorrow, next_values))
        return np.hstack(parts).T

    def jacobian(self) -> Floats:
        """The (points, conditions, terms, functions) of derivatives in the coefficients."""
        count, nodes, parts = len(self._derivatives[0].on_today), len(self._rule.weights), []
        for chunk, (on_today, on_tomorrow, next_points) in zip(self._chunks, self._derivatives, strict=True):
            # Today's state is treated as one more quadrature node.
            today = self._region.to_cube(chunk.states)[:, None]
            places = np.concatenate([next_points.reshape(len(today), nodes, -1), today], axis=1)
            both = np.concatenate(
                [on_tomorrow.reshape(count, count, nodes, -1), on_today[:, :, None]], axis=2
            )
            for point in range(places.shape[2]):
                parts.append(self._terms.basis(places[:, :, point]) @ both[..., point].swapaxes(1, 2))
        return np.array(parts)

    def _periods(
        self, values: Floats, coefficients: Floats
    ) -> Iterator[tuple[tuple[Floats, Floats, Floats, Floats], Floats, Floats]]:
        """For each chunk: the arguments of `Residual.evaluate`, k′, and tomorrow's states in the cube."""
        for rows, states, exogenous in self._chunks:
            today, shape = values[rows].T, exogenous.shape[1:]
            endogenous = self._residual.next_states(states, today)
            at_nodes = np.broadcast_to(endogenous[:, None], (len(endogenous), *shape))
            next_points = self._region.to_cube(np.concatenate([at_nodes, exogenous]).reshape(len(states), -1))
            next_values = self._terms.values(coefficients, next_points).reshape(-1, *shape)
            yield (states, today, exogenous, next_values), endogenous, next_points
