"""One block of a solve: a strip of elements or of collocation points, which may live in another process."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from hpcdsge.kernels.transition import transition_of
from hpcdsge.methods.projection.diagnosis import Trouble, trouble_in
from hpcdsge.methods.projection.equations import equations_of
from hpcdsge.methods.projection.tensor.loops import gather, scatter
from hpcdsge.methods.projection.tensor.space import Points, Space
from hpcdsge.methods.projection.unknowns import Unknowns
from hpcdsge.numerics import Floats, Ints
from hpcdsge.numerics.banded import Band
from hpcdsge.numerics.basis import sparse_rows
from hpcdsge.numerics.chebyshev import Polynomials
from hpcdsge.numerics.stencils import Stencils, interpolate_densely, interpolate_rows
from hpcdsge.simulation.quadrature import Quadrature


class Sums(NamedTuple):
    """A strip's part of the equations of some exogenous nodes: (endogenous nodes, those nodes, anything)."""

    first: int
    parts: Floats


class _Run(NamedTuple):
    """A few exogenous points, each with all the strip's endogenous ones."""

    rows: slice
    outer: Points
    following: Floats  # (exogenous states, shocks' nodes, exogenous points)
    stencils: Stencils  # of `following`, with the shocks' nodes fastest


class _Slopes(NamedTuple):
    own: Floats
    on_tomorrow: Floats
    stencils: Stencils  # of tomorrow's endogenous states


