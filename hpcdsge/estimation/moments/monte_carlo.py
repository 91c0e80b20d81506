"""Samples like the data that the model itself generates, and what they show of the sampling error."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import special

from hpcdsge.errors import ComputationError
from hpcdsge.estimation.isolation import isolated
from hpcdsge.estimation.moments.inference import Identification, diagonal, optimal_root, sandwich
from hpcdsge.estimation.moments.problem import Problem
from hpcdsge.estimation.moments.sample_moments import Sample, newey_west
from hpcdsge.numerics import Floats
from hpcdsge.simulation import draws
from hpcdsge.simulation.paths import blocks_of

REHEARSALS = 200

_LEAST_SAMPLES = 1000
_LONGEST_SAMPLE = 5000  # beyond it, a covariance just falls as 1/observations


class Rehearsal(NamedTuple):
    coverage: Floats  # of the 95% interval of each parameter that has one
    rejection: float  # by a J test of 5%
    objectives: Floats  # of each sample


def simulated_covariance(problem: Problem, point: Floats, predicted: Floats) -> Floats:
    """Of the samples' moments about their population values, so it counts a short sample's bias too."""
    moments, observations = problem.predictor.moments, problem.targets.observations
    count, length = max(_LEAST_SAMPLES, 20 * len(moments)), min(observations, _LONGEST_SAMPLE)
    gaps = np.vstack([gaps for _, gaps in _samples(problem, point, predicted, count, length)])
    covariance = gaps.T @ gaps / count * length / observations
    if (still := np.flatnonzero(~(np.diag(covariance) > 0))).size:
        raise ComputationError(f"{moments[still[0]]} does not vary in the model's samples")
    return covariance


def rehearse(
    problem: Problem, point: Floats, predicted: Floats, slopes: Floats, seen: Identification, lags: int
) -> Rehearsal:
    """Estimate again on each sample with Newey and West's covariance, and the model's `slopes`."""
    options, moments = problem.options, problem.predictor.moments
    covered, p_values, objectives = [], [], []
    for sample, gaps in _samples(problem, point, predicted, REHEARSALS, problem.targets.observations):
        terms = sample.terms(moments)
        covariance = newey_west(terms, lags)
        if not (diagonal(covariance) > 0).all():
            raise ComputationError("a moment does not vary in the model's samples")
        root = np.eye(len(moments)) / np.sqrt(diagonal(covariance))[..., None]
        if options.sampling == "newey_west_about_model":
            errors = sandwich(slopes, seen.directions, root, covariance).sensitivity @ gaps[..., None]
            covariance = newey_west(terms + gaps[..., None] - slopes @ errors, lags)
        if options.steps == 2:
            root, _ = optimal_root(covariance)
        found = sandwich(slopes, seen.directions, root, covariance)
        errors = found.sensitivity @ gaps[..., None]
        covered.append(errors[..., 0] ** 2 < 1.96**2 * diagonal(found.covariance))
        objectives.append(((root @ (gaps[..., None] - slopes @ errors)) ** 2).sum(axis=(1, 2)))
        p_values.append(special.chdtrc(found.freedom.round(), objectives[-1]))
    coverage = np.vstack(covered).mean(axis=0)[seen.has_std_error]
    return Rehearsal(coverage, float((np.hstack(p_values) < 0.05).mean()), np.hstack(objectives))


def _samples(
    problem: Problem, point: Floats, predicted: Floats, count: int, length: int
) -> Iterator[tuple[Sample, Floats]]:
    """Blocks of samples, with the (samples, moments) of their gaps from the population's moments."""
    predictor, options, moments = problem.predictor, problem.options, problem.predictor.moments
    solution = isolated(lambda: predictor.solve(problem.parameters.at(point)))
    width, periods = len(solution.model.shocks.names), options.burn_in + length
    blocks = blocks_of(solution.model, count, periods)
    drawn = [
        predictor.series(solution, draws.normals(width, options.seed, b, periods, "weight")) for b in blocks
    ]
    if predictor.method == "smm":  # its prediction has noise of its own, which is counted apart
        pooled = [Sample(series, is_pooled=True).values(moments) for series in drawn]
        predicted = np.average(pooled, axis=0, weights=list(map(len, blocks)))
    for sample in map(Sample, drawn):
        gaps = sample.values(moments) - predicted
        if not np.isfinite(gaps).all():
            raise ComputationError("the moments of the model's samples are not finite")
        yield sample, gaps
