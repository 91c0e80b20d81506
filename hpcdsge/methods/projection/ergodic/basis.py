"""The functions in which the decision rules are expanded beyond their Taylor polynomial."""

import heapq
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from numba import njit
from scipy import special

from hpcdsge.methods.projection.ergodic.form import Form
from hpcdsge.numerics import Floats, Ints
from hpcdsge.numerics.products import Products

_MAX_DEGREE = 10
_HORIZONS, _OFFSETS = (1, 2, 4), (0, -1, 1)


@dataclass(frozen=True, eq=False)
class Basis:
    """Products of Hermite polynomials in uncorrelated coordinates w of the states x, and of ramps.

    A ramp is E[max(u + ε, 0)] for a standard normal ε, where u is linear in x. It has the shape of a
    constraint's expected wedge some periods ahead, which polynomials follow poorly. A little beyond the range
    of the sample, each w is held at its end, so that nothing grows without bound.
    """

    axes: Floats  # (axes, 1 + states): w = axes @ (1, x)
    ranges: Floats  # (2, axes)
    degrees: Ints  # the highest of each axis
    ramps: Floats  # (ramps, 1 + states): u = ramps @ (1, x)
    terms: Products  # of the factors: each axis's polynomials from degree 1, and then the ramps
    slope_terms: int  # so many of the first terms also multiply each wedge

    @classmethod
    def constant(cls, states: int) -> Self:
        none = np.zeros((0, 1 + states))
        return cls(none, np.zeros((2, 0)), np.zeros(0, np.int64), none, Products.of([()]), 1)

    def factors(self, deviations: Floats) -> Floats:
        """The (factors, points) at (states, points)."""
        factors = np.empty((self.degrees.sum() + len(self.ramps), deviations.shape[1]))
        _fill_hermite(affine(self.axes, deviations), self.ranges, self.degrees, factors)
        if len(self.ramps):
            u = np.minimum(affine(self.ramps, deviations), 40)
            factors[-len(u) :] = u * special.ndtr(u) + np.exp(-u * u / 2) / np.sqrt(2 * np.pi)
        return factors


def affine(matrix: Floats, points: Floats) -> Floats:
    """`matrix` @ (1, x) for each column x. Unlike `@`, it rounds a column alike in any company."""
    count = matrix.shape[1]
    return Products(np.zeros(count, np.int64), np.arange(-1, count - 1)).series(matrix, points)


@njit(cache=True, nogil=True)
def _fill_hermite(coordinates: Floats, ranges: Floats, degrees: Ints, factors: Floats) -> None:
    """The polynomials are orthonormal under the standard normal distribution."""
    row = 0
    for axis, highest in enumerate(degrees):
        w, low, high = factors[row], ranges[0, axis], ranges[1, axis]
        for p in range(len(w)):
            w[p] = min(max(coordinates[axis, p], low), high)
        for degree in range(2, highest + 1):
            new, last, before = (
                factors[row + degree - 1],
                factors[row + degree - 2],
                factors[row + max(degree - 3, 0)],
            )
            a, b = 1 / np.sqrt(degree), np.sqrt((degree - 1) / degree)
            for p in range(len(w)):
                new[p] = a * w[p] * last[p] - b * (before[p] if degree > 2 else 1.0)
        row += highest


def principal_axes(deviations: Floats) -> tuple[Floats, Floats, Floats]:
    """The mean of (states, points), the (axes, states) that whiten it, and the (states, axes) back."""
    mean, std = deviations.mean(axis=1), deviations.std(axis=1)
    scale = np.where(std > 1e-10 * np.abs(mean) + 1e-13, std, np.inf)
    scores = (deviations - mean[:, None]) / scale[:, None]
    variances, vectors = np.linalg.eigh(scores @ scores.T / scores.shape[1])
    is_kept = variances > 1e-10
    roots, vectors = np.sqrt(variances[is_kept]), vectors[:, is_kept]
    return mean, vectors.T / roots[:, None] / scale, std[:, None] * vectors * roots


