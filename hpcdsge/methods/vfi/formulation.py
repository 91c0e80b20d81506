"""From a model, a reward and a discount to a planner's problem that value iteration can solve."""

from contextlib import suppress
from dataclasses import replace
from functools import lru_cache

from hpcdsge.errors import InputError, OptionError
from hpcdsge.kernels.elimination import SingularError
from hpcdsge.kernels.period import period_system, static_equations, with_controls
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
    """The planner's problem for a model, given the texts of its reward and its discount."""
    (utility, factor), system = objective_of(model, reward, discount), with_controls(model)
    offset = 0.0
    # Take out a large constant, as in (c^(1-g) - 1)/(1-g): beside it, the rest can be lost to rounding.
    varying, constant = _varying_and_constant(utility)
    whole, part, level, beta = evaluate([utility, varying, constant, factor], model.steady_value)
    if not moves(factor) and abs(part) < abs(whole):
        utility, offset = varying, float(level / (1 - beta))
    return _with_inequalities(Planner(model, system, utility, system.resolve([factor])[0], offset))


def check_planner(planner: Planner, reward: str, discount: str | float) -> None:
    """Raise InputError unless value iteration can solve the problem, and its solution is the model's."""
    model = planner.model
    if not is_exogenous(model, planner.discount):
        raise OptionError(
            "vfi takes a discount of parameters and exogenous variables only; where choices move it, use a "
            "method that works from the equations, such as fem",
            key=("discount",),
        )
    if not planner.endogenous or planner.sources(planner.reward).isdisjoint(planner.decisions):
        raise mismatch(reward, discount, "it leaves no choice between today and later")
    # Where a constraint binds in the steady state, the model's conditions there say nothing of the reward.
    if (planner.steady_value(planner.inequalities) > SMALLEST_POSITIVE * planner.inequality_units).all():
        try:
            statics = static_equations(model.structure)
            QuadraticProblem(model, planner.reward, planner.discount, statics).policy()
        except MismatchError as fault:
            raise mismatch(reward, discount, str(fault)) from None
    if len(planner.endogenous) > 2:
        names = ", ".join(model.states[row] for row in planner.endogenous)
        raise InputError(f"vfi takes one or two endogenous states, and this model has {names}")
    if planner.inequalities and len(planner.decisions) > 1:
        names = ", ".join(leaf.name for leaf in planner.decisions)
        raise InputError(
            f"vfi takes constraints only with one free decision, and this model has {names}; use fem"
        )


def _varying_and_constant(reward: Expr) -> tuple[Expr, Expr]:
    """Split the reward into a term that depends on the variables, and a constant."""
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


def _with_inequalities(planner: Planner) -> Planner:
    """Turn complementarity conditions into inequality constraints, and count their multipliers as prices.

    A kink whose two sides both affect the plan, as in a tax schedule, stays an equation.
    """
    model, replaced = planner.model, dict[Equation, Expr]()
    constraints, statics = constraints_of(model), static_equations(model.structure)
    for index, constraint in enumerate(constraints):
        if constraint.complement is None or constraint.equation.is_expectational:
            continue
        sides, multiplier = (constraint.slack, constraint.complement), symbol(f"multiplier {index}")
        for inequality, other in (sides, sides[::-1]):
            trial = replaced | {constraint.equation: other - multiplier}
            multipliers = planner.multipliers | {multiplier: float(evaluate([other], model.steady_value)[0])}
            inequalities = (*planner.inequalities, inequality)
            with suppress(SingularError):
                residuals = [trial.get(each) or bounded(model, each) for each in statics]
                system = period_system(model, residuals, (), multipliers)
                relaxed = replace(planner, system=system, inequalities=inequalities, multipliers=multipliers)
                if multiplier not in relaxed.relevant and _is_chosen(relaxed, inequality):
                    planner, replaced = relaxed, trial
                    break
    slacks = (each.slack for each in constraints if each.equation.is_expectational)
    chosen = (slack for slack in slacks if _is_chosen(planner, slack))
    return replace(planner, inequalities=(*planner.inequalities, *chosen))


def _is_chosen(planner: Planner, inequality: Expr) -> bool:
    """Whether an inequality depends on the planner's decisions, and on no price."""
    sources = planner.sources(inequality)
    return bool(sources.intersection(planner.decisions)) and not sources.intersection(planner.prices)
