"""The warnings that an estimate deserves, and the milder notes."""

from contextlib import suppress

import numpy as np

from hpcdsge.errors import HpcdsgeError, listed, warn
from hpcdsge.estimation.isolation import isolated
from hpcdsge.estimation.moments.inference import Flags, Identification
from hpcdsge.estimation.moments.monte_carlo import REHEARSALS, Rehearsal, rehearse
from hpcdsge.estimation.moments.problem import Problem
from hpcdsge.estimation.moments.sample_moments import lags_needed
from hpcdsge.estimation.moments.targets import Data
from hpcdsge.numerics import Floats
from hpcdsge.simulation.dynamics import dynamics_of

_MET = 1e-6  # an objective at which the gaps are a thousandth of their scales
_LONGEST_REHEARSED = 2000  # observations; with more, it is slow and seldom finds a fault
_POOR_COVERAGE, _POOR_REJECTION = 0.8, 0.15
_REMEDY = 'try sampling = "simulated"'


def warn_of_parameters(problem: Problem, seen: Identification, std_error: Floats, is_at_bound: Flags) -> None:
    parameters = problem.parameters
    for flags, message in (
        (seen.is_idle, "the moments do not identify {}: no moment moves with it"),
        (seen.is_confounded, "the moments do not identify {}: a joint change leaves every moment as it is"),
        (
            std_error > parameters.widths,
            "the moments barely identify {}: the standard error exceeds the bounds",
        ),
        (
            is_at_bound,
            "the search ended at a bound of {}; such a parameter has no standard error, and counts as known",
        ),
        (
            seen.is_held & ~is_at_bound,
            "the search stopped where the model has no answer for a small change of {}",
        ),
    ):
        if flags.any():
            warn(
                message.format(
                    listed((f"'{parameters.names[i]}'" for i in np.flatnonzero(flags)), len(flags))
                )
            )


def warn_of_model(problem: Problem, point: Floats) -> None:
    """The search muted what the model and its solver warn of. At the estimate, the user should hear it."""
    predictor, options, values = problem.predictor, problem.options, problem.parameters.at(point)
    messages: list[str] = []
    isolated(lambda: predictor(values), messages)
    for message in dict.fromkeys(messages):
        warn(message)
    if predictor.method == "smm" or options.sampling == "simulated":
        needed = dynamics_of(isolated(lambda: predictor.model.with_parameters(values))).burn_in_length(0.1)
        if needed > options.burn_in + (options.periods or problem.targets.observations) / 20:
            warn(f"the estimated model needs {needed} periods to forget its start; raise `burn_in`")


def warn_of_missed_target(problem: Problem, predicted: Floats, objective: float) -> None:
    targets = problem.targets
    if len(targets.values) <= len(problem.parameters.names) and objective > _MET:
        worst = np.abs((targets.values - predicted) / targets.scales).argmax()
        warn(f"there are parameters enough to meet every target, but {targets.statistics[worst]} is not met")


def judge_newey_west(
    problem: Problem, point: Floats, predicted: Floats, slopes: Floats, seen: Identification, j: float
) -> list[str]:
    """Warn if its standard errors or J test fail in samples like the data. Otherwise return notes."""
    data = problem.targets.data
    if data is None or problem.options.sampling == "simulated":
        return []
    if not seen.has_std_error.any() and np.isnan(j):
        return []
    if data.observations <= _LONGEST_REHEARSED:
        # A path may explode, or a moment stay still.
        with suppress(HpcdsgeError, np.linalg.LinAlgError), np.errstate(all="ignore"):
            found = rehearse(problem, point, predicted, slopes, seen, data.newey_west_lags)
            text = f"in {REHEARSALS} samples of this length from the fitted model, {_findings(found, j)}"
            if (found.coverage < _POOR_COVERAGE).any() or (j >= 0 and found.rejection > _POOR_REJECTION):
                warn(f"Newey-West's inference is unreliable here: {text}; {_REMEDY}")
                return []
            return [text]
    return _suspicions(problem, data)


def _findings(found: Rehearsal, j: float) -> str:
    parts = []
    if found.coverage.size:
        shares = dict.fromkeys(f"{share:.0%}" for share in (found.coverage.min(), found.coverage.max()))
        parts.append(f"95% intervals cover the truth in {' to '.join(shares)}")
    if not np.isnan(j):
        parts.append(f"a J test of 5% rejects the model in {found.rejection:.0%}")
        parts.append(f"and J exceeds the data's in {(found.objectives > j).mean():.0%}")
    return ", ".join(parts)


def _suspicions(problem: Problem, data: Data) -> list[str]:
    notes, lags, needed = [], data.newey_west_lags, lags_needed(data.terms)
    if needed > 3 * (lags + 1):
        notes.append(
            f"the moments are too persistent for {lags} Newey-West lags (Andrews's rule asks for {needed}), "
            f"so the standard errors may be too small and the J test too severe; {_REMEDY}"
        )
    if len(data.observables) > len(problem.predictor.model.shocks.names) and problem.options.steps == 2:
        notes.append(
            "there are more observables than shocks, so the model ties some moments closely together; where "
            f"the data do too, the standard errors are too small; {_REMEDY}"
        )
    return notes
