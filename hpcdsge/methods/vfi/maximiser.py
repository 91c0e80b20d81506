"""The two kernels that maximise reward plus continuation value at many points.

The first says where decisions lead. The caller looks up the continuation value there, and the second takes
one safeguarded Newton step. `sweeps.maximise` gives the layout of their rows.
"""

from __future__ import annotations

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

_LOOKUPS = [symbol(f"continuation {name}") for name in ("", "0", "00", "1", "01", "11")]
_GAIN = symbol("typical gain")
# Relative to the objective. A step that promises less is the last: its error is the square of its size.
_LAST_GAIN, _ROUNDING = 1e-14, 1e-15
_FLATTEST = 1e-20  # the least curvature assumed, so that no step is infinite
_WALL = 0.1  # in typical gains: the penalty for a stock that goes a whole unit beyond the box
_VALUE_NOISE = 4e-15  # relative: the rounding that the spline's slopes may hold
Definition = tuple[list[Expr], list[Expr]]  # a kernel's inputs and outputs


class Maximiser(NamedTuple):
    successor: BoundKernel
    step: BoundKernel


def maximiser_on(grid: Grid, planner: Planner) -> Maximiser:
    """Kernels that search for the best decisions, whatever the planner's limits."""
    return _bound(
        grid, _Choice(planner, planner.system, planner.decisions, grid.stocks_in_logs), _Choice.step
    )


def settler_on(grid: Grid, planner: Planner) -> Maximiser:
    """Kernels that take the first feasible trial, and value it as the limits would change it."""
    system, choices = (
        (planner.limited, [UNCONSTRAINED]) if planner.limits else (planner.system, planner.decisions)
    )
    return _bound(grid, _Choice(planner, system, choices, grid.stocks_in_logs), _Choice.settle)


def _bound(grid: Grid, choice: _Choice, step: Callable[[_Choice], Definition]) -> Maximiser:
    planner = choice.planner
    symbols = planner.symbols | {_GAIN: planner.typical_gain}
    for index, (axis, count) in enumerate(zip(grid.axes[: grid.stocks], grid.counts, strict=False)):
        low, high = np.log([axis.low, axis.high]) if axis.is_log else (axis.low, axis.high)
        unit = 1 if axis.is_log else max(high - low, abs(low), abs(high))
        numbers = low, (count - 1) / (high - low), count - 1, (high - low) / (count - 1) / unit
        symbols |= dict(zip(_axis_symbols(index), numbers, strict=True))
    kernels = (
        choice.system.kernel((define, planner.reward, choice.in_logs), partial(define, choice))
        for define in (_Choice.successor, step)
    )
    return Maximiser(*(kernel.bind(planner.model, symbols) for kernel in kernels))


def _axis_symbols(index: int) -> list[Expr]:
    return [symbol(f"{name} {index}") for name in ("origin", "density", "last node", "relative spacing")]


@dataclass(frozen=True)
class _Choice:
    planner: Planner
    system: PeriodSystem
    choices: list[Expr]
    in_logs: tuple[bool, ...]

    def successor(self) -> Definition:
        """From states and decisions to the next stocks' positions on the grid."""
        positions = []
        for index, (row, is_log) in enumerate(zip(self.planner.stocks, self.in_logs, strict=True)):
            stock, (origin, density, *_) = self.system.next_endogenous[row], _axis_symbols(index)
            positions.append(((apply("log", stock) if is_log else stock) - origin) * density)
        return [*(self.system.states[row] for row in self.planner.rows), *self.choices], positions

    def settle(self) -> Definition:
        return self._trial(self._reward(), [ZERO] * len(self.choices), ZERO)

    def _reward(self) -> Expr:
        """Less a cubic in the distance beyond the box, where the continuation's parabola may bend upward."""
        (reward,) = self.system.resolve([self.planner.reward])
        for index, position in enumerate(self.successor()[1]):
            *_, last, spacing = _axis_symbols(index)
            beyond = apply("max", apply("max", -position, position - last), 0) * spacing
            reward -= _WALL * _GAIN * beyond**3
        return reward

    def step(self) -> Definition:
        """Newton's step on reward plus continuation, whose slopes w are by positions on the grid."""
        system, x, reward, positions = self.system, self.choices, self._reward(), self.successor()[1]
        value, w0, w00, w1, w01, w11 = _LOOKUPS
        linear = reward + total(
            slope * position for slope, position in zip((w0, w1), positions, strict=False)
        )
        gradient = [system.derivatives([linear], leaf)[0] for leaf in x]
        moves = [[*system.derivatives(positions, leaf), ZERO][:2] for leaf in x]
        hessian = [
            [
                entry + w00 * a[0] * b[0] + w01 * (a[0] * b[1] + a[1] * b[0]) + w11 * a[1] * b[1]
                for entry, b in zip(system.derivatives(gradient, leaf), moves, strict=True)
            ]
            for leaf, a in zip(x, moves, strict=True)
        ]
        # On a very fine grid, neighbouring values differ by little more than their rounding. A slope that
        # small is noise, and following it would spoil the decisions that a coarser grid found.
        noises = (_VALUE_NOISE * _abs(value) * (_abs(a) + _abs(b)) for a, b in moves)
        gradient = [
            apply("select", apply("lt", _abs(slope), noise), 0, slope)
            for slope, noise in zip(gradient, noises, strict=True)
        ]
        step = _ascent(hessian, gradient, [_FLATTEST * _GAIN / typical_size(leaf) ** 2 for leaf in x])
        gain = total(slope * move for slope, move in zip(gradient, step, strict=True))
        return self._trial(reward, step, gain)

    def _trial(self, reward: Expr, step: list[Expr], gain: Expr) -> Definition:
        """A trial no worse than the best so far is accepted and improved on; another is pulled back to it.

        `reach` is the share of the step that is taken. It shrinks at a kink or the edge of the feasible
        set, so that the search ends there too.
        """
        x, value = self.choices, _LOOKUPS[0]
        accepted = [symbol(f"accepted {i}") for i in range(len(x))]
        best, reach = symbol("best"), symbol("reach")
        objective = reward + value + self.system.guard(self.planner.reward)
        size = _abs(reward) + _abs(value) + _GAIN
        is_accepted = apply("le", best - _ROUNDING * size, objective) * apply("lt", gain + size, np.inf)
        is_done = is_accepted * apply("le", reach * gain, _LAST_GAIN * size)
        length = apply("select", is_done * apply("lt", reach, 1), 0, reach)

        def choose(if_accepted: Expr, otherwise: Expr) -> Expr:
            return apply("select", is_accepted, if_accepted, otherwise)

        outputs = [
            *(choose(u + length * d, a + 0.25 * (u - a)) for u, d, a in zip(x, step, accepted, strict=True)),
            *map(choose, x, accepted),
            choose(objective, best),
            choose(apply("min", 2 * reach, 1), 0.25 * reach),
            is_done,
            reward,
        ]
        return [*self.successor()[0], *accepted, best, reach, *_LOOKUPS], outputs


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
