"""The posterior at many points, on a backend; and the state from which a stopped estimation resumes."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from hpcdsge.estimation.likelihood.causes import CAUSES, OUT_OF_BOUNDS
from hpcdsge.estimation.likelihood.density import Posterior
from hpcdsge.numerics import Floats
from hpcdsge.parallel import checkpoint
from hpcdsge.parallel.interface import Backend
from hpcdsge.parallel.local import LocalBackend

_FEWEST, _MOST = 16, 1024  # points of a linear model in one task


class Evaluations:
    """`counts` has the number of points by cause."""

    def __init__(self, posterior: Posterior, backend: Backend | None = None) -> None:
        self.posterior, self.backend = posterior, backend or LocalBackend(1)
        self.counts = np.zeros(len(CAUSES), np.int64)

    def __call__(self, points: Floats) -> Floats:
        return np.add(*self.parts(points))

    def parts(self, points: Floats) -> tuple[Floats, Floats]:
        """The log priors and the log likelihoods of (draws, parameters)."""
        problem = self.posterior.problem
        priors = problem.parameters.log_prior(points)
        inside = np.flatnonzero(priors > -np.inf)
        values, causes = np.full(len(points), -np.inf), np.full(len(points), OUT_OF_BOUNDS)
        share = -(-len(inside) // (2 * self.backend.slots))
        size = min(max(share, _FEWEST), _MOST) if problem.options.is_linear else -(-max(share, 1) // 8)
        pieces = [inside[start : start + size] for start in range(0, len(inside), size)]
        backend = self.backend if len(pieces) > 1 else LocalBackend(1)
        found = backend.map(Posterior.likelihoods, ((self.posterior, points[piece]) for piece in pieces))
        for piece, own in zip(pieces, found, strict=True):
            values[piece], causes[piece] = own
        self.counts += np.bincount(causes, minlength=len(CAUSES))
        return priors, values


class Saved:
    """Arrays by stage. A job writes them to its checkpoint when one is due, and finds them there again."""

    def __init__(self) -> None:
        loaded = checkpoint.load()
        self._stages: dict[str, dict[str, Any]] = {}
        for key, array in loaded.arrays.items() if loaded else ():
            stage, name = key.split("/")
            self._stages.setdefault(stage, {})[name] = array.read()[0]

    def get(self, stage: str) -> dict[str, Any]:
        return dict(self._stages.get(stage, {}))

    def put(self, stage: str, arrays: Mapping[str, Any]) -> None:
        self._stages[stage] = dict(arrays)
        if checkpoint.is_due():
            stages = self._stages.items()
            checkpoint.save(
                {}, **{f"{key}/{name}": np.array([x]) for key, own in stages for name, x in own.items()}
            )
