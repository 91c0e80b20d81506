"""What is approximated, and in which coordinates: all that the first-order solution decides."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg

from hpcdsge.kernels.steady_values import is_positive, size_of
from hpcdsge.methods.linear.logs import logs_for
from hpcdsge.methods.perturbation.rules import Coordinates
from hpcdsge.methods.projection.ergodic.restructuring import with_multipliers
from hpcdsge.methods.projection.ergodic.static_system import Solver, StaticSystem
from hpcdsge.model.linearisation import first_order
from hpcdsge.model.model import Model
from hpcdsge.model.symmetries import symmetries_of
from hpcdsge.model.timing import timing_of
from hpcdsge.numerics import Floats, Ints
from hpcdsge.numerics.balancing import balanced_inverse
from hpcdsge.numerics.doubling import Squares, solve_stein
from hpcdsge.simulation.conditions import Sum
from hpcdsge.simulation.crossings import crossings_of
from hpcdsge.simulation.units import logarithms
from hpcdsge.symbolic.calculus import differentiate, gradient
from hpcdsge.symbolic.evaluation import evaluate
from hpcdsge.symbolic.expression import ONE, Expr, leaves, moves, shifted, walk

_SAFELY_POSITIVE = 10  # standard deviations between a variable's steady state and zero


class Form:
    """A model's linearisation, in deviations from the steady state of logarithms or of levels.

    Parameters
    ----------
    original : Model
    logs : tuple of str, optional
        The variables to take in logarithms. By default, those that must or surely will stay positive.

    Attributes
    ----------
    model : Model
        The original with any multipliers that `with_multipliers` adds.
    symmetries : list of Symmetry
        One for each unit root. All points lie where their anchors have their steady values.
    transition, impact, covariance : ndarray
        The states' law x' = transition x + impact ε' there, and its ergodic covariance.
    policy : ndarray (endogenous variables, states)
    """

    def __init__(self, original: Model, logs: tuple[str, ...] | None = None) -> None:
        self.original, self.model = original, (model := with_multipliers(original))
        timing, linear = timing_of(model.structure), first_order(model)
        self.symmetries, projection = symmetries_of(model)
        transition, impact = projection @ linear.transition, projection @ linear.impact
        noise = impact @ model.shocks.covariance @ impact.T
        covariance = solve_stein(noise, [Squares(transition)] * 2)
        std = np.sqrt(np.abs(((linear.policy @ covariance) * linear.policy).sum(axis=1)))

        self.logs = _default_logs(model, std) if logs is None else logs
        self.states = Coordinates.of(model, timing.states, self.logs)
        self.variables = Coordinates.of(model, timing.current, self.logs)
        scale = self.states.scale
        self.transition, self.impact = transition * scale / scale[:, None], impact / scale[:, None]
        self.covariance = covariance / scale / scale[:, None]
        self.policy = linear.policy[timing.endogenous_rows] * scale / self.variables.scale[:, None]
        self.std = std[timing.endogenous_rows] / self.variables.scale
        sizes = np.array([size_of(model, name) for name in model.structure.endogenous])
        self.units = np.where(self.variables.in_logs, 1, np.maximum(sizes, self.std))
        self.static = StaticSystem(model)

    @cached_property
    def is_expectational(self) -> np.ndarray:
        return np.array([each.is_expectational for each in self.model.structure.conditions], bool)

    @cached_property
    def groups(self) -> tuple[Ints, Ints]:
        """The expectational equations of the core, and those that feed back into nothing, as bonds' do."""
        is_core = np.isin(
            np.flatnonzero(self.is_expectational), timing_of(self.model.structure).core.equations
        )
        return np.flatnonzero(is_core), np.flatnonzero(~is_core)

    @cached_property
    def sizes(self) -> Floats:
        """Of each expectational equation: its largest term, or if all are zero its largest derivative."""
        today = first_order(self.model).response.today[self.is_expectational] * self.variables.scale
        terms = [Sum(each.residual).steady_size(self.model) for each in self.model.structure.expectational]
        return np.where(terms, terms, np.abs(today * self.units).max(axis=1, initial=0))

    @cached_property
    def steady_sides(self) -> Floats:
        """The sum of each expectational equation's positive terms, in the steady state."""
        terms = (signed_terms(each.residual) for each in self.model.structure.expectational)
        return np.array([np.maximum(evaluate(each, self.model.steady_value), 0).sum() for each in terms])

    @cached_property
    def _inverse(self) -> Floats:
        return balanced_inverse(first_order(self.model).response.today * self.variables.scale)

    @cached_property
    def responses(self) -> Floats:
        """The (endogenous variables, expectational equations) of changes that give residuals of 1."""
        return self._inverse[:, self.is_expectational] * self.sizes

    @cached_property
    def wedge_responses(self) -> Floats:
        """The (endogenous variables, kinks) of first-order responses to a wedge that lasts one period."""
        count = len(self.units)
        columns = self.static.jacobian[: np.count_nonzero(~self.is_expectational), count:]
        return -self._inverse[:, ~self.is_expectational] @ columns

    @cached_property
    def discounting(self) -> Floats:
        """M, by which residuals z made today and z' made tomorrow leave the residuals z + M E[z']."""
        ahead = first_order(self.model).response.ahead[self.is_expectational] * self.variables.scale
        return ahead @ self.responses / self.sizes[:, None]

    @cached_property
    def gaps(self) -> tuple[Floats, Floats]:
        """The gaps' steady values and their (kinks, states) of gradients. A positive gap is a wedge."""
        timing, kinks = timing_of(self.model.structure), self.static.kinks
        rows = dict(zip(timing.states, np.diag(self.states.scale), strict=True))
        rows |= zip(timing.current, self.policy * self.variables.scale[:, None], strict=True)
        levels, gradients = np.zeros(len(kinks)), np.zeros((len(kinks), len(timing.states)))

        def value_of(leaf: Expr) -> float:
            return 0.0 if leaf.op == "symbol" else self.model.steady_value(leaf)

        for c, kink in enumerate(kinks):
            gap = kink.gap if kink.op == "max" else -kink.gap
            (levels[c],) = evaluate([gap], value_of)
            for leaf in (leaf for leaf in leaves(gap) if leaf in rows):
                gradients[c] += evaluate(differentiate([gap], {leaf: ONE}), value_of)[0] * rows[leaf]
        return levels, gradients

    @cached_property
    def breaks(self) -> Floats:
        """The (gaps, 1 + states + shocks) that cut expectations where they move: level, then gradient."""
        timing, count = timing_of(self.model.structure), len(self.transition)
        today = np.vstack([np.diag(self.states.scale), self.policy * self.variables.scale[:, None]])
        known, units = [*timing.states, *timing.current], np.eye(count + len(timing.innovations))
        rows = dict(zip(shifted(known, 1), today @ np.c_[self.transition, self.impact], strict=True))
        rows |= zip([*known, *timing.innovations], [*today @ units[:count], *units[count:]], strict=True)
        gaps = [
            each.gap for axis in crossings_of(self.model).axes if axis.cuts is None for each in axis.breaks
        ]
        found = np.zeros((len(gaps), 1 + len(units)))
        for row, gap in zip(found, gaps, strict=True):
            partials = gradient(gap)
            row[0], *values = evaluate([gap, *partials.values()], self.model.steady_value)
            row[1:] = np.nan_to_num(values) @ np.array([rows[leaf] for leaf in partials])
        return found

    @cached_property
    def wedge_units(self) -> Floats:
        """The standard deviation of each gap, or if it never moves its size."""
        levels, gradients = self.gaps
        std = np.sqrt(np.abs(((gradients @ self.covariance) * gradients).sum(axis=1)))
        return np.where(std > 1e-6 * np.abs(levels), std, np.where(levels, np.abs(levels), 1))

    def best_controls(self, errors: Floats, core: Sequence[str] = (), is_cautious: bool = False) -> Ints:
        """The variables whose likely `errors` of approximation would leave the least Euler errors.

        If it `is_cautious`, those come first that are in logarithms and under an expectation, as marginal
        utility is. No error of theirs can then take them out of their domain.
        """
        structure = self.model.structure
        held = {leaf.name for equation in structure.expectational for leaf in equation.dated}
        held |= {state.leaf.name for state in structure.states}
        weights = np.isin(structure.endogenous, [*held]) / (errors + 1e-4 * self.std + 1e-12 * self.units)
        if is_cautious:
            ahead = timing_of(structure).is_forward & self.variables.in_logs
            weights = weights * np.where(ahead, 1e8, 1)
        is_core = np.isin(np.arange(len(weights)), timing_of(structure).core.variables)
        chosen = [structure.endogenous.index(name) for name in core]
        for equations, is_own in zip(self.groups, (is_core, ~is_core), strict=True):
            if len(equations) and not is_own[chosen].any():
                order = linalg.qr(self.responses.T[equations] * weights * is_own, mode="r", pivoting=True)[1]
                chosen += order[: len(equations)].tolist()
        return np.array(sorted(chosen), np.int64)

    def deflated(self, states: Floats) -> tuple[Floats, list[Floats]]:
        """The (states, points) with the unit roots divided out, and how far each symmetry moved them."""
        states, distances = np.array(states, float, order="C"), []
        names = [state.leaf.name for state in self.model.structure.states]
        for symmetry in self.symmetries:
            distances.append(symmetry.distance(self.model, states))
            with np.errstate(all="ignore"):
                symmetry.move(names, states, -distances[-1])
        return states, distances

    def describe(self, point: Floats) -> str:
        """The few states of a point that are furthest from the steady state, for a message."""
        std = np.sqrt(np.abs(np.diag(self.covariance)))
        distances = np.nan_to_num(
            np.abs(self.states.deviations(point)) / np.where(std, std, np.inf), nan=np.inf
        )
        return ", ".join(
            f"{self.model.states[j]} = {point[j]:.4g} (steady state {self.states.steady[j]:.4g})"
            for j in np.argsort(-distances)[:3]
        )

    def deviations(self, states: Floats) -> Floats:
        """Of (states, points) that are already deflated."""
        return np.ascontiguousarray(self.states.deviations(states.T).T)


