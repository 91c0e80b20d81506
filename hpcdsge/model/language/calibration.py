"""The numbers that a file has set so far, and the steps by which Dynare's statements set them.

Values are held under leaves: a parameter, a variable (its guess or steady state), a shock (its mean), or a
symbol for anything else. A value that cannot be known is absent, and the reason is kept until it is needed.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field, fields
from typing import Any, NamedTuple

from hpcdsge.model.language.matlab.faults import Failure, Fault
from hpcdsge.model.language.matlab.values import Deferred, Lazy
from hpcdsge.model.language.options import Written
from hpcdsge.model.language.source import Place
from hpcdsge.symbolic.expression import Expr
from hpcdsge.symbolic.scalar import ScalarTape


class Estimated(NamedTuple):
    """A line of estimated_params. What the file leaves out is NaN."""

    start: float = math.nan
    lower: float = math.nan
    upper: float = math.nan
    prior: str = ""  # such as "beta_pdf"
    mean: float = math.nan
    std: float = math.nan
    third: float = math.nan
    fourth: float = math.nan
    scale: float = math.nan


def label(leaf: Expr) -> str:
    return leaf.name.partition("#")[0]  # the rest only keeps it distinct


@dataclass(eq=False)
class Calibration:
    values: dict[Expr, float]
    fixed: Mapping[Expr, float]  # set from outside, so that the file cannot change them
    faults: dict[Expr, Fault] = field(default_factory=dict)
    covariances: dict[tuple[str, str], Place] = field(default_factory=dict)  # the entries that are set
    measurement_errors: dict[tuple[str, str], Place] = field(default_factory=dict)
    # What the closed form of the steady state sets, and what messages call it.
    stated: Collection[Expr] = ()
    closed_form: str = "steady_state_model"
    # The variables that `steady` would have solved for, each with the solution. `values` keeps the guesses.
    solved: dict[Expr, Lazy] = field(default_factory=dict)
    initial: Calibration | None = None  # as it was before endval
    history: dict[tuple[str, int], Expr] = field(default_factory=dict)  # histval, by name and period
    paths: dict[str, Mapping[tuple[str, int], float] | Deferred] = field(default_factory=dict)  # by kind
    series: Mapping[str, Any] | Deferred = field(default_factory=dict)  # initval_file's
    edits: dict[str, Any] = field(default_factory=dict)  # of oo_.endo_simul and oo_.exo_simul, since a setup
    estimated: dict[str, Estimated] = field(default_factory=dict)
    written: dict[str, Written] = field(default_factory=dict)  # the last varobs, optim_weights and the like
    negligible_loading: float = 0.0  # options_.Schur_vec_tol
    # The last optim_weights and osr_params_bounds: the names on each line, and the leaves of its numbers.
    tables: dict[str, dict[tuple[str, ...], list[Expr]]] = field(default_factory=dict)

    def copy(self) -> Calibration:
        held = (getattr(self, each.name) for each in fields(Calibration))
        return Calibration(*(each.copy() if type(each) is dict else each for each in held))  # type: ignore[arg-type]

    def forget(self, target: Expr, fault: Fault) -> None:
        if target not in self.fixed:
            self.values.pop(target, None)
            self.faults[target] = fault

    def require(self, leaf: Expr, what: str) -> float:
        if leaf not in self.values:
            raise self.faults[leaf].error(f"{what} has no value")
        return self.values[leaf]

    def level(self, leaf: Expr) -> float:
        """A value, which for a variable after `steady` is its steady state. It may raise a Failure."""
        if leaf in self.solved:
            return self.solved[leaf].value()[leaf]
        if leaf not in self.values and leaf in self.faults:
            raise Failure(self.faults[leaf])
        return self.values.get(leaf, math.nan)


Run = Any  # running.Run: a calibration that is being made


@dataclass(frozen=True)
class Step(ABC):
    place: Place

    @abstractmethod
    def run(self, run: Run) -> None: ...

    def doubt(self, run: Run, fault: Fault) -> None:
        """Called instead of `run` when it is not known whether the step is taken."""
        raise fault.error()


@dataclass(frozen=True)
class Assign(Step):
    """Set `target` to `value`, which the tape computes."""

    target: Expr
    value: Expr
    tape: ScalarTape
    is_in_closed_form: bool = False
    then: Callable[[Run], Any] | None = None

    def run(self, run: Run) -> None:
        if self.target not in run.fixed:
            try:
                (value,) = self.tape(run.values)
            except KeyError as missing:
                (leaf,) = missing.args
                early = Fault(f"'{label(leaf)}' is used before it is given a value", self.place)
                return self.doubt(run, run.faults.get(leaf, early))
            if math.isnan(value):
                return self.doubt(run, self._not_a_number(run))
            run.values[self.target] = value
        if self.then:
            self.then(run)

    def doubt(self, run: Run, fault: Fault) -> None:
        run.forget(self.target, fault)
        if self.then:
            self.then(run)

    def _not_a_number(self, run: Run) -> Fault:
        given = ", ".join(f"{label(leaf)} = {run.values[leaf]:g}" for leaf in self.tape.leaves[:8])
        cause = f"{label(self.target)} is NaN or complex" + (f" when {given}" if given else "")
        return Fault(cause, self.place, True, self.is_in_closed_form)


@dataclass(frozen=True)
class Act(Step):
    """Any other step. Without `if_doubted`, it must be known whether it is taken."""

    action: Callable[[Run], Any]
    if_doubted: Callable[[Run, Fault], Any] | None = None

    def run(self, run: Run) -> None:
        self.action(run)

    def doubt(self, run: Run, fault: Fault) -> None:
        (self.if_doubted or super().doubt)(run, fault)
