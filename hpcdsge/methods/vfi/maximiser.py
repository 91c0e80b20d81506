"""The two kernels that maximise reward plus continuation value at many points.

The first says where decisions lead. The caller looks up the continuation value there, and the second takes
one safeguarded Newton step. The layout of their rows is the `Rows` of `sweeps`.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from hpcdsge.kernels.kernel import BoundKernel
from hpcdsge.methods.planner import Planner
from hpcdsge.methods.vfi.grid import Grid, state_rows
from hpcdsge.model.expression import ZERO, Expr, apply, symbol, total

_LOOKUPS = [symbol(f"continuation {name}") for name in ("", "0", "00", "1", "01", "11")]
_GAIN = symbol("typical gain")
# Relative to the objective. A step that promises less is the last: its error is the square of its size.
_LAST_GAIN, _ROUNDING = 1e-14, 1e-15


@dataclass(frozen=True)
class Maximiser:
    successor: BoundKernel
    step: BoundKernel


def maximiser_on(grid: Grid, planner: Planner) -> Maximiser:
    system, in_logs = planner.system, tuple(axis.is_log for axis in grid.axes[: grid.stocks])
    symbols = {_GAIN: planner.typical_gain}
    for index, (axis, count) in enumerate(zip(grid.axes[: grid.stocks], grid.counts, strict=False)):
        low, high = np.log([axis.low, axis.high]) if axis.is_log else (axis.low, axis.high)
        symbols |= {symbol(f"origin {index}"): low, symbol(f"density {index}"): (count - 1) / (high - low)}
    kernels = (
        system.kernel((define, planner.reward, in_logs), partial(define, planner, in_logs))
        for define in (_successor, _step)
    )
    return Maximiser(*(kernel.bind(planner.model, symbols) for kernel in kernels))


def _successor(planner: Planner, in_logs: tuple[bool, ...]) -> tuple[list[Expr], list[Expr]]:
    """From states and decisions to the next stocks' positions on the grid."""
    system, positions = planner.system, []
    for index, (row, is_log) in enumerate(zip(planner.stocks, in_logs, strict=True)):
        stock = system.next_endogenous[row]
        coordinate = apply("log", stock) if is_log else stock
        positions.append((coordinate - symbol(f"origin {index}")) * symbol(f"density {index}"))
    return [*(system.states[row] for row in state_rows(planner)), *planner.decisions], positions


def _step(planner: Planner, in_logs: tuple[bool, ...]) -> tuple[list[Expr], list[Expr]]:
    """A trial no worse than the best so far is accepted and improved on; another is pulled back toward it.

    `reach` is the share of Newton's step that is taken. It shrinks at a kink or the edge of the feasible
    set, where the search thus ends too. With a reach of zero, any feasible trial ends it.
    """
    system, x = planner.system, planner.decisions
    inputs, positions = _successor(planner, in_logs)
    accepted = [symbol(f"accepted {i}") for i in range(len(x))]
    best, reach = symbol("best"), symbol("reach")
    value, w0, w00, w1, w01, w11 = _LOOKUPS
    (reward,) = system.resolve([planner.reward])

    linear = reward + total(slope * position for slope, position in zip((w0, w1), positions, strict=False))
    gradient = [system.derivatives([linear], leaf)[0] for leaf in x]
    moves = [[*system.derivatives(positions, leaf), ZERO][:2] for leaf in x]
    hessian = [
        [
            entry + w00 * a[0] * b[0] + w01 * (a[0] * b[1] + a[1] * b[0]) + w11 * a[1] * b[1]
            for entry, b in zip(system.derivatives(gradient, leaf), moves, strict=True)
        ]
        for leaf, a in zip(x, moves, strict=True)
    ]
    step = _ascent(hessian, gradient)
    gain = total(slope * move for slope, move in zip(gradient, step, strict=True))

    objective = reward + value + system.guard(planner.reward)
    size = apply("abs", reward) + apply("abs", value) + _GAIN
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
    return [*inputs, *accepted, best, reach, *_LOOKUPS], outputs


def _ascent(hessian: list[list[Expr]], gradient: list[Expr]) -> list[Expr]:
    """Newton's step. Where the objective is not concave, pivots change sign so that the step still climbs."""
    rows, size = (
        [[*(-entry for entry in row), slope] for row, slope in zip(hessian, gradient, strict=True)],
        len(gradient),
    )
    inverses = []
    for j in range(size):
        inverses.append(1 / apply("abs", rows[j][j]))
        for i in range(j + 1, size):
            rows[i] = [b - rows[j][i] * inverses[j] * a for a, b in zip(rows[j], rows[i], strict=True)]
    step = [ZERO] * size
    for j in reversed(range(size)):
        step[j] = (rows[j][size] - total(rows[j][k] * step[k] for k in range(j + 1, size))) * inverses[j]
    return step
