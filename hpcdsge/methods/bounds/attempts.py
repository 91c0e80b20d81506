"""Try alternatives in turn, and explain the failure when a model cannot be solved at all."""

from collections.abc import Callable, Iterable
from typing import TypeVar

import numpy as np

from hpcdsge.errors import ComputationError, ConvergenceError
from hpcdsge.model.model import Model
from hpcdsge.parallel.outcome import WorkerLostError
from hpcdsge.simulation.dynamics import dynamics_of

T = TypeVar("T")
Choice = TypeVar("Choice")

# Shocks are probably in percent if less than this share of them is solved, and a process varies by more.
_SUSPECT_SHARE, _SUSPECT_STD = 0.25, 0.4


class HugeShocksError(ConvergenceError):
    """The shocks are implausibly large, so no other way of solving is tried."""


def outcome_of(step: Callable[..., T], *arguments: object) -> T | ComputationError:
    """Call `step`, and return its result or its ComputationError. One that no retry would avoid is raised."""
    try:
        return step(*arguments)
    except (WorkerLostError, HugeShocksError):
        raise
    except ComputationError as error:
        return error


def first_that_works(step: Callable[[Choice], T], choices: Iterable[Choice]) -> T:
    """The result of `step` on the first choice for which it succeeds. If all fail, raise the first error."""
    failures = []
    for choice in choices:
        if not isinstance(outcome := outcome_of(step, choice), ComputationError):
            return outcome
        failures.append(outcome)
    raise failures[0]


def no_equilibrium(
    model: Model, reached: float, failed: float, failure: ComputationError | None
) -> ConvergenceError:
    """The error for a model that was solved with its shocks scaled by `reached`, but not by `failed`."""
    if reached:
        what = (
            f"the model was solved with its shocks and bounds at {reached:.0%} of their size, but no "
            "equilibrium was found beyond"
        )
    else:
        what = f"the model was not solved even with its shocks and bounds at {failed:.0%} of their size"
    # A shock that is itself a state is often standard normal, and scaled in the equations.
    is_process = [state.is_exogenous and state.leaf.op != "shock" for state in model.structure.states]
    stds = dynamics_of(model).state_std * is_process / np.maximum(np.abs(model.steady_state_point), 1)
    if reached < _SUSPECT_SHARE and stds.max() > _SUSPECT_STD:
        name, std = model.states[stds.argmax()], dynamics_of(model).state_std[stds.argmax()]
        return HugeShocksError(
            f"{what}. '{name}' has a standard deviation of {std:.3g}: "
            "if the shocks are given in percent, divide them by 100, since a global method needs their true "
            f"size. The last attempt: {failure}"
        )
    return ConvergenceError(
        f"{what}: with shocks so large there may be no global solution, or the bounds may be too wide. "
        f"Perturbation needs none. The last attempt: {failure}"
    )
