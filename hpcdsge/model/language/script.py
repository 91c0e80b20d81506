"""The writing of calibration steps, as a file's statements are read."""

import math
from collections.abc import Callable
from itertools import count

from hpcdsge.model.language.calibration import Assign, Forget, Refuse, Step
from hpcdsge.model.language.covariance import covariance_of
from hpcdsge.model.language.declarations import Declarations
from hpcdsge.model.language.source import Place
from hpcdsge.symbolic.expression import Expr, symbol
from hpcdsge.symbolic.scalar import ScalarTape


class Script:
    """Steps in the order that the file takes them. `place` and `guard` apply to those written next."""

    def __init__(self, declarations: Declarations, place: Place, is_closed_form: bool = False) -> None:
        self.declarations, self.place, self._is_closed_form = declarations, place, is_closed_form
        self.steps: list[Step] = []
        self.guard: Expr | None = None
        # MATLAB's variables. A list is a vector; a parameter's assignment also leaves a copy here.
        self.workspace: dict[str, Expr | list[Expr]] = {}
        self.assigned: dict[Expr, Place] = {}
        self.covariance_entries: dict[tuple[str, str], Place] = {}
        self.measurement_errors: set[str] = set()  # the variables that a shocks block gives one
        self._counter = count()

    def fresh(self, name: str) -> Expr:
        """A leaf for an intermediate value, which messages call `name`."""
        return symbol(f"{name}#{'s' * self._is_closed_form}{next(self._counter)}")

    def assign(self, target: Expr, *inputs: Expr, function: Callable[..., float] | None = None) -> Expr:
        tape = ScalarTape(inputs)
        self.steps.append(Assign(self.place, self.guard, target, tape, function, self._is_closed_form))
        self.assigned[target] = self.place
        return target

    def forget(self, target: Expr, cause: str) -> Expr:
        self.steps.append(Forget(self.place, self.guard, target, cause))
        return target

    def refuse(self, cause: str) -> None:
        self.steps.append(Refuse(self.place, self.guard, cause))

    def matlab_variable(self, name: str) -> Expr:
        """Where a single number under `name` is kept."""
        self.workspace[name] = symbol(name)
        return symbol(name)

    def element(self, name: str, vector: list[Expr], position: Expr) -> Expr:
        return self.assign(self.fresh(f"an element of {name}"), position, *vector, function=_element)

    def set_covariance(self, first: str, second: str, value: Expr) -> None:
        self.assign(covariance_of(first, second), value)
        self.covariance_entries[first, second] = self.place

    def set_parameter(self, leaf: Expr, value: Expr) -> None:
        self.assign(leaf, value)
        self.assign(self.matlab_variable(leaf.name), leaf)


def _element(position: float, *vector: float) -> float:
    return vector[int(position) - 1] if position.is_integer() and 1 <= position <= len(vector) else math.nan
