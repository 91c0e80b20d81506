"""Weights, identification, standard errors and the J test (Hansen, 1982)."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import special

from hpcdsge.estimation.lockstep import Evaluate
from hpcdsge.estimation.parameters import Parameters
from hpcdsge.numerics import Floats

# No combination of standardised moments is taken to have a smaller variance. An identity in the data then
# has a large weight, not an infinite one, and still informs the parameters that it depends on.
LEAST_VARIANCE = 1e-8
_SIGNAL_TO_NOISE = 10


class Slopes(NamedTuple):
    """Of the predictions in the parameters, as (targets, parameters)."""

    values: Floats
    errors: Floats  # an estimate of what truncation and the solver's noise put in them
    rounding: Floats  # what they cannot resolve at best
    is_blocked: NDArray[np.bool_]  # by parameter: the model has no answer right beside the point


class Inference(NamedTuple):
    covariance: Floats  # NaN for parameters that have no standard error
    is_idle: NDArray[np.bool_]  # moves no moment
    is_confounded: NDArray[np.bool_]  # moves them only as others do
    degrees_of_freedom: int


def p_value(j_statistic: float, degrees_of_freedom: int) -> float:
    return float(special.chdtrc(degrees_of_freedom, j_statistic))


def optimal_root(covariance: Floats) -> tuple[Floats, int]:
    """R such that R'R is the inverse covariance, and how many combinations of the moments do not vary."""
    scales = np.sqrt(np.diag(covariance))
    variances, vectors = np.linalg.eigh(covariance / np.outer(scales, scales))
    root = (vectors / np.sqrt(np.maximum(variances, LEAST_VARIANCE))).T / scales
    return root, int(np.count_nonzero(variances < LEAST_VARIANCE))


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


def infer(slopes: Slopes, root: Floats, covariance: Floats | None, is_held: NDArray[np.bool_]) -> Inference:
    """The sandwich formula, for any weight. Parameters that are held at a bound count as known."""
    jacobian, errors = root @ slopes.values, root @ slopes.errors
    lengths = np.linalg.norm(jacobian, axis=0)
    rounding = np.sqrt((root**2 @ slopes.rounding**2).sum(axis=0))
    is_idle = lengths <= _SIGNAL_TO_NOISE * (np.linalg.norm(errors, axis=0) + rounding)
    is_free = ~is_idle & ~is_held
    lengths = lengths[is_free]

    # With columns of length 1, a direction is flat if its slope is lost in the differences' own error.
    left, singular, right = np.linalg.svd(jacobian[:, is_free] / lengths, full_matrices=False)
    noise = np.linalg.norm(errors[:, is_free] / lengths @ right.T, axis=0)
    noise += np.sqrt(right**2 @ (rounding[is_free] / lengths) ** 2)
    is_seen = singular > np.maximum(_SIGNAL_TO_NOISE * noise, 1e-8)
    left, singular, right = left[:, is_seen], singular[is_seen], right[is_seen]
    is_confounded = np.zeros(len(is_free), bool)
    is_confounded[is_free] = 1 - (right**2).sum(axis=0) > 1e-6

    result = np.full((len(is_free), len(is_free)), np.nan)
    if covariance is None:
        return Inference(result, is_idle, is_confounded, 0)
    weighted = root @ covariance @ root.T
    sensitivity = (right.T / singular) @ left.T / lengths[:, None]
    result[np.ix_(is_free, is_free)] = sensitivity @ weighted @ sensitivity.T
    result[is_confounded] = result[:, is_confounded] = np.nan
    # The objective's mean under the null: moments less parameters, each counted if it is not redundant.
    freedom = np.trace(weighted) - np.trace(left.T @ weighted @ left)
    return Inference(result, is_idle, is_confounded, round(freedom) - int(is_held.sum()))
