"""Equations that could not be inverted: their solution in a kernel, and its derivatives."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import reduce

from hpcdsge.kernels.program import Loop, dependents, frontier
from hpcdsge.kernels.steady_values import at_steady_state, pole_guard, steady_constant, typical_size
from hpcdsge.symbolic.calculus import differentiate
from hpcdsge.symbolic.expression import ONE, ZERO, Expr, apply, number, substitute, symbol, total, walk

_TOLERANCE = 1e-10  # on a step that is still taken, so the root is far closer
_ROUNDING = 1e-13
_MOST_STEPS, _MOST_HALVINGS, _SHORTEST_LEG = 400, 8, 1e-4


@dataclass(frozen=True)
class Root:
    """The leaves `unknowns` stand for the values at which `residuals` are zero."""

    unknowns: tuple[Expr, ...]
    residuals: tuple[Expr, ...]

    def slopes(self, seeds: Mapping[Expr, Expr]) -> dict[Expr, Expr]:
        """The unknowns' derivatives, given those of other leaves, by the implicit function theorem."""
        pushes = differentiate(self.residuals, seeds)
        slopes, _ = _solve(_jacobian(self.residuals, self.unknowns), [-push for push in pushes])
        return dict(zip(self.unknowns, slopes, strict=True))

    def loop(self, moving: Sequence[Expr], guesses: Mapping[Expr, Expr]) -> Loop:
        """Newton's method, which ends in NaN where it finds no root. `moving` are the non-constant leaves.

        A step is halved until it lowers the residuals. Where that fails, the data are moved toward their
        steady state, at which the root is known, by the share `slack`, and the root is followed from there.
        """
        x, now = list(self.unknowns), _Search.carried(self.unknowns)
        varying = dependents(self.residuals, set(moving))
        data = [node for node in frontier(self.residuals, dependents(self.residuals, x)) if node in varying]
        step, merit = self._step(data, now.slack, moving)

        is_better = apply("lt", merit, now.merit)
        floor = apply("select", is_better, 0, _ROUNDING)
        excess = (
            _abs(d) - _TOLERANCE * (_abs(u) + _abs(steady_constant(u))) for d, u in zip(step, x, strict=True)
        )
        is_solved = apply("le", reduce(_larger, excess) + _nan_unless_finite([merit]), floor)
        is_stuck = apply("le", _MOST_HALVINGS, now.halvings)

        stepped = [u + d for u, d in zip(x, step, strict=True)]
        halved = [0.5 * (u + a) for u, a in zip(x, now.accepted, strict=True)]
        outcomes = (
            replace(now.afresh(), trial=stepped, anchor=stepped, slack=ZERO, solved_slack=now.slack),
            replace(now, trial=stepped, accepted=x, merit=merit, halvings=ZERO),
            replace(now.afresh(), trial=now.anchor, slack=0.5 * (now.slack + now.solved_slack)),
            replace(now, trial=halved, halvings=now.halvings + 1),
        )
        update = [
            apply("select", is_solved, a, apply("select", is_better, b, apply("select", is_stuck, c, d)))
            for a, b, c, d in zip(*(outcome.values for outcome in outcomes), strict=True)
        ]
        steps = symbol(f"{x[0]!r} steps")
        has_room = apply("lt", _SHORTEST_LEG, now.solved_slack - now.slack + _nan_unless_finite(data))
        goes_on = has_room * apply("lt", steps, _MOST_STEPS)
        is_found = is_solved * apply("eq", now.slack, 0)
        update[: len(x)] = [apply("select", goes_on + is_found, u, math.nan) for u in update[: len(x)]]

        rests, starts = [steady_constant(u) for u in x], [guesses.get(u, steady_constant(u)) for u in x]
        first = replace(
            now.afresh(), trial=starts, accepted=rests, anchor=rests, slack=ZERO, solved_slack=ONE
        )
        done = apply("select", goes_on, is_found, 1)
        return Loop((*now.values, steps), (*first.values, ZERO), (*update, steps + 1), done)

    def _step(self, data: Sequence[Expr], slack: Expr, moving: Sequence[Expr]) -> tuple[list[Expr], Expr]:
        """Newton's step with the data eased, and the squared residuals: NaN where no root is sought."""
        rests = at_steady_state(data, moving)
        eased = {node: node + slack * (rest - node) for node, rest in zip(data, rests, strict=True)}
        guard = pole_guard(list(dependents(self.residuals, self.unknowns)), moving)
        *residuals, guard = substitute([*self.residuals, guard], eased)
        step, orientation = _solve(_jacobian(residuals, self.unknowns), [-residual for residual in residuals])
        # Neighbouring roots have determinants of opposite signs, and only the steady state's root is meant.
        guard += apply(
            "select", apply("lt", orientation * at_steady_state([orientation], moving)[0], 0), math.nan, 0
        )
        weighted = (each * weight for each, weight in zip(residuals, self._weights(moving), strict=True))
        return step, total(term * term for term in weighted) + guard + _nan_unless_finite(step)

    def _weights(self, moving: Sequence[Expr]) -> list[Expr]:
        """Constants that put the residuals on one scale."""
        sizes = [
            total(_abs(slope) * typical_size(u) for slope, u in zip(row, self.unknowns, strict=True))
            for row in _jacobian(self.residuals, self.unknowns)
        ]
        return [1 / size for size in at_steady_state(sizes, moving)]


