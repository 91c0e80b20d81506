"""The first-order solution, from which every other method starts."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hpcdsge.errors import ComputationError, StabilityError
from hpcdsge.model.model import Model, per_model
from hpcdsge.model.spelling import spelling_out
from hpcdsge.model.stability import blanchard_kahn_error, singularity_error
from hpcdsge.model.timing import Timing, timing_of
from hpcdsge.numerics import Floats, Ints
from hpcdsge.numerics.balancing import balance, balanced_inverse
from hpcdsge.numerics.refinement import LinearModel
from hpcdsge.numerics.saddle_path import SaddlePath
from hpcdsge.symbolic.calculus import gradient
from hpcdsge.symbolic.equation import Equation
from hpcdsge.symbolic.expression import Expr, leaves
from hpcdsge.symbolic.scalar import ScalarTape

_LARGEST_RESPONSE, _IMPACTS = 1e3, (1e-5, 10)  # in balanced units


@dataclass(frozen=True, eq=False)
class Response:
    """How the conditions respond to a change dy in today's endogenous variables and dy' in next period's.

    The response is `today @ dy + ahead @ dy'`. `today` includes what dy does through next period's states.
    """

    today: Floats
    ahead: Floats
    core_inverse: Floats  # of `today` on the core's equations and variables


@dataclass(frozen=True, eq=False)
class FirstOrder:
    """In deviations from the steady state: variables = policy @ s, s' = transition @ s + impact @ e'."""

    policy: Floats  # (all variables, states)
    transition: Floats  # (states, states)
    impact: Floats  # (states, shocks)
    eigenvalues: np.ndarray  # complex, by rising modulus: one for each state, then each forward variable
    forward: tuple[str, ...]  # the endogenous variables that appear with a lead
    response: Response
    law_inverse: Floats  # of the Jacobian of the processes' equations in the processes
    # The absolute Jacobian of the transition and the conditions, in the states and endogenous variables.
    sizes: Floats
    endogenous_rows: Ints  # of `policy`
    shock_std: Floats

    def units(self, typical: Floats) -> Floats:
        """Of the states and then the endogenous variables, such that the equations are balanced.

        Their `typical` sizes serve to tell which derivatives are only rounding error.

        Balancing magnifies each weak link, so along a chain its units shrink geometrically. Hence no unit may
        be far below its variable's cumulative response to the states. Nor does balancing fix the units'
        common scale, which matters to terms of higher degree; that is kept within reach of the shocks' size.
        """
        count = len(self.transition)
        sizes = self.sizes * typical
        sizes /= sizes.max(axis=1, keepdims=True, initial=1e-300)
        states, endogenous = np.split(balance(sizes)[1] * typical, [count])
        states = np.maximum(states, self._cumulative @ states / _LARGEST_RESPONSE)
        responses = np.abs(self.policy[self.endogenous_rows])
        exponents = np.log2(np.r_[states, np.maximum(endogenous, responses @ states / _LARGEST_RESPONSE)])
        exponents -= exponents.mean()
        if moved := (np.abs(self.impact) @ self.shock_std / np.exp2(exponents[:count])).max(initial=0):
            exponents += np.log2(moved / np.clip(moved, *_IMPACTS))
        return np.exp2(np.round(exponents))

    def responses(self, names: Sequence[str]) -> dict[str, float]:
        """How far shocks of size 1 move each of all the variables, if that is not rounding error."""
        states = self._cumulative @ np.abs(self.impact).sum(axis=1)
        found = np.abs(self.policy) @ states
        own = found[self.endogenous_rows]
        # What cancels to 1e-10 of the terms that determine it is zero.
        terms = self.sizes[len(states) :] @ np.r_[states, own]
        found[self.endogenous_rows] *= own > 1e-10 * (np.abs(balanced_inverse(self.response.today)) @ terms)
        return {name: size for name, size in zip(names, found.tolist(), strict=True) if size}

    @cached_property
    def _cumulative(self) -> Floats:
        """The absolute, discounted sums of the states' responses to one another."""
        return np.abs(balanced_inverse(np.eye(len(self.transition)) - 0.99 * self.transition))


@per_model
def first_order(model: Model) -> FirstOrder:
    """Linearise a model at its steady state and solve it, or raise StabilityError. Unit roots are allowed.

    The result is kept with the model: do not change its arrays.
    """
    with spelling_out(model.structure):
        return _first_order(model)


