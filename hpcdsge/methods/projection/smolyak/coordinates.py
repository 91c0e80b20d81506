"""Coordinates in which the ergodic set is a ball, so that a cube around it wastes few points."""

import numpy as np
from scipy import linalg

from hpcdsge.methods.bounds.box import DEVIATIONS, Bounds, Box, finite_ranges, first_box
from hpcdsge.methods.bounds.linear import linear_economy
from hpcdsge.methods.projection.residual import residual_of
from hpcdsge.methods.projection.smolyak.frame import Frame, Region
from hpcdsge.methods.projection.unknowns import Unknowns
from hpcdsge.methods.projection.variation import Variation
from hpcdsge.model.constraints import constraints_of
from hpcdsge.model.model import Model
from hpcdsge.numerics import Floats
from hpcdsge.numerics.axis import Axis
from hpcdsge.simulation.crossings import crossings_of

_DEVIATIONS = 4.0
_DETERMINED = 0.3  # others determine a state if they leave less of its standard deviation unexplained
# Such a state's axis is scaled by a share of its standard deviation: a larger one if the relation is curved.
_SHORTEST, _LONGEST, _PER_CURVATURE, _DRAWS = 0.1, 0.6, 3, 256


class ErgodicCoordinates:
    """`search.Coordinates` whose axes are uncorrelated in the linearised economy.

    Of all such axes these are the nearest to the states' own, so each still belongs to one state. A state
    whose bounds are given, or that no shock moves, keeps its own axis. With a constraint, one axis is turned
    to be perpendicular to its kink, because a sparse grid is fine along its axes and coarse between them.

    Parameters
    ----------
    unknowns : Unknowns
    given : mapping of str to (float, float)
        The user's bounds.
    """

    deviations = _DEVIATIONS

    def __init__(self, unknowns: Unknowns, given: Bounds) -> None:
        model = unknowns.model
        plain, steady = first_box(model, given, has_margins=False), model.steady_state_point
        is_log = np.array([axis.is_log for axis in plain])
        units = np.where(is_log, steady, 1)
        covariance = linear_economy(model).covariance / np.outer(units, units)
        bounds = np.array([(axis.low, axis.high) for axis in plain])
        ends = np.array(Frame(steady, is_log, covariance).deviations(bounds))
        std = np.sqrt(np.abs(np.diag(covariance)))
        is_rotated = (std > 1e-6 * np.ptp(ends, axis=1)) & ~np.isin(model.states, list(given))
        is_rotated &= linear_economy(model).sample is None  # a fitted economy is too skewed for a ball
        if crossings_of(model).axes:  # a jump may take a state far outside the ball
            split = model.structure.endogenous_state_count
            is_rotated[split:] &= (np.abs(ends).max(axis=1) < 1.5 * DEVIATIONS * std)[split:]
        is_rotated[list(finite_ranges(model))] = False

        matrix, rotated, std = np.eye(len(steady)), np.ix_(is_rotated, is_rotated), std[is_rotated]
        nonlinear = _nonlinear_parts(unknowns, plain, covariance)[is_rotated] / std[:, None]
        # Exogenous states come first, and the more persistent before the less.
        is_endogenous = np.arange(len(steady)) < model.structure.endogenous_state_count
        order = np.lexsort(
            (-np.diag(linear_economy(model).transition)[is_rotated], is_endogenous[is_rotated])
        )
        whitening = _whitening(covariance[rotated] / np.outer(std, std), nonlinear, order.tolist())
        # Where the unrotated box spans fewer deviations, the linearisation overstates the range.
        std = np.minimum(std, np.abs(ends[is_rotated]).max(axis=1) / _DEVIATIONS)
        matrix[rotated] = whitening / std

        normals = _kink_normals(model, plain)[:, is_rotated] * units[is_rotated]
        matrix[rotated] = _aligning_rotation(normals @ np.linalg.inv(matrix[rotated])) @ matrix[rotated]
        ends[is_rotated] = -_DEVIATIONS, _DEVIATIONS
        self.frame, self.origin = Frame(steady, is_log, matrix), np.zeros(len(steady))
        self._box = tuple(Axis(low, high) for low, high in ends.tolist())

    def adopt(self, region: Region) -> None:
        """Take the frame of another solution's region, with its box as the first."""
        self.frame, self._box = region.frame, region.box

    def first_box(self, has_margins: bool = True) -> Box:
        return self._box

    def from_states(self, states: Floats) -> Floats:
        return self.frame.coordinates(states)


