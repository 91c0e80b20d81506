"""The compiled passes over a block. A point's result never depends on how the grid is cut."""

from typing import NamedTuple

import numpy as np
from numba import njit

from hpcdsge.kernels.calling import run
from hpcdsge.methods.vfi.spline import GHOSTS, Derivatives, cell_of, fit, look_up
from hpcdsge.numerics import Floats, Ints

_BATCH = 256  # points whose working rows fit the first cache
_MOST_TRIALS = 100
UNSOLVED, OUT_OF_WINDOW = np.nan, np.inf  # as marks in `Points.rewards`


class Points(NamedTuple):
    """A block's arrays. Its points are its rows times the depth, in C order."""

    endogenous: Floats  # (endogenous states, points)
    exogenous: Floats  # (exogenous states, columns)
    decisions: Floats  # (columns, decisions, points)
    positions: Floats  # (columns, endogenous states, points): where the next states lie on the grid
    rewards: Floats  # (columns, points)
    values: Floats  # (columns, points)


class Spline(NamedTuple):
    """For each column, a window of the discounted expected value."""

    windows: Floats  # (columns, width * row length)
    starts: Ints  # (columns,)
    width: int
    rows: int  # of the whole grid
    depth: int


@njit(cache=True, nogil=True)
def expect(
    values: Floats, matrix: tuple[Ints, Ints, Floats], firsts: Ints, lasts: Ints, out: Floats, offsets: Ints
) -> None:
    """Write each column's expectation of `values`, from `firsts` to `lasts`, into `out` at `offsets`."""
    entries, sources, weights = matrix
    for batch in range(0, values.shape[1], _BATCH):
        for column in range(len(values)):
            first, last = max(batch, firsts[column]), min(batch + _BATCH, lasts[column])
            if first >= last:
                continue
            target = out[offsets[column] + first - firsts[column] :]
            for j in range(last - first):
                target[j] = 0.0
            for entry in range(entries[column], entries[column + 1]):
                source, weight = values[sources[entry], first:last], weights[entry]
                for j in range(last - first):
                    target[j] += weight * source[j]


@njit(cache=True, nogil=True)
def fit_all(spline: Spline, scratch: Floats) -> None:
    for column in range(len(spline.starts)):
        fit(spline.windows[column], spline.starts[column], spline.width, spline.rows, spline.depth, scratch)


@njit(cache=True, nogil=True, error_model="numpy")
def evaluate(
    points: Points, spline: Spline, lifts: Floats, lifted: Floats, value_scale: float
) -> tuple[float, float]:
    """One step V ← r + W(k'), from each column's values plus `lifts`, whose expectation is `lifted`.

    Returns the largest change relative to the size of the terms, and the largest absolute change.
    """
    windows, rows, depth = spline.windows, spline.rows, spline.depth
    relative = absolute = total = 0.0
    for column in range(len(lifts)):
        values, rewards, start = points.values[column], points.rewards[column], spline.starts[column]
        p, q = points.positions[column, 0], points.positions[column, -1]
        for j in range(len(values)):
            continuation = look_up(windows, column, start, rows, depth, p[j], q[j])[0] + lifted[column]
            new = rewards[j] + continuation
            change = abs(new - lifts[column] - values[j])
            size = abs(rewards[j]) + abs(continuation) + value_scale
            if change > 0.999 * relative * size:  # spares most divisions
                relative = max(relative, change / size)
            absolute, total, values[j] = max(absolute, change), total + change, new
    return (relative, absolute) if total < np.inf else (np.inf, np.inf)


