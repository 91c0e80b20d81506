"""The likelihood of a solution of higher order, or of a global one: each draw is solved and then filtered."""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hpcdsge import methods
from hpcdsge.errors import ComputationError
from hpcdsge.estimation.isolation import TRIAL_ERRORS, isolated
from hpcdsge.estimation.likelihood.causes import NONE, NOT_SOLVED, PARTICLES_LOST, UNIT_ROOT
from hpcdsge.estimation.likelihood.observations import Observations
from hpcdsge.estimation.likelihood.options import Options
from hpcdsge.estimation.likelihood.particles import ParticleFilter
from hpcdsge.methods.strategies import first_strategy_only, outcome_of
from hpcdsge.model.model import Model
from hpcdsge.numerics import Floats
from hpcdsge.numerics.continuation import Reached, StepSizes, continuation
from hpcdsge.parallel.local import LocalBackend
from hpcdsge.simulation.dynamics import nonstationary_states
from hpcdsge.solution import Solution

PARTICLES = 2000
_STEPS = StepSizes(1, growth=1, cut=1 / 2, shortest=0.2, max_attempts=5)


class Neighbour(NamedTuple):
    point: Floats
    solution: Solution


@dataclass(frozen=True)
class NonlinearForm:
    """Every draw starts from the same `neighbour`, so that no value depends on the order of the work."""

    observations: Observations
    options: Options
    model_at: Callable[[Floats], Model]
    neighbour: Neighbour | None

    def solve(self, point: Floats, warnings: list[str] | None = None) -> Solution:
        """From the neighbour: at once, or else by way of points between."""
        options, neighbour = dict(self.options.solver), self.neighbour
        method = options.pop("method")
        if neighbour and method == "global":  # it has chosen once and for all
            method, options = neighbour.solution.method, neighbour.solution.options

        def solve(at: Floats, start: Solution | None) -> Solution:
            return methods.solve(self.model_at(at), method, backend=LocalBackend(1), start=start, **options)

        if not neighbour:
            return isolated(lambda: solve(point, None), warnings)

        def solve_at(share: float, last: Reached[Solution]) -> Solution | ComputationError:
            between = (1 - share) * neighbour.point + share * point
            with first_strategy_only():
                return outcome_of(solve, between, last.solution)

        reached = isolated(lambda: continuation(solve_at, neighbour.solution, _STEPS), warnings)
        if reached.share < 1:
            raise reached.error or ComputationError("no solution was found")
        return reached.solution

    def filter(self, solution: Solution, errors: Floats) -> ParticleFilter:
        return ParticleFilter(solution, self.observations, errors, self.options)

    def seed(self, point: Floats) -> tuple[int, int]:
        """Each point has its own random numbers, which makes a chain pseudo-marginal and yet repeatable."""
        return self.options.seed, int.from_bytes(hashlib.blake2b(point.tobytes(), digest_size=8).digest())

    def log_likelihood(self, point: Floats, errors: Floats) -> tuple[float, int]:
        """With its cause, if it is -inf."""
        try:
            solution = self.solve(point)
            if nonstationary_states(solution.model):
                return -np.inf, UNIT_ROOT
            particles = self.options.particles or PARTICLES
            value = isolated(lambda: self.filter(solution, errors).run(particles, self.seed(point)))
        except TRIAL_ERRORS:
            return -np.inf, NOT_SOLVED
        return value, NONE if value > -np.inf else PARTICLES_LOST
