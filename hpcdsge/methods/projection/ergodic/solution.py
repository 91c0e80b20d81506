"""Decision rules for a few controls, from which the static equations give every other variable."""

from functools import lru_cache
from typing import Self

import numpy as np
from numpy.typing import NDArray

from hpcdsge.errors import ComputationError
from hpcdsge.methods.period_solution import RecursiveSolution
from hpcdsge.methods.projection.ergodic.basis import affine
from hpcdsge.methods.projection.ergodic.form import Controls, Form
from hpcdsge.methods.projection.ergodic.rule import Rule
from hpcdsge.model.model import Model
from hpcdsge.model.timing import timing_of
from hpcdsge.numerics import Dataset, Floats

_NO_OFFSETS = np.zeros((0, 0))
_STEPS = 6
_POINTS_AT_ONCE = 1024  # so that their arrays stay in the processor's cache


@lru_cache(maxsize=8)
def controls_of(model: Model, logs: tuple[str, ...], names: tuple[str, ...]) -> Controls:
    form = Form(model, logs)
    return Controls(form, np.array([form.model.structure.endogenous.index(name) for name in names], np.int64))


class ErgodicSolution(RecursiveSolution):
    """The solution that is fitted on the ergodic set."""

    sample: Floats | None = None  # (states, points) of that set, which a fresh solve leaves here

    def __init__(self, controls: Controls, rule: Rule, box: Floats | None = None) -> None:
        super().__init__(controls.form.original)
        self.controls, self.form, self.rule, self._box = controls, controls.form, rule, box
        self._guess = np.hstack([np.zeros((len(controls.guess), 1)), controls.guess])
        timing = timing_of(self.form.model.structure)
        row = {leaf: j for j, leaf in enumerate([*timing.states, *timing.current])}
        self._variable_rows = [row[leaf] for leaf in timing_of(self.model.structure).variables]
        self._successor_rows = [row[leaf] for leaf in timing.successors[: timing.endogenous_state_count]]

    def levels(self, states: Floats, offsets: Floats = _NO_OFFSETS) -> Floats:
        """The (states + endogenous variables + kinks, points) at (states, points).

        `offsets` (controls, points) are added to the rule.
        """
        form, known = self.form, len(states)
        result = np.empty((known + len(self._guess), states.shape[1]))
        result[:known] = states
        for first in range(0, states.shape[1], _POINTS_AT_ONCE):
            points = slice(first, first + _POINTS_AT_ONCE)
            with np.errstate(all="ignore"):
                deflated, distances = form.deflated(states[:, points])
                deviations = form.deviations(deflated)
                controls, slopes = self.rule(deviations)
                controls += offsets[:, points] if offsets.size else 0
                levels = self._static_solution(deflated, deviations, controls, slopes)
                for symmetry, distance in zip(form.symmetries[::-1], distances[::-1], strict=True):
                    symmetry.move(form.model.structure.endogenous, levels, distance)
            result[known:, points] = levels
        return result

    def _static_solution(
        self, states: Floats, deviations: Floats, controls: Floats, slopes: Floats
    ) -> Floats:
        """Newton's method from a first-order guess; and where that fails, in steps from the steady state."""
        form, rows, solver = self.form, self.controls.rows, self.controls.solver
        guesses = affine(self._guess, np.concatenate([deviations, controls]))
        guesses[rows] = controls
        levels = solver(states, guesses, slopes)
        failed = np.flatnonzero(np.isnan(levels).all(axis=0) & np.isfinite(guesses).all(axis=0))
        step, slopes, count = (
            guesses[:, failed] / _STEPS,
            np.ascontiguousarray(slopes[:, failed]),
            len(form.units),
        )
        reached = 0 * step
        for done in range(1, _STEPS + 1) if len(failed) else ():
            guess = np.nan_to_num(reached) + step
            guess[rows], guess[count:] = done * step[rows], 0
            nearer = form.states.levels(deviations[:, failed].T * done / _STEPS).T
            found = solver(
                np.ascontiguousarray(nearer if done < _STEPS else states[:, failed]),
                np.ascontiguousarray(guess),
                slopes,
            )
            reached[:count], levels[:, failed] = form.variables.deviations(found[:count].T).T, found
        return levels

    def successors(self, levels: Floats) -> Floats:
        """Tomorrow's endogenous states, from today's `levels`."""
        return levels[self._successor_rows]

    def period(self, states: Floats) -> tuple[Floats, Floats]:
        levels = self.levels(states)
        return levels[self._variable_rows], self.successors(levels)

    @property
    def bounds(self) -> dict[str, tuple[float, float]] | None:
        """The range of the simulated paths, and a little more. A state that a unit root moves has none."""
        if self._box is None:
            return None
        moved = {name for each in self.form.symmetries for name in (*each.shifts, *each.degrees)}
        ends = zip(self.model.structure.states, self._box.T.tolist(), strict=True)
        return {state.name: (low, high) for state, (low, high) in ends if state.leaf.name not in moved}

    def outside(self, states: Floats) -> NDArray[np.bool_]:
        """The ergodic set is a thin part of its box, so a point within the bounds may be outside."""
        basis, beyond = self.rule.basis, super().outside(states)
        coordinates = affine(basis.axes, self.form.deviations(self.form.deflated(states)[0]))
        is_off = ((coordinates < basis.ranges[0, :, None]) | (coordinates > basis.ranges[1, :, None])).any(
            axis=0
        )
        has_bounds = np.isin(self.model.states, [*(self.bounds or ())])
        return beyond | np.outer(has_bounds, is_off & ~beyond.any(axis=0))

    def to_dataset(self) -> Dataset:
        import xarray as xr

        names = self.form.model.structure.all_variables
        arrays = {"in_logs": ("variable", np.isin(names, self.form.logs)), **self.rule.arrays()}
        if self._box is not None:
            arrays["box"] = ("end", "state"), self._box
        labels = {"variable": names, "control": self.controls.names, "kink": _kink_names(self.form)}
        return xr.Dataset(arrays, {dim: np.array(texts, str) for dim, texts in labels.items()})

    @classmethod
    def from_dataset(cls, model: Model, dataset: Dataset) -> Self:
        logs = tuple(dataset["variable"].values[dataset["in_logs"].values].tolist())
        controls = controls_of(model, logs, tuple(dataset["control"].values.tolist()))
        if _kink_names(controls.form) != dataset["kink"].values.tolist():
            raise ComputationError("the solution was stored for other constraints than the model has")
        return cls(controls, Rule.from_arrays(dataset), dataset["box"].values if "box" in dataset else None)


def _kink_names(form: Form) -> list[str]:
    return [kink.equation for kink in form.static.kinks]