class Strip:
    """The points `outer` of the exogenous states by the points `inner` of the endogenous ones."""

    def __init__(
        self, unknowns: Unknowns, space: Space, rule: Quadrature, run: int, outer: range, inner: range
    ) -> None:
        split = unknowns.model.structure.endogenous_state_count
        self._equations, self._weights = equations_of(unknowns), rule.weights
        self._endogenous, exogenous = space[:split], space[split:]
        self._shape = self._endogenous.size, exogenous.size, unknowns.count
        is_dense = any(isinstance(basis, Polynomials) for basis in exogenous.bases)
        self._interpolate = interpolate_densely if is_dense else interpolate_rows
        self._inner, self._outer = self._endogenous.points(inner), exogenous.points(outer)
        self._first = int(self._outer.nodes.min())
        touched = int(self._outer.nodes.max()) + 1 - self._first
        self._inner_trials = sparse_rows(self._inner.nodes, self._inner.trials, self._endogenous.size)
        self._inner_tests = sparse_rows(self._inner.nodes, self._inner.tests, self._endogenous.size).T
        self._outer_trials = sparse_rows(self._outer.nodes, self._outer.trials, exogenous.size)
        self._outer_tests = sparse_rows(self._outer.nodes - self._first, self._outer.tests, touched).T

        self._runs, length = [], max(run // (len(inner) * len(rule.weights)), 1)
        for start in range(0, len(outer), length):
            rows = slice(start, start + length)
            points = self._outer.among(rows)
            following = transition_of(unknowns.model).at_nodes(points.states, rule.innovations)
            flat = following.reshape(len(following), len(points.nodes) * len(rule.weights))
            self._runs.append(_Run(rows, points, following.swapaxes(1, 2), exogenous.stencils(flat)[0]))
        self._slopes: list[_Slopes] = []

    def residual(self, table: Floats) -> Sums:
        return self._tested([residuals for _, residuals in self._residuals(table)])

    def trouble(self, table: Floats) -> Trouble:
        return trouble_in(*map(np.hstack, zip(*self._residuals(table), strict=True)))

    def linearise(self, table: Floats) -> tuple[int, int]:
        """Keep the derivatives at every point, and give how many nodes back and ahead they reach."""
        self._slopes, reaches = [], []
        for run, values, outlook in self._views(table):
            states, exogenous = self._states(run)
            stencils, rises = self._endogenous.stencils(self._equations.following(states, values))
            found = self._equations.linearised(
                states, values, exogenous, gather(outlook, stencils), self._weights
            )
            slopes = []
            for axis, rise in enumerate(rises):
                weights = stencils.weights.copy()
                weights[axis] = rise
                slopes.append(gather(outlook, stencils._replace(weights=weights)))
            with np.errstate(all="ignore"):
                self._slopes.append(_Slopes(found.own(slopes), found.on_tomorrow, stencils))
            inner = _reach(stencils, self._inner.nodes, (-1, len(self._inner.nodes)))
            outer = _reach(run.stencils, run.outer.nodes[:, None], (-1, len(self._weights)))
            reaches.append(inner * self._shape[1] + outer)
        back, ahead = np.max(reaches, axis=0).tolist()
        return back, ahead

    def jacobian(self, band: Band) -> Floats:
        entries = np.zeros(band.length)
        for run, (own, on_tomorrow, stencils) in zip(self._runs, self._slopes, strict=True):
            arrays = own, on_tomorrow, stencils, run.stencils
            scatter(entries, band.stride, band.offset, self._inner, run.outer, *arrays)
        return entries

    def product(self, table: Floats) -> Sums:
        """With the Jacobian."""
        return self._tested(
            [
                np.einsum("ijp,jp->ip", own, values)
                + np.einsum("ijqp,jqp->ip", on_tomorrow, gather(outlook, stencils))
                for (_, values, outlook), (own, on_tomorrow, stencils) in zip(
                    self._views(table), self._slopes, strict=True
                )
            ]
        )

    def own_slopes(self) -> Sums:
        """The mean response of each node's equations to today's values."""
        return self._tested([slopes.own.reshape(-1, slopes.own.shape[-1]) for slopes in self._slopes])

    def _residuals(self, table: Floats) -> Iterator[tuple[Floats, Floats]]:
        for run, values, outlook in self._views(table):
            states, exogenous = self._states(run)
            stencils, _ = self._endogenous.stencils(self._equations.following(states, values))
            later = gather(outlook, stencils)
            yield states, self._equations.residuals(states, values, exogenous, later, self._weights)

    def _views(self, table: Floats) -> Iterator[tuple[_Run, Floats, Floats]]:
        """Each run, with today's (functions, points) and its outlook as `gather` takes it."""
        inner, outer, count = self._shape
        rows = np.array(table.reshape(self._shape).swapaxes(0, 1), order="C").reshape(outer, -1)
        today = (self._outer_trials @ rows).reshape(-1, inner, count).transpose(1, 2, 0)
        today = (self._inner_trials @ today.reshape(inner, -1)).reshape(len(self._inner.nodes), count, -1)
        for run in self._runs:
            values = today[:, :, run.rows].transpose(1, 2, 0).reshape(count, -1)
            outlook = self._interpolate(rows, run.stencils).reshape(-1, len(self._weights), inner, count)
            yield run, values, outlook

    def _states(self, run: _Run) -> tuple[Floats, Floats]:
        """Today's (states, points), and tomorrow's (exogenous states, shocks' nodes, points)."""
        inner, outer = self._inner.states, run.outer.states
        states = np.empty((len(inner) + len(outer), outer.shape[1], inner.shape[1]))
        states[: len(inner)], states[len(inner) :] = inner[:, None], outer[:, :, None]
        return states.reshape(len(states), -1), run.following.repeat(inner.shape[1], axis=2)

    def _tested(self, by_run: list[Floats]) -> Sums:
        """From (anything, points) of each run."""
        width, inner = len(by_run[0]), len(self._inner.nodes)
        at_points = np.concatenate([part.T for part in by_run]).reshape(-1, inner * width)
        halfway = (self._outer_tests @ at_points).reshape(-1, inner, width).swapaxes(0, 1)
        sums = self._inner_tests @ halfway.reshape(inner, -1)
        return Sums(self._first, sums.reshape(self._shape[0], -1, width))


def _reach(stencils: Stencils, nodes: Ints, shape: tuple[int, int]) -> Ints:
    """How far back and ahead of today's `nodes` lie any of today's or tomorrow's; points have `shape`."""
    lowest = highest = np.zeros(stencils.columns.shape[1], np.int64)
    for count, columns in zip(stencils.counts, stencils.columns, strict=True):
        lowest, highest = lowest * count + columns[:, 0], highest * count + columns[:, -1]
    first, last = nodes[..., 0], nodes[..., -1]
    back, ahead = (
        last - np.minimum(lowest.reshape(shape), first),
        np.maximum(highest.reshape(shape), last) - first,
    )
    return np.array([back.max(), ahead.max()])
