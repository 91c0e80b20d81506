"""The shocks' covariance matrix, from the entries that a calibration holds."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from hpcdsge.errors import InputError
from hpcdsge.model.language.calibration import Calibration
from hpcdsge.model.language.source import Place
from hpcdsge.numerics import Floats
from hpcdsge.symbolic.expression import Expr, symbol


def covariance_of(first: str, second: str) -> Expr:
    pair = " and ".join(sorted({first, second}))
    return symbol(f"{'variance' if first == second else 'covariance'} of {pair}")


def correlation_of(first: str, second: str) -> Expr:
    """It has a value only if the file states it as a correlation, which an estimation then holds fixed."""
    return symbol(f"correlation#{covariance_of(first, second).name}")


def covariance_matrix(
    calibration: Calibration, names: Sequence[str], entries: Mapping[tuple[str, str], Place]
) -> Floats:
    """The shocks' covariance, from the entries that the file sets."""
    covariance = np.diag([calibration.fixed.get(covariance_of(name, name), 0.0) for name in names])
    for pair, place in entries.items():
        entry = covariance_of(*pair)
        value = calibration.require(entry, f"the {entry.name}")
        if math.isinf(value) or (value < 0 and pair[0] == pair[1]):
            raise place.error(f"the {entry.name} is {value:g}")
        i, j = map(names.index, pair)
        covariance[i, j] = covariance[j, i] = value
    if any(first != second for first, second in entries):
        _require_semidefinite(covariance, names, entries)
    return covariance


def _require_semidefinite(
    covariance: Floats, names: Sequence[str], entries: Mapping[tuple[str, str], Place]
) -> None:
    std = np.sqrt(np.diag(covariance))
    cause = "the shocks' covariance matrix is not positive semidefinite"
    for (first, second), place in entries.items():
        i, j = names.index(first), names.index(second)
        if abs(covariance[i, j]) > std[i] * std[j] * (1 + 1e-10):
            raise place.error(f"{cause}: the correlation of {first} and {second} is not between -1 and 1")
    std[std == 0] = 1
    eigenvalues, vectors = np.linalg.eigh(covariance / std / std[:, None])
    if eigenvalues[0] < -1e-10:
        involved = [name for name, weight in zip(names, vectors[:, 0], strict=True) if abs(weight) > 1e-6]
        last = [place for (first, second), place in entries.items() if first != second and first in involved]
        raise InputError(
            f"{cause}: the correlations of {', '.join(involved)} contradict one another", *last[-1]
        )
