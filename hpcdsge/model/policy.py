"""The planner's problem that a file states, and its steady state."""

import math
from collections.abc import Callable, Mapping

from hpcdsge.errors import listed
from hpcdsge.model.language.calibration import Calibration
from hpcdsge.model.language.equation_set import EquationSet
from hpcdsge.model.language.keywords import OPTIMAL_POLICY
from hpcdsge.model.language.reader import Reading
from hpcdsge.model.language.source import Fragment
from hpcdsge.model.transforms.ramsey import Ramsey
from hpcdsge.symbolic.expression import Expr, moves


class Planner:
    def __init__(self, reading: Reading, equations: EquationSet) -> None:
        written = reading.written
        (name, *_) = sorted(OPTIMAL_POLICY & written.keys())
        self._place = written[name].place
        for lacking in ("discretionary_policy", "ramsey_constraints"):
            if lacking in written:
                raise written[lacking].place.error(
                    f"{lacking} is not supported; write its conditions in the model"
                )
        if "planner_objective" not in written or written[name].error:
            raise written[name].error or self._place.error(f"{name} needs a planner_objective")
        discount = reading.expression(
            Fragment.of(written[name].option_text("planner_discount") or "1"), self._place
        )
        objective = reading.expression(
            written["planner_objective"].whole.part(len("planner_objective")), self._place
        )
        if moves(discount):
            raise self._place.error("planner_discount can hold only parameters")
        objective, discount = equations.substitution([objective, discount])
        self._ramsey = Ramsey(equations, objective, discount, self._place)
        self.equations = self._ramsey.equations
        self._instruments = [
            reading.declarations.find(each, self._place, "variable") for each in reading.instruments
        ]

    def steady_state(
        self,
        calibration: Calibration,
        find: Callable[[Calibration], Mapping[Expr, float]],
        again: Callable[[Mapping[Expr, float]], Calibration] | None,
    ) -> Mapping[Expr, float]:
        """A closed form holds for given instruments, so it is only a guess. `again` runs it at others."""
        calibrated = [leaf for leaf in calibration.stated if leaf.op == "parameter"]
        calibration.stated = ()
        self._ramsey.guess_multipliers(calibration.values)
        values = find(calibration)
        if calibrated and again:
            later = again({leaf: values[leaf] for leaf in self._instruments if leaf in values}).values
            pairs = ((leaf.name, values.get(leaf, 0.0), later.get(leaf, 0.0)) for leaf in calibrated)
            if moved := [name for name, a, b in pairs if not math.isclose(a, b, rel_tol=1e-8, abs_tol=1e-12)]:
                optimum = ", ".join(f"{leaf.name} = {values[leaf]:.12g}" for leaf in self._instruments)
                raise self._place.error(
                    f"{calibration.closed_form} computes {listed(moved)} from the instruments, which the "
                    f"planner moves from their guesses; put {optimum} in initval"
                )
        return values