@dataclass(frozen=True, eq=False)
class Controls:
    """The m variables whose decision rules are approximated. The static equations give the others."""

    form: Form
    rows: Ints  # among the endogenous variables

    @property
    def names(self) -> list[str]:
        return [self.form.model.structure.endogenous[row] for row in self.rows]

    @cached_property
    def responses(self) -> Floats:
        """The (controls, expectational equations) of changes that give relative residuals of 1."""
        return self.form.responses[self.rows]

    @cached_property
    def residuals(self) -> Floats:
        """The inverse of `responses`."""
        return balanced_inverse(self.responses) if len(self.rows) else self.responses

    @cached_property
    def guess(self) -> Floats:
        """Every unknown of the static equations, to first order in the states and then the controls."""
        form = self.form
        on_controls = form.responses @ self.residuals
        guess = np.hstack([form.policy - on_controls @ form.policy[self.rows], on_controls])
        return np.vstack([guess, np.zeros((len(form.static.kinks), guess.shape[1]))])

    @cached_property
    def solver(self) -> Solver:
        form = self.form
        units = np.concatenate([form.units, form.wedge_units])
        in_logs = np.concatenate([form.variables.in_logs, np.zeros(len(form.wedge_units), bool)])
        return form.static.closed_by(self.rows, in_logs, units)


