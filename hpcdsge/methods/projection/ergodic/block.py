"""The work at each point: simulating it, and its Euler residuals. Blocks of points may live on any worker."""

from typing import NamedTuple

import numpy as np

from hpcdsge.kernels.kernel import BoundKernel, Kernel
from hpcdsge.kernels.steady_values import at_steady_state
from hpcdsge.kernels.transition import transition_of
from hpcdsge.methods.projection.ergodic.effort import JACOBIAN_MONOMIALS
from hpcdsge.methods.projection.ergodic.form import signed_terms
from hpcdsge.methods.projection.ergodic.rule import Rule
from hpcdsge.methods.projection.ergodic.solution import ErgodicSolution, controls_of
from hpcdsge.model.model import Model
from hpcdsge.model.timing import timing_of
from hpcdsge.numerics import Floats, Ints
from hpcdsge.numerics.products import Products
from hpcdsge.simulation.draws import normals
from hpcdsge.simulation.quadrature import Quadrature
from hpcdsge.simulation.residuals import errors_at
from hpcdsge.simulation.transition import fill_tails
from hpcdsge.symbolic.expression import ZERO, Expr, apply, leaves, total

_EVALUATIONS_AT_ONCE = 4096
_FORCED_EVERY = 16  # periods
_DIFFERENCE = 1e-6


class Scaling(NamedTuple):
    """The residual of A = B is scale × log(A / B) or scale × (A − B), and roughly a relative error."""

    scales: Floats
    is_ratio: np.ndarray

    def residuals(self, sides: Floats) -> Floats:
        """The (equations, points) from (2, equations, points)."""
        with np.errstate(all="ignore"):
            found = np.where(self.is_ratio[:, None], np.log(sides[0] / sides[1]), sides[0] - sides[1])
        return self.scales[:, None] * found


