"""From a model, a reward and a discount to a planner's problem that value iteration can solve."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache

from hpcdsge.errors import InputError, OptionError
from hpcdsge.kernels.elimination import SingularError
from hpcdsge.kernels.period import PeriodSystem, solved, static_equations, with_controls
from hpcdsge.kernels.steady_values import SMALLEST_POSITIVE
from hpcdsge.methods.planner.objective import is_exogenous, mismatch, objective_of
from hpcdsge.methods.planner.quadratic import MismatchError, QuadraticProblem
from hpcdsge.methods.vfi.problem import Planner
from hpcdsge.model.constraints import bounded, constraints_of
from hpcdsge.model.model import Model
from hpcdsge.symbolic.equation import Equation
from hpcdsge.symbolic.evaluation import evaluate
from hpcdsge.symbolic.expression import ZERO, Expr, apply, moves, symbol, walk


@lru_cache(maxsize=16)
def planner_of(model: Model, reward: str, discount: str | float) -> Planner:
    (gain, factor), system = objective_of(model, reward, discount), with_controls(model)
    offset = 0.0
    # Beside the constant of (c^(1-g) - 1)/(1-g), what the decisions change can be lost to rounding.
    varying, constant = _varying_and_constant(gain)
    whole, part, rest, rate = evaluate([gain, varying, constant, factor], model.steady_value)
    if not moves(factor) and abs(part) < abs(whole):
        gain, offset = varying, float(rest / (1 - rate))
    return _with_limits(Planner(model, system, gain, system.resolve([factor])[0], offset))


def check_planner(planner: Planner, reward: str, discount: str | float) -> None:
    """Raise InputError unless value iteration can solve the problem, and its solution is the model's."""
    model = planner.model
    if not is_exogenous(model, planner.discount):
        raise OptionError(
            "vfi takes a discount of parameters and exogenous variables only; where choices move it, use a "
            "method that works from the equations, such as fem",
            key=("discount",),
        )
    if not planner.stocks or planner.sources(planner.reward).isdisjoint(planner.decisions):
        raise mismatch(reward, discount, "it leaves no choice between today and later")
    # Where a limit binds in the steady state, the model's conditions there say nothing of the reward.
    if (planner.steady_value(planner.limits) > SMALLEST_POSITIVE).all():
        try:
            statics = static_equations(model.structure)
            QuadraticProblem(model, planner.reward, planner.discount, statics).policy()
        except MismatchError as fault:
            raise mismatch(reward, discount, str(fault)) from None
    if len(planner.stocks) > 2:
        names = ", ".join(model.states[row] for row in planner.stocks)
        raise InputError(f"vfi takes one or two endogenous states, and this model has {names}")
    if planner.limits and len(planner.decisions) > 1:
        names = ", ".join(leaf.name for leaf in planner.decisions)
        raise InputError(
            f"vfi takes constraints only with one free decision, and this model has {names}; use fem"
        )


def _varying_and_constant(reward: Expr) -> tuple[Expr, Expr]:
    """Two terms that add up to the reward."""
    parts: dict[Expr, tuple[Expr, ...]] = {}
    constants = set[Expr]()
    for node in walk([reward]):
        if not node.is_dated and constants.issuperset(node.args):
            constants.add(node)
            parts[node] = ZERO, node
        elif node.op in ("add", "sub", "neg"):
            terms = zip(*(parts[arg] for arg in node.args), strict=True)
            parts[node] = tuple(apply(node.op, *own) for own in terms)
        elif node.op in ("mul", "div") and node.args[1] in constants:
            parts[node] = tuple(apply(node.op, part, node.args[1]) for part in parts[node.args[0]])
        elif node.op == "mul" and node.args[0] in constants:
            parts[node] = tuple(node.args[0] * part for part in parts[node.args[1]])
        else:
            parts[node] = node, ZERO
    return parts[reward][0], parts[reward][1]


def _with_limits(planner: Planner) -> Planner:
    """Turn complementarity conditions into limits on the choice, with their multipliers among the prices.

    A kink whose two sides both bear on the plan, as in a tax schedule, stays an equation.
    """
    model, replaced = planner.model, dict[Equation, Expr]()
    constraints = constraints_of(model)
    for index, constraint in enumerate(constraints):
        if constraint.complement is None or constraint.equation.is_expectational:
            continue
        sides, multiplier = (constraint.slack, constraint.complement), symbol(f"multiplier {index}")
        for limit, other in (sides, sides[::-1]):
            trial = replaced | {constraint.equation: other - multiplier}
            multipliers = (
                *planner.multipliers,
                (multiplier, float(evaluate([other], model.steady_value)[0])),
            )
            with suppress(SingularError):
                system = _system_with(model, trial, dict(multipliers))
                relaxed = replace(
                    planner, system=system, limits=(*planner.limits, limit), multipliers=multipliers
                )
                if multiplier not in relaxed.relevant and _is_chosen(relaxed, limit):
                    planner, replaced = relaxed, trial
                    break
    slacks = (each.slack for each in constraints if each.equation.is_expectational)
    return replace(
        planner, limits=(*planner.limits, *(slack for slack in slacks if _is_chosen(planner, slack)))
    )


def _system_with(
    model: Model, replaced: Mapping[Equation, Expr], symbols: Mapping[Expr, float]
) -> PeriodSystem:
    residuals = [replaced.get(each) or bounded(model, each) for each in static_equations(model.structure)]
    return solved(model, residuals, (), symbols)


def _is_chosen(planner: Planner, limit: Expr) -> bool:
    sources = planner.sources(limit)
    return bool(sources.intersection(planner.decisions)) and not sources.intersection(planner.prices)
