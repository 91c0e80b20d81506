"""Which parameters the data cannot tell apart, however long the sample (Qu and Tkachenko, 2012).

The likelihood of the first-order solution depends on the parameters only through the observables' means,
trends and spectral density. A direction in which none of those changes is not identified at that point.
"""

from itertools import compress

import numpy as np
import xarray as xr
from scipy.sparse.csgraph import connected_components

from hpcdsge.errors import ComputationError, listed, warn
from hpcdsge.estimation.likelihood.density import Posterior
from hpcdsge.estimation.likelihood.kalman import DIFFUSE
from hpcdsge.numerics import Floats

_FREQUENCIES, _STEP = 64, 1e-5
_UNRESOLVED = 1e-6  # a singular value, or a parameter's whole effect, that differences cannot tell from 0


def identified(posterior: Posterior, point: Floats) -> xr.Dataset:
    """By parameter: its `effect`, the `own_share` of it that no others can mimic, and its `group`.

    Group 0 is identified. The parameters of any other group can offset one another, or have no effect.
    """
    parameters, (means, spectrum) = posterior.problem.parameters, _moments(posterior, point)
    std = np.sqrt(spectrum.diagonal(0, 1, 2).real) + 1e-150
    std = np.maximum(std, 1e-6 * std.max(axis=0))  # a differenced series has none at frequency 0

    def scaled(at: Floats) -> Floats:
        own_means, own = _moments(posterior, at)
        own = own / std[:, None] / std[:, :, None] / np.sqrt(_FREQUENCIES)
        return np.r_[
            (own_means / (np.median(std, axis=0) + 1e-3 * np.abs(means))).ravel(),
            own.real.ravel(),
            own.imag.ravel(),
        ]

    columns = []
    for step in np.diag(_STEP * parameters.typical_sizes(point)):
        try:
            columns.append((scaled(point + step) - scaled(point - step)) / (2 * _STEP))
        except ComputationError as error:
            raise ComputationError(
                f"the point is at an edge, in {parameters.names[len(columns)]}: {error}"
            ) from None
    jacobian = np.column_stack(columns)
    effects = np.linalg.norm(jacobian, axis=0)
    is_felt = effects > _UNRESOLVED
    jacobian = np.vstack([jacobian * is_felt / np.where(is_felt, effects, 1), np.zeros((len(point),) * 2)])
    _, singular, directions = np.linalg.svd(jacobian, full_matrices=False)
    null = directions[singular < _UNRESOLVED]
    is_linked = np.abs(null.T @ null) > 1e-6
    is_lost, labels = is_linked.any(axis=1), connected_components(is_linked)[1]
    groups = np.zeros(len(point), int)
    groups[is_lost] = 1 + np.unique(labels[is_lost], return_inverse=True)[1]
    for group in range(1, groups.max() + 1):
        names = [*compress(parameters.names, groups == group)]
        warn(
            f"the data cannot tell {listed(names)} apart"
            if names[1:]
            else f"the data say nothing about {names[0]}"
        )
    resolved = singular >= _UNRESOLVED
    shares = (np.square(directions[resolved] / singular[resolved, None]).sum(axis=0) + 1e-300) ** -0.5
    arrays = {"value": point, "effect": effects, "own_share": np.where(is_lost, 0, shares), "group": groups}
    found = {name: ("parameter", values) for name, values in arrays.items()}
    return xr.Dataset(found | {"rank": resolved.sum()}, {"parameter": [*parameters.names]})


def _moments(posterior: Posterior, point: Floats) -> tuple[Floats, np.ndarray]:
    """The (2, observables) of means and slopes, and the (frequencies, observables, observables) spectrum."""
    linear = posterior.linear(point, DIFFUSE)
    observed, lagged = len(linear.means), linear.lagged
    lags = np.exp(-1j * np.pi * (np.arange(_FREQUENCIES) + 0.5) / _FREQUENCIES)[:, None, None]
    own = linear.transition[lagged]
    states = np.linalg.solve(np.eye(len(own)) - lags * own, linear.impact[lagged])
    response = linear.impact[:observed] + lags * (linear.transition[:observed] @ states)
    response = np.concatenate([response, np.tile(np.eye(observed), (_FREQUENCIES, 1, 1))], axis=2)
    is_stationary = (
        np.abs(linear.diffuse[:, :observed]).max(axis=0, initial=0) < 1e-7
    )  # or the level is unknown
    return np.array(
        [linear.means * is_stationary, linear.slopes]
    ), response @ linear.covariance @ response.conj().mT
