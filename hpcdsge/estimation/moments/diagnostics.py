"""Warnings and notes about an estimate: weak identification, a missed target, unreliable inference."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from hpcdsge.errors import HpcdsgeError, warn
from hpcdsge.estimation.isolation import isolated
from hpcdsge.estimation.moments.inference import Flags, Identification
from hpcdsge.estimation.moments.monte_carlo import (
    CHECK_SAMPLES,
    InferenceCheck,
    simulate_inference,
)
from hpcdsge.estimation.moments.problem import Problem
from hpcdsge.estimation.moments.sample_moments import andrews_lags
from hpcdsge.estimation.moments.targets import Data
from hpcdsge.estimation.moments.two_step import Minimum
from hpcdsge.estimation.parameters import Parameters
from hpcdsge.numerics import Floats
from hpcdsge.simulation.dynamics import dynamics_of

_EXACT_FIT = 1e-6  # an objective at which the gaps are a thousandth of their scales
_MAX_CHECKED_LENGTH = 2000  # observations; with more, the Monte Carlo is slow and seldom finds a fault
# The least coverage of a 95% interval and the most rejections of a 5% test that are passed, and that are not
# warned of. The first pair is three standard errors of the Monte Carlo from the nominal rates.
_SOUND, _TOLERABLE = (0.9, 0.1), (0.8, 0.15)


class Reliability(NamedTuple):
    """What is known of Newey and West's inference in this estimation."""

    findings: tuple[str, ...] = ()
    is_doubtful: bool = False
    is_poor: bool = False  # so far off, in the Monte Carlo, that it deserves a warning


def warn_of_parameters(
    parameters: Parameters, identification: Identification, std_error: Floats, is_at_bound: Flags
) -> None:
    def warn_of(flags: Flags, message: str) -> None:
        if flags.any():
            warn(message.format(", ".join(f"'{parameters.names[i]}'" for i in np.flatnonzero(flags))))

    unidentified = "the moments do not identify {}: "
    warn_of(identification.has_no_effect, unidentified + "no moment moves with it")
    warn_of(identification.is_collinear, unidentified + "a joint change leaves every moment as it is")
    is_weak, is_at_edge = std_error > parameters.widths, identification.is_fixed & ~is_at_bound
    warn_of(is_weak, "the moments barely identify {}: the standard error exceeds the bounds")
    warn_of(
        is_at_bound,
        "the search ended at a bound of {}; such a parameter has no standard error, and counts as known",
    )
    warn_of(is_at_edge, "the search stopped where the model has no answer for a small change of {}")


def warn_of_model(problem: Problem, point: Floats) -> None:
    """Repeat at the estimate the model's and the solver's warnings, which the search suppressed."""
    predictor, options, values = problem.predictor, problem.options, problem.parameters.at(point)
    messages: list[str] = []
    isolated(lambda: predictor(values), messages)
    for message in dict.fromkeys(messages):
        warn(message)
    if predictor.method == "smm" or (
        options.sampling == "simulated" and "burn_in" in options.model_fields_set
    ):
        needed = dynamics_of(isolated(lambda: predictor.model.with_parameters(values))).burn_in_length(0.1)
        if needed > options.burn_in + (options.periods or problem.targets.observations) / 20:
            warn(f"the estimated model needs {needed} periods to forget its start; raise `burn_in`")


def warn_of_missed_target(problem: Problem, minimum: Minimum) -> None:
    targets = problem.targets
    if len(targets.values) <= len(problem.parameters.names) and minimum.fits[0].objective > _EXACT_FIT:
        worst = np.abs((targets.values - minimum.predicted) / targets.scales).argmax()
        warn(f"there are parameters enough to meet every target, but {targets.statistics[worst]} is not met")


def check_newey_west(
    problem: Problem, minimum: Minimum, identification: Identification, j: float
) -> Reliability:
    """See whether Newey and West's inference holds in samples from the fitted model."""
    data = problem.targets.data
    has_inference = identification.has_std_error.any() or not np.isnan(j)
    if data is None or problem.options.sampling == "simulated" or not has_inference:
        return Reliability()
    findings = _rules_of_thumb(problem, data)
    if data.observations <= _MAX_CHECKED_LENGTH:
        lags = data.newey_west_lags
        # The Monte Carlo fails if a path explodes or a moment is constant.
        with suppress(HpcdsgeError, np.linalg.LinAlgError), np.errstate(all="ignore"):
            found = simulate_inference(problem, minimum.point, minimum.predicted, identification, lags)
            text = f"in {CHECK_SAMPLES} samples of this length from the fitted model, {_summary(found, j)}"
            coverage, rejection = found.coverage.min(initial=1), found.rejection * (j >= 0)
            misses = (bool(coverage < least or rejection > most) for least, most in (_SOUND, _TOLERABLE))
            return Reliability((text,), *misses)
    return Reliability(tuple(findings), bool(findings))


def _summary(found: InferenceCheck, j: float) -> str:
    parts = []
    if found.coverage.size:
        shares = dict.fromkeys(f"{share:.0%}" for share in (found.coverage.min(), found.coverage.max()))
        parts.append(f"95% intervals cover the truth in {' to '.join(shares)}")
    if not np.isnan(j):
        parts.append(f"a J test of 5% rejects the model in {found.rejection:.0%}")
        parts.append(f"and J exceeds the data's in {(found.objectives > j).mean():.0%}")
    return ", ".join(parts)


def _rules_of_thumb(problem: Problem, data: Data) -> list[str]:
    notes, lags, needed = [], data.newey_west_lags, andrews_lags(data.influence)
    if needed > 3 * (lags + 1):
        notes.append(
            f"the moments are too persistent for {lags} Newey-West lags (Andrews's rule asks for {needed}), "
            "so the standard errors may be too small and the J test too severe"
        )
    if len(data.observables) > len(problem.predictor.model.shocks.names) and problem.options.steps == 2:
        notes.append(
            "there are more observables than shocks, so the model ties some moments closely together; where "
            "the data do too, the standard errors are too small"
        )
    return notes
