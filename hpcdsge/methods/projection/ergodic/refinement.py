"""Larger and larger bases, until the error is small enough or the budget is spent."""

import logging
from collections.abc import Callable

import numpy as np

from hpcdsge.methods.projection.ergodic.rule import Rule
from hpcdsge.methods.projection.ergodic.stages import LOW_TERMS, Stage, Stages
from hpcdsge.methods.strategies import OutOfTimeError, budget, outcome_of, seconds_left
from hpcdsge.parallel import checkpoint

log = logging.getLogger(__name__)

MOST_TERMS = 2500
_GROWTH, _LEAST_GROWTH = 2.5, 1.3


def refined(
    stages: Stages, best: Stage, size: int, tolerance: float, seconds: Callable[[Stage], float]
) -> Stage:
    """Refine a stage that asked for `size` terms, and return the best.

    It stops when the largest error on the test paths is within `tolerance`, when two rounds in a row bring
    no gain, or when a larger basis would take the work beyond the nominal `seconds` that a stage calls for.
    """
    effort, setbacks, evaluations = stages.effort, 0, 1.0
    while best.largest > tolerance and setbacks < 2:
        if not setbacks and checkpoint.is_due():
            arrays = {name: array for name, (_, array) in best.rule.arrays().items()}
            checkpoint.save(
                {"solve": "ergodic", "size": size, "spent": effort.spent}, starts=best.starts, **arrays
            )
        nodes, left, spent = len(best.quadrature.weights), seconds(best) - effort.spent, effort.spent
        sizes = (
            np.minimum(np.geomspace(_GROWTH * size, _LEAST_GROWTH * size, 6), MOST_TERMS).astype(int).tolist()
        )
        affordable = [each for each in sizes if each > size and evaluations * effort.fit(each, nodes) < left]
        if not affordable:
            break
        size = affordable[0]
        try:
            # Some time must be left for the final check.
            with budget(0.8 * seconds_left()):
                outcome = outcome_of(stages.improved, best, size, left / 2)
        except OutOfTimeError:
            break
        evaluations = max((effort.spent - spent) / effort.fit(size, nodes), 1)
        if isinstance(outcome, tuple) and not outcome[1] and outcome[0].score < best.score:
            best, setbacks = outcome[0], int(outcome[0].score > 0.8 * best.score) * (setbacks + 1)
        else:
            log.debug(
                "%d terms brought no gain%s", size, "" if isinstance(outcome, tuple) else f": {outcome}"
            )
            setbacks += 1
    return best


def completed(stages: Stages, stage: Stage, goal: float, seconds: float) -> Stage:
    """Fit the equations outside the core, until their largest error is `goal` or the `seconds` are spent."""
    for terms in (LOW_TERMS, None) if len(stages.form.groups[1]) else ():
        cost = stages.effort.fit(stage.rule.size, len(stage.quadrature.weights))
        if stage.largest <= goal or (not terms and stages.effort.spent + cost / 2 > seconds):
            break
        stage = min(stage, stages.completed(stage, terms), key=lambda each: each.score)
    return stage


def resumed(stages: Stages) -> tuple[Stage, int] | None:
    """The stage and the size of a checkpoint, if there is one."""
    if (saved := checkpoint.load()) is None or saved.notes.get("solve") != "ergodic":
        return None
    arrays = {name: array.read() for name, array in saved.arrays.items()}
    stage = stages.tested(Rule.from_arrays(arrays), np.array(arrays["starts"]))
    stages.effort.spent = saved.notes["spent"]
    return stage, saved.notes["size"]
