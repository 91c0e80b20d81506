"""The equations at the points of a sparse grid, in runs that may live in other processes."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple, Self

import numpy as np

from hpcdsge.errors import ConvergenceError
from hpcdsge.kernels.transition import transition_of
from hpcdsge.methods.projection.diagnosis import Trouble, failure, trouble_in
from hpcdsge.methods.projection.equations import equations_of
from hpcdsge.methods.projection.linear_solvers import MOST_ENTRIES, KrylovOrLU, Linear
from hpcdsge.methods.projection.sharing import divided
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
    """A `newton.Problem` whose values are (points, functions). With one run, the work stays in this thread.

    Its Jacobian is dense, and a large one is known only by its products. The preconditioner is each point's
    response to its own values, which makes a Krylov step a step of time iteration.
    """

    def __init__(
        self,
        unknowns: Unknowns,
        grid: SparseGrid,
        region: Region,
        rule: Quadrature,
        backend: Backend,
        runs: int,
    ) -> None:
        self.unknowns, self.grid, self.region = unknowns, grid, region
        self.products, self._solvers = 0, KrylovOrLU()
        # What LU costs, in products: to form the Jacobian, and to factorise it.
        cost = 4 + unknowns.count + grid.size * unknowns.count**2 // (8 * len(rule.weights))
        fits = 2 * (grid.size * unknowns.count) ** 2 <= MOST_ENTRIES
        self._patience = None if not fits else 0 if cost < _FEWEST_PRODUCTS else cost
        states = region.from_cube(grid.points)
        spans = [slice(part.start, part.stop) for part in divided(grid.size, runs)]
        arguments = [(unknowns, grid.terms, region, rule, span, states[:, span]) for span in spans]
        self.blocks = (backend if len(spans) > 1 else LocalBackend(1)).blocks(Run, arguments)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.blocks.close()

    def residual(self, values: Floats) -> Floats:
        return np.concatenate(self.blocks.call("residual", values, self.grid.fit(values)))

    def linearised(self, values: Floats) -> LinearSolver:
        inverses = np.concatenate(self.blocks.call("linearise", values, self.grid.fit(values)))
        precondition = partial(np.einsum, "pij,pj->pi", inverses)
        return self._solvers.solver(self._product, lambda: precondition, self._factorised, self._patience)

    def failure(self, what: str, values: Floats) -> ConvergenceError:
        troubles = self.blocks.call("trouble", values, self.grid.fit(values))
        return failure(what, self.unknowns, self.region.states_box(), troubles, "level")

    def _factorised(self) -> Linear:
        """The Jacobian is taken in the coefficients, of which the values are a sum."""
        rows = np.concatenate(self.blocks.call("jacobian"))
        size = len(rows) * self.unknowns.count
        solve = Band(size, size, size).solver(rows.reshape(-1))
        return lambda residual: self.grid.terms.values(solve(residual), self.grid.points).T

    def _product(self, values: Floats) -> Floats:
        self.products += 1
        return np.concatenate(self.blocks.call("product", values, self.grid.fit(values)))


class _Piece(NamedTuple):
    rows: slice  # of the whole grid
    states: Floats
    exogenous: Floats  # tomorrow's (exogenous states, nodes, points)


class _Slopes(NamedTuple):
    own: Floats  # (conditions, functions, points)
    on_tomorrow: Floats  # (conditions, functions × nodes, points)
    following: Floats  # tomorrow's (axes, nodes × points) in the cube


class Run:
    """Methods take the whole grid's values and their coefficients, and give rows for this run's points."""

    def __init__(
        self, unknowns: Unknowns, terms: Terms, region: Region, rule: Quadrature, span: slice, states: Floats
    ) -> None:
        self._equations, self._terms, self._region = equations_of(unknowns), terms, region
        self._weights, split = rule.weights, unknowns.model.structure.endogenous_state_count
        length = max(_NUMBERS_AT_ONCE // (len(rule.weights) * unknowns.count * (len(states) + 8)), 8)
        self._pieces, self._slopes = list[_Piece](), list[_Slopes]()
        for first in range(0, states.shape[1], length):
            own = np.ascontiguousarray(states[:, first : first + length])
            exogenous = transition_of(unknowns.model).at_nodes(own[split:], rule.innovations)
            rows = slice(span.start + first, span.start + first + own.shape[1])
            self._pieces.append(_Piece(rows, own, exogenous.swapaxes(1, 2)))

    def residual(self, values: Floats, coefficients: Floats) -> Floats:
        periods = self._periods(values, coefficients)
        return np.hstack([self._equations.residuals(*arrays, self._weights) for arrays, _, _ in periods]).T

    def trouble(self, values: Floats, coefficients: Floats) -> Trouble:
        states = np.hstack([piece.states for piece in self._pieces])
        return trouble_in(states, self.residual(values, coefficients).T)

    def linearise(self, values: Floats, coefficients: Floats) -> Floats:
        """Keep the derivatives, and give the inverse of each point's own."""
        self._slopes = []
        for arrays, endogenous, following in self._periods(values, coefficients):
            found, later = self._equations.linearised(*arrays, self._weights), arrays[-1]
            slopes = self._terms.derivatives(coefficients, following).reshape(len(following), *later.shape)
            with np.errstate(all="ignore"):
                own = found.own(list(self._region.in_states(slopes, endogenous)))
            on_tomorrow = found.on_tomorrow.reshape(len(own), -1, own.shape[2])
            self._slopes.append(_Slopes(own, on_tomorrow, following))
        own = np.concatenate([slopes.own for slopes in self._slopes], axis=2).transpose(2, 0, 1)
        try:
            return np.asarray(np.linalg.inv(own), float)
        except np.linalg.LinAlgError:
            return np.full_like(own, np.nan)

    def product(self, values: Floats, coefficients: Floats) -> Floats:
        """With the Jacobian."""
        parts = []
        for piece, (own, on_tomorrow, following) in zip(self._pieces, self._slopes, strict=True):
            later = self._terms.values(coefficients, following).reshape(on_tomorrow.shape[1:])
            parts.append(
                np.einsum("ijp,pj->ip", own, values[piece.rows]) + np.einsum("ijp,jp->ip", on_tomorrow, later)
            )
        return np.hstack(parts).T

    def jacobian(self) -> Floats:
        """The (points, conditions, terms, functions) of slopes in the coefficients."""
        count, nodes, parts = len(self._slopes[0].own), len(self._weights), []
        for piece, (own, on_tomorrow, following) in zip(self._pieces, self._slopes, strict=True):
            # Today is one more node.
            today = self._region.to_cube(piece.states)[:, None]
            places = np.concatenate([following.reshape(len(today), nodes, -1), today], axis=1)
            pulls = np.concatenate([on_tomorrow.reshape(count, count, nodes, -1), own[:, :, None]], axis=2)
            for point in range(places.shape[2]):
                parts.append(self._terms.basis(places[:, :, point]) @ pulls[..., point].swapaxes(1, 2))
        return np.array(parts)

    def _periods(
        self, values: Floats, coefficients: Floats
    ) -> Iterator[tuple[tuple[Floats, Floats, Floats, Floats], Floats, Floats]]:
        """For each piece: what `Equations` takes, tomorrow's endogenous states, and tomorrow in the cube."""
        for rows, states, exogenous in self._pieces:
            today, shape = values[rows].T, exogenous.shape[1:]
            endogenous = self._equations.following(states, today)
            tomorrow = np.concatenate(
                [np.broadcast_to(endogenous[:, None], (len(endogenous), *shape)), exogenous]
            )
            following = self._region.to_cube(tomorrow.reshape(len(states), -1))
            later = self._terms.values(coefficients, following).reshape(-1, *shape)
            yield (states, today, exogenous, later), endogenous, following
