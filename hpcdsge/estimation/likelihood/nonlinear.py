"""The likelihood of a solution of higher order, or of a global one: each draw is solved and then filtered."""

import hashlib

import numpy as np

from hpcdsge import methods
from hpcdsge.estimation.isolation import TRIAL_ERRORS, isolated
from hpcdsge.estimation.likelihood.causes import NONE, NOT_SOLVED, PARTICLES_LOST, UNIT_ROOT
from hpcdsge.estimation.likelihood.observations import Observations
from hpcdsge.estimation.likelihood.options import Options
from hpcdsge.estimation.likelihood.particles import ParticleFilter
from hpcdsge.model.model import Model
from hpcdsge.numerics import Floats
from hpcdsge.parallel.local import LocalBackend
from hpcdsge.simulation.dynamics import nonstationary_states
from hpcdsge.solution import Solution

PARTICLES = 2000


class NonlinearForm:
    """Every draw starts from the same `neighbour`, so that no value depends on the order of the work."""

    def __init__(self, observations: Observations, options: Options, neighbour: Solution | None) -> None:
        self._observations, self._options, self._neighbour = observations, options, neighbour

    def solve(self, model: Model, warnings: list[str]) -> Solution:
        options = dict(self._options.solver)
        method, start = options.pop("method"), self._neighbour
        if start and method == "global":  # it has chosen once and for all
            method, options = start.method, start.options
        return isolated(
            lambda: methods.solve(model, method, backend=LocalBackend(1), start=start, **options), warnings
        )

    def filter(self, solution: Solution, errors: Floats) -> ParticleFilter:
        return ParticleFilter(solution, self._observations, errors, self._options)

    def seed(self, point: Floats) -> tuple[int, int]:
        """Each point has its own random numbers, which makes a chain pseudo-marginal and yet repeatable."""
        return self._options.seed, int.from_bytes(hashlib.blake2b(point.tobytes(), digest_size=8).digest())

    def log_likelihood(self, model: Model, errors: Floats, point: Floats) -> tuple[float, int]:
        """With its cause, if it is -inf."""
        try:
            solution = self.solve(model, [])
            if nonstationary_states(model):
                return -np.inf, UNIT_ROOT
            particles = self._options.particles or PARTICLES
            value = isolated(lambda: self.filter(solution, errors).run(particles, self.seed(point)))
        except TRIAL_ERRORS:
            return -np.inf, NOT_SOLVED
        return value, NONE if value > -np.inf else PARTICLES_LOST
