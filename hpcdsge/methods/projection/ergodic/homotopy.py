"""The first solution, reached if need be by way of smaller shocks; or the reason why there is none."""

import numpy as np

from hpcdsge.errors import ComputationError, ConvergenceError
from hpcdsge.methods.projection.ergodic.diagnosis import undefined_at
from hpcdsge.methods.projection.ergodic.rule import Rule
from hpcdsge.methods.projection.ergodic.solution import ErgodicSolution
from hpcdsge.methods.projection.ergodic.stages import Stage, Stages
from hpcdsge.methods.strategies import HopelessError, outcome_of
from hpcdsge.numerics.continuation import Reached, StepSizes, continuation

_MOST_LOST = 0.05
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
        if last is not None:
            return stages.tested(last.rule._replace(risk=risk), last.ends)
        outcomes = []
        for guess in guesses:
            outcomes.append(outcome_of(stages.tested, guess._replace(risk=risk), stages.first_starts(risk)))
            # A guess with a fitted part comes from another solution, and must beat the Taylor polynomial.
            if (
                isinstance(last_one := outcomes[-1], Stage)
                and guess.size == 1
                and not last_one.lost
                and last_one.mean < 0.1
            ):
                break
        if not (found := [each for each in outcomes if isinstance(each, Stage)]):
            raise ConvergenceError(str(outcomes[0]))
        return min(found, key=lambda stage: stage.score)

    def solved(risk: float, last: Stage | None) -> Stage:
        stage = begun(risk, last)
        # Paths that are lost at a bound are the start of the spiral that ends the branch, so they count.
        most_lost = _MOST_LOST / 10 if stage.binding else _MOST_LOST
        for _ in range(_SETTLING_ROUNDS):
            if stage.lost > 2 * _MOST_LOST:
                break
            before, (stage, failure) = (
                stage,
                stages.improved(stage, size, (seconds - stages.effort.spent) / 3),
            )
            if failure and not stage.mean < before.mean / 3:
                raise failure
            # A rule that has moved the ergodic set was fitted on the wrong points.
            if (
                not failure
                and stage.lost < most_lost
                and abs(stage.wedge - before.wedge) <= 0.1 * stage.wedge + 1e-3
            ):
                return stage
        if stage.lost >= most_lost:
            raise ConvergenceError(
                f"the model is not defined within a period of {stage.lost:.0%} of the ergodic set"
                + undefined_at(
                    ErgodicSolution(stages.controls, stage.rule),
                    1.5 * stage.ends - 0.5 * stages.form.states.steady[:, None],
                )
            )
        raise ConvergenceError("the ergodic set moved with every round")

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
