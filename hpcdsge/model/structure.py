"""What a model is before any number is chosen: its equations, exogenous processes and states."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, TypeVar

from hpcdsge.numerics.graphs import match, ordered_components
from hpcdsge.symbolic.equation import Equation
from hpcdsge.symbolic.expression import Expr, leaves, shock, variable

T = TypeVar("T")

DECISION_RULE = "decision rule"  # the tag of an equation that is never the law of an exogenous process


@dataclass(frozen=True)
class State:
    """A variable or shock, dated today or earlier, that is known when the period starts.

    Its value next period is today's value of `successor`, unless that is dated +1: then it is a shock
    or follows from a process's equations.
    """

    name: str
    leaf: Expr
    is_exogenous: bool

    @property
    def successor(self) -> Expr:
        return self.leaf.at(self.leaf.shift + 1)


@dataclass(frozen=True, eq=False)
class Structure:
    """The dynamic equations, E[left - right] = 0, with lags of any length and leads of one period.

    Endogenous states are dated at the end of the period. `auxiliaries` stand for terms with longer leads,
    terms with leads on shocks, and past expectations. Every calibration of a file shares one Structure, and
    whatever is derived from it.
    """

    variables: tuple[str, ...]
    auxiliaries: tuple[str, ...]
    shocks: tuple[str, ...]
    parameters: tuple[str, ...]
    equations: tuple[Equation, ...]
    _derived: dict[Hashable, Any] = field(default_factory=dict, repr=False)

    def derived(self, key: Hashable, build: Callable[[], T]) -> T:
        """Build something once for all calibrations."""
        if key not in self._derived:
            self._derived[key] = build()
        return self._derived[key]

    @cached_property
    def all_variables(self) -> tuple[str, ...]:
        return self.variables + self.auxiliaries

    @cached_property
    def processes(self) -> dict[str, Equation]:
        """The exogenous variables, each with its equation, in solving order."""
        return _find_processes(self)

    @cached_property
    def endogenous(self) -> tuple[str, ...]:
        """The other variables, auxiliaries included."""
        return tuple(name for name in self.all_variables if name not in self.processes)

    @cached_property
    def conditions(self) -> tuple[Equation, ...]:
        """The equations that determine the endogenous variables."""
        laws = set(self.processes.values())
        return tuple(equation for equation in self.equations if equation not in laws)

    @cached_property
    def expectational(self) -> tuple[Equation, ...]:
        return tuple(equation for equation in self.conditions if equation.is_expectational)

    @cached_property
    def states(self) -> tuple[State, ...]:
        """Endogenous states first, then exogenous ones, each in order of declaration."""
        return _find_states(self)

    @cached_property
    def endogenous_state_count(self) -> int:
        return sum(not state.is_exogenous for state in self.states)


def _find_processes(structure: Structure) -> dict[str, Equation]:
    """Blocks of backward-looking equations that only shocks and other such blocks drive."""
    names = structure.all_variables
    index = {name: position for position, name in enumerate(names)}
    backward = [equation for equation in structure.equations if not equation.is_expectational]
    today = [
        [index[leaf.name] for leaf in equation.dated if leaf.op == "variable" and leaf.shift == 0]
        for equation in backward
    ]
    law = {j: equation for equation, j in zip(backward, match(today, len(names)), strict=True) if j >= 0}
    needs = [
        [index[leaf.name] for leaf in law[j].dated if leaf.op == "variable"] if j in law else []
        for j in range(len(names))
    ]
    processes: dict[str, Equation] = {}
    for block in ordered_components(needs):
        closed = all(j in law and all(i in block or names[i] in processes for i in needs[j]) for j in block)
        if closed and _is_process({names[j]: law[j] for j in block}, structure):
            processes.update({names[j]: law[j] for j in block})
    return processes


def _is_process(block: dict[str, Equation], structure: Structure) -> bool:
    if any("mcp" in equation.tags or DECISION_RULE in equation.tags for equation in block.values()):
        return False
    held = [leaf for equation in block.values() for leaf in equation.dated]
    if any(leaf.op == "shock" for leaf in held):
        return True
    # With no shock of its own it is a process if it has memory and is used at today's value only.
    # Otherwise it is a definition (A = exp(z)) or an endogenous state (capital under a fixed saving rate).
    lag_users = [
        equation
        for equation in structure.equations
        if any(leaf.name in block and leaf.shift < 0 for leaf in equation.dated)
    ]
    if len(block) > 1 or not lag_users:
        return False
    # A link in a chain of delays (n2 = n1(-1)) is one too: it passes news on to a process.
    is_delay = len(held) == 2 and any(leaf.name not in block and leaf.shift < 0 for leaf in held)
    return lag_users == list(block.values()) or is_delay


def _find_states(structure: Structure) -> tuple[State, ...]:
    longest = {variable(name): 0 for name in structure.processes}
    laws = set(structure.processes.values())
    for equation in structure.equations:
        in_bound = leaves(equation.bound[1]) if equation.bound else []
        for leaf in [*equation.dated, *(leaf for leaf in in_bound if leaf.is_dated)]:
            # A process's equation is used a period ahead, to find the next state.
            lag = -leaf.shift - 1 if equation in laws else max(-leaf.shift, 0)
            longest[leaf.at(0)] = max(longest.get(leaf.at(0), -1), lag)

    taken = {*structure.all_variables, *structure.shocks}

    def name_of(leaf: Expr, lag: int) -> str:
        name = leaf.name + ("" if lag == 0 else "_lag" if lag == 1 else f"_lag{lag}")
        while lag and name in taken:
            name += "_"
        taken.add(name)
        return name

    exogenous = [variable(name) for name in structure.all_variables if name in structure.processes]
    groups = [
        (map(variable, structure.endogenous), False),
        ([*exogenous, *map(shock, structure.shocks)], True),
    ]
    return tuple(
        State(name_of(leaf, lag), leaf.at(-lag), is_exogenous)
        for group, is_exogenous in groups
        for leaf in group
        for lag in range(0 if is_exogenous else 1, longest.get(leaf, -1) + 1)
    )
