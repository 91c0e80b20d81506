"""One block of the Galerkin equations: the integrals over some elements, or some collocation points."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from hpcdsge.kernels.transition import transition_of
from hpcdsge.methods.projection.diagnosis import WorstResidual, worst_residual
from hpcdsge.methods.projection.residual import residual_of
from hpcdsge.methods.projection.tensor.assembly import add_to_jacobian, interpolate_next_values
from hpcdsge.methods.projection.tensor.space import QuadraturePoints, Space
from hpcdsge.methods.projection.unknowns import Unknowns
from hpcdsge.numerics import Floats, Ints
from hpcdsge.numerics.banded import Band
from hpcdsge.numerics.basis import sparse_rows
from hpcdsge.numerics.chebyshev import Polynomials
from hpcdsge.numerics.stencils import Stencils, interpolate_densely, interpolate_rows
from hpcdsge.simulation.quadrature import Quadrature


class PartialIntegrals(NamedTuple):
    """A block's contribution to the integral of each node that it touches."""

    first: int  # the first exogenous node that the block touches
    parts: Floats  # (endogenous nodes, exogenous nodes from `first`, anything)


class _Chunk(NamedTuple):
    """A few exogenous points, each paired with all the block's endogenous ones. It fits in the cache."""

    rows: slice
    outer: QuadraturePoints
    next_exogenous: Floats  # (exogenous states, quadrature nodes, exogenous points)
    stencils: Stencils  # of `next_exogenous`, with the quadrature nodes fastest


class _Derivatives(NamedTuple):
    on_today: Floats
    on_tomorrow: Floats
    stencils: Stencils  # of tomorrow's endogenous states


