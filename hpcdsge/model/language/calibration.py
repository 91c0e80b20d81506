"""The steps by which a file gives numbers to its parameters, shocks and guesses, and the running of them.

Values are held under leaves: a parameter, a variable (its guess or steady state), a shock (its mean), or a
symbol for anything else. A value that cannot be known is absent, and the reason is kept until it is needed.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

from hpcdsge.errors import HpcdsgeError, SteadyStateError
from hpcdsge.model.language.source import Place
from hpcdsge.symbolic.expression import Expr
from hpcdsge.symbolic.scalar import ScalarTape

MAX_REPEATED_STEPS = 200_000


def _label(leaf: Expr) -> str:
    return leaf.name.partition("#")[0]  # the rest only keeps it distinct


@dataclass(frozen=True)
class Fault:
    """Why something has no value."""

    cause: str
    place: Place
    is_numerical: bool = False
    is_in_closed_form: bool = False

    def error(self, consequence: str = "") -> HpcdsgeError:
        cause = f"{consequence}: {self.cause}" if consequence else self.cause
        if self.is_in_closed_form:
            return SteadyStateError(f"{self.place}: {cause}")
        return self.place.error(cause)


class Calibration:
    """The values so far. Those in `fixed` were set from outside, and the file cannot change them."""

    def __init__(self, start: Mapping[Expr, float], fixed: Mapping[Expr, float]) -> None:
        self.values, self.fixed = {**start, **fixed}, fixed
        self.faults: dict[Expr, Fault] = {}
        self.is_finished, self.repeated_steps = False, 0

    def run(self, steps: Sequence[Step]) -> None:
        for step in steps:
            if step.guard is None or self.values.get(step.guard):
                step.run(self)
            elif step.guard not in self.values:
                step.doubt(self, self.faults[step.guard])
            if self.is_finished:
                return

    def forget(self, target: Expr, fault: Fault) -> None:
        if target not in self.fixed:
            self.values.pop(target, None)
            self.faults[target] = fault

    def require(self, leaf: Expr, what: str) -> float:
        if leaf not in self.values:
            raise self.faults[leaf].error(f"{what} has no value")
        return self.values[leaf]


@dataclass(frozen=True)
class Step(ABC):
    place: Place
    guard: Expr | None  # holds 0 where a MATLAB `if` skips the step

    @abstractmethod
    def run(self, calibration: Calibration) -> None: ...

    def doubt(self, calibration: Calibration, fault: Fault) -> None:
        """Called instead of `run` when it is not known whether the step is taken."""
        raise fault.error()


@dataclass(frozen=True)
class Assign(Step):
    """Set `target` to the tape's output, or to a function of its outputs."""

    target: Expr
    tape: ScalarTape
    function: Callable[..., float] | None = None
    is_in_closed_form: bool = False

    def run(self, calibration: Calibration) -> None:
        if self.target in calibration.fixed:
            return
        try:
            outputs = self.tape(calibration.values)
        except KeyError as missing:
            (leaf,) = missing.args
            early = Fault(f"'{_label(leaf)}' is used before it is given a value", self.place)
            return self.doubt(calibration, calibration.faults.get(leaf, early))
        value = outputs[0] if self.function is None else self.function(*outputs)
        if math.isnan(value):
            return self.doubt(calibration, self._not_a_number(calibration))
        calibration.values[self.target] = value

    def doubt(self, calibration: Calibration, fault: Fault) -> None:
        calibration.forget(self.target, fault)

    def _not_a_number(self, calibration: Calibration) -> Fault:
        given = ", ".join(f"{_label(leaf)} = {calibration.values[leaf]:g}" for leaf in self.tape.leaves[:8])
        cause = f"{_label(self.target)} is NaN or complex" + (f" when {given}" if given else "")
        return Fault(cause, self.place, True, self.is_in_closed_form)


@dataclass(frozen=True)
class Forget(Step):
    """Give `target` a value that hpcdsge cannot work out."""

    target: Expr
    cause: str

    def run(self, calibration: Calibration) -> None:
        calibration.forget(self.target, Fault(self.cause, self.place))

    def doubt(self, calibration: Calibration, fault: Fault) -> None:
        self.run(calibration)


@dataclass(frozen=True)
class Refuse(Step):
    """A statement that could change anything."""

    cause: str

    def run(self, calibration: Calibration) -> None:
        raise self.place.error(self.cause)

    def doubt(self, calibration: Calibration, fault: Fault) -> None:
        self.run(calibration)


@dataclass(frozen=True)
class Steady(Step):
    """Evaluate steady_state_model."""

    closed_form: list[Step]

    def run(self, calibration: Calibration) -> None:
        calibration.run(self.closed_form)

    def doubt(self, calibration: Calibration, fault: Fault) -> None:
        for step in self.closed_form:
            step.doubt(calibration, fault)


@dataclass(frozen=True)
class Loop(Step):
    """Repeat `body`, whose first steps set the `flag` that guards the rest, until that is 0 or unknown."""

    flag: Expr
    body: list[Step]

    def run(self, calibration: Calibration) -> None:
        calibration.run(self.body)
        while calibration.values.get(self.flag) and not calibration.is_finished:
            calibration.repeated_steps += len(self.body)
            if calibration.repeated_steps > MAX_REPEATED_STEPS:
                raise self.place.error(
                    f"MATLAB loops take more than the limit of {MAX_REPEATED_STEPS:,} steps"
                )
            calibration.run(self.body)

    def doubt(self, calibration: Calibration, fault: Fault) -> None:
        for step in self.body:
            step.doubt(calibration, fault)


@dataclass(frozen=True)
class Finish(Step):
    """A stoch_simul."""

    def run(self, calibration: Calibration) -> None:
        calibration.is_finished = True
