"""The first solution, reached if need be by way of smaller shocks; or the reason why there is none."""

import numpy as np

from hpcdsge.errors import ComputationError, ConvergenceError
from hpcdsge.methods.projection.ergodic.diagnosis import undefined_at
from hpcdsge.methods.projection.ergodic.rule import Rule
from hpcdsge.methods.projection.ergodic.solution import ErgodicSolution
from hpcdsge.methods.projection.ergodic.stages import Stage, Stages
from hpcdsge.methods.strategies import HopelessError, outcome_of
from hpcdsge.numerics.continuation import Reached, StepSizes, continuation

_SETTLING_ROUNDS = 5


def first_stage(stages: Stages, guesses: list[Rule], size: int, seconds: float) -> Stage:
    """Fit `size` terms, from the most accurate of some guesses.

    If that fails, the shocks are made smaller, and then grown back in steps, each starting from the last.

    Raises
    ------
    ConvergenceError
        If the full size is not reached in so many nominal `seconds`. It is a HopelessError if the solutions
        turn back before it.
    """
    branch: list[Stage] = []

    def begun(risk: float, last: Stage | None) -> Stage:
        """The best start. A rule that was fitted to another solution must beat the Taylor polynomial."""
        outcomes = []
        for guess in guesses if last is None else [last.rule, *(each for each in guesses if each.size == 1)]:
            starts = stages.first_starts(risk) if last is None else last.ends
            outcomes.append(outcome := outcome_of(stages.tested, guess._replace(risk=risk), starts))
            is_sound = isinstance(outcome, Stage) and not outcome.lost and outcome.mean < 0.1
            if is_sound and (last or guess.size == 1):
                break
        if not (found := [each for each in outcomes if isinstance(each, Stage)]):
            raise ConvergenceError(str(outcomes[0]))
        return min(found, key=lambda stage: (stage.lost > _most_lost(stage), stage.score))

    def solved(risk: float, last: Stage | None) -> Stage:
        stage = begun(risk, last)
        for _ in range(_SETTLING_ROUNDS):
            if stage.lost > 2 * _most_lost(stage):
                break
            before = stage
            stage, failure = stages.improved(stage, size, (seconds - stages.effort.spent) / 3)
            if failure and not stage.mean < before.mean / 3:
                raise failure
            # A rule that has moved the ergodic set was fitted on the wrong points.
            is_settled = abs(stage.wedge - before.wedge) <= 0.1 * stage.wedge + 1e-3
            if is_settled and not failure and stage.lost <= _most_lost(stage):
                return stage
        if stage.lost <= _most_lost(stage):
            raise ConvergenceError("the ergodic set moved with every round")
        beyond = stages.form.states.levels(1.5 * stages.form.deviations(stage.ends).T).T
        where = undefined_at(ErgodicSolution(stages.controls, stage.rule), beyond)
        raise ConvergenceError(
            f"{stage.lost:.1%} of the ergodic set is about to leave the model's domain{where}"
        )

    def attempt(risk: float, reached: Reached[Stage | None]) -> Stage | ComputationError:
        if stages.effort.spent > seconds:
            return reached.error or ConvergenceError("the budget of work was spent")
        if isinstance(outcome := outcome_of(solved, risk, reached.solution), Stage):
            branch.append(outcome)
        return outcome

    reached = continuation(attempt, None, StepSizes(1, 1.5, 0.5, 0.01, max_attempts=20))
    if reached.share == 1:
        return branch[-1]
    if (limit := _turning_point(branch)) is not None:
        raise HopelessError(
            "the model has no equilibrium with shocks this large, because a constraint would bind too often. "
            f"Followed from small shocks, the solution turns back at about {limit:.0%} of their size. At "
            f"{reached.share:.0%} a constraint is out of its steady-state regime in {branch[-1].binding:.1%} "
            "of periods. Make the shocks smaller or less persistent, or move the steady state away from the "
            "bound, as a higher inflation target does"
        )
    solved_at = f"it was solved with {reached.share:.0%}, but " if branch else ""
    raise ConvergenceError(
        f"{solved_at}with {reached.failed_at:.0%} of the shocks' size {reached.error}. Try smaller shocks, "
        "and check that the file's are meant for simulation, and not only to scale impulse responses"
    )


def _most_lost(stage: Stage) -> float:
    """Points lost at a bound begin the spiral that ends the branch, and any fit succeeds without them."""
    return 0.002 if stage.binding else 0.05


def _turning_point(branch: list[Stage]) -> float | None:
    """The shocks' size at which the branch folds, if its last solutions show that it does.

    Near a fold the size is a parabola in any measure of the solution, here the mean wedge, with its top just
    ahead. A solver that merely fails leaves no such sign.
    """
    last = [stage for stage in branch if stage.wedge > 0][-4:]
    if len(last) < 3 or (np.diff([stage.wedge for stage in last]) <= 0).any():
        return None
    curve = np.polynomial.Polynomial.fit(
        [stage.wedge for stage in last], [stage.rule.risk for stage in last], 2
    )
    top, risk = float(curve(curve.deriv().roots()[0])), last[-1].rule.risk
    return max(top, risk) if curve.coef[2] < 0 and top < min(1.05 * risk, 1) else None
