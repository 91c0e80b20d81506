"""Newton's method inside a kernel, point by point, for equations that could not be solved by a formula."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial, reduce

from hpcdsge.kernels.program import Loop, dependents, frontier
from hpcdsge.kernels.steady_values import at_steady_state, pole_guard, steady_constant, typical_size
from hpcdsge.symbolic.calculus import differentiate
from hpcdsge.symbolic.expression import ONE, ZERO, Expr, apply, number, substitute, symbol, total, walk

_TOLERANCE = 1e-10  # on a step that is still taken, so the root is far closer
_ROUNDING = 1e-13
_MOST_STEPS, _MOST_HALVINGS, _SMALLEST_BLEND = 400, 8, 1e-4


@dataclass(frozen=True)
class Root:
    """The leaves `unknowns` stand for the values at which `residuals` are zero."""

    unknowns: tuple[Expr, ...]
    residuals: tuple[Expr, ...]

    def loop(self, moving: Sequence[Expr], guesses: Mapping[Expr, Expr]) -> Loop:
        """The loop that solves F(x, d) = 0 for the unknowns x, given the data d at one point.

        Parameters
        ----------
        moving : sequence of Expr
            The leaves that differ from point to point.
        guesses : mapping
            Where each unknown starts. One that is left out starts at its steady state.

        Returns
        -------
        Loop
            It leaves the root in the unknowns, or NaN where it finds none.

        Notes
        -----
        A Newton step is halved, up to 8 times, until it lowers the sum of squared residuals. If that fails,
        the loop solves F(x, d + s (d̄ − d)) = 0 instead, where d̄ is the steady state. The root is known at
        s = 1. The weight s goes halfway back to the last one solved after each failure, and to 0 after each
        success. A trial fails if it is beyond a pole, or if the Jacobian's determinant has changed sign.

        It has converged when each step is within 1e-10 (|x| + |x̄|). It gives up after 400 steps, or when s
        is within 1e-4 of the last one solved.
        """
        x, now = list(self.unknowns), _LoopState.carried(self.unknowns)
        varying = dependents(self.residuals, set(moving))
        data = [node for node in frontier(self.residuals, dependents(self.residuals, x)) if node in varying]
        step, merit = self._step(data, now.blend, moving)

        is_better = apply("lt", merit, now.merit)
        floor = apply("select", is_better, 0, _ROUNDING)
        excess = (
            _abs(d) - _TOLERANCE * (_abs(u) + _abs(steady_constant(u))) for d, u in zip(step, x, strict=True)
        )
        is_solved = apply("le", reduce(partial(apply, "max"), excess) + _nan_unless_finite([merit]), floor)
        is_stuck = apply("le", _MOST_HALVINGS, now.halvings)

        stepped = [u + d for u, d in zip(x, step, strict=True)]
        halved = [0.5 * (u + a) for u, a in zip(x, now.accepted, strict=True)]
        outcomes = (  # if it is solved, better, stuck, or none of these
            replace(now.restarted(), trial=stepped, root=stepped, blend=ZERO, solved_blend=now.blend),
            replace(now, trial=stepped, accepted=x, merit=merit, halvings=ZERO),
            replace(now.restarted(), trial=now.root, blend=0.5 * (now.blend + now.solved_blend)),
            replace(now, trial=halved, halvings=now.halvings + 1),
        )
        update = [
            apply("select", is_solved, a, apply("select", is_better, b, apply("select", is_stuck, c, d)))
            for a, b, c, d in zip(*(outcome.values for outcome in outcomes), strict=True)
        ]
        steps = symbol(f"{x[0]!r} steps")
        may_blend = apply("lt", _SMALLEST_BLEND, now.solved_blend - now.blend + _nan_unless_finite(data))
        goes_on = may_blend * apply("lt", steps, _MOST_STEPS)
        is_found = is_solved * apply("eq", now.blend, 0)
        update[: len(x)] = [apply("select", goes_on + is_found, u, math.nan) for u in update[: len(x)]]

        levels = [steady_constant(u) for u in x]
        starts = [guesses.get(u, steady_constant(u)) for u in x]
        first = _LoopState(starts, levels, levels, now.merit, now.halvings, ZERO, ONE).restarted()
        done = apply("select", goes_on, is_found, 1)
        return Loop((*now.values, steps), (*first.values, ZERO), (*update, steps + 1), done)

    def _step(self, data: Sequence[Expr], blend: Expr, moving: Sequence[Expr]) -> tuple[list[Expr], Expr]:
        """Newton's step at the blended data, and the sum of squared residuals, or NaN if the trial fails."""
        levels = at_steady_state(data, moving)
        blended = {node: node + blend * (level - node) for node, level in zip(data, levels, strict=True)}
        guard = pole_guard(list(dependents(self.residuals, self.unknowns)), moving)
        *residuals, guard = substitute([*self.residuals, guard], blended)
        step, det_sign = _solve(_jacobian(residuals, self.unknowns), [-residual for residual in residuals])
        # Neighbouring roots have determinants of opposite signs, and only the steady state's root is meant.
        is_flipped = apply("lt", det_sign * at_steady_state([det_sign], moving)[0], 0)
        guard += apply("select", is_flipped, math.nan, 0)
        weighted = (each * weight for each, weight in zip(residuals, self._weights(moving), strict=True))
        return step, total(term * term for term in weighted) + guard + _nan_unless_finite(step)

    def _weights(self, moving: Sequence[Expr]) -> list[Expr]:
        """Constants that put the residuals on one scale."""
        sizes = [
            total(_abs(entry) * typical_size(u) for entry, u in zip(row, self.unknowns, strict=True))
            for row in _jacobian(self.residuals, self.unknowns)
        ]
        return [1 / size for size in at_steady_state(sizes, moving)]


