"""The period system: a period's variables as exact functions of its states and of what a method supplies.

A model's equations are its exogenous processes, m expectational equations, and static ones. A method
replaces the expectational equations either by the values of m controls (`with_controls`) or by m closing
equations of its own (`closed_by`). The static equations are then solved exactly.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

from hpcdsge.errors import ComputationError, OptionError, unknown
from hpcdsge.kernels.elimination import SingularError, eliminate
from hpcdsge.kernels.kernel import Kernel
from hpcdsge.kernels.newton import Root, implicit_derivatives, linear_guesses, needed_roots
from hpcdsge.kernels.steady_values import constants_of, pole_guard, unit_for
from hpcdsge.model.constraints import bounded
from hpcdsge.model.model import Model
from hpcdsge.model.structure import Structure
from hpcdsge.symbolic.calculus import differentiate
from hpcdsge.symbolic.equation import Equation
from hpcdsge.symbolic.expression import ZERO, Expr, apply, leaves, shifted, substitute, variable, walk


@dataclass(frozen=True)
class PeriodSystem:
    """Each of today's variables as a control, a formula, or an unknown of a Newton iteration.

    It holds no parameter's value, so calibrations that give equal systems share their kernels.
    """

    structure: Structure
    controls: tuple[Expr, ...]  # today's variables that the method supplies
    formulas: tuple[tuple[Expr, Expr], ...]  # a variable, and its value
    roots: tuple[Root, ...]  # the variables that have no formula

    @cached_property
    def states(self) -> list[Expr]:
        return [state.leaf for state in self.structure.states]

    def resolve(self, expressions: Sequence[Expr]) -> list[Expr]:
        """Replace each of today's variables by its formula, if it has one. Other dates are left alone."""
        return substitute(expressions, dict(self.formulas))

    @cached_property
    def variables(self) -> list[Expr]:
        """Every variable, auxiliaries included."""
        return self.resolve([variable(name) for name in self.structure.all_variables])

    @cached_property
    def next_endogenous(self) -> list[Expr]:
        """Tomorrow's endogenous states."""
        return self.resolve([state.successor for state in self.structure.states if not state.is_exogenous])

    def guard(self, *others: Expr) -> Expr:
        """Zero, or NaN beyond a pole of the model's equations or of `others`: add it to an output."""
        nodes = walk([*(equation.residual for equation in self.structure.conditions), *others])
        singular = [node.args[1] ** -1 for node in nodes if node.op == "div"]
        singular += [node for node in nodes if node.op == "pow"]
        # What holds in every period holds at each date that today's states and variables determine.
        known = {*self.states, *map(variable, self.structure.all_variables)}
        dated = (node for periods in (-1, 0, 1) for node in shifted(singular, periods))
        today = [node for node in dated if all(leaf in known for leaf in leaves(node) if leaf.is_dated)]
        moving = [leaf for leaf in leaves(*today) if leaf.is_dated]
        return self.resolve([pole_guard(today, moving)])[0]

    def derivatives(self, resolved: Sequence[Expr], leaf: Expr) -> list[Expr]:
        """Total derivatives of resolved expressions in a state, a control or a symbol."""
        return differentiate(resolved, implicit_derivatives(self.roots, leaf))

    def tomorrow(self) -> PeriodSystem:
        """The same system a period later: its leaves, `states` aside, are dated one period on."""

        def later(nodes: Sequence[Expr]) -> tuple[Expr, ...]:
            return tuple(shifted(nodes, 1))

        formulas = tuple((a, b) for a, b in map(later, self.formulas))
        roots = tuple(Root(later(root.unknowns), later(root.residuals)) for root in self.roots)
        return PeriodSystem(self.structure, later(self.controls), formulas, roots)

    def kernel(self, key: Hashable, define: Callable[[], tuple[Sequence[Expr], Sequence[Expr]]]) -> Kernel:
        """The kernel for the inputs and resolved outputs that `define` gives, built once for each key."""

        def build() -> Kernel:
            inputs, outputs = define()
            roots = needed_roots(self.roots, outputs)
            return Kernel(inputs, outputs, roots, linear_guesses(roots, inputs))

        return self.structure.derived((self, key), build)


def static_equations(structure: Structure) -> list[Equation]:
    """The equations that hold no expectation and are not exogenous processes."""
    return [equation for equation in structure.conditions if not equation.is_expectational]