def signed_terms(root: Expr) -> list[Expr]:
    """The terms whose sum is `root`."""
    terms, waiting = [], [(root, True)]
    while waiting:
        node, is_added = waiting.pop()
        if node.op in ("add", "sub", "neg"):
            waiting += [(arg, is_added) for arg in node.args[:-1]]
            waiting.append((node.args[-1], is_added == (node.op == "add")))
        else:
            terms.append(node if is_added else -node)
    return terms


def _default_logs(model: Model, std: Floats) -> tuple[str, ...]:
    structure = model.structure
    required, already = (
        structure.derived(_must_be_positive, lambda: _must_be_positive(model)),
        logarithms(structure),
    )
    own = [
        name
        for name, spread in zip(structure.all_variables, std, strict=True)
        if name not in structure.processes
        and is_positive(model, name)
        and (
            name in required
            or (name not in already and model.steady_values[name] > _SAFELY_POSITIVE * spread)
        )
    ]
    return *own, *logs_for(model, False)


def _must_be_positive(model: Model) -> set[str]:
    """The factors of a logarithm's argument, a fractional power's base or a divisor; and their products."""
    waiting, names = [], set()
    structure = model.structure
    # A report may well divide by what changes sign, as the growth of net investment does.
    divisions = set(walk([structure.conditions[i].residual for i in timing_of(structure).core.equations]))
    for node in walk([equation.residual for equation in structure.equations]):
        if (
            node.op in ("log", "sqrt")
            or _is_fractional_power(node)
            or (node.op == "div" and node in divisions)
        ):
            waiting.append(node.args[node.op == "div"])
    while waiting:
        node = waiting.pop()
        waiting += node.args if node.op in ("mul", "div") else []
        names |= {node.name} if node.op == "variable" else set()
    for equation in (each for each in model.structure.conditions if not each.is_kinked):
        for defined, formula in ((equation.left, equation.right), (equation.right, equation.left)):
            if defined.op == "variable" and _keeps_sign(formula, names):
                names.add(defined.name)
    return names


def _keeps_sign(node: Expr, positive: set[str]) -> bool:
    if node.op in ("mul", "div"):
        return all(_keeps_sign(arg, positive) for arg in node.args)
    return (
        node.op in ("exp", "sqrt") or _is_fractional_power(node) or node.name in positive or not moves(node)
    )


def _is_fractional_power(node: Expr) -> bool:
    return node.op == "pow" and not (node.args[1].op == "number" and node.args[1].value in range(99))
