"""The weighting matrix, local identification, standard errors and the J test (Hansen, 1982)."""

from typing import NamedTuple

import numpy as np
from numpy.linalg import diagonal
from numpy.typing import NDArray
from scipy import special

from hpcdsge.estimation.lockstep import Evaluate
from hpcdsge.estimation.parameters import Parameters
from hpcdsge.numerics import Floats

Flags = NDArray[np.bool_]

# The floor on the variance of any combination of standardised moments. An identity in the data then
# has a large weight, not an infinite one, and still informs the parameters that it depends on.
_MIN_VARIANCE = 1e-8
_SIGNAL_TO_NOISE = 10  # a derivative counts as zero unless it is so many times its numerical error


class Jacobian(NamedTuple):
    """The derivatives of the model's moments in the parameters, as arrays (targets, parameters)."""

    values: Floats
    errors: Floats  # an estimate of the error from truncation and from the solver's noise
    rounding: Floats  # the error that floating-point rounding alone would cause
    borders_failure: Flags  # by parameter: a small change of it leaves the model without a solution


class Identification(NamedTuple):
    jacobian: Floats  # (targets, parameters)
    directions: Floats  # (parameters, directions): a basis of the identified changes of the parameters
    is_fixed: Flags  # at a bound, or at the edge of the region where the model has a solution
    has_no_effect: Flags  # moves no moment
    is_collinear: Flags  # moves the moments only as a combination of other parameters does

    @property
    def has_std_error(self) -> Flags:
        return ~(self.is_fixed | self.has_no_effect | self.is_collinear)


class Sandwich(NamedTuple):
    sensitivity: Floats  # (..., parameters, targets): how the estimates move with the targets
    covariance: Floats  # of the estimates
    # The objective's mean if the model is true. Under the optimal weight, that is the number of moments
    # that are not redundant, less the number of identified directions.
    degrees_of_freedom: Floats


def p_value(j_statistic: float, degrees_of_freedom: int) -> float:
    """The probability that a χ² variable exceeds the J statistic."""
    return float(special.chdtrc(degrees_of_freedom, j_statistic))


def optimal_weight_root(covariance: Floats) -> tuple[Floats, int]:
    """Factor the optimal weighting matrix: find R with R′R = Ω⁻¹.

    Parameters
    ----------
    covariance : ndarray (..., targets, targets)
        Ω, the covariance of the gaps between the targets and the model.

    Returns
    -------
    root : ndarray (..., targets, targets)
        R, from the eigenvectors of Ω's correlation matrix.
    int
        How many eigenvalues were raised to 1e-8, which is the number of identities among the moments.
    """
    scales = np.sqrt(diagonal(covariance))[..., None, :]
    variances, vectors = np.linalg.eigh(covariance / (scales * scales.mT))
    root = vectors.mT / np.sqrt(np.maximum(variances, _MIN_VARIANCE))[..., None] / scales
    return root, int(np.count_nonzero(variances < _MIN_VARIANCE))


def jacobian_at(point: Floats, parameters: Parameters, step: float, evaluate: Evaluate) -> Jacobian:
    """Differentiate the model's moments by central differences.

    Parameters
    ----------
    point : ndarray (parameters,)
        Where to differentiate.
    parameters : Parameters
        The bounds and typical sizes.
    step : float
        The step, relative to each parameter's typical size.
    evaluate : callable
        Maps (points, parameters) to the moments (points, targets), with NaN where there is no solution.

    Returns
    -------
    Jacobian
        Its `errors` are the change when the step is made 2.7 times as long. A difference is one-sided
        where a bound, or a point without a solution, rules out the other side.
    """
    steps = step * parameters.typical_sizes(point)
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
    return Jacobian(near, near - far, rounding, (is_inside & np.isnan(values[..., 0])).any(axis=0))


def identify(jacobian: Jacobian, root: Floats, is_fixed: Flags) -> Identification:
    """Find which parameters the moments identify locally, from the rank of the weighted Jacobian R G.

    Parameters
    ----------
    jacobian : Jacobian
        G, with its numerical errors.
    root : ndarray (targets, targets)
        R, where R′R is the weighting matrix.
    is_fixed : ndarray of bool (parameters,)
        The parameters to treat as known.

    Returns
    -------
    Identification
        A column or a singular value of R G counts as zero unless it is ten times its numerical error.
    """
    weighted, errors = root @ jacobian.values, root @ jacobian.errors
    lengths = np.linalg.norm(weighted, axis=0)
    rounding = np.sqrt((root**2 @ jacobian.rounding**2).sum(axis=0))
    has_no_effect = (lengths <= _SIGNAL_TO_NOISE * (np.linalg.norm(errors, axis=0) + rounding)) & ~is_fixed
    is_free = ~has_no_effect & ~is_fixed
    lengths = lengths[is_free]

    # With the columns scaled to length 1, a singular value must stand above the differences' own error.
    _, singular, right = np.linalg.svd(weighted[:, is_free] / lengths, full_matrices=False)
    noise = np.linalg.norm(errors[:, is_free] / lengths @ right.T, axis=0)
    noise += np.sqrt(right**2 @ (rounding[is_free] / lengths) ** 2)
    is_identified = singular > np.maximum(_SIGNAL_TO_NOISE * noise, 1e-8)
    directions, is_collinear = np.zeros((len(is_free), is_identified.sum())), np.zeros(len(is_free), bool)
    directions[is_free] = right[is_identified].T / singular[is_identified] / lengths[:, None]
    is_collinear[is_free] = 1 - (right[is_identified] ** 2).sum(axis=0) > 1e-6
    return Identification(jacobian.values, directions, is_fixed, has_no_effect, is_collinear)


def sandwich(identification: Identification, root: Floats, covariance: Floats) -> Sandwich:
    """Compute the covariance of a GMM estimate, for any weighting matrix W = R′R.

        V = S Ω S′,    S = (G′ W G)⁻¹ G′ W

    The inverse is taken in the identified directions only.

    Parameters
    ----------
    identification : Identification
        G, the Jacobian of the model's moments, and the identified directions.
    root, covariance : ndarray (..., targets, targets)
        R, and the covariance Ω of the gaps. A leading axis holds separate samples.

    Returns
    -------
    Sandwich
        S, V, and the degrees of freedom trace(W Ω) − trace(W G S Ω).
    """
    directions = identification.directions
    left, triangle = np.linalg.qr(root @ (identification.jacobian @ directions))
    sensitivity = directions @ np.linalg.solve(triangle, left.mT)  # to the weighted gaps
    weighted = root @ covariance @ root.mT
    degrees_of_freedom = diagonal(weighted).sum(axis=-1) - diagonal(left.mT @ weighted @ left).sum(axis=-1)
    return Sandwich(sensitivity @ root, sensitivity @ weighted @ sensitivity.mT, degrees_of_freedom)