class Block:
    """One of `count` equal shares of the points. Each method takes all of them, and returns its own share."""

    def __init__(
        self, model: Model, logs: tuple[str, ...], controls: tuple[str, ...], index: int, count: int
    ) -> None:
        self._controls, self._index, self._count = controls_of(model, logs, controls), index, count
        self._form, self._transition = self._controls.form, transition_of(model)
        self._split = model.structure.endogenous_state_count

    def _share(self, points: int) -> range:
        return range(points * self._index // self._count, points * (self._index + 1) // self._count)

    def simulate(self, rule: Rule, starts: Floats, scales: Floats, seed: int, dates: list[int]) -> Floats:
        """The (dates, states, paths) from (states, paths), with the shocks times (paths, shocks) scales."""
        solution = ErgodicSolution(self._controls, rule)
        shocks, own = self._form.model.shocks, self._share(len(scales))
        draws = normals(len(shocks.names), seed, own, dates[-1], "ergodic method")
        innovations = (shocks.from_normals(draws) * scales[own, None]).transpose(1, 2, 0)
        for j, (values, _) in shocks.points.items():
            # However rare a discrete outcome is, expectations need the solution after it. So the widest paths
            # meet each in turn.
            turns = np.arange(len(innovations))[:, None] + np.array(own)
            is_forced = (np.array(own) >= 0.75 * len(scales)) & (turns % _FORCED_EVERY == 0)
            forced = values[turns // _FORCED_EVERY % len(values)] * scales[own, j]
            innovations[:, j] = np.where(is_forced, forced, innovations[:, j])
        states, kept = starts[:, own], []
        for date, shock in enumerate(innovations, 1):
            endogenous = solution.successors(solution.levels(states))
            exogenous = self._transition(states[self._split :], shock)
            states, _ = self._form.deflated(np.vstack([endogenous, exogenous]))
            kept += [states] * dates.count(date)
        return np.array(kept)

    def errors(self, rule: Rule, states: Floats, quadrature: Quadrature) -> Floats:
        """The Euler errors, in the units that users see."""
        own = states[:, self._share(states.shape[1])]
        return errors_at(ErgodicSolution(self._controls, rule), own, None, quadrature)

    def place(self, states: Floats, quadrature: Quadrature) -> None:
        """Take the points at which the methods below work."""
        self._own, self._quadrature = self._share(states.shape[1]), quadrature
        self._sides, self._today_rows, self._tomorrow_rows = _sides_kernel(self._form.model, quadrature.gaps)
        pieces = 1 + len(self._own) * len(quadrature.weights) // _EVALUATIONS_AT_ONCE
        self._chunks = np.array_split(states[:, self._own], pieces, axis=1)

    def sides(self, rule: Rule) -> Floats:
        """The (2, expectational equations, points) of the expected sides A and B of each equation A = B."""
        solution = ErgodicSolution(self._controls, rule)
        parts = [self._expected(self._periods(solution, states)) for states in self._chunks]
        return np.concatenate(parts, axis=2)

    def design(self, rule: Rule) -> Floats:
        """The (2, columns, points) of what the coefficients multiply: today, and in expectation tomorrow."""
        solution, parts = ErgodicSolution(self._controls, rule), []
        for states in self._chunks:
            today, tomorrow = self._periods(solution, states)
            expected = self._columns(rule, tomorrow, self._quadrature.weights)
            parts.append([self._columns(rule, today, np.ones(1)), expected])
        return np.concatenate(parts, axis=2)

    def jacobian(self, rule: Rule, scaling: Scaling, weights: Floats, equations: Ints) -> Floats:
        """Keep J, the weighted residuals' derivatives in some equations' coefficients, and return J'J."""
        solution, rows = ErgodicSolution(self._controls, rule), []
        short = ErgodicSolution(self._controls, rule.truncated(JACOBIAN_MONOMIALS))
        for states in self._chunks:
            periods = self._periods(solution, states)
            with np.errstate(all="ignore"):
                changes = self._differences(solution, short, periods, scaling, equations)
                columns = self._columns(rule, np.hstack(periods), np.ones(1)).reshape(-1, *changes.shape[1:])
                rows.append(changes.transpose(2, 0, 1).copy() @ columns.T.copy())
        jacobian = np.concatenate(rows)
        jacobian[~np.isfinite(jacobian).all(axis=(1, 2))] = 0
        jacobian *= weights[self._own, None, None] / _DIFFERENCE
        self._jacobian = jacobian.reshape(len(jacobian) * len(equations), -1)
        return self._jacobian.T @ self._jacobian

    def gradient(self, residuals: Floats) -> Floats:
        """J' times the (equations, points) of weighted residuals."""
        return residuals[:, self._own].T.ravel() @ self._jacobian

    def _differences(
        self,
        solution: ErgodicSolution,
        short: ErgodicSolution,
        periods: tuple[Floats, Floats],
        scaling: Scaling,
        equations: Ints,
    ) -> Floats:
        """How the residuals change with the controls: (equations × controls, today and each node, points).

        The terms of the Taylor polynomial that the `short` solution lacks keep their values, to save time.
        """
        form, (today, tomorrow), nodes = self._form, periods, self._quadrature.weights
        states, following = (levels[: len(form.covariance)] for levels in periods)
        points = (form.deviations(form.deflated(each)[0]) for each in (states, following))
        now, later = (solution.rule.polynomial(each) - short.rule.polynomial(each) for each in points)
        outcomes, sides = self._outcomes(today, tomorrow), self._expected(periods)
        weights = nodes[:, None] / np.where(scaling.is_ratio[:, None], sides, 1)[:, :, None]

        def by_node(today: Floats, tomorrow: Floats) -> Floats:
            left, right = np.nan_to_num((self._outcomes(today, tomorrow) - outcomes) * weights)
            return ((left - right) * scaling.scales[:, None, None])[equations]

        changes = np.empty((len(equations), len(equations), 1 + len(nodes), states.shape[1]))
        for j, offset in enumerate(_DIFFERENCE * self._controls.responses.T[equations, :, None]):
            moved = short.levels(states, now + offset)
            after = short.levels(self._following(short, states, moved), later)
            changes[:, j, 0] = by_node(moved, after).sum(axis=1)
            changes[:, j, 1:] = by_node(today, short.levels(following, later + offset))
        return changes.reshape(-1, *changes.shape[2:])

    def _periods(self, solution: ErgodicSolution, states: Floats) -> tuple[Floats, Floats]:
        """The levels today, and those (rows, nodes × points) tomorrow."""
        today = solution.levels(states)
        tomorrow = solution.levels(self._following(solution, states, today))
        by_node = tomorrow.reshape(len(tomorrow), -1, states.shape[1])
        fill_tails(self._form.model, by_node, self._quadrature.weights)
        return today, tomorrow

    def _outcomes(self, today: Floats, tomorrow: Floats) -> Floats:
        """The (2, equations, nodes, points) of the sides, times any change in the nodes' weights."""
        shocks, count = (self._quadrature.innovations + self._form.model.shocks.mean).T, today.shape[1]
        known = np.tile(today[self._today_rows], shocks.shape[1])
        inputs = np.vstack([known, tomorrow[self._tomorrow_rows], np.repeat(shocks, count, axis=1)])
        rule, outputs = self._quadrature, self._sides(inputs).reshape(-1, shocks.shape[1], count)
        sides, gaps = np.split(outputs, [len(outputs) - len(rule.gaps)])
        if rule.gaps:
            sides *= rule.lines.weights(gaps) / rule.weights[:, None]
        return sides.reshape(2, -1, *sides.shape[1:])

    def _expected(self, periods: tuple[Floats, Floats]) -> Floats:
        with np.errstate(all="ignore"):
            return np.einsum("senp,n->sep", self._outcomes(*periods), self._quadrature.weights)

    def _columns(self, rule: Rule, levels: Floats, weights: Floats) -> Floats:
        """The terms, and then each wedge times the first few, summed over the nodes with these weights."""
        form, basis, kinks = self._form, rule.basis, len(rule.slopes)
        with np.errstate(all="ignore"):
            factors = basis.factors(form.deviations(form.deflated(levels[: len(form.covariance)])[0]))
        wedges = levels[len(levels) - kinks :] / form.wedge_units[:, None]
        first = np.arange(basis.slope_terms)
        parent = np.r_[basis.terms.parent, np.tile(first, kinks)]
        last = np.r_[basis.terms.last, len(factors) + np.repeat(np.arange(kinks), len(first))]
        return Products(parent, last).means(np.vstack([factors, wedges]), weights)

    def _following(self, solution: ErgodicSolution, states: Floats, today: Floats) -> Floats:
        """Tomorrow's (states, nodes × points)."""
        innovations = self._quadrature.innovations
        exogenous = np.tile(states[self._split :], len(innovations))
        exogenous = self._transition(exogenous, np.repeat(innovations.T, states.shape[1], axis=1))
        return np.vstack([np.tile(solution.successors(today), len(innovations)), exogenous])


def _sides_kernel(model: Model, gaps: tuple[Expr, ...]) -> tuple[BoundKernel, list[int], list[int]]:
    """A kernel for the sides, and the rows of today's and tomorrow's levels that it takes before the shocks.

    A has the terms that are positive in the steady state, and B the others, with their signs changed. The
    quadrature rule's gaps follow them.
    """

    def build() -> tuple[Kernel, list[int], list[int]]:
        timing, equations = timing_of(model.structure), model.structure.expectational
        row = {leaf: j for j, leaf in enumerate([*timing.states, *timing.current])}
        dated = [leaf for leaf in leaves(*(each.residual for each in equations), *gaps) if leaf.is_dated]
        today = [leaf for leaf in dated if leaf.shift <= 0]
        tomorrow = [leaf for leaf in dated if leaf.shift > 0 and leaf.op == "variable"]
        sides: tuple[list[Expr], list[Expr]] = [], []
        for equation in equations:
            terms = signed_terms(equation.residual)
            signs = [apply("lt", 0, term) for term in at_steady_state(terms, dated)]
            pairs = list(zip(signs, terms, strict=True))
            sides[0].append(total(apply("select", sign, term, ZERO) for sign, term in pairs))
            sides[1].append(total(apply("select", sign, ZERO, -term) for sign, term in pairs))
        kernel = Kernel([*today, *tomorrow, *timing.innovations], [*sides[0], *sides[1], *gaps])
        return kernel, [row[leaf] for leaf in today], [row[leaf.at(0)] for leaf in tomorrow]

    kernel, today_rows, tomorrow_rows = model.structure.derived((_sides_kernel, gaps), build)
    return kernel.bind(model), today_rows, tomorrow_rows