class Block:
    """The work on a part of the quadrature points. A block may live in another process.

    Every method that takes a `table` takes that of the whole grid, (*counts, functions).

    Parameters
    ----------
    unknowns : Unknowns
    space : Space
    rule : Quadrature
        For the expectations.
    chunk : int
        About how many pairs of a point and a quadrature node to evaluate at once.
    outers, inners : range
        The numbers of the block's points along the exogenous states, and along the endogenous ones. The block
        has all their combinations.
    """

    def __init__(
        self, unknowns: Unknowns, space: Space, rule: Quadrature, chunk: int, outers: range, inners: range
    ) -> None:
        split = unknowns.model.structure.endogenous_state_count
        self._residual, self._rule = residual_of(unknowns, rule.gaps), rule
        self._endogenous, exogenous = space[:split], space[split:]
        self._shape = self._endogenous.size, exogenous.size, unknowns.count
        is_dense = any(isinstance(basis, Polynomials) for basis in exogenous.bases)
        self._interpolate = interpolate_densely if is_dense else interpolate_rows
        self._inner, outer = self._endogenous.quadrature_points(inners), exogenous.quadrature_points(outers)
        inner, self._first = self._inner, int(outer.nodes.min())
        touched = int(outer.nodes.max()) + 1 - self._first
        self._inner_basis = sparse_rows(inner.nodes, inner.basis_values, self._endogenous.size)
        self._inner_galerkin = sparse_rows(inner.nodes, inner.galerkin_weights, self._endogenous.size).T
        self._outer_basis = sparse_rows(outer.nodes, outer.basis_values, exogenous.size)
        self._outer_galerkin = sparse_rows(outer.nodes - self._first, outer.galerkin_weights, touched).T

        self._chunks, length = [], max(chunk // (len(inners) * len(rule.weights)), 1)
        for start in range(0, len(outers), length):
            rows = slice(start, start + length)
            points = outer.among(rows)
            next_exogenous = transition_of(unknowns.model).at_nodes(points.states, rule.innovations)
            flat = next_exogenous.reshape(len(next_exogenous), len(points.nodes) * len(rule.weights))
            stencils, _ = exogenous.stencils(flat)
            self._chunks.append(_Chunk(rows, points, next_exogenous.swapaxes(1, 2), stencils))
        self._derivatives: list[_Derivatives] = []

    def weighted_residuals(self, table: Floats) -> PartialIntegrals:
        """The block's part of ∫ Ψᵢ(s) R(s; θ) ds / ∫ Ψᵢ(s) ds, for each node i."""
        return self._integrate([residuals for _, residuals in self._residuals_at_points(table)])

    def worst(self, table: Floats) -> WorstResidual:
        return worst_residual(*map(np.hstack, zip(*self._residuals_at_points(table), strict=True)))

    def linearise(self, table: Floats) -> tuple[int, int]:
        """Keep the derivatives at every point. Returns how many nodes back and ahead they reach."""
        self._derivatives, bandwidths = [], []
        for chunk, values, next_table in self._approximation(table):
            states, exogenous = self._states(chunk)
            stencils, derivatives = self._endogenous.stencils(self._residual.next_states(states, values))
            next_values = interpolate_next_values(next_table, stencils)
            found = self._residual.linearised(states, values, exogenous, next_values, self._rule)
            gradients = []
            for axis, derivative in enumerate(derivatives):
                weights = stencils.weights.copy()
                weights[axis] = derivative
                gradients.append(interpolate_next_values(next_table, stencils._replace(weights=weights)))
            with np.errstate(all="ignore"):
                on_today = found.total_on_today(gradients)
            self._derivatives.append(_Derivatives(on_today, found.on_tomorrow, stencils))
            inner = _bandwidths(stencils, self._inner.nodes, (-1, len(self._inner.nodes)))
            outer = _bandwidths(chunk.stencils, chunk.outer.nodes[:, None], (-1, len(self._rule.weights)))
            bandwidths.append(inner * self._shape[1] + outer)
        back, ahead = np.max(bandwidths, axis=0).tolist()
        return back, ahead

    def jacobian(self, band: Band) -> Floats:
        """The block's part of the Jacobian, as the entries of `band`. Call `linearise` first."""
        entries = np.zeros(band.length)
        for chunk, (on_today, on_tomorrow, stencils) in zip(self._chunks, self._derivatives, strict=True):
            arrays = on_today, on_tomorrow, stencils, chunk.stencils
            add_to_jacobian(entries, band.stride, band.offset, self._inner, chunk.outer, *arrays)
        return entries

    def product(self, table: Floats) -> PartialIntegrals:
        """The block's part of the Jacobian times `table`. Call `linearise` first."""
        changes = []
        for (_, values, next_table), kept in zip(self._approximation(table), self._derivatives, strict=True):
            next_values = interpolate_next_values(next_table, kept.stencils)
            today = np.einsum("ijp,jp->ip", kept.on_today, values)
            changes.append(today + np.einsum("ijqp,jqp->ip", kept.on_tomorrow, next_values))
        return self._integrate(changes)

    def mean_on_today(self) -> PartialIntegrals:
        """The weighted mean, for each node, of the residuals' derivatives in today's values."""
        return self._integrate([each.reshape(-1, each.shape[-1]) for each, _, _ in self._derivatives])

    def _residuals_at_points(self, table: Floats) -> Iterator[tuple[Floats, Floats]]:
        """Each chunk's (states, points), and the (conditions, points) of the residual R there."""
        for chunk, values, next_table in self._approximation(table):
            states, exogenous = self._states(chunk)
            stencils, _ = self._endogenous.stencils(self._residual.next_states(states, values))
            next_values = interpolate_next_values(next_table, stencils)
            yield states, self._residual.evaluate(states, values, exogenous, next_values, self._rule)

    def _approximation(self, table: Floats) -> Iterator[tuple[_Chunk, Floats, Floats]]:
        """Evaluate v(s; θ) = Σᵢ θᵢ Ψᵢ(s) for each chunk.

        Yields the chunk, today's (functions, points), and the table interpolated at tomorrow's exogenous
        states, which `interpolate_next_values` takes.
        """
        inner, outer, count = self._shape
        rows = np.array(table.reshape(self._shape).swapaxes(0, 1), order="C").reshape(outer, -1)
        today = (self._outer_basis @ rows).reshape(-1, inner, count).transpose(1, 2, 0)
        today = (self._inner_basis @ today.reshape(inner, -1)).reshape(len(self._inner.nodes), count, -1)
        for chunk in self._chunks:
            values = today[:, :, chunk.rows].transpose(1, 2, 0).reshape(count, -1)
            next_table = self._interpolate(rows, chunk.stencils).reshape(
                -1, len(self._rule.weights), inner, count
            )
            yield chunk, values, next_table

    def _states(self, chunk: _Chunk) -> tuple[Floats, Floats]:
        """Today's (states, points), and tomorrow's (exogenous states, quadrature nodes, points)."""
        inner, outer = self._inner.states, chunk.outer.states
        states = np.empty((len(inner) + len(outer), outer.shape[1], inner.shape[1]))
        states[: len(inner)], states[len(inner) :] = inner[:, None], outer[:, :, None]
        return states.reshape(len(states), -1), chunk.next_exogenous.repeat(inner.shape[1], axis=2)

    def _integrate(self, by_chunk: list[Floats]) -> PartialIntegrals:
        """Sum each chunk's (anything, points) over the points, with each node's Galerkin weights."""
        width, inner = len(by_chunk[0]), len(self._inner.nodes)
        at_points = np.concatenate([part.T for part in by_chunk]).reshape(-1, inner * width)
        halfway = (self._outer_galerkin @ at_points).reshape(-1, inner, width).swapaxes(0, 1)
        sums = self._inner_galerkin @ halfway.reshape(inner, -1)
        return PartialIntegrals(self._first, sums.reshape(self._shape[0], -1, width))


def _bandwidths(stencils: Stencils, nodes: Ints, shape: tuple[int, int]) -> Ints:
    """How far back and ahead of today's `nodes` lie today's or tomorrow's. The points have `shape`."""
    lowest = highest = np.zeros(stencils.columns.shape[1], np.int64)
    for count, columns in zip(stencils.counts, stencils.columns, strict=True):
        lowest, highest = lowest * count + columns[:, 0], highest * count + columns[:, -1]
    first, last = nodes[..., 0], nodes[..., -1]
    back = last - np.minimum(lowest.reshape(shape), first)
    ahead = np.maximum(highest.reshape(shape), last) - first
    return np.array([back.max(), ahead.max()])
