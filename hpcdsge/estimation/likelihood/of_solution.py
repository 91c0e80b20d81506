"""The likelihood of data under one solution."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from hpcdsge.errors import ComputationError, InputError, OptionError, listed, unknown, warn
from hpcdsge.estimation.likelihood.causes import PARTICLES_LOST, SINGULAR_FORECAST, explained
from hpcdsge.estimation.likelihood.kalman import DIFFUSE
from hpcdsge.estimation.likelihood.linear_form import LinearForm
from hpcdsge.estimation.likelihood.observations import read_observations
from hpcdsge.estimation.likelihood.options import Likelihood
from hpcdsge.estimation.likelihood.particles import ParticleFilter, warn_of_noise
from hpcdsge.estimation.likelihood.preparation import require_enough_shocks, with_errors
from hpcdsge.estimation.likelihood.statement import errors_in
from hpcdsge.estimation.likelihood.steady_states import values_of
from hpcdsge.methods.perturbation.solution import PerturbationSolution
from hpcdsge.model.language.commands import InForce
from hpcdsge.model.language.keywords import words
from hpcdsge.model.language.reader import reading_of
from hpcdsge.model.recalibration import run_to
from hpcdsge.solution import Solution

_OPTIONS = sorted(
    words("""errors particles seed observables first_obs nobs presample sheet xls_range proposal pruning""")
)


class LogLikelihood(float):
    std_error = 0.0


def of_solution(solution: Solution, data: Any, given: Mapping[str, Any]) -> LogLikelihood:
    for name in (name for name in given if name not in _OPTIONS):
        raise OptionError(unknown("log_likelihood option", name, _OPTIONS), key=(name,))
    model, options = solution.model, Likelihood.parse(given, "log_likelihood")
    observations = read_observations(data, options.observables, model.variables, options)
    names, errors = observations.names, np.zeros((len(observations.names),) * 2)
    if model.file.measurement_errors:
        run = run_to(model.recipe)
        errors = errors_in(InForce(run, run.declarations, reading_of(model.recipe.source).place), names)
    errors = with_errors(errors, names, options)
    if options.particles:
        own = ParticleFilter(solution, observations, errors, options)
        if (value := LogLikelihood(own.run(options.particles, [options.seed]))) == -np.inf:
            raise ComputationError(explained(PARTICLES_LOST))
        value.std_error = own.error(options.particles, [options.seed])
        warn_of_noise(value.std_error)
        return value

    if not isinstance(solution, PerturbationSolution) or solution.rules.order != 1:
        raise InputError(
            "the Kalman filter needs a solution by perturbation of order 1; for another, give `particles`"
        )
    if logged := [name for name in names if solution.rules.variables.in_logs[model.variables.index(name)]]:
        raise InputError(
            f"the solution is linear in the logarithm of {listed(logged)}, and not in its level; solve it "
            "without `logs`, or give `particles`"
        )
    if not model.shocks.is_gaussian:
        warn(
            "the Kalman filter takes every shock as Gaussian; give `particles` to use their own distributions"
        )
    form = LinearForm(model, observations, options.model_copy(update={"lik_init": DIFFUSE}), {})
    covariance, causes = block_diag(model.shocks.covariance, errors), np.zeros(1, np.int64)
    (found,) = form.log_likelihoods(values_of(model)[:, None], covariance[None], causes)
    if causes[0] == SINGULAR_FORECAST:
        require_enough_shocks(observations, covariance)
    if causes[0]:
        raise ComputationError(explained(causes[0]))
    return LogLikelihood(found)
