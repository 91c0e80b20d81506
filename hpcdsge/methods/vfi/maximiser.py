"""The two kernels that maximise the reward plus the continuation value, r(d) + W(k'(d)), at many nodes.

The first gives the next endogenous states k'. The caller looks up W and its derivatives there, and the second
takes one safeguarded Newton step in d. `sweeps.maximise` gives the layout of their rows.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from hpcdsge.kernels.kernel import BoundKernel
from hpcdsge.kernels.period import PeriodSystem
from hpcdsge.kernels.steady_values import typical_size
from hpcdsge.methods.vfi.grid import Grid
from hpcdsge.methods.vfi.problem import UNCONSTRAINED, Planner
from hpcdsge.symbolic.expression import ZERO, Expr, apply, symbol, total

_CONTINUATION = [symbol(f"continuation {name}") for name in ("", "0", "00", "1", "01", "11")]
_VALUE_SCALE = symbol("value scale")
# Relative to the objective. A Newton step that promises less gain is the last: it leaves a squared error.
_LAST_GAIN, _ROUNDING = 1e-14, 1e-15
_FLATTEST = 1e-20  # the least curvature assumed, so that no step is infinite
_PENALTY = 0.1  # in value scales, for a next state that lies a whole unit beyond the bounds
_VALUE_NOISE = 4e-15  # the rounding error of the spline's derivatives, relative to the value
Definition = tuple[list[Expr], list[Expr]]  # a kernel's inputs and outputs
_Step = Callable[["_Choice"], Definition]


class Kernels(NamedTuple):
    successor: BoundKernel
    step: BoundKernel


def search_kernels(grid: Grid, planner: Planner) -> Kernels:
    """Kernels that search for the best decisions, ignoring the inequality constraints."""
    return _bound(grid, planner, planner.system, planner.decisions, _Choice.newton_step)


def feasibility_kernels(grid: Grid, planner: Planner) -> Kernels:
    """Kernels that impose the inequalities on given decisions, and accept the first feasible ones."""
    if planner.inequalities:
        return _bound(grid, planner, planner.constrained, [UNCONSTRAINED], _Choice.accept_feasible)
    return _bound(grid, planner, planner.system, planner.decisions, _Choice.accept_feasible)


def _bound(grid: Grid, planner: Planner, system: PeriodSystem, choices: list[Expr], step: _Step) -> Kernels:
    axes = grid.axes[: grid.endogenous]
    choice = _Choice(planner, system, choices, tuple(axis.is_log for axis in axes))
    symbols = planner.symbols | {_VALUE_SCALE: planner.value_scale}
    for index, (axis, count) in enumerate(zip(axes, grid.counts, strict=False)):
        low, high = np.log([axis.low, axis.high]) if axis.is_log else (axis.low, axis.high)
        unit = 1 if axis.is_log else max(high - low, abs(low), abs(high))
        numbers = low, (count - 1) / (high - low), count - 1, (high - low) / (count - 1) / unit
        symbols |= dict(zip(_axis_symbols(index), numbers, strict=True))
    kernels = (
        system.kernel((define, planner.reward, choice.in_logs), partial(define, choice))
        for define in (_Choice.successor, step)
    )
    return Kernels(*(kernel.bind(planner.model, symbols) for kernel in kernels))


def _axis_symbols(index: int) -> list[Expr]:
    return [symbol(f"{name} {index}") for name in ("origin", "density", "last node", "relative spacing")]


@dataclass(frozen=True)
class _Choice:
    """Defines the kernels for the decisions `choices`. `in_logs` marks the logarithmic endogenous axes."""

    planner: Planner
    system: PeriodSystem
    choices: list[Expr]
    in_logs: tuple[bool, ...]

    def successor(self) -> Definition:
        """From states and decisions to the positions of the next endogenous states on the grid."""
        positions = []
        for index, (row, is_log) in enumerate(zip(self.planner.endogenous, self.in_logs, strict=True)):
            state, (origin, density, *_) = self.system.next_endogenous[row], _axis_symbols(index)
            positions.append(((apply("log", state) if is_log else state) - origin) * density)
        return [*(self.system.states[row] for row in self.planner.rows), *self.choices], positions

    def accept_feasible(self) -> Definition:
        return self._trial(self._reward(), [ZERO] * len(self.choices), ZERO)

    def _reward(self) -> Expr:
        """The reward, less a cubic penalty beyond the bounds, where the extrapolated W may bend upward."""
        (reward,) = self.system.resolve([self.planner.reward])
        for index, position in enumerate(self.successor()[1]):
            *_, last, spacing = _axis_symbols(index)
            beyond = apply("max", apply("max", -position, position - last), 0) * spacing
            reward -= _PENALTY * _VALUE_SCALE * beyond**3
        return reward

    def newton_step(self) -> Definition:
        """Newton's step on r + W. w0, w00, ... are W's derivatives in the positions along axes 0 and 1."""
        system, x, reward, positions = self.system, self.choices, self._reward(), self.successor()[1]
        value, w0, w00, w1, w01, w11 = _CONTINUATION
        linear = reward + total(w * position for w, position in zip((w0, w1), positions, strict=False))
        gradient = [system.derivatives([linear], leaf)[0] for leaf in x]
        jacobian = [[*system.derivatives(positions, leaf), ZERO][:2] for leaf in x]
        hessian = [
            [
                entry + w00 * a[0] * b[0] + w01 * (a[0] * b[1] + a[1] * b[0]) + w11 * a[1] * b[1]
                for entry, b in zip(system.derivatives(gradient, leaf), jacobian, strict=True)
            ]
            for leaf, a in zip(x, jacobian, strict=True)
        ]
        # On a very fine grid, neighbouring values differ by little more than their rounding. A derivative
        # that small is noise, and following it would spoil the decisions that a coarser grid found.
        noises = (_VALUE_NOISE * _abs(value) * (_abs(a) + _abs(b)) for a, b in jacobian)
        gradient = [
            apply("select", apply("lt", _abs(slope), noise), 0, slope)
            for slope, noise in zip(gradient, noises, strict=True)
        ]
        step = _ascent(hessian, gradient, [_FLATTEST * _VALUE_SCALE / typical_size(leaf) ** 2 for leaf in x])
        gain = total(slope * move for slope, move in zip(gradient, step, strict=True))
        return self._trial(reward, step, gain)

    def _trial(self, reward: Expr, step: list[Expr], gain: Expr) -> Definition:
        """A backtracking line search: step on from a trial no worse than the best so far, or else move back.

        `fraction` is the share of the step that is taken. It shrinks at a kink or at the edge of the feasible
        set, so that the search ends there too.
        """
        x, value = self.choices, _CONTINUATION[0]
        accepted = [symbol(f"accepted {i}") for i in range(len(x))]
        best, fraction = symbol("best"), symbol("fraction")
        objective = reward + value + self.system.guard(self.planner.reward)
        size = _abs(reward) + _abs(value) + _VALUE_SCALE
        is_accepted = apply("le", best - _ROUNDING * size, objective) * apply("lt", gain + size, np.inf)
        is_done = is_accepted * apply("le", fraction * gain, _LAST_GAIN * size)
        length = apply("select", is_done * apply("lt", fraction, 1), 0, fraction)

        def choose(if_accepted: Expr, otherwise: Expr) -> Expr:
            return apply("select", is_accepted, if_accepted, otherwise)

        outputs = [
            *(choose(u + length * d, a + 0.25 * (u - a)) for u, d, a in zip(x, step, accepted, strict=True)),
            *map(choose, x, accepted),
            choose(objective, best),
            choose(apply("min", 2 * fraction, 1), 0.25 * fraction),
            is_done,
            reward,
        ]
        return [*self.successor()[0], *accepted, best, fraction, *_CONTINUATION], outputs


def _ascent(hessian: list[list[Expr]], gradient: list[Expr], floors: list[Expr]) -> list[Expr]:
    """Newton's step. Where the objective is not concave, pivots change sign so that the step still climbs."""
    rows = [[*(-entry for entry in row), slope] for row, slope in zip(hessian, gradient, strict=True)]
    size = len(gradient)
    inverses = []
    for j in range(size):
        inverses.append(1 / (_abs(rows[j][j]) + floors[j]))
        for i in range(j + 1, size):
            rows[i] = [b - rows[j][i] * inverses[j] * a for a, b in zip(rows[j], rows[i], strict=True)]
    step = [ZERO] * size
    for j in reversed(range(size)):
        step[j] = (rows[j][size] - total(rows[j][k] * step[k] for k in range(j + 1, size))) * inverses[j]
    return step


def _abs(node: Expr) -> Expr:
    return apply("abs", node)
