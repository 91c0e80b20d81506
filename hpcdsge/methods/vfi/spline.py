"""The continuation value between the nodes of the endogenous states: a cubic B-spline.

For values v, its coefficients are v - Δ²v/6. This quasi-interpolant is accurate to fourth order, like the
interpolating spline, but needs only a node's two neighbours. So a block builds any window of the spline by
itself, and gets the same bits as it would from the whole.

A window is a flat array of `width` rows, from row `start`. A row is one number or, with two endogenous
states, `depth + 2 * GHOSTS` numbers. Ghost nodes lie beyond either end, and are extrapolated by a cubic.
"""

from numba import njit

from hpcdsge.numerics import Floats

GHOSTS = 2
Derivatives = tuple[float, float, float, float, float, float]  # value, then by axes 0, 00, 1, 01 and 11


@njit(cache=True, nogil=True, forceinline=True)
def row_length(depth: int) -> int:
    return 1 if depth == 1 else depth + 2 * GHOSTS


@njit(cache=True, nogil=True)
def fit(window: Floats, start: int, width: int, rows: int, depth: int, scratch: Floats) -> None:
    """Turn values, packed at the window's front by rows of `depth`, into coefficients."""
    length = row_length(depth)
    if depth == 1:
        for j in range(width):
            scratch[j] = window[j]
    else:
        line = scratch[width * length :]
        for row in range(width):
            for j in range(depth):
                line[GHOSTS + j] = window[row * depth + j]
            for ghost in range(GHOSTS):
                _extrapolate(line, GHOSTS - 1 - ghost, 1)
                _extrapolate(line, GHOSTS + depth + ghost, -1)
            _quasi_interpolate(line, 1, length, scratch[row * length :])
    for j in range(length):
        for row in range(-start - 1, -1, -1):
            _extrapolate(scratch, row * length + j, length)
        for row in range(rows - start, width):
            _extrapolate(scratch, row * length + j, -length)
    _quasi_interpolate(scratch, length, width * length, window)


@njit(cache=True, nogil=True)
def _extrapolate(values: Floats, j: int, step: int) -> None:
    a, b, c, d = values[j + step], values[j + 2 * step], values[j + 3 * step], values[j + 4 * step]
    values[j] = a + (3 * (a - b) - 3 * (b - c) + (c - d))


@njit(cache=True, nogil=True)
def _quasi_interpolate(values: Floats, step: int, count: int, out: Floats) -> None:
    own, above, target = values[step:], values[2 * step :], out[step:]
    for j in range(count - 2 * step):
        target[j] = own[j] + ((own[j] - values[j]) + (own[j] - above[j])) * (1 / 6)


@njit(cache=True, nogil=True, forceinline=True)
def cell_of(position: float, count: int) -> int:
    return int(min(max(position, 0.0), count - 2.0))


@njit(cache=True, nogil=True, forceinline=True)
def look_up(
    windows: Floats, column: int, start: int, rows: int, depth: int, p: float, q: float
) -> Derivatives:
    """The spline at positions p and q on the two axes. It reads GHOSTS rows either side of p's cell."""
    i = cell_of(p, rows)
    if depth == 1:
        value, slope, curve = _cubic_at(windows, column, i - start - 1, p - i)
        return value, slope, curve, 0.0, 0.0, 0.0
    j, length = cell_of(q, depth), row_length(depth)
    first = (i - start - 1) * length + j + GHOSTS - 1
    a = _cubic_at(windows, column, first, q - j)
    b = _cubic_at(windows, column, first + length, q - j)
    c = _cubic_at(windows, column, first + 2 * length, q - j)
    d = _cubic_at(windows, column, first + 3 * length, q - j)
    value, slope, curve = _cubic(a[0], b[0], c[0], d[0], p - i)
    across, mixed, _ = _cubic(a[1], b[1], c[1], d[1], p - i)
    return value, slope, curve, across, mixed, _cubic(a[2], b[2], c[2], d[2], p - i)[0]


@njit(cache=True, nogil=True, forceinline=True)
def _cubic_at(windows: Floats, column: int, j: int, t: float) -> tuple[float, float, float]:
    return _cubic(
        windows[column, j], windows[column, j + 1], windows[column, j + 2], windows[column, j + 3], t
    )


@njit(cache=True, nogil=True, forceinline=True)
def _cubic(a: float, b: float, c: float, d: float, t: float) -> tuple[float, float, float]:
    """Value, slope and curvature at t, between b's node and c's. Beyond them it goes on as a parabola."""
    inside = min(max(t, 0.0), 1.0)
    beyond = t - inside
    first, second, third = 0.5 * (c - a), (a - b) + (c - b), (d - a) + 3 * (b - c)
    curve = second + inside * third
    slope = first + inside * (second + 0.5 * inside * third)
    rise = second * (1 / 6) + inside * (first + inside * (0.5 * second + inside * third * (1 / 6)))
    return b + (rise + beyond * (slope + 0.5 * beyond * curve)), slope + beyond * curve, curve
