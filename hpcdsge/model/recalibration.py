"""A calibration in which some parameters change as Dynare's estimation changes them.

The file's assignments are not run again, so a parameter that they computed from an estimated one keeps its
value. Only the closed form of the steady state is, with the parameters that it sets.
"""

import math
import threading
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace

from hpcdsge.errors import ComputationError, InputError, collecting_warnings, listed
from hpcdsge.model.language.calibration import Assign
from hpcdsge.model.language.commands import Recorded
from hpcdsge.model.language.covariance import covariance_of
from hpcdsge.model.language.keywords import OPTIMAL_POLICY
from hpcdsge.model.language.reader import reading_of
from hpcdsge.model.language.running import Run
from hpcdsge.model.model import Model, ReadOnly
from hpcdsge.model.model_file import Aim, model_file
from hpcdsge.model.recipe import Recipe
from hpcdsge.numerics import Floats
from hpcdsge.symbolic.expression import Expr, leaves, number, parameter, substitute, variable


def run_to(recipe: Recipe) -> Run:
    """The file, run as far as the recipe's command."""
    file = model_file(recipe.source, recipe.transforms)
    aim = Aim(recipe.command, Recorded(recipe.results) if recipe.results else None)
    return file.run(file.fixed(recipe.overrides), aim)


class Recalibration:
    """`model` is that at the start. If it has no steady state there, it holds the file's guesses instead."""

    def __init__(self, recipe: Recipe, start: Mapping[str, float], is_checked: bool = True) -> None:
        """Unless `is_checked`, a closed form need not solve the static equations, as with a drift."""
        self._file = file = model_file(recipe.source, recipe.transforms)
        self._reading, self._recipe = reading_of(recipe.source), recipe
        self._run = run = run_to(recipe)
        self.calibration = run.copy()  # the file's own
        self.is_checked = is_checked and not self._reading.waives_check
        self._leaves, self._lock = [parameter(name) for name in start], threading.Lock()
        self._imposed, self._values = dict(run.fixed), dict(run.values)
        self.has_steady_state = False
        with suppress(ComputationError), collecting_warnings():
            self._values, self.has_steady_state = dict(self.at(list(start.values()))), True
        self._values |= dict(zip(self._leaves, start.values(), strict=True))
        if overwritten := [leaf.name for leaf in self._leaves if leaf in run.stated]:
            raise InputError(
                f"{run.closed_form} sets {listed(overwritten)}, which therefore cannot be estimated"
            )
        run.values = dict.fromkeys(run.stated, math.nan) | self._values
        structure, shocks = file.structure, file.continuous_shocks(run, recipe.shocks, recipe.overrides)
        self.model = Model(
            recipe,
            file,
            ReadOnly({name: self._values.get(parameter(name), math.nan) for name in structure.parameters}),
            shocks,
            {name: self._values.get(variable(name), math.nan) for name in structure.all_variables},
        )
        self.formulas = self._formulas()

    def at(self, point: Sequence[float] | Floats) -> Mapping[Expr, float]:
        """The parameters and the steady state, by the file's own statements and the general solver."""
        with self._lock:
            run, changes = self._run, dict(zip(self._leaves, map(float, point), strict=True))
            run.values, run.fixed = self._values | changes, self._imposed | changes
            run.restate()
            if run.stated and not (self.is_checked or self._file.planner):
                return run.values
            # A planner's closed form may compute parameters from the instruments, which then move again.
            calibrated = [leaf for leaf in run.stated if leaf.op == "parameter" and self._file.planner]
            for _ in range(100):
                values = self._file.steady_state(run.copy())
                if calibrated:
                    run.values = dict(values)
                    run.restate()
                if all(
                    math.isclose(run.values.get(x, 0), values.get(x, 0), rel_tol=1e-11) for x in calibrated
                ):
                    return values
            raise ComputationError(
                f"the parameters that {run.closed_form} sets from the instruments do not settle"
            )

    def _formulas(self) -> dict[Expr, Expr] | None:
        """What the closed form sets, in terms of what it does not; None if it needs MATLAB or a search."""
        run, steps, reading = self._run, self._reading.closed_form.steps, self._reading
        is_bounded = any(equation.bound for equation in self._file.form.static_equations)
        is_imposed = any(leaf in run.stated for leaf in self._imposed)
        if run.has_steady_state_file or is_bounded or is_imposed or OPTIMAL_POLICY & reading.written.keys():
            return None
        formulas: dict[Expr, Expr] = {}
        for step in steps:
            if not isinstance(step, Assign):
                return None
            # A parameter may be read before the block sets it, which would make a draw depend on the last.
            earlier = [leaf for leaf in leaves(step.value) if leaf in run.stated and leaf not in formulas]
            known = {leaf: number(self._values.get(leaf, math.nan)) for leaf in earlier}
            (formulas[step.target],) = substitute([step.value], formulas | known)
        return formulas

    def left_behind(self, others: Sequence[Expr]) -> list[str]:
        """What the file computes from an estimated parameter, outside the closed form; but not `others`."""
        own = self.calibration.values
        moved = {leaf.name: own[leaf] * (1 - 1e-3) + 1e-5 for leaf in self._leaves if leaf in own}
        with suppress(ComputationError, InputError), collecting_warnings():
            other = run_to(replace(self._recipe, overrides={**self._recipe.overrides, **moved}))
            sizes = [covariance_of(*pair) for pair in (*other.covariances, *other.measurement_errors)]
            changing = {*other.stated, *self._leaves, *others}
            kept = [leaf for leaf in (*self._reading.needed, *sizes) if leaf not in changing]
            return [leaf.name for leaf in dict.fromkeys(kept) if other.values.get(leaf) != own.get(leaf)]
        return []
