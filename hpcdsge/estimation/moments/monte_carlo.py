"""Monte Carlo on samples from the fitted model: the moments' covariance, and a check of the inference."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.linalg import diagonal
from scipy import special

from hpcdsge.errors import ComputationError
from hpcdsge.estimation.isolation import isolated
from hpcdsge.estimation.moments.inference import Identification, optimal_weight_root, sandwich
from hpcdsge.estimation.moments.problem import Problem
from hpcdsge.estimation.moments.sample_moments import Sample, newey_west
from hpcdsge.estimation.moments.targets import Data
from hpcdsge.numerics import Floats
from hpcdsge.simulation import draws
from hpcdsge.simulation.dynamics import dynamics_of
from hpcdsge.simulation.paths import blocks_of

CHECK_SAMPLES = 200

_MIN_SAMPLES = 1000
_MAX_SAMPLE_LENGTH = 5000  # beyond it, a covariance just falls as 1/observations


class InferenceCheck(NamedTuple):
    coverage: Floats  # of the 95% interval of each parameter that has one
    rejection: float  # the share of samples in which a J test of 5% rejects
    objectives: Floats  # the minimised objective in each sample


def simulated_covariance(problem: Problem, point: Floats, predicted: Floats) -> Floats:
    """Simulate the covariance of the sample moments, in samples as long as the data.

    It is taken about the population moments, so it includes the bias of a short sample.

    Parameters
    ----------
    problem : Problem
        The estimation.
    point : ndarray (parameters,)
        The parameters at which the model generates the samples.
    predicted : ndarray (moments,)
        The model's moments there.

    Returns
    -------
    ndarray (moments, moments)
    """
    moments, observations = problem.predictor.moments, problem.targets.observations
    count, length = max(_MIN_SAMPLES, 20 * len(moments)), min(observations, _MAX_SAMPLE_LENGTH)
    gaps = np.vstack([gaps for _, gaps in _samples(problem, point, predicted, count, length)])
    covariance = gaps.T @ gaps / count * length / observations
    if (constant := np.flatnonzero(~(np.diag(covariance) > 0))).size:
        raise ComputationError(f"{moments[constant[0]]} does not vary in the model's samples")
    return covariance


def simulate_inference(
    problem: Problem, point: Floats, predicted: Floats, identification: Identification, lags: int
) -> InferenceCheck:
    """Measure the coverage of the intervals and the size of the J test under Newey and West's covariance.

    The estimation is repeated on 200 samples from the model at `point`. The model's moments are taken as
    linear in the parameters, so each estimate has a closed form and the model is solved only once.

    Parameters
    ----------
    problem, point, predicted
        As for `simulated_covariance`.
    identification : Identification
        The Jacobian of the model's moments at `point`, and which parameters have a standard error.
    lags : int
        Newey and West's number of lags.

    Returns
    -------
    InferenceCheck
    """
    options, moments, jacobian = problem.options, problem.predictor.moments, identification.jacobian
    covered, p_values, objectives = [], [], []
    for sample, gaps in _samples(problem, point, predicted, CHECK_SAMPLES, problem.targets.observations):
        influence = sample.influence(moments)
        covariance = newey_west(influence, lags)
        if not (diagonal(covariance) > 0).all():
            raise ComputationError("a moment does not vary in the model's samples")
        root = np.eye(len(moments)) / np.sqrt(diagonal(covariance))[..., None]
        if options.sampling == "newey_west_about_model":
            errors = sandwich(identification, root, covariance).sensitivity @ gaps[..., None]
            covariance = newey_west(influence + gaps[..., None] - jacobian @ errors, lags)
        if options.steps == 2:
            root, _ = optimal_weight_root(covariance)
        found = sandwich(identification, root, covariance)
        errors = found.sensitivity @ gaps[..., None]
        covered.append(errors[..., 0] ** 2 < 1.96**2 * diagonal(found.covariance))
        objectives.append(((root @ (gaps[..., None] - jacobian @ errors)) ** 2).sum(axis=(1, 2)))
        p_values.append(special.chdtrc(found.degrees_of_freedom.round(), objectives[-1]))
    coverage = np.vstack(covered).mean(axis=0)[identification.has_std_error]
    return InferenceCheck(coverage, float((np.hstack(p_values) < 0.05).mean()), np.hstack(objectives))


def distance_from_samples(problem: Problem, data: Data, point: Floats, predicted: Floats) -> float:
    """How unlike the model's samples the data are in the way that their moments vary, in standard deviations.

    It is the largest such distance among the logarithms of each moment's variance, by Newey and West, and of
    the determinant of their correlations. The latter is small where the model ties moments together.
    """
    length = min(data.observations, _MAX_SAMPLE_LENGTH)

    def measures(influence: Floats) -> Floats:
        covariance = newey_west(influence, min(data.newey_west_lags, length // 4)) * influence.shape[-1]
        variances = np.log(diagonal(covariance))
        determinant = -2 * np.linalg.slogdet(optimal_weight_root(covariance)[0])[1] - variances.sum(axis=-1)
        return np.concatenate([variances, determinant[..., None]], axis=-1)

    samples = _samples(problem, point, predicted, CHECK_SAMPLES, length)
    found = np.vstack([measures(sample.influence(problem.predictor.moments)) for sample, _ in samples])
    # The floor keeps a difference of some per cent from counting, however long the sample.
    return float(
        np.max(np.abs(measures(data.influence) - found.mean(axis=0)) / np.hypot(found.std(axis=0), 0.1))
    )


def _samples(
    problem: Problem, point: Floats, predicted: Floats, count: int, length: int
) -> Iterator[tuple[Sample, Floats]]:
    """Yield blocks of samples, each with the gaps (samples, moments) from the population moments."""
    predictor, options, moments = problem.predictor, problem.options, problem.predictor.moments
    solution = isolated(lambda: predictor.solve(problem.parameters.at(point)))
    width, burn_in = len(solution.model.shocks.names), options.burn_in
    if "burn_in" not in options.model_fields_set:
        burn_in = max(burn_in, dynamics_of(solution.model).burn_in_length(0.1))
    blocks = list(blocks_of(solution.model, count, burn_in + length))
    normals = (draws.normals(width, options.seed, block, burn_in + length, "weight") for block in blocks)
    drawn = [predictor.series(solution, block, burn_in) for block in normals]
    if predictor.method == "smm":  # `predicted` has simulation noise, which `simulation_factor` accounts for
        pooled = [Sample(series, is_pooled=True).values(moments) for series in drawn]
        predicted = np.average(pooled, axis=0, weights=list(map(len, blocks)))
    for sample in map(Sample, drawn):
        gaps = sample.values(moments) - predicted
        if not np.isfinite(gaps).all():
            raise ComputationError("the moments of the model's samples are not finite")
        yield sample, gaps