def _first_order(model: Model) -> FirstOrder:
    structure, timing = model.structure, timing_of(model.structure)
    conditions, laws = structure.derived(
        _Jacobian,
        lambda: (
            _Jacobian(
                timing.conditions,
                structure.conditions,
                [timing.states, timing.current, timing.leads, timing.successors],
            ),
            _Jacobian(
                timing.laws,
                list(structure.processes.values()),
                [timing.states, timing.processes, timing.innovations],
            ),
        ),
    )

    # 1. The exogenous states move by themselves.
    on_states, on_processes, on_innovations = laws(model)
    try:
        law_inverse = balanced_inverse(on_processes)
    except np.linalg.LinAlgError:
        names = [equation.name for equation in structure.processes.values()]
        raise singularity_error(on_processes, names, list(structure.processes)) from None
    to_processes = -timing.from_processes @ law_inverse
    drift = timing.from_states + to_processes @ on_states
    impact = timing.from_innovations + to_processes @ on_innovations

    # 2. The core: past @ s + present @ y + ahead @ y' = 0, where s' = drift @ s + from_current @ y.
    past, present, ahead, on_successors = conditions(model)
    past = past + on_successors @ drift
    equations, variables = timing.core
    today, tomorrow = present[equations][:, variables], ahead[equations][:, variables]
    core = LinearModel(past[equations], today, tomorrow, drift, timing.from_current[:, variables])
    path, policy = core.saddle_path(timing.is_forward[variables]), np.zeros(past.shape)
    if path.verdict == "singular":
        raise _singularity(timing, past, present, ahead)
    # A recursive stage adds an infinite root for each lead.
    infinities = np.full(len(drift) + timing.is_forward.sum() - len(path.eigenvalues), np.inf)
    eigenvalues = np.concatenate([path.eigenvalues[np.argsort(np.abs(path.eigenvalues))], infinities])
    if path.verdict != "unique":
        faulty = _faulty(timing, path)
        raise blanchard_kahn_error(model, path.verdict, eigenvalues, _forward(timing), faulty, _first_order)
    try:
        policy[variables], core_inverse = core.solution(path.jumps)
    except np.linalg.LinAlgError:
        raise _singularity(timing, past, present, ahead) from None

    # 3. The recursive stages, each from those before it.
    transition = drift + timing.from_current @ policy
    for equations, variables in timing.recursive:
        derivatives = present[equations, variables]
        if not derivatives.all():
            raise _singularity(timing, past, present, ahead)
        known = past[equations] + present[equations] @ policy + ahead[equations] @ policy @ transition
        policy[variables] = solved = -known / derivatives[:, None]
        transition += timing.from_current[:, variables] @ solved

    response = Response(present + ahead @ policy @ timing.from_current, ahead, core_inverse)
    everything = timing.variables_from_states.copy()
    everything[timing.endogenous_rows] = policy
    moves = np.hstack([np.abs(drift) + np.eye(len(drift)), timing.from_current])
    sizes = np.vstack([moves, np.hstack([np.abs(past), np.abs(present) + np.abs(ahead)])])
    forward, rows = _forward(timing), timing.endogenous_rows
    return FirstOrder(
        everything,
        transition,
        impact,
        eigenvalues,
        forward,
        response,
        law_inverse,
        sizes,
        rows,
        model.shocks.std,
    )


def is_linear(model: Model) -> bool:
    """A comparison has no derivative but zero, and a Markov chain's equation only stands in for it."""
    if any(equation.is_kinked for equation in model.structure.equations) or model.shocks.chains:
        return False
    derivatives = (
        derivative
        for equation in model.structure.equations
        for leaf, derivative in gradient(equation.residual).items()
        if leaf.is_dated
    )
    return not any(leaf.is_dated for leaf in leaves(*derivatives))


class _Jacobian:
    """The derivatives of residuals at the steady state, as one matrix for each group of leaves."""

    def __init__(
        self, residuals: Sequence[Expr], equations: Sequence[Equation], groups: list[list[Expr]]
    ) -> None:
        leaves = [leaf for group in groups for leaf in group]
        column = {leaf: j for j, leaf in reversed(list(enumerate(leaves)))}  # the first group wins
        derivatives = {
            (i, column[leaf]): derivative
            for i, residual in enumerate(residuals)
            for leaf, derivative in gradient(residual).items()
        }
        self._equations, self._leaves = equations, leaves
        self._rows, self._columns = np.array(list(derivatives), np.int64).reshape(-1, 2).T
        self._tape = ScalarTape(list(derivatives.values()))
        ends = np.cumsum([len(group) for group in groups]).tolist()
        self._groups = [slice(end - len(group), end) for group, end in zip(groups, ends, strict=True)]

    def __call__(self, model: Model) -> list[Floats]:
        matrix = np.zeros((len(self._equations), len(self._leaves)))
        matrix[self._rows, self._columns] = self._tape(
            {leaf: model.steady_value(leaf) for leaf in self._tape.leaves}
        )
        if not np.isfinite(matrix).all():
            i, j = np.argwhere(~np.isfinite(matrix))[0]
            equation = self._equations[i]
            raise ComputationError(
                f"{equation.file}, line {equation.line}: {equation.name} has no finite derivative in "
                f"{self._leaves[j].name} at the steady state; look for a root, power or logarithm of zero"
            )
        return [matrix[:, group] for group in self._groups]


def _faulty(timing: Timing, path: SaddlePath) -> list[Equation]:
    """The conditions and processes in the blocks that have no unique stable solution."""
    structure, found = timing.structure, set()
    for row in (row for rows, _, _ in path.faults for row in rows.tolist()):
        is_law = row < 0
        found.add(
            structure.processes.get(timing.states[row].name)
            if is_law
            else structure.conditions[timing.core.equations[row]]
        )
    return [equation for equation in structure.equations if equation in found]


def _forward(timing: Timing) -> tuple[str, ...]:
    return tuple(timing.structure.endogenous[j] for j in np.flatnonzero(timing.is_forward))


def _singularity(timing: Timing, past: Floats, present: Floats, ahead: Floats) -> StabilityError:
    """A singular system is singular along paths that grow at any one rate, so an arbitrary rate shows why."""
    rate = 0.7390851
    lags = np.linalg.solve(rate * np.eye(len(timing.states)) - timing.from_states, timing.from_current)
    names = [equation.name for equation in timing.structure.conditions]
    return singularity_error(past @ lags + present + rate * ahead, names, list(timing.structure.endogenous))