def _whitening(correlation: Floats, nonlinear: Floats, order: list[int]) -> Floats:
    """The matrix that makes standardised states uncorrelated.

    A state that is almost determined by those before it in `order` gets a short axis. That axis measures only
    its distance from what they predict, so widening it leaves the other states alone.
    """
    matrix, free = np.eye(len(order)), list[int]()
    for row in order:
        loadings = np.linalg.solve(correlation[np.ix_(free, free)], correlation[free, row])
        unexplained = np.sqrt(abs(1 - loadings @ correlation[free, row]))
        if unexplained > _DETERMINED:
            free.append(row)
            continue
        matrix[row, free] = -loadings
        curvature = np.sqrt(np.mean((matrix[row] @ nonlinear) ** 2))
        matrix[row] /= np.clip(max(unexplained, _PER_CURVATURE * curvature), _SHORTEST, _LONGEST)
    variances, directions = np.linalg.eigh(correlation[np.ix_(free, free)])
    matrix[np.ix_(free, free)] = directions / np.sqrt(np.maximum(variances, _SHORTEST**2)) @ directions.T
    return matrix


def _nonlinear_parts(unknowns: Unknowns, box: Box, covariance: Floats) -> Floats:
    """The (states, draws) of next period's states by the exact equations, less the linearised ones."""
    model, errors = unknowns.model, np.zeros((len(box), _DRAWS))
    frame = Frame(model.steady_state_point, np.array([axis.is_log for axis in box]), np.eye(len(box)))
    split, units = model.structure.endogenous_state_count, np.where(frame.is_log, frame.centre, 1)[:, None]
    if not split or not unknowns.count:
        return errors
    variances, directions = linalg.eigh(covariance)
    draws = directions * np.sqrt(np.abs(variances)) @ np.random.default_rng(0).standard_normal(errors.shape)
    with np.errstate(all="ignore"):
        states = frame.states(draws)
        states[:split] = residual_of(unknowns).next_states(states, unknowns.guess(box, states))
    linear = linear_economy(model).transition @ (units * draws) / units
    errors[:split] = np.nan_to_num(frame.coordinates(states) - linear, posinf=0, neginf=0)[:split]
    return errors


def _kink_normals(model: Model, box: Box) -> Floats:
    """The (constraints, states) gradients of the slacks that can reach zero, nearest to binding first."""
    slacks = [constraint.slack for constraint in constraints_of(model)]
    variation = Variation(model, box, slacks)
    slacks = [slack for slack in slacks if variation.spread[slack] > abs(variation.steady_value[slack])]
    slacks.sort(key=lambda slack: abs(variation.steady_value[slack]) / variation.spread[slack])
    return np.reshape([variation.gradient(slack) for slack in slacks], (len(slacks), len(box)))


def _aligning_rotation(normals: Floats) -> Floats:
    """The least rotation that aligns one axis after another with each of the (planes, axes) normals."""
    count = normals.shape[1]
    rotation, is_free = np.eye(count), np.ones(count, bool)
    for normal in normals:
        free_part = rotation @ normal * is_free
        if linalg.norm(free_part) > 1e-3 * linalg.norm(normal):
            axis = np.abs(free_part).round(12).argmax()
            start, end = free_part / linalg.norm(free_part) * np.sign(free_part[axis]), np.eye(count)[axis]
            between = np.outer(start + end, start + end) / (1 + start @ end)
            rotation, is_free[axis] = (np.eye(count) - between + 2 * np.outer(end, start)) @ rotation, False
    return rotation
