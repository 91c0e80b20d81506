"""Weights, identification, standard errors and the J test (Hansen, 1982)."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import special

from hpcdsge.estimation.lockstep import Evaluate
from hpcdsge.estimation.parameters import Parameters
from hpcdsge.numerics import Floats

Flags = NDArray[np.bool_]

# No combination of standardised moments is taken to have a smaller variance. An identity in the data then
# has a large weight, not an infinite one, and still informs the parameters that it depends on.
_LEAST_VARIANCE = 1e-8
_SIGNAL_TO_NOISE = 10


class Slopes(NamedTuple):
    """Of the predictions in the parameters, as (targets, parameters)."""

    values: Floats
    errors: Floats  # an estimate of what truncation and the solver's noise put in them
    rounding: Floats  # what they cannot resolve at best
    is_blocked: Flags  # by parameter: the model has no answer right beside the point


class Identification(NamedTuple):
    directions: Floats  # (parameters, directions): the changes of parameters that the moments can see
    is_held: Flags  # at a bound, or at the edge of where the model has an answer
    is_idle: Flags  # moves no moment
    is_confounded: Flags  # moves them only as others do

    @property
    def has_std_error(self) -> Flags:
        return ~(self.is_held | self.is_idle | self.is_confounded)


class Sandwich(NamedTuple):
    sensitivity: Floats  # (..., parameters, targets): how the estimates move with the targets
    covariance: Floats  # of the estimates
    # The objective's mean if the model is true. Under the optimal weight, that is the moments less the
    # directions, each counted if it is not redundant.
    freedom: Floats


def p_value(j_statistic: float, degrees_of_freedom: int) -> float:
    return float(special.chdtrc(degrees_of_freedom, j_statistic))


def optimal_root(covariance: Floats) -> tuple[Floats, int]:
    """R such that R'R is the inverse covariance, and how many combinations of the moments do not vary."""
    scales = np.sqrt(diagonal(covariance))[..., None, :]
    variances, vectors = np.linalg.eigh(covariance / (scales * scales.mT))
    root = vectors.mT / np.sqrt(np.maximum(variances, _LEAST_VARIANCE))[..., None] / scales
    return root, int(np.count_nonzero(variances < _LEAST_VARIANCE))


def diagonal(matrices: Floats) -> Floats:
    return np.diagonal(matrices, axis1=-2, axis2=-1)


def slopes_at(point: Floats, parameters: Parameters, step: float, evaluate: Evaluate) -> Slopes:
    """Central differences where the bounds and the model allow, at two step sizes."""
    steps = step * parameters.sizes(point)
    multiples = np.array([1, -1, 2.7, -2.7])  # not 2, whose rounding errors may repeat those of 1
    points = point + multiples[:, None, None] * np.diag(steps)
    is_inside = ((parameters.lower <= points) & (points <= parameters.upper)).all(axis=2)
    centre = evaluate(point[None])[0]
    values = np.full((*is_inside.shape, len(centre)), np.nan)
    values[is_inside] = evaluate(points[is_inside])
    one_sided = ((values - centre) / (multiples[:, None] * steps)[..., None]).reshape(2, 2, len(point), -1)
    is_usable = np.isfinite(one_sided).all(axis=(0, 3))  # by side and parameter
    sums = np.where(is_usable[..., None], one_sided, 0).sum(axis=1)
    near, far = (sums / np.maximum(is_usable.sum(axis=0), 1)[:, None]).transpose(0, 2, 1)
    rounding = np.finfo(float).eps * np.abs(centre)[:, None] / steps
    return Slopes(near, near - far, rounding, (is_inside & np.isnan(values[..., 0])).any(axis=0))


def identify(slopes: Slopes, root: Floats, is_held: Flags) -> Identification:
    """Parameters that are held count as known."""
    jacobian, errors = root @ slopes.values, root @ slopes.errors
    lengths = np.linalg.norm(jacobian, axis=0)
    rounding = np.sqrt((root**2 @ slopes.rounding**2).sum(axis=0))
    is_idle = (lengths <= _SIGNAL_TO_NOISE * (np.linalg.norm(errors, axis=0) + rounding)) & ~is_held
    is_free = ~is_idle & ~is_held
    lengths = lengths[is_free]

    # With columns of length 1, a direction is flat if its slope is lost in the differences' own error.
    _, singular, right = np.linalg.svd(jacobian[:, is_free] / lengths, full_matrices=False)
    noise = np.linalg.norm(errors[:, is_free] / lengths @ right.T, axis=0)
    noise += np.sqrt(right**2 @ (rounding[is_free] / lengths) ** 2)
    is_seen = singular > np.maximum(_SIGNAL_TO_NOISE * noise, 1e-8)
    directions, is_confounded = np.zeros((len(is_free), is_seen.sum())), np.zeros(len(is_free), bool)
    directions[is_free] = right[is_seen].T / singular[is_seen] / lengths[:, None]
    is_confounded[is_free] = 1 - (right[is_seen] ** 2).sum(axis=0) > 1e-6
    return Identification(directions, is_held, is_idle, is_confounded)


def sandwich(slopes: Floats, directions: Floats, root: Floats, covariance: Floats) -> Sandwich:
    """For any weight. The last two may have a leading axis of samples."""
    left, triangle = np.linalg.qr(root @ (slopes @ directions))
    sensitivity = directions @ np.linalg.solve(triangle, left.mT)  # to the weighted gaps
    weighted = root @ covariance @ root.mT
    freedom = diagonal(weighted).sum(axis=-1) - diagonal(left.mT @ weighted @ left).sum(axis=-1)
    return Sandwich(sensitivity @ root, sensitivity @ weighted @ sensitivity.mT, freedom)