@dataclass(frozen=True)
class _LoopState:
    """What a lane carries from one of Newton's steps to the next."""

    trial: Sequence[Expr]
    accepted: Sequence[Expr]  # the best trial at this blend
    root: Sequence[Expr]  # the root at `solved_blend`
    merit: Expr  # the accepted trial's sum of squared residuals
    halvings: Expr
    blend: Expr  # the steady state's weight in the data, from 0 to 1
    solved_blend: Expr  # the least at which the root is known

    @classmethod
    def carried(cls, unknowns: Sequence[Expr]) -> "_LoopState":
        accepted, root = ([symbol(f"{u!r} {role}") for u in unknowns] for role in ("accepted", "root"))
        roles = "merit", "halvings", "blend", "solved blend"
        return cls(unknowns, accepted, root, *(symbol(f"{unknowns[0]!r} {role}") for role in roles))

    def restarted(self) -> "_LoopState":
        """For a new blend. Any finite trial will be accepted, and until then there is no step to halve."""
        return replace(self, merit=number(math.inf), halvings=number(_MOST_HALVINGS))

    @property
    def values(self) -> list[Expr]:
        counters = self.merit, self.halvings, self.blend, self.solved_blend
        return [*self.trial, *self.accepted, *self.root, *counters]


def needed_roots(roots: Sequence[Root], outputs: Sequence[Expr]) -> list[Root]:
    """Those of `roots`, which are in solving order, on which the outputs depend."""
    used, needed = set(walk(outputs)), []
    for root in reversed(roots):
        if used.intersection(root.unknowns):
            used.update(walk(root.residuals))
            needed.append(root)
    return needed[::-1]


def implicit_derivatives(roots: Sequence[Root], leaf: Expr) -> dict[Expr, Expr]:
    """The derivatives in `leaf` of itself and of the roots' unknowns, by the implicit function theorem."""
    found = {leaf: ONE}
    for root in roots:
        right = [-each for each in differentiate(root.residuals, found)]
        found |= zip(root.unknowns, _solve(_jacobian(root.residuals, root.unknowns), right)[0], strict=True)
    return found


def linear_guesses(roots: Sequence[Root], inputs: Sequence[Expr]) -> dict[Expr, Expr]:
    """The unknowns to first order around the steady state, which saves most of Newton's steps."""
    unknowns = [unknown for root in roots for unknown in root.unknowns]
    used = set(walk([residual for root in roots for residual in root.residuals]))
    guesses = {unknown: steady_constant(unknown) for unknown in unknowns}
    for leaf in (leaf for leaf in inputs if leaf in used):
        found = implicit_derivatives(roots, leaf)
        derivatives = at_steady_state([found[unknown] for unknown in unknowns], [*inputs, *unknowns])
        for unknown, derivative in zip(unknowns, derivatives, strict=True):
            guesses[unknown] += derivative * (leaf - steady_constant(leaf))
    return guesses


def _jacobian(residuals: Sequence[Expr], unknowns: Sequence[Expr]) -> list[list[Expr]]:
    columns = [differentiate(residuals, {unknown: ONE}) for unknown in unknowns]
    return [list(row) for row in zip(*columns, strict=True)]


def _solve(matrix: list[list[Expr]], right: list[Expr]) -> tuple[list[Expr], Expr]:
    """Gaussian elimination, with each lane's own pivots. Also the determinant's sign, up to a constant."""
    rows, size = [[*row, value] for row, value in zip(matrix, right, strict=True)], len(right)
    det_sign = ONE
    for j in range(size):
        rows[j:] = sorted(rows[j:], key=lambda row: row[j] is ZERO)
        rivals = [i for i in range(j + 1, size) if rows[i][j] is not ZERO]
        for i in rivals:
            swaps = apply("lt", _abs(rows[j][j]), _abs(rows[i][j]))
            det_sign = apply("select", swaps, -det_sign, det_sign)
            pairs = list(zip(rows[j], rows[i], strict=True))
            rows[j] = [apply("select", swaps, b, a) for a, b in pairs]
            rows[i] = [apply("select", swaps, a, b) for a, b in pairs]
        det_sign *= apply("sign", rows[j][j])
        for i in rivals:
            factor = rows[i][j] * (1 / rows[j][j])
            rows[i] = [b - factor * a for a, b in zip(rows[j], rows[i], strict=True)]
    solution = [ZERO] * size
    for j in reversed(range(size)):
        later = total(rows[j][k] * solution[k] for k in range(j + 1, size))
        solution[j] = (rows[j][size] - later) * (1 / rows[j][j])
    return solution, det_sign


def _abs(node: Expr) -> Expr:
    return apply("abs", node)


def _nan_unless_finite(nodes: Sequence[Expr]) -> Expr:
    return apply("select", apply("lt", total(map(_abs, nodes)), math.inf), 0, math.nan)
