"""The choice among replications, by their distance from the median (Sánchez-Fuentes, 2022)."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from hpcdsge.numerics import Floats, Ints

_COUNTS = (1, 2, 5, 10, 25, 50, 75, 100, 150, 200)


@dataclass(frozen=True, eq=False)
class Ranking:
    """Replications by one criterion. `features` are (replications, numbers), and NaN for a failed one."""

    features: Floats

    def distances(self, among: int | None = None) -> Floats:
        """The Euclidean distance of each from the median of them all, or of the first `among`."""
        features = self.features[:among]
        is_finite = np.isfinite(features).all(axis=1)
        if not is_finite.any():
            return np.full(len(features), np.nan)
        return np.linalg.norm(features - np.median(features[is_finite], axis=0), axis=1)

    def extremes(self, among: int | None = None) -> tuple[int, int] | None:
        """The numbers of the replications nearest to the median and farthest from it; None if all failed."""
        distances = self.distances(among)
        if np.isnan(distances).all():
            return None
        return int(np.nanargmin(distances)), int(np.nanargmax(distances))

    def errors(self, counts: Ints) -> Floats:
        """(counts, 2): the distances from the median of all, of the `extremes` among the first few."""
        distances = self.distances()
        choices = (self.extremes(count) for count in counts)
        return np.array([distances[list(pair)] if pair else [np.nan] * 2 for pair in choices])


def counts_up_to(replications: int) -> Ints:
    larger = (250 * 2**power for power in range(replications.bit_length()))
    return np.array([*(count for count in (*_COUNTS, *larger) if count < replications), replications])


def rankings(coefficients: Floats, responses: Mapping[str, Floats]) -> dict[str, Ranking]:
    """A Ranking by the coefficients (replications, ...), and one by each kind of impulse response.

    Responses are (replications, variables, periods). Each variable's is divided by the norm of its median, so
    that units do not matter.
    """
    features = {"coefficients": coefficients}
    for kind, paths in responses.items():
        finite = paths[np.isfinite(paths).all(axis=(1, 2))]
        sizes = np.linalg.norm(np.median(finite, axis=0), axis=1) if len(finite) else np.ones(paths.shape[1])
        features[kind] = paths / np.where(sizes > 1e-10 * sizes.max(initial=0), sizes, np.inf)[:, None]
    return {name: Ranking(values.reshape(len(values), -1)) for name, values in features.items()}