@lru_cache(maxsize=16)
def with_controls(model: Model, controls: tuple[str, ...] | None = None) -> PeriodSystem:
    """Solve the static equations g(states, y) = 0 for all of today's variables y but m controls.

    Parameters
    ----------
    model : Model
    controls : tuple of str, optional
        One for each expectational equation. By default they are chosen so that the other variables have
        formulas, as far as possible.

    Returns
    -------
    PeriodSystem

    Raises
    ------
    OptionError
        If the controls are unknown, not m in number, or do not determine the other variables.
    ComputationError
        If the static equations are not independent in the steady state.
    """
    structure = model.structure
    residuals = [bounded(model, equation) for equation in static_equations(structure)]
    if controls is None:
        try:
            return period_system(model, residuals, (), {})
        except SingularError:
            raise ComputationError(
                "the equations without an expectation are not independent of one another in the steady "
                "state, given the states; global methods need them to be"
            ) from None
    _check_controls(structure, controls)
    try:
        return period_system(model, residuals, tuple(map(variable, controls)), {})
    except SingularError:
        suggestion = ", ".join(leaf.name for leaf in with_controls(model).controls)
        cause = f"the controls {', '.join(controls)} do not determine the other variables; try {suggestion}"
        raise OptionError(cause, key=("controls",)) from None


def closed_by(
    model: Model,
    closing: Sequence[Expr],
    symbols: Mapping[Expr, float],
    kept: Sequence[Equation] | None = None,
) -> PeriodSystem:
    """Solve the static equations, together with a method's closing equations, for all of today's variables.

    Parameters
    ----------
    model : Model
    closing : sequence of Expr
        Residuals in today's variables, states and symbols. They must be zero in the steady state.
    symbols : mapping
        The steady-state value of each symbol, such as one that stands for an expectation.
    kept : sequence of Equation, optional
        The equations to use in place of all the static ones.

    Returns
    -------
    PeriodSystem
        With no controls.

    Raises
    ------
    SingularError
        If the equations do not determine every variable in the steady state.
    """
    equations = static_equations(model.structure) if kept is None else kept
    system = period_system(model, [*(bounded(model, each) for each in equations), *closing], (), symbols)
    if system.controls:
        raise SingularError
    return system


def period_system(
    model: Model, residuals: Sequence[Expr], controls: tuple[Expr, ...], symbols: Mapping[Expr, float]
) -> PeriodSystem:
    """Solve any residuals for today's variables other than `controls`. Any left over become controls."""
    structure = model.structure
    next_states = {state.successor for state in structure.states}
    expected = {leaf for equation in structure.expectational for leaf in equation.dated}
    unknowns = [leaf for leaf in map(variable, structure.endogenous) if leaf not in controls]
    # The last unknowns tend to become the controls. An endogenous state is a poor one, since a small error
    # in it is a large one in consumption. A good one is a variable that the expectations need.
    unknowns.sort(key=lambda leaf: (leaf not in next_states, leaf.at(1) in expected, leaf in expected))
    incidental = {leaf for leaf in unknowns if not {leaf, leaf.at(1)} & expected} - next_states
    found = eliminate(
        [_on_one_scale(model, each) for each in residuals], unknowns, constants_of(model, symbols), incidental
    )
    free = sorted(found.free, key=lambda leaf: structure.endogenous.index(leaf.name))
    return PeriodSystem(structure, (*controls, *free), tuple(found.formulas.items()), found.roots)


def _on_one_scale(model: Model, residual: Expr) -> Expr:
    """min(a, b) = 0 holds in any units of a and b, but Newton's method picks a branch by comparing them."""
    kink = residual.args[0] if residual.op == "neg" else residual
    if kink.op not in ("min", "max"):
        return residual
    known = ({leaf: ZERO for leaf in leaves(arg) if leaf.op == "symbol"} for arg in kink.args)
    units = [unit_for(model, substitute([arg], own)[0]) for arg, own in zip(kink.args, known, strict=True)]
    if units == [1, 1]:
        return residual
    return apply(kink.op, *(arg * (1 / unit) for arg, unit in zip(kink.args, units, strict=True)))


def _check_controls(structure: Structure, controls: tuple[str, ...]) -> None:
    for name in controls:
        if name not in structure.endogenous:
            raise OptionError(unknown("control", name, structure.endogenous), key=("controls",))
    count = len(structure.expectational)
    if len(set(controls)) != count or len(controls) != count:
        raise OptionError(
            f"the model needs {count} different controls, one for each equation with an expectation, "
            f"and got {', '.join(controls) or 'none'}",
            key=("controls",),
        )
