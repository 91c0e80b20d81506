"""Where each dated variable and shock stands among a period's states and unknowns."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hpcdsge.model.structure import Structure
from hpcdsge.numerics import Ints
from hpcdsge.symbolic.equation import Equation
from hpcdsge.symbolic.expression import (
    Expr,
    apply,
    leaves,
    shifted,
    shock,
    steady,
    substitute,
    total,
    variable,
    walk,
)


class Stage(NamedTuple):
    """Positions among the conditions, and among the endogenous variables that they determine."""

    equations: Ints
    variables: Ints


class Timing:
    """A model as conditions f(s, y, y', z') = 0 and laws of motion l(s, z', e') = 0.

    s are the states, y the endogenous variables, z the exogenous states and e the shocks.
    """

    def __init__(self, structure: Structure) -> None:
        self.structure = structure
        self.states = [state.leaf for state in structure.states]
        self.current = [variable(name) for name in structure.endogenous]
        self.leads = [leaf.at(1) for leaf in self.current]
        self.innovations = [shock(name, 1) for name in structure.shocks]
        self.successors = [state.successor for state in structure.states]
        self.endogenous_state_count = structure.endogenous_state_count
        self.conditions = [local_residual(equation) for equation in structure.conditions]
        self.laws = shifted([equation.residual for equation in structure.processes.values()], 1)
        self.processes = [variable(name, 1) for name in structure.processes]

        held = {leaf for equation in structure.conditions for leaf in equation.dated}
        self.is_forward = np.array([lead in held for lead in self.leads], bool)
        # Next period's states are copies of today's states, variables, or next period's processes and shocks.
        self.from_states = _selection(self.successors, self.states)
        self.from_current = _selection(self.successors, self.current)
        self.from_processes = _selection(self.successors, self.processes)
        self.from_innovations = _selection(self.successors, self.innovations)
        # Likewise, every variable is a state or an endogenous variable.
        self.variables = variables = [variable(name) for name in structure.all_variables]
        self.variables_from_states = _selection(variables, self.states)
        self.endogenous_rows = np.array([variables.index(leaf) for leaf in self.current], np.int64)

    @cached_property
    def recursive(self) -> list[Stage]:
        """Stages that follow the core, in order, as bond prices of rising maturity do.

        Each of their equations gives one variable from any dates of variables that are already solved.
        """
        column = {leaf.name: j for j, leaf in enumerate(self.current)}
        shifts: list[dict[int, list[int]]] = [{} for _ in column]
        for i, condition in enumerate(self.conditions):
            for leaf in leaves(condition):
                if leaf.op == "variable" and leaf.name in column:
                    shifts[column[leaf.name]].setdefault(i, []).append(leaf.shift)
        stages = []
        while last := {next(iter(uses)): j for j, uses in enumerate(shifts) if list(uses.values()) == [[0]]}:
            stages.append(Stage(np.array(list(last)), np.array(list(last.values()))))
            shifts = [{i: dates for i, dates in uses.items() if i not in last} for uses in shifts]
        return stages[::-1]

    @cached_property
    def core(self) -> Stage:
        """What must be solved at once."""
        is_left = np.ones((2, len(self.current)), bool)
        for stage in self.recursive:
            is_left[0, stage.equations] = is_left[1, stage.variables] = False
        return Stage(*map(np.flatnonzero, is_left))

    @cached_property
    def core_states(self) -> Ints:
        later = {self.current[j] for stage in self.recursive for j in stage.variables}
        return np.flatnonzero([leaf.at(0) not in later for leaf in self.states])


def timing_of(structure: Structure) -> Timing:
    return structure.derived(Timing, lambda: Timing(structure))


def local_residual(equation: Equation) -> Expr:
    """The residual, or the gap of a bound that strictly binds in the steady state."""
    if equation.bound is None:
        return equation.residual
    branches = [equation.bound[1], equation.residual]
    at_steady_state = {leaf: steady(leaf.name) for leaf in leaves(*branches) if leaf.is_dated}
    gap, residual = (apply("abs", branch) for branch in substitute(branches, at_steady_state))
    # Each branch is also judged against its own terms, since the two may be in very different units.
    gap_size, size = substitute([1e-9 * _sum_of_magnitudes(branch) for branch in branches], at_steady_state)
    is_at_bound = apply("max", apply("le", gap, gap_size), apply("lt", 1e4 * gap + 1e-9, residual))
    return apply("select", is_at_bound * apply("lt", size, residual), *branches)


def _sum_of_magnitudes(root: Expr) -> Expr:
    sums: dict[Expr, Expr] = {}
    for node in walk([root]):
        is_sum = node.op in ("add", "sub", "neg")
        sums[node] = total(sums[arg] for arg in node.args) if is_sum else apply("abs", node)
    return sums[root]


def _selection(wanted: Sequence[Expr], among: Sequence[Expr]) -> np.ndarray:
    """The matrix of zeros and ones that picks from `among` those of `wanted` that it holds."""
    position = {leaf: j for j, leaf in enumerate(among)}
    matrix = np.zeros((len(wanted), len(among)))
    for i, leaf in enumerate(wanted):
        if leaf in position:
            matrix[i, position[leaf]] = 1
    return matrix