def basis_for(
    form: Form, axes: Floats, importance: Floats, deviations: Floats, size: int, kinks: Sequence[int]
) -> Basis:
    """Choose about `size` terms, with higher degrees along the axes that matter more.

    Parameters
    ----------
    form : Form
    axes : ndarray (axes, 1 + states)
    importance : ndarray (axes,)
        The mean squared derivative of the rules' nonlinear part along each, in falling order.
    deviations : ndarray (states, points)
        The sample.
    size : int
    kinks : sequence of int
        Those that get ramps.
    """
    ramps = _ramps(form, list(kinks))
    copies = max(2 * size // (5 * len(ramps)), 1) if len(ramps) else 1
    powers = _cheapest_powers(np.log(importance[:1] / importance) / 3, size - copies * len(ramps))
    degrees = np.ones(len(axes), np.int64)
    for axis, degree in (power[-1] for power in powers[1:]):
        degrees[axis] = max(degrees[axis], degree)
    starts = (np.cumsum(degrees) - degrees).tolist()
    terms = [tuple(starts[axis] + degree - 1 for axis, degree in power) for power in powers]
    terms += [(*term, int(degrees.sum()) + ramp) for term in terms[:copies] for ramp in range(len(ramps))]
    # Along an axis with a heavy tail, the polynomials are stretched so as to stay moderate all over it.
    axes = axes / np.maximum(np.abs(affine(axes, deviations)).max(axis=1, keepdims=True) / 5, 1)
    coordinates = affine(axes, deviations)
    ranges = 1.35 * np.array([coordinates.min(axis=1), coordinates.max(axis=1)])
    return Basis(axes, ranges, degrees, ramps, Products.of(terms), min(copies, 1 + len(axes)))


def _cheapest_powers(costs: Floats, count: int) -> list[tuple[tuple[int, int], ...]]:
    """All linear terms, and then the others of least cost up to `count`, each as its (axis, degree) pairs.

    A term's cost is minus the logarithm of its likely size. The Taylor polynomial has taken out most of the
    first three degrees, so those cost about the same.
    """

    def cost(axes: tuple[int, ...]) -> float:
        return costs[list(axes)].sum() + max(len(axes) - 3, 0) + 0.3 * len(axes)

    found: list[tuple[int, ...]] = [(), *((axis,) for axis in range(len(costs)))]
    waiting: list[tuple[float, tuple[int, ...]]] = [
        (cost((axis, axis)), (axis, axis)) for axis in range(len(costs))
    ]
    heapq.heapify(waiting)
    while waiting and len(found) < count:
        found.append(axes := heapq.heappop(waiting)[1])
        for follower in ((*axes, axes[-1]), (*axes[:-1], axes[-1] + 1)):
            if len(follower) <= _MAX_DEGREE and follower[-1] < len(costs):
                heapq.heappush(waiting, (cost(follower), follower))
    return [tuple((axis, axes.count(axis)) for axis in dict.fromkeys(axes)) for axes in found]


def _ramps(form: Form, kinks: list[int]) -> Floats:
    """For each kink or moving break, and each horizon: the forecast of its gap, over the forecast's error."""
    (levels, gradients), rows = (each[kinks] for each in form.gaps), []
    # Next period's gaps are a level, plus a part in today's states, plus one in the innovations.
    gaps = np.vstack([np.c_[levels, gradients @ np.c_[form.transition, form.impact]], form.breaks])
    levels, gradients, news = gaps[:, 0], *np.hsplit(gaps[:, 1:], [len(form.transition)])
    variances = np.zeros(len(levels))
    for horizon in range(1, max(_HORIZONS) + 1):
        variances = variances + ((news @ form.model.shocks.covariance) * news).sum(axis=1)
        for c in np.flatnonzero((variances > 0) & gradients.any(axis=1)) if horizon in _HORIZONS else ():
            std = np.sqrt(variances[c])
            rows += [np.r_[levels[c] / std + offset, gradients[c] / std] for offset in _OFFSETS]
        gradients, news = gradients @ form.transition, gradients @ form.impact
    return np.reshape(rows, (len(rows), 1 + len(form.transition)))
