"""Evaluating the model's moments at batches of parameters on a backend, with a cache of every result.

The searches are deterministic, so the cache is also the checkpoint: a run that resumes takes the same steps
again, and finds them already evaluated.
"""

from collections import Counter
from collections.abc import Callable
from functools import partial

import numpy as np

from hpcdsge import progress
from hpcdsge.errors import StabilityError, SteadyStateError
from hpcdsge.estimation.isolation import TRIAL_ERRORS, isolated
from hpcdsge.numerics import Floats
from hpcdsge.parallel import checkpoint
from hpcdsge.parallel.interface import Backend
from hpcdsge.parallel.local import LocalBackend

# By the code in the last column of a result; 0 is a success.
_FAILURES = ("", "no steady state", "no unique stable solution", "no solution or moments for another reason")

_MAX_BATCH = 16

Predictor = Callable[[dict[str, float]], Floats]  # from parameters by name; it must pickle


class Evaluations:
    def __init__(
        self, predictor: Predictor, size: int, names: tuple[str, ...], backend: Backend, is_interpreted: bool
    ) -> None:
        """`predictor` gives `size` numbers. In the interpreter, threads would only hinder one another."""
        self._common = predictor, size, names
        self._backend = LocalBackend(1) if is_interpreted and isinstance(backend, LocalBackend) else backend
        self._known: dict[bytes, Floats] = {}
        if saved := checkpoint.load():
            points, results = (saved.arrays[name].read() for name in ("points", "results"))
            self._known = {point.tobytes(): np.array(row) for point, row in zip(points, results, strict=True)}
        self.stage, self.objective = "start", np.inf  # for progress reports

    def __len__(self) -> int:
        return len(self._known)

    def __call__(self, points: Floats) -> Floats:
        """Map (points, parameters) to the moments (points, targets), with NaN where the model fails."""
        distinct = {point.tobytes(): point for point in points}
        new = [point for key, point in distinct.items() if key not in self._known]
        backend = self._backend if len(new) > 1 else LocalBackend(1)
        size = min(max(-(-len(new) // backend.slots), 1), _MAX_BATCH)
        batches = [np.array(new[first : first + size]) for first in range(0, len(new), size)]
        outcomes = backend.map(_evaluate, ((*self._common, batch) for batch in batches))
        for batch, results in zip(batches, outcomes, strict=True):
            self._known.update((point.tobytes(), row) for point, row in zip(batch, results, strict=True))
            progress.report(self.stage, len(self), self.objective if self.objective < np.inf else None)
            if checkpoint.is_due():
                known, found = self.history()
                checkpoint.save({}, points=known, results=found)
        return np.array([self._known[point.tobytes()][:-1] for point in points])

    def at(self, point: Floats) -> Floats:
        return self(point[None])[0]

    def history(self) -> tuple[Floats, Floats]:
        """Every point so far, and its row of results, which ends with a code that is 0 for a success."""
        return np.frombuffer(b"".join(self._known)).reshape(len(self), -1), np.array([*self._known.values()])

    def failures(self) -> Counter[str]:
        return Counter(_FAILURES[int(row[-1])] for row in self._known.values() if row[-1])


def _evaluate(predictor: Predictor, size: int, names: tuple[str, ...], points: Floats) -> Floats:
    """For each point, a row of the moments followed by an index into _FAILURES."""

    def attempt(point: Floats) -> Floats:
        try:
            with np.errstate(all="ignore"):
                return np.append(predictor(dict(zip(names, point.tolist(), strict=True))), 0)
        except TRIAL_ERRORS as error:
            code = 1 if isinstance(error, SteadyStateError) else 2 if isinstance(error, StabilityError) else 3
            return np.append(np.full(size, np.nan), code)

    return np.array([isolated(partial(attempt, point)) for point in points])
