"""The writing of steps, as Dynare's statements are read."""

from collections.abc import Callable, Mapping, Sequence
from itertools import count
from typing import Any, NamedTuple

from hpcdsge.model.language.calibration import Act, Assign, Run, Step
from hpcdsge.model.language.covariance import covariance_of
from hpcdsge.model.language.declarations import Declarations
from hpcdsge.model.language.matlab.faults import Fault
from hpcdsge.model.language.source import Place
from hpcdsge.symbolic.expression import Expr, symbol
from hpcdsge.symbolic.scalar import ScalarTape


class Borrowed(NamedTuple):
    """A part of an expression that only MATLAB can compute: one of its variables, or a call."""

    code: str
    inputs: Mapping[str, Expr]  # the leaves that names in the code stand for
    is_required: bool = False  # whether an unknown name is an error even if nothing needs the value


class Script:
    """Steps in the order that the file takes them. `place` applies to those written next."""

    def __init__(self, declarations: Declarations, place: Place, is_closed_form: bool = False) -> None:
        self.declarations, self.place, self.is_closed_form = declarations, place, is_closed_form
        self.steps: list[Step] = []
        self.assigned: dict[Expr, Place] = {}
        self.borrowed: dict[Expr, Borrowed] = {}
        self.measurement_errors: set[str] = set()  # the variables that a shocks block gives one
        self._counter = count()

    def fresh(self, name: str) -> Expr:
        """A leaf for an intermediate value, which messages call `name`."""
        return symbol(f"{name}#{'s' * self.is_closed_form}{next(self._counter)}")

    def assign(self, target: Expr, value: Expr, then: Callable[[Run], Any] | None = None) -> Expr:
        tape = ScalarTape([value])
        for leaf in tape.leaves:
            if leaf in self.borrowed:
                self.fetch([leaf], self.borrowed[leaf])
        self.steps.append(Assign(self.place, target, value, tape, self.is_closed_form, then))
        self.assigned[target] = self.place
        return target

    def fetch(self, targets: Sequence[Expr], borrowed: Borrowed) -> None:
        def doubt(run: Run, fault: Fault) -> None:
            for target in targets:
                run.forget(target, fault)

        place, is_closed_form = self.place, self.is_closed_form
        self.act(lambda run: run.fetch(targets, borrowed, place, is_closed_form), doubt)

    def act(
        self, action: Callable[[Run], Any], if_doubted: Callable[[Run, Fault], Any] | None = None
    ) -> None:
        self.steps.append(Act(self.place, action, if_doubted))

    def aside(self, action: Callable[[Run], Any]) -> None:
        """A step that only later commands need."""
        self.act(action, lambda run, fault: run.spoil_commands(fault))

    def refuse(self, fault: Fault) -> None:
        def refuse(*_: Any) -> None:
            raise fault.error()

        self.act(refuse, refuse)

    def set_covariance(self, first: str, second: str, value: Expr, table: str = "covariances") -> None:
        entry = {(first, second): self.place}
        self.assign(covariance_of(first, second), value, lambda run: getattr(run, table).update(entry))

    def set_parameter(self, leaf: Expr, value: Expr) -> None:
        self.assign(leaf, value, lambda run: run.copy_to_workspace(leaf))

    def set_level(self, leaf: Expr, value: Expr) -> None:
        self.assign(leaf, value, lambda run: run.solved.pop(leaf, None))
