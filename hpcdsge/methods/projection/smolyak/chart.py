"""Coordinates in which the ergodic set is a ball, so that a cube around it wastes no points."""

from __future__ import annotations

import numpy as np
from scipy import linalg

from hpcdsge.methods.bounds.box import Bounds, Box, first_box
from hpcdsge.methods.projection.equations import equations_of
from hpcdsge.methods.projection.smolyak.frame import Frame
from hpcdsge.methods.projection.unknowns import Unknowns
from hpcdsge.methods.projection.variation import Variation
from hpcdsge.model.constraints import constraints_of
from hpcdsge.model.linearisation import first_order
from hpcdsge.model.model import Model
from hpcdsge.numerics import Floats
from hpcdsge.numerics.axis import Axis
from hpcdsge.simulation.dynamics import dynamics_of

_DEVIATIONS = 4.0
_DETERMINED = 0.3  # of a state's standard deviation, which is all that others leave unexplained
# Across states that move as one, an axis is a share of a standard deviation: more if they move along a curve.
_THINNEST, _THICKEST, _PER_CURVATURE, _DRAWS = 0.1, 0.6, 3, 256


class ErgodicChart:
    """A `search.Chart` whose axes are uncorrelated in the linearised economy.

    Of all such axes these are the nearest to the states' own, so each still belongs to one state. A state
    whose bounds are given, or that no shock moves, keeps its own axis. A constraint turns an axis to face its
    kink, because a sparse grid is fine along its axes and coarse across them.
    """

    deviations = _DEVIATIONS

    def __init__(self, unknowns: Unknowns, given: Bounds) -> None:
        model = unknowns.model
        plain, rest = first_box(model, given, has_margins=False), model.steady_state_point
        is_log = np.array([axis.is_log for axis in plain])
        units = np.where(is_log, rest, 1)
        covariance = dynamics_of(model).state_covariance / np.outer(units, units)
        ends = np.array(Frame(rest, is_log, covariance).gaps(np.array([(a.low, a.high) for a in plain])))
        std = np.sqrt(np.abs(np.diag(covariance)))
        is_turned = (std > 1e-6 * np.ptp(ends, axis=1)) & ~np.isin(model.states, list(given))

        matrix, turned, std = np.eye(len(rest)), np.ix_(is_turned, is_turned), std[is_turned]
        bends = _bends(unknowns, plain, covariance)[is_turned] / std[:, None]
        # Processes come first, and then the stocks that most depend on their own past.
        is_stock = np.arange(len(rest)) < model.structure.endogenous_state_count
        order = np.lexsort((-np.diag(first_order(model).transition)[is_turned], is_stock[is_turned]))
        whitening = _whitening(covariance[turned] / np.outer(std, std), bends, order.tolist())
        # Where the plain box stops short of these deviations, the linearisation is not to be trusted.
        std = np.minimum(std, np.abs(ends[is_turned]).max(axis=1) / _DEVIATIONS)
        matrix[turned] = whitening / std

        normals = _kink_normals(model, plain)[:, is_turned] * units[is_turned]
        matrix[turned] = _facing(normals @ np.linalg.inv(matrix[turned])) @ matrix[turned]
        ends[is_turned] = -_DEVIATIONS, _DEVIATIONS
        self.frame, self.origin = Frame(rest, is_log, matrix), np.zeros(len(rest))
        self._box = tuple(Axis(low, high) for low, high in ends.tolist())

    def first_box(self, has_margins: bool = True) -> Box:
        return self._box

    def coordinates(self, states: Floats) -> Floats:
        return self.frame.coordinates(states)


def _whitening(correlation: Floats, bends: Floats, order: list[int]) -> Floats:
    """The axes of standardised states. One that those before it in `order` determine gets a thin axis.

    That axis measures only its distance from what they predict, so widening it leaves the others alone.
    """
    matrix, free = np.eye(len(order)), list[int]()
    for row in order:
        loadings = np.linalg.solve(correlation[np.ix_(free, free)], correlation[free, row])
        unexplained = np.sqrt(abs(1 - loadings @ correlation[free, row]))
        if unexplained > _DETERMINED:
            free.append(row)
            continue
        matrix[row, free] = -loadings
        curvature = np.sqrt(np.mean((matrix[row] @ bends) ** 2))
        matrix[row] /= np.clip(max(unexplained, _PER_CURVATURE * curvature), _THINNEST, _THICKEST)
    variances, directions = np.linalg.eigh(correlation[np.ix_(free, free)])
    matrix[np.ix_(free, free)] = directions / np.sqrt(np.maximum(variances, _THINNEST**2)) @ directions.T
    return matrix


def _bends(unknowns: Unknowns, box: Box, covariance: Floats) -> Floats:
    """The (states, draws) by which the exact equations miss the linearised economy's next states, in gaps."""
    model, misses = unknowns.model, np.zeros((len(box), _DRAWS))
    frame = Frame(model.steady_state_point, np.array([axis.is_log for axis in box]), np.eye(len(box)))
    split, units = model.structure.endogenous_state_count, np.where(frame.is_log, frame.centre, 1)[:, None]
    if not split or not unknowns.count:
        return misses
    variances, directions = linalg.eigh(covariance)
    gaps = directions * np.sqrt(np.abs(variances)) @ np.random.default_rng(0).standard_normal(misses.shape)
    with np.errstate(all="ignore"):
        states = frame.states(gaps)
        states[:split] = equations_of(unknowns).following(states, unknowns.guess(box, states))
    linear = first_order(model).transition @ (units * gaps) / units
    misses[:split] = np.nan_to_num(frame.coordinates(states) - linear, posinf=0, neginf=0)[:split]
    return misses


def _kink_normals(model: Model, box: Box) -> Floats:
    """The (constraints, states) slopes of their slacks, starting with the one that binds soonest."""
    slacks = [constraint.slack for constraint in constraints_of(model)]
    variation = Variation(model, box, slacks)
    slacks = [slack for slack in slacks if variation.spread[slack] > abs(variation.steady_value[slack])]
    slacks.sort(key=lambda slack: abs(variation.steady_value[slack]) / variation.spread[slack])
    return np.reshape([variation.gradient(slack) for slack in slacks], (len(slacks), len(box)))


def _facing(normals: Floats) -> Floats:
    """The least rotation that turns one axis after another to face each of some planes."""
    count = normals.shape[1]
    rotation, is_free = np.eye(count), np.ones(count, bool)
    for normal in normals:
        rest = rotation @ normal * is_free
        if linalg.norm(rest) > 1e-3 * linalg.norm(normal):
            axis = np.abs(rest).round(12).argmax()
            start, end = rest / linalg.norm(rest) * np.sign(rest[axis]), np.eye(count)[axis]
            between = np.outer(start + end, start + end) / (1 + start @ end)
            rotation, is_free[axis] = (np.eye(count) - between + 2 * np.outer(end, start)) @ rotation, False
    return rotation