@njit(cache=True, nogil=True, error_model="numpy")
def maximise(
    points: Points,
    spline: Spline,
    coarse: Spline,
    column: int,
    kernels: tuple[int, Floats, int, Floats],
    steady: Floats,
) -> tuple[int, int]:
    """Maximise r + W(k') at those points of a column whose reward is marked OUT_OF_WINDOW.

    `kernels` has the address and the constants of each of the two kernels in `maximiser`. Their input rows
    are the states, the trial decisions, the accepted decisions, the objective there, the fraction of the
    step, and the six Derivatives of W. The step kernel returns new values of the middle four, a flag for
    convergence, and the reward. Returns the first and the last cell that any trial reached.
    """
    axes, count = len(points.endogenous), len(steady)
    trial = axes + len(points.exogenous)
    best = trial + 2 * count
    work, result = np.empty((best + 8, _BATCH)), np.empty((2 * count + 4, _BATCH))
    position, beyond, index = np.empty((axes, _BATCH)), np.zeros(_BATCH), np.empty(_BATCH, np.int64)
    rewards, decisions, positions = points.rewards[column], points.decisions[column], points.positions[column]
    windows, start, rows, depth = spline.windows, spline.starts[column], spline.rows, spline.depth
    lowest, highest = rows, -1

    for row in range(axes, trial):
        for lane in range(_BATCH):
            work[row, lane] = points.exogenous[row - axes, column]
    for batch in range(0, len(rewards), _BATCH):
        lanes = 0
        for j in range(batch, min(batch + _BATCH, len(rewards))):
            if rewards[j] == OUT_OF_WINDOW:
                index[lanes], rewards[j] = j, UNSOLVED
                work[best, lanes], work[best + 1, lanes] = -np.inf, 1.0
                lanes += 1
        for row in range(axes):
            for lane in range(lanes):
                work[row, lane] = points.endogenous[row, index[lane]]
        for row in range(count):
            for lane in range(lanes):  # an infeasible start is pulled toward the steady state
                work[trial + row, lane] = decisions[row, index[lane]]
                work[trial + count + row, lane] = steady[row]

        for _ in range(_MOST_TRIALS):
            if lanes == 0:
                break
            run(kernels[0], kernels[1], work, position, lanes)
            for lane in range(lanes):
                p, q = position[0, lane], position[axes - 1, lane]
                found = (np.nan, 0.0, 0.0, 0.0, 0.0, 0.0)
                if abs(p + q) < np.inf:
                    cell = cell_of(p, rows)
                    lowest, highest = min(lowest, cell), max(highest, cell)
                    if not start + GHOSTS <= cell < start + spline.width - GHOSTS - 1:
                        rewards[index[lane]] = OUT_OF_WINDOW
                    elif coarse.width == 0 or (0 <= p <= rows - 1 and (axes == 1 or 0 <= q <= depth - 1)):
                        found, beyond[lane] = look_up(windows, column, start, rows, depth, p, q), 0.0
                    else:
                        found, beyond[lane], p, q = _look_beyond(spline, coarse, column, p, q)
                        position[axes - 1, lane], position[0, lane] = q, p
                for row in range(6):
                    work[best + 2 + row, lane] = found[row]
            run(kernels[2], kernels[3], work, result, lanes)

            kept = 0  # finished lanes are written back, and the others move to the front
            for lane in range(lanes):
                j = index[lane]
                if rewards[j] == OUT_OF_WINDOW:
                    continue
                if result[2 * count + 2, lane]:
                    rewards[j] = result[2 * count + 3, lane] + beyond[lane]
                    for row in range(count):
                        decisions[row, j] = result[row, lane]
                    for row in range(axes):
                        positions[row, j] = position[row, lane]
                    continue
                for row in range(axes):
                    work[row, kept] = work[row, lane]
                for row in range(2 * count + 2):
                    work[trial + row, kept] = result[row, lane]
                index[kept] = j
                kept += 1
            lanes = kept
    return lowest, highest


@njit(cache=True, nogil=True, error_model="numpy")
def _look_beyond(
    spline: Spline, coarse: Spline, column: int, p: float, q: float
) -> tuple[Derivatives, float, float, float]:
    """W beyond the bounds: its value at the nearest point inside, plus the coarsest grid's rise from there.

    Extrapolating a fine spline would magnify its rounding. Also returns that rise, and that nearest point.
    """
    rows, depth = spline.rows, spline.depth
    p0, q0 = min(max(p, 0.0), rows - 1.0), min(max(q, 0.0), depth - 1.0)
    a, b = (coarse.rows - 1) / (rows - 1), (coarse.depth - 1) / max(depth - 1, 1)
    edge = look_up(spline.windows, column, spline.starts[column], rows, depth, p0, q0)
    far = look_up(coarse.windows, column, -GHOSTS, coarse.rows, coarse.depth, a * p, b * q)
    near = look_up(coarse.windows, column, -GHOSTS, coarse.rows, coarse.depth, a * p0, b * q0)
    s, t = 1.0 * (p == p0), 1.0 * (q == q0)  # the nearest point moves only along axes within bounds
    derivatives = (
        edge[0] + (far[0] - near[0]),
        a * far[1] + s * (edge[1] - a * near[1]),
        a * a * far[2] + s * (edge[2] - a * a * near[2]),
        b * far[3] + t * (edge[3] - b * near[3]),
        a * b * far[4],
        b * b * far[5] + t * (edge[5] - b * b * near[5]),
    )
    return derivatives, far[0] - near[0], p0, q0
