"""The warning that a path jumps at its end, which means that the horizon shapes it."""

import numpy as np

from hpcdsge.deterministic.scenario import Scenario
from hpcdsge.deterministic.system import System
from hpcdsge.errors import listed
from hpcdsge.numerics import Floats
from hpcdsge.numerics.graphs import match

# As shares of the farthest that a variable is from its terminal value. A slow approach to a steady state is
# cut short in most paths, and hardly changes their start.
_JUMP, _JUMP_TO_STEADY_STATE = 0.02, 0.2


def end_jump(scenario: Scenario, levels: Floats, allowed: float = _JUMP_TO_STEADY_STATE) -> str | None:
    """In words, how the solved path fails to arrive at its terminal values, if it does."""
    system = scenario.system
    if not system.looks_ahead:
        return None
    path, terminal = levels[: system.size, system.lags - 1 : -system.leads], levels[: system.size, -1]
    gaps, ranges = np.abs(path[:, -1] - terminal), np.abs(path - terminal[:, None]).max(axis=1)
    has_lead = np.bincount(system.columns, system.shifts > 0, system.size) > 0
    # A variable with a unit root settles away from its terminal value, which nothing reads without a lead.
    is_moving = np.abs(path[:, -1] - path[:, -2]) > 1e-3 * gaps
    is_off = (gaps > _JUMP * ranges) & (gaps > 1e-6 * (1 + np.abs(terminal))) & (has_lead | is_moving)
    if not is_off.any() or not (is_off := is_off & (matters := _feeds_back(system, has_lead))).any():
        return None
    rows = sorted(np.flatnonzero(is_off), key=lambda row: (not has_lead[row], -gaps[row] / ranges[row]))
    worst = rows[0]
    message = (
        f"the path jumps at its end: {system.names[worst]} is {path[worst, -1]:.6g} in period "
        f"{scenario.periods}, and its terminal value is {terminal[worst]:.6g}"
    )
    message += f" (likewise {listed((system.names[row] for row in rows[1:]), 6)}). " if rows[1:] else ". "

    constant = np.repeat(levels[:, -1:], system.lags + 1 + system.leads, axis=1)
    residuals, jacobian = system.evaluate(scenario.kernel, constant)
    with np.errstate(all="ignore"):
        terms = system.terms(jacobian, 1e-3 + np.abs(constant))
        errors = np.nan_to_num(np.abs(residuals) / (terms + 1e-300), nan=np.inf)[:, 0]
    if errors.max() < 1e-5:
        if not (gaps > allowed * ranges)[is_off].any():
            return None
        return message + (
            "The horizon is too short to reach the terminal steady state, so raise `periods`; "
            "if the jump stays, a unit root leads to another steady state."
        )
    is_on_trend = np.abs(2 * path[:, -1] - path[:, -2] - terminal) < _JUMP * ranges
    if is_on_trend[is_off].all() and _grows(system, levels, matters & is_on_trend, errors >= 1e-5):
        return None  # its terminal values are where growth leads
    equation = system.equations[errors.argmax()]
    return message + (
        f"The terminal values are not a steady state, since {equation.name} (line {equation.line}) does not "
        "hold at them. Unless that is meant, set every variable in endval, or put `steady;` after it."
    )


def _grows(system: System, levels: Floats, is_trending: np.ndarray, is_failing: np.ndarray) -> bool:
    """Whether a shock or a law of motion still moves the economy at the end.

    A smooth arrival does not show it, since a forward-looking variable bends toward any terminal value.
    """
    is_law = is_failing & (np.bincount(system.rows, system.shifts > 0, system.size) == 0)
    last_shocks = levels[system.size :, -system.leads - 2 :]
    return bool(
        (is_law[system.rows] & (system.shifts < 0) & is_trending[system.columns]).any()
        or (np.diff(last_shocks)[:, :2] != 0).all(axis=1).any()
    )


def _feeds_back(system: System, has_lead: np.ndarray) -> np.ndarray:
    """The variables on which those with a lead depend. A price level that only cumulates is not one."""
    held: list[set[int]] = [set() for _ in range(system.size)]
    for row, column in zip(system.rows.tolist(), system.columns.tolist(), strict=True):
        held[row].add(column)
    needs = dict(zip(match(held, system.size), held, strict=True))
    found, waiting = has_lead.copy(), np.flatnonzero(has_lead).tolist()
    while waiting:
        new = [column for column in needs.get(waiting.pop(), ()) if not found[column]]
        found[new] = True
        waiting += new
    return found
