"""A calibration's steady state: the file's closed form once checked, or else one that is solved for."""

import math
from collections.abc import Callable
from contextlib import suppress
from copy import copy
from dataclasses import replace
from functools import cached_property

from hpcdsge.errors import HpcdsgeError, SteadyStateError, listed, warn
from hpcdsge.model.language.calibration import Calibration
from hpcdsge.model.language.reader import Reading
from hpcdsge.model.standard_form import StandardForm
from hpcdsge.model.steady.diagnosis import listing, unsolved
from hpcdsge.model.steady.search import solve, solve_nearby, warn_of_stated
from hpcdsge.model.steady.system import StaticSystem, Values
from hpcdsge.numerics import Floats
from hpcdsge.symbolic.equation import Equation
from hpcdsge.symbolic.expression import ZERO, apply, variable
from hpcdsge.symbolic.scalar import ScalarTape


def _bounded(equation: Equation) -> Equation:
    if equation.bound is None:
        return equation
    op, gap = equation.bound
    return replace(equation, left=apply(op, equation.residual, gap), right=ZERO)


class SteadyStateFinder:
    def __init__(
        self, equations: StandardForm, reading: Reading, own_calibration: Callable[[], Calibration]
    ) -> None:
        self._own_calibration, self._waives_check = own_calibration, reading.waives_check
        self._system = StaticSystem(equations.static_equations, equations.structure)
        self._bounded = None
        if any(equation.bound for equation in equations.static_equations):
            self._bounded = StaticSystem(list(map(_bounded, equations.static_equations)), equations.structure)
        self._checks = {
            cause: StaticSystem(each, equations.structure) for cause, each in equations.checks.items()
        }
        self._auxiliaries = {
            variable(name): ScalarTape([term], self._system.static_leaf)
            for name, term in equations.auxiliary_terms.items()
        }

    def starting_from(self, own_calibration: Callable[[], Calibration]) -> "SteadyStateFinder":
        """The same equations, for the calibration at another of the file's commands."""
        other = copy(self)
        other._own_calibration = own_calibration
        vars(other).pop("_own", None)
        return other

    def find(self, calibration: Calibration) -> Values:
        """The calibration's values, with the steady state of every variable and auxiliary."""
        values = self._guesses(calibration)
        if calibration.stated:
            if not self._bounded or unsolved(self._bounded, values):
                self._check_closed_form(calibration)
        elif self._bounded:
            self._solve_within(self._bounded, calibration)
        else:
            self._solve(calibration)
        for leaf, tape in self._auxiliaries.items():
            (values[leaf],) = tape(values)
        for cause, system in self._checks.items():
            if wrong := unsolved(system, values):
                self._object(cause + listing(wrong))
        return values

    def residuals(self, values: Values) -> list[tuple[Equation, float]]:
        system = self._bounded or self._system
        sides, count = system.whole.sides_tape(values), len(system.equations)
        return [(equation, sides[row] - sides[count + row]) for row, equation in enumerate(system.equations)]

    def _solve(self, calibration: Calibration) -> None:
        values = calibration.values
        if not (calibration.fixed and self._own and solve_nearby(self._system, values, *self._own)):
            solve(self._system, values)

    def _solve_within(self, bounded: StaticSystem, calibration: Calibration) -> None:
        """Bounds are slack, unless the guess is a steady state on one, or none then keeps to them."""
        guesses = dict(calibration.values)
        if not unsolved(bounded, guesses) and unsolved(self._system, guesses):
            return solve(bounded, calibration.values)
        with suppress(SteadyStateError):
            self._solve(calibration)
            if not unsolved(bounded, calibration.values):
                return
        calibration.values.update(guesses)
        solve(bounded, calibration.values)

    def _guesses(self, calibration: Calibration) -> Values:
        for leaf in self._system.variables:
            if leaf not in calibration.values:
                fault = calibration.faults[leaf]
                if calibration.stated or not fault.is_numerical:
                    what = "the steady state of" if leaf in calibration.stated else "initval's guess for"
                    raise fault.error(f"{what} {leaf.name} has no value")
                calibration.values[leaf] = math.nan  # the solver tries other numbers
        return calibration.values

    @cached_property
    def _own(self) -> tuple[Values, Floats] | None:
        """The steady state at the file's own parameters, and its guess.

        All other parameters start from it, and never from one another's, so no result depends on history.
        """
        try:
            values = self._guesses(self._own_calibration())
            guess = self._system.whole.current(values)
            solve(self._system, values)
        except HpcdsgeError:
            return None
        return values, guess

    def _check_closed_form(self, calibration: Calibration) -> None:
        wrong = unsolved(self._system, calibration.values)
        # A shock's mean is fixed by its discrete distribution, of which the closed form may know nothing.
        imposed = [
            leaf.name for leaf in calibration.fixed if leaf in calibration.stated or leaf.op == "shock"
        ]
        if imposed := list(dict.fromkeys(imposed)):
            # Even a change within the check's tolerance must move the steady state, or derivatives miss it.
            if self._bounded:
                self._solve_within(self._bounded, calibration)
            else:
                solve(self._system, calibration.values)
            return self._warn_of_stale(imposed, calibration) if wrong else None
        if not wrong:  # the search for doubts costs too much to repeat at each parameter that is tried
            return None if calibration.fixed else warn_of_stated(self._system, calibration.values)
        message = f"{calibration.closed_form} does not solve these equations" + listing(wrong)
        held = {leaf.at(0) for equation, _ in wrong for leaf in equation.dated}
        if omitted := [
            leaf.name for leaf in self._system.variables if leaf in held and leaf not in calibration.stated
        ]:
            message += f"\nIt does not set {listed(omitted)}, so initval or 0 was used."
        if not all(math.isfinite(residual) for _, residual in wrong):
            raise SteadyStateError(message)
        self._object(message)

    def _warn_of_stale(self, imposed: list[str], calibration: Calibration) -> None:
        """The closed form assumes its own value for a parameter that was set from outside."""
        used = self._system.whole.sides_tape.leaves
        if stale := [
            leaf.name
            for leaf in used
            if leaf.op == "parameter" and leaf in calibration.stated and leaf not in calibration.fixed
        ]:
            warn(
                f"with {listed(imposed)} set from outside, {calibration.closed_form} no longer solves the "
                f"model, so the steady state was solved for; it still gave the values of {listed(stale)}"
            )

    def _object(self, message: str) -> None:
        if not self._waives_check:
            raise SteadyStateError(message)
        warn(f"{message}\nIt is used all the same, because the file says steady(nocheck).")
