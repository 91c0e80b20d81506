"""Paths that mean nothing: those outside the model's domain, or outside the bounds of a global solution."""

import textwrap
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import compress
from typing import Any

import numpy as np

from hpcdsge.errors import listed, warn
from hpcdsge.model.model import Model, per_model
from hpcdsge.numerics import Floats, Ints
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


@dataclass(frozen=True, eq=False)
class Strays:
    """A tally of the periods that paths spend outside the model's domain, and outside a solution's bounds.

    `counts` add up across blocks. They are the periods seen, those tested against the bounds, those outside
    them, those in which each state is, and those in which each of `_signed` has the wrong sign.
    """

    model: Model
    counts: Ints

    @classmethod
    def none(cls, model: Model) -> "Strays":
        return cls(model, np.zeros(3 + len(model.states) + len(_signed(model)), np.int64))

    @classmethod
    def on(cls, solution: Solution, paths: Paths, burn_in: int = 0) -> "Strays":
        """Count the periods after the burn-in, on the paths that did not explode."""
        model, rows, periods = (
            solution.model,
            np.flatnonzero(paths.is_stable),
            paths.states.shape[1] - burn_in,
        )
        counts, total, first = cls.none(model).counts, len(rows) * periods, 3 + len(model.states)
        counts[0] = total
        for j, is_wrong in enumerate(_wrong_signs(model, paths.variables, paths.states), first):
            counts[j] = np.count_nonzero(is_wrong[rows, burn_in:]) if np.any(is_wrong) else 0
        if solution.bounds and total:
            row, date = np.divmod(np.arange(0, total, 1 + total // _TESTED_POINTS), periods)
            outside = solution.outside(np.ascontiguousarray(paths.states[rows[row], burn_in + date].T))
            counts[1:first] = len(row), outside.any(axis=0).sum(), *outside.sum(axis=1)
        return cls(model, counts)

    def warn_of_domain(self, least: float = _DOMAIN_SHARE) -> None:
        shares: dict[str, float] = {}
        by_node = zip(_signed(self.model).items(), self.counts[3 + len(self.model.states) :], strict=True)
        for (node, sign), count in sorted(by_node, key=lambda each: -each[1]):
            if count > least * self.counts[0]:
                name = node.name if node.is_dated else textwrap.shorten(as_text(node), 40, placeholder="...")
                shares.setdefault(
                    f"{name} is {'negative' if sign > 0 else 'positive'}", count / self.counts[0]
                )
        if shares:
            texts = listed((f"{text} in {100 * share:.3g}% of periods" for text, share in shares.items()), 3)
            warn(
                f"the paths leave the model's domain, or pass a pole of it: {texts}. An expansion around the "
                "steady state does not hold so far out. Expand in logarithms (logs = true), use a global "
                "method, or check the size of the shocks"
            )

    def warn_of_bounds(self, solution: Solution) -> None:
        tested, outside = self.counts[1:3]
        if outside > _BOUNDS_SHARE * tested:
            names = list(compress(self.model.states, self.counts[3:]))
            warn(f"in {outside / tested:.0%} of periods the paths take {solution.beyond_bounds(names)}")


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


def _wrong_signs(model: Model, variables: Floats, states: Floats) -> Iterator[np.ndarray]:
    """For each of `_signed`, the (paths, periods) in which it has the wrong sign."""
    known = {variable(name): variables[:, :, j] for j, name in enumerate(model.structure.all_variables)}
    known |= {state.leaf: states[:, :, j] for j, state in enumerate(model.structure.states)}

    def value_of(leaf: Expr) -> Any:
        if not leaf.is_dated:
            return model.steady_value(leaf)
        if leaf in known or leaf.at(0) not in known:
            return known.get(leaf, np.nan)
        return np.pad(known[leaf.at(0)], [(0, 0), (-leaf.shift, 0)], constant_values=np.nan)[:, : leaf.shift]

    for node, sign in _signed(model).items():
        (values,) = evaluate([node], value_of)
        yield values < 0 if sign > 0 else values > 0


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