@dataclass(frozen=True)
class _Search:
    """What a lane carries from one of Newton's steps to the next."""

    trial: Sequence[Expr]
    accepted: Sequence[Expr]  # the best trial at this slack
    anchor: Sequence[Expr]  # the root at `solved_slack`
    merit: Expr  # of the accepted trial
    halvings: Expr
    slack: Expr
    solved_slack: Expr

    @classmethod
    def carried(cls, unknowns: Sequence[Expr]) -> "_Search":
        accepted, anchor = ([symbol(f"{u!r} {role}") for u in unknowns] for role in ("accepted", "anchor"))
        roles = "merit", "halvings", "slack", "solved slack"
        return cls(unknowns, accepted, anchor, *(symbol(f"{unknowns[0]!r} {role}") for role in roles))

    def afresh(self) -> "_Search":
        """With no accepted trial, there is no step to halve."""
        return replace(self, merit=number(math.inf), halvings=number(_MOST_HALVINGS))

    @property
    def values(self) -> list[Expr]:
        counters = self.merit, self.halvings, self.slack, self.solved_slack
        return [*self.trial, *self.accepted, *self.anchor, *counters]


def needed_roots(roots: Sequence[Root], outputs: Sequence[Expr]) -> list[Root]:
    """Those of `roots`, which are in solving order, on which the outputs depend."""
    used, needed = set(walk(outputs)), []
    for root in reversed(roots):
        if used.intersection(root.unknowns):
            used.update(walk(root.residuals))
            needed.append(root)
    return needed[::-1]


def linear_guesses(roots: Sequence[Root], inputs: Sequence[Expr]) -> dict[Expr, Expr]:
    """The unknowns to first order around the steady state, which saves most of a search's steps."""
    unknowns = [unknown for root in roots for unknown in root.unknowns]
    used = set(walk([residual for root in roots for residual in root.residuals]))
    guesses = {unknown: steady_constant(unknown) for unknown in unknowns}
    for leaf in (leaf for leaf in inputs if leaf in used):
        seeds = {leaf: ONE}
        for root in roots:
            seeds |= root.slopes(seeds)
        slopes = at_steady_state([seeds[unknown] for unknown in unknowns], [*inputs, *unknowns])
        for unknown, slope in zip(unknowns, slopes, strict=True):
            guesses[unknown] += slope * (leaf - steady_constant(leaf))
    return guesses


def _jacobian(residuals: Sequence[Expr], unknowns: Sequence[Expr]) -> list[list[Expr]]:
    columns = [differentiate(residuals, {unknown: ONE}) for unknown in unknowns]
    return [list(row) for row in zip(*columns, strict=True)]


def _solve(matrix: list[list[Expr]], right: list[Expr]) -> tuple[list[Expr], Expr]:
    """Gaussian elimination, with each lane's own pivots. Also the determinant's sign, up to a constant."""
    rows, size = [[*row, value] for row, value in zip(matrix, right, strict=True)], len(right)
    orientation = ONE
    for j in range(size):
        rows[j:] = sorted(rows[j:], key=lambda row: row[j] is ZERO)
        rivals = [i for i in range(j + 1, size) if rows[i][j] is not ZERO]
        for i in rivals:
            swaps = apply("lt", _abs(rows[j][j]), _abs(rows[i][j]))
            orientation = apply("select", swaps, -orientation, orientation)
            pairs = list(zip(rows[j], rows[i], strict=True))
            rows[j] = [apply("select", swaps, b, a) for a, b in pairs]
            rows[i] = [apply("select", swaps, a, b) for a, b in pairs]
        orientation *= apply("sign", rows[j][j])
        for i in rivals:
            factor = rows[i][j] * (1 / rows[j][j])
            rows[i] = [b - factor * a for a, b in zip(rows[j], rows[i], strict=True)]
    solution = [ZERO] * size
    for j in reversed(range(size)):
        later = total(rows[j][k] * solution[k] for k in range(j + 1, size))
        solution[j] = (rows[j][size] - later) * (1 / rows[j][j])
    return solution, orientation


def _abs(node: Expr) -> Expr:
    return apply("abs", node)


def _larger(a: Expr, b: Expr) -> Expr:
    return apply("max", a, b)


def _nan_unless_finite(nodes: Sequence[Expr]) -> Expr:
    return apply("select", apply("lt", total(map(_abs, nodes)), math.inf), 0, math.nan)
