"""The planner's problem that a file states, and its steady state."""

import math
import re
from collections.abc import Callable, Iterator, Mapping

import numpy as np

from hpcdsge.errors import InputError, SteadyStateError, counted, listed, warn
from hpcdsge.model.language.calibration import Calibration
from hpcdsge.model.language.equation_set import EquationSet
from hpcdsge.model.language.equations import bound_of
from hpcdsge.model.language.keywords import OPTIMAL_POLICY
from hpcdsge.model.language.reader import Reading
from hpcdsge.model.language.source import Fragment, Place
from hpcdsge.model.steady.diagnosis import listing, unsolved
from hpcdsge.model.steady.system import StaticSystem
from hpcdsge.model.structure import Structure
from hpcdsge.model.transforms.discretion import Discretion
from hpcdsge.model.transforms.planning import Problem, with_expectations_as_variables
from hpcdsge.model.transforms.ramsey import Ramsey
from hpcdsge.numerics import Floats
from hpcdsge.symbolic.expression import Expr, leaves, moves, shifted, variable

Find = Callable[[Calibration], object]  # solves all the equations, from the calibration's guesses
Again = Callable[[Mapping[Expr, float]], Calibration]  # the closed form with the instruments at other values


class Planner:
    """It gives the equations of the model under optimal policy, and the parameters that those add."""

    def __init__(self, reading: Reading, equations: EquationSet) -> None:
        written, self._expectations = reading.written, equations.expectations
        name, *others = sorted(OPTIMAL_POLICY & written.keys())
        self._place, self.is_discretionary = written[name].place, name == "discretionary_policy"
        if self.is_discretionary and (rivals := [*others, *written.keys() & {"ramsey_constraints"}]):
            raise self._place.error(f"{name} cannot stand in one file with {rivals[0]}")
        if "planner_objective" not in written or written[name].error:
            raise written[name].error or self._place.error(f"{name} needs a planner_objective")
        discount = written[name].option_text("planner_discount") or "1"
        objective = written["planner_objective"].whole.part(len("planner_objective"))
        self.objective, self.discount = equations.substitution(
            [
                reading.expression(objective, written["planner_objective"].place),
                reading.expression(Fragment.of(discount), self._place),
            ]
        )
        find = reading.declarations.find
        self._instruments = [find(each, self._place, "variable") for each in reading.instruments]
        self._require_room(name, equations)

        own = with_expectations_as_variables(equations)
        self._problem = problem = Problem(own, self.objective, self.discount, self._place)
        self._policy: Ramsey | Discretion = (
            Discretion(problem) if self.is_discretionary else Ramsey(problem, list(_bounds(reading, own)))
        )
        self.equations, self.multipliers = self._policy.equations, self._policy.multipliers
        self.derived = self._policy.derived  # the parameters that it adds, which follow from the others
        self.terms = [self.objective, self.discount, *(each.residual for each in own.dynamic)]
        self._system = StaticSystem(own.static, Structure(own.variables, (), own.shocks, (), own.dynamic))

    def _require_room(self, name: str, equations: EquationSet) -> None:
        free = len(equations.variables) - len(equations.dynamic)
        if moves(self.discount):
            raise self._place.error("planner_discount can hold only parameters")
        if not moves(self.objective):
            raise self._place.error("planner_objective holds no variable")
        if equations.static != equations.dynamic and any("static" in each.tags for each in equations.static):
            raise self._place.error(f"{name} cannot be combined with [static] equations")
        if kinked := [each for each in equations.dynamic if each.is_kinked]:
            raise Place(kinked[0].file, kinked[0].line).error(
                f"a planner's equations must be smooth, and {kinked[0].name} has a bound or a kink"
                + "; state a bound in ramsey_constraints" * (not self.is_discretionary)
            )
        if free < 1:
            raise self._place.error(f"{name} needs fewer equations than variables, to leave it an instrument")
        if self.is_discretionary and self._instruments and len(self._instruments) != free:
            raise self._place.error(
                f"{name} lists {counted(len(self._instruments), 'instrument')}, but the model has "
                f"{counted(free, 'variable')} more than it has equations"
            )

    def steady_state(self, calibration: Calibration, find: Find, again: Again | None) -> Mapping[Expr, float]:
        """A closed form holds for given instruments, so it is only a guess.

        If it also computes parameters from them, the planner takes those as given. The instruments are then
        a fixed point: the best ones at the parameters that they themselves imply.
        """
        calibrated, values, doubt = _calibrated(calibration), calibration.values, self._doubt(calibration)
        try:
            self._solve(calibration, find)
        except SteadyStateError as error:
            if doubt:
                raise SteadyStateError(f"{doubt}\nFrom that guess, {error}") from None
            raise
        if doubt:
            warn(f"{doubt}\nIt served only as a guess, and the planner's steady state was solved for.")
        if calibrated and self._instruments and again:
            later = again({leaf: values[leaf] for leaf in self._instruments}).values
            pairs = ((leaf.name, values.get(leaf, 0.0), later.get(leaf, 0.0)) for leaf in calibrated)
            if moved := [name for name, a, b in pairs if not math.isclose(a, b, rel_tol=1e-9, abs_tol=1e-13)]:
                values.update(self._fixed_point(calibration, find, again, moved))
        return values

    def restore(
        self, calibration: Calibration, steady_state: Mapping[Expr, float], again: Again | None
    ) -> None:
        """Set the parameters that go with a steady state that was found before."""
        if again and self._instruments and (calibrated := _calibrated(calibration)):
            later = again({leaf: steady_state[leaf] for leaf in self._instruments}).values
            calibration.values.update({leaf: later[leaf] for leaf in calibrated if leaf in later})
        calibration.values.update(steady_state)
        self._policy.derive(calibration.values)

    def derived_near(self, guesses: Calibration) -> dict[str, float]:
        """The parameters that it adds, for a path that may have no steady state. It changes `guesses`."""
        if self.derived and isinstance(self._policy, Ramsey):
            self._complete(guesses)
            self._policy.guess(guesses.values)
        return {leaf.name: guesses.values[leaf] for leaf in self.derived}

    def _solve(self, calibration: Calibration, find: Find) -> None:
        calibration.stated = ()
        self._complete(calibration)
        (discount,) = self._problem.tape([self.discount])(calibration.values)
        if not 0 < discount <= 1:
            raise self._place.error(f"planner_discount is {discount:g}; it must be above 0 and at most 1")
        self._policy.steady_state(calibration.values, lambda: find(calibration))

    def _complete(self, calibration: Calibration) -> None:
        """Give every variable a guess, if only NaN."""
        for leaf in map(variable, self._problem.equations.variables):
            if leaf not in calibration.values and not calibration.faults[leaf].is_numerical:
                raise calibration.faults[leaf].error(f"the guess for {leaf.name} has no value")
            calibration.values.setdefault(leaf, math.nan)
        for each in self._expectations:
            (calibration.values[each.left],) = self._problem.tape([each.right])(calibration.values)

    def _doubt(self, calibration: Calibration) -> str:
        """What is wrong with the closed form, unless it assumes a parameter that was set from outside."""
        if not calibration.stated or any(leaf in calibration.stated for leaf in calibration.fixed):
            return ""
        self._complete(calibration)
        if not (wrong := unsolved(self._system, calibration.values)):
            return ""
        at = ", ".join(f"{leaf.name} = {calibration.values[leaf]:.6g}" for leaf in self._instruments)
        return f"{calibration.closed_form} does not solve these equations{at and ' at '}{at}{listing(wrong)}"

    def _fixed_point(
        self, calibration: Calibration, find: Find, again: Again, moved: list[str]
    ) -> Mapping[Expr, float]:
        from scipy.optimize import root

        def solved(instruments: Floats) -> Mapping[Expr, float]:
            run = again(dict(zip(self._instruments, instruments.tolist(), strict=True)))
            self._solve(run, find)
            return run.values

        def best(values: Mapping[Expr, float]) -> Floats:
            return np.array([values[leaf] for leaf in self._instruments])

        found = root(lambda x: best(solved(x)) - x, best(calibration.values), tol=1e-13).x
        if not np.allclose(best(values := solved(found)), found, 1e-9, 1e-11):
            raise SteadyStateError(
                f"{self._place}: {calibration.closed_form} computes {listed(moved)} from the instruments, "
                "and no instruments were found that are the best ones at the values that they imply"
            )
        return values


def _calibrated(calibration: Calibration) -> list[Expr]:
    return [leaf for leaf in calibration.stated if leaf.op == "parameter"]


def _bounds(reading: Reading, equations: EquationSet) -> Iterator[tuple[str, Expr, Place]]:
    """Each line of ramsey_constraints, what it keeps from being negative, and its place."""
    block = reading.written.get("ramsey_constraints")
    for line in re.finditer(r"[^;\s][^;]*", block.body.text) if block else ():
        name, place = (
            " ".join(line[0].split()),
            reading.written["ramsey_constraints"].body.place(line.start()),
        )
        try:
            op, text = bound_of(name)
        except InputError:
            raise place.error(f"a constraint must read like 'x > 0' or 'x < 1', not '{name}'") from None
        (gap,) = equations.substitution([reading.expression(Fragment.of(text), place)])
        if not (dates := [leaf.shift for leaf in leaves(gap) if leaf.op == "variable"]):
            raise place.error(f"the constraint '{name}' holds no variable")
        # A bound on a predetermined variable is on the value that is chosen today.
        yield name, shifted([gap if op == "min" else -gap], -max(dates))[0], place
