"""Paths that mean nothing: those outside the model's domain, or outside the bounds of a global solution."""

import textwrap
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import compress
from typing import Any

import numpy as np

from hpcdsge.errors import listed, warn
from hpcdsge.model.model import Model, per_model
from hpcdsge.numerics import Floats
from hpcdsge.simulation.boxes import Box
from hpcdsge.simulation.lookup import states_from
from hpcdsge.simulation.paths import Paths
from hpcdsge.solution import Solution
from hpcdsge.symbolic.evaluation import evaluate
from hpcdsge.symbolic.expression import Expr, leaves, shifted, variable, walk
from hpcdsge.symbolic.printing import as_text

# Random paths draw a warning if they spend more than these shares of their periods outside.
_DOMAIN_SHARE, _BOUNDS_SHARE = 0.001, 0.05
_TESTED_POINTS = 2000  # of a block, against the bounds


@dataclass
class Strays:
    """A tally of the periods that paths spend outside the model's domain, and outside a solution's bounds."""

    periods: int = 0
    undefined: Counter[str] = field(default_factory=Counter)  # by the expression that has the wrong sign
    tested: int = 0
    outside: int = 0
    states: dict[str, None] = field(default_factory=dict)  # those that were outside

    @classmethod
    def on(cls, solution: Solution, paths: Paths, burn_in: int = 0) -> "Strays":
        """Count the periods after the burn-in, on the paths that did not explode."""
        rows = np.flatnonzero(paths.is_stable)
        periods = paths.states.shape[1] - burn_in
        tally = cls(len(rows) * periods)
        for text, is_wrong in _wrong_signs(paths.model, paths.variables, paths.states).items():
            tally.undefined[text] = int(np.count_nonzero(is_wrong[rows, burn_in:]))
        if solution.bounds and tally.periods:
            row, date = np.divmod(np.arange(0, tally.periods, 1 + tally.periods // _TESTED_POINTS), periods)
            outside = solution.outside(np.ascontiguousarray(paths.states[rows[row], burn_in + date].T))
            tally.tested, tally.outside = len(row), int(outside.any(axis=0).sum())
            tally.states = dict.fromkeys(compress(solution.model.states, np.any(outside, 1).flat))
        return tally

    def add(self, other: "Strays") -> None:
        self.periods, self.undefined = self.periods + other.periods, self.undefined + other.undefined
        self.tested, self.outside = self.tested + other.tested, self.outside + other.outside
        self.states |= other.states

    def warn_of_domain(self, least: float = _DOMAIN_SHARE) -> None:
        shares = [(text, count / self.periods) for text, count in self.undefined.most_common() if count]
        if shares and shares[0][1] > least:
            texts = listed((f"{text} in {100 * share:.2g}% of periods" for text, share in shares), 3)
            warn(
                f"the paths go where the model's equations are not defined: {texts}. An expansion around the "
                "steady state does not hold so far out. Expand in logarithms (logs = true), use a global "
                "method, or check the size of the shocks"
            )

    def warn_of_bounds(self, solution: Solution) -> None:
        if self.outside > _BOUNDS_SHARE * self.tested:
            where = f"in {self.outside / self.tested:.0%} of periods the paths take"
            warn(f"{where} {solution.beyond_bounds(list(self.states))}")


def warn_if_outside(
    solution: Solution, states: Floats, cause: str = "this start or these shocks take"
) -> None:
    """Warn if any of (..., states), which the user asked for, lies where the solution was not fitted."""
    points = states.reshape(-1, len(solution.model.states)) if states.size else np.zeros((0, 0))
    points = np.ascontiguousarray(points[np.isfinite(points).all(axis=1)].T)
    if points.size and (outside := np.ravel(solution.outside(points).any(axis=1))).any():
        warn(f"{cause} {solution.beyond_bounds(list(compress(solution.model.states, outside)), points)}")


def asked_points(model: Model, at: Mapping[str, float], box: Box) -> Floats:
    """The (points, states) that a user's `at` and `box` name: `at`, and from there each end of each range."""
    changes = [dict[str, float]()] * bool(at) + [{name: end} for name, ends in box.items() for end in ends]
    return np.array([states_from(model, {**at, **change}, "box") for change in changes])


def _wrong_signs(model: Model, variables: Floats, states: Floats) -> dict[str, np.ndarray]:
    """For each of `_signed` that ever has the wrong sign, a text and the (paths, periods) in which it has."""
    known = {variable(name): variables[:, :, j] for j, name in enumerate(model.structure.all_variables)}
    known |= {state.leaf: states[:, :, j] for j, state in enumerate(model.structure.states)}

    def value_of(leaf: Expr) -> Any:
        if not leaf.is_dated:
            return model.steady_value(leaf)
        if leaf in known or leaf.at(0) not in known:
            return known.get(leaf, np.nan)
        return np.pad(known[leaf.at(0)], [(0, 0), (-leaf.shift, 0)], constant_values=np.nan)[:, : leaf.shift]

    found: dict[str, np.ndarray] = {}
    for node, sign in _signed(model).items():
        (values,) = evaluate([node], value_of)
        if np.any(is_wrong := values < 0 if sign > 0 else values > 0):
            name = node.name if node.is_dated else textwrap.shorten(as_text(node), 40, placeholder="...")
            text = f"{name} is {'negative' if sign > 0 else 'positive'}"
            found[text] = found.get(text, False) | is_wrong
    return found


@per_model
def _signed(model: Model) -> dict[Expr, float]:
    """What the equations divide by, or take a root or a logarithm of, and the sign that each must keep."""
    signs = {}
    for node in walk(equation.residual for equation in model.structure.equations):
        if node.op not in ("log", "sqrt", "div", "pow"):
            continue
        base = node.args[node.op == "div"]
        level, last = evaluate([base, node.args[-1]], model.steady_value)
        dates = [leaf.shift for leaf in leaves(base) if leaf.is_dated]
        if dates and level and not (node.op == "pow" and last >= 0 and last % 1 == 0):
            signs[shifted([base], -max(*dates, 0))[0]] = float(np.sign(level))
    return signs
