"""The equations without an expectation, solved at many points at once by a sparse Newton's method.

Nothing is eliminated symbolically, so the code that is compiled grows only in proportion to the model.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numba import njit

from hpcdsge.kernels.calling import run
from hpcdsge.kernels.kernel import Kernel
from hpcdsge.kernels.period import PeriodSystem, static_equations
from hpcdsge.methods.linear.kinks import binding_gap
from hpcdsge.model.constraints import bounded
from hpcdsge.model.model import Model
from hpcdsge.model.timing import timing_of
from hpcdsge.numerics import Floats, Ints
from hpcdsge.numerics.sparse_lu import plan_elimination
from hpcdsge.symbolic.calculus import differentiate
from hpcdsge.symbolic.evaluation import evaluate
from hpcdsge.symbolic.expression import ONE, ZERO, Expr, apply, leaves, moves, symbol, walk

_WIDTH = 32  # points at a time
_MAX_STEPS, _LAST_STEP = 24, 1e-6  # the last step is still taken, which leaves an error of about its square


class Kink(NamedTuple):
    """max(a, b) is written a + κ, where a holds in the steady state and the wedge κ is max(0, b − a)."""

    wedge: Expr
    op: str
    gap: Expr  # b − a
    equation: str  # the name of the first that holds it


def smooth_equations(model: Model) -> tuple[list[Expr], list[Kink]]:
    """The residuals of the static equations with a wedge in place of each kink, and those kinks."""
    new: dict[Expr, Expr] = {}
    residuals, kinks = [], list[Kink]()
    for equation in static_equations(model.structure):
        whole = bounded(model, equation)
        for node in (node for node in walk([whole]) if node not in new):
            args = [new[arg] for arg in node.args]
            if node.op not in ("max", "min", "abs") or not moves(node):
                new[node] = apply(node.op, *args) if args else node
                continue
            op, branches = ("max", [args[0], -args[0]]) if node.op == "abs" else (node.op, args)
            first, second = evaluate(
                branches, lambda leaf: 0.0 if leaf.op == "symbol" else model.steady_value(leaf)
            )
            is_first = first > second if op == "max" else first < second  # a tie goes as in `differentiate`
            if node is whole and equation.bound:
                is_first = binding_gap(model, equation) is None
            active, other = branches if is_first else branches[::-1]
            kinks.append(Kink(symbol(f"wedge {len(kinks)}"), op, other - active, equation.name))
            new[node] = active + kinks[-1].wedge
        residuals.append(new[whole])
    return residuals, kinks


class StaticSystem:
    """The static equations, in the endogenous variables and then the kinks' wedges.

    Attributes
    ----------
    kinks : list of Kink
    is_core : ndarray (unknowns,)
        False for those that feed back into nothing. One of them may have no value without harm to the rest.
    jacobian : ndarray (static equations + kinks, unknowns)
        In the steady state, in levels.
    """

    def __init__(self, model: Model) -> None:
        timing, (residuals, self.kinks) = timing_of(model.structure), smooth_equations(model)
        residuals += [kink.wedge - apply(kink.op, kink.gap, ZERO) for kink in self.kinks]
        structure, self.is_core = model.structure, np.ones(len(timing.current) + len(self.kinks), bool)
        for stage in timing.recursive:
            self.is_core[stage.variables] = False
        self.unknowns = unknowns = [*timing.current, *(kink.wedge for kink in self.kinks)]

        def build() -> tuple[list[tuple[int, int]], Kernel]:
            column = {leaf: j for j, leaf in enumerate(unknowns)}
            entries = {
                (i, column[leaf]): differentiate([residual], {leaf: ONE})[0]
                for i, residual in enumerate(residuals)
                for leaf in leaves(residual)
                if leaf in column
            }
            # A pole matters only in the core, where a search could settle beyond it.
            reports = {structure.conditions[i] for stage in timing.recursive for i in stage.equations}
            kept = tuple(equation for equation in structure.equations if equation not in reports)
            guard = PeriodSystem(replace(structure, equations=kept, _derived={}), (), (), ()).guard()
            return [*entries], Kernel([*timing.states, *unknowns], [guard, *residuals, *entries.values()])

        self._entries, kernel = model.structure.derived((StaticSystem, *residuals), build)
        self._kernel, self._exp = kernel.bind(model), _exponential(model)
        self.steady = np.array([*map(model.steady_value, timing.current), *(0.0 for _ in self.kinks)])
        outputs = self._kernel(np.concatenate([model.steady_state_point, self.steady])[:, None])[:, 0]
        self.jacobian = np.zeros((len(residuals), len(unknowns)))
        for place, derivative in zip(self._entries, outputs[1 + len(residuals) :], strict=True):
            self.jacobian[place] = derivative

    def closed_by(self, controls: Ints, in_logs: np.ndarray, units: Floats) -> "Solver":
        return Solver(self, controls, in_logs, units)


def _exponential(model: Model) -> int:
    """The address of a vectorised exp, which Numba lacks."""
    return Kernel([symbol("x")], [apply("exp", symbol("x"))]).bind(model).address


class Solver:
    """Solves the static equations for all unknowns, given that each control u is ψ + Σ b κ.

    Unknowns are taken and given as deviations from the steady state: of logarithms if `in_logs`, and
    otherwise of levels. Newton's steps are measured in `units`. The pivots are those of the steady state, but
    for the kinks' own equations, which come last: only they change when a constraint starts to bind.
    """

    def __init__(self, system: StaticSystem, controls: Ints, in_logs: np.ndarray, units: Floats) -> None:
        self._system, self._controls, self._in_logs, self._units = system, controls, in_logs, units
        count, kinks, size = len(controls), len(system.kinks), len(system.unknowns)
        equations, outputs = size - count, system._kernel.outputs
        # The controls' equations come first. Their slots follow the kernel's: right sides, ones, and −b.
        entries = {(count + i, j): 1 + equations + n for n, (i, j) in enumerate(system._entries)}
        for i, control in enumerate(controls.tolist()):
            entries[i, control] = outputs + count + i
            entries |= {(i, size - kinks + c): outputs + (2 + c) * count + i for c in range(kinks)}
        right: Sequence[int] = [*range(outputs, outputs + count), *range(1, 1 + equations)]
        matrix = np.vstack([np.eye(size)[controls], system.jacobian])
        self._plan = plan_elimination(matrix, entries, right, outputs + (2 + kinks) * count, kinks)

    def __call__(self, states: Floats, guesses: Floats, slopes: Floats) -> Floats:
        """The levels (unknowns, points), or NaN where Newton's method finds none.

        Parameters
        ----------
        states : ndarray (states, points)
            In levels.
        guesses : ndarray (unknowns, points)
            With ψ for the controls, and zero for the wedges.
        slopes : ndarray (kinks × controls, points)
            b.
        """
        kernel, system = self._system._kernel, self._system
        return _newton(
            *(kernel.address, kernel.constants, kernel.outputs, system._exp, *self._plan),
            *(
                system.steady,
                system.is_core,
                self._in_logs,
                self._units,
                self._controls,
                states,
                guesses,
                slopes,
            ),
        )


@njit(cache=True, nogil=True, error_model="numpy")
def _newton(
    address: int,
    constants: Floats,
    outputs: int,
    exp: int,
    operations: Ints,
    solution: Ints,
    slot_count: int,
    steady: Floats,
    is_core: np.ndarray,
    in_logs: np.ndarray,
    units: Floats,
    controls: Ints,
    states: Floats,
    guesses: Floats,
    slopes: Floats,
) -> Floats:
    """A step that leaves the model's domain is halved, and none changes a logarithm by more than 1."""
    (size, points), known = guesses.shape, len(states)
    result = np.empty((size, points))
    inputs, slots = np.zeros((known + size, _WIDTH)), np.zeros((slot_count, _WIDTH))
    levels, deviations, steps = inputs[known:], np.zeros((size, _WIDTH)), np.zeros((size, _WIDTH))
    missing = np.zeros((size, _WIDTH))  # NaN for an unknown outside the core that has no value
    longest, damping, is_active = np.zeros(_WIDTH), np.zeros(_WIDTH), np.zeros(_WIDTH, np.bool_)
    for first in range(0, points, _WIDTH):
        count = min(_WIDTH, points - first)
        _copy(states, first, inputs, 0, count)
        _copy(guesses, first, deviations, 0, count)
        steps[:] = np.nan  # a guess outside the domain has nothing to go back to
        for p in range(_WIDTH):
            is_active[p] = p < count
        for iteration in range(_MAX_STEPS + 1):
            _fill_levels(exp, constants, deviations, steady, in_logs, levels)
            if iteration == _MAX_STEPS or not is_active.any():
                break
            run(address, constants, inputs, slots, count)
            slots[outputs:] = 0.0
            for i, j in enumerate(controls):
                slots[outputs + len(controls) + i] = 1.0
                for row in range(i, len(slopes), len(controls)):
                    for p in range(count):
                        scale = levels[j, p] if in_logs[j] else 1.0
                        slots[outputs + 2 * len(controls) + row, p] = -slopes[row, first + p] * scale
            _eliminate(operations, slots)

            # The guard in slot 0 is NaN beyond a pole, and so then is `longest`.
            for p in range(_WIDTH):
                longest[p], damping[p] = slots[0, p], 1.0
            for j in range(size):
                step, level, unit = slots[solution[j]], levels[j], 1 / units[j]
                if not is_core[j]:
                    for p in range(_WIDTH):
                        missing[j, p] = 0 * step[p] if is_active[p] else missing[j, p]
                        step[p] = step[p] if abs(step[p]) < np.inf else 0.0
                if in_logs[j]:
                    for p in range(_WIDTH):
                        step[p] /= level[p]
                        damping[p] = max(damping[p], abs(step[p]))
                for p in range(_WIDTH):
                    longest[p] += (step[p] * unit) ** 2
            for j in range(size):
                step, last, deviation = slots[solution[j]], steps[j], deviations[j]
                for p in range(_WIDTH):
                    is_defined = longest[p] < np.inf
                    taken = -step[p] / damping[p] if is_defined else last[p] / 2
                    deviation[p] += (taken if is_defined else -taken) if is_active[p] else 0.0
                    last[p] = taken
            for p in range(count):
                is_active[p] &= not (longest[p] < _LAST_STEP**2 or np.isnan(deviations[0, p]))
        for j in range(size):
            for p in range(count):
                result[j, first + p] = np.nan if is_active[p] else levels[j, p] + missing[j, p]
    return result


@njit(cache=True, nogil=True)
def _copy(source: Floats, first: int, target: Floats, start: int, count: int) -> None:
    for row in range(len(source)):
        for p in range(count):
            target[row, start + p] = source[row, first + p]


@njit(cache=True, nogil=True)
def _fill_levels(
    exp: int, constants: Floats, deviations: Floats, steady: Floats, in_logs: np.ndarray, levels: Floats
) -> None:
    run(exp, constants, deviations.reshape(1, -1), levels.reshape(1, -1), deviations.size)
    for j in range(len(steady)):
        level, deviation, value = levels[j], deviations[j], steady[j]
        if in_logs[j]:
            for p in range(_WIDTH):
                level[p] *= value
        else:
            for p in range(_WIDTH):
                level[p] = value + deviation[p]


@njit(cache=True, nogil=True, error_model="numpy", fastmath={"contract"})
def _eliminate(operations: Ints, slots: Floats) -> None:
    for n in range(len(operations)):
        target, a, b = operations[n, 0], operations[n, 1], operations[n, 2]
        if b < 0:
            for p in range(_WIDTH):
                slots[target, p] /= slots[a, p]
        else:
            for p in range(_WIDTH):
                slots[target, p] -= slots[a, p] * slots[b, p]
