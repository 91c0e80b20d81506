"""The linear-quadratic approximation (Kydland and Prescott, 1982): linear rules for a few decisions."""

from collections.abc import Sequence

import numpy as np

from hpcdsge import options as base
from hpcdsge.errors import OptionError, unknown
from hpcdsge.methods.linear.deviations import Deviations
from hpcdsge.methods.linear.kinks import warn_of_kinks
from hpcdsge.methods.linear.logs import logs_for
from hpcdsge.methods.linear.rules import LinearRules
from hpcdsge.methods.linear.statics import smooth_statics
from hpcdsge.methods.lq.decisions import decisions_and_constraints
from hpcdsge.methods.lq.solution import LQSolution
from hpcdsge.methods.planner.objective import is_exogenous, mismatch, objective_of
from hpcdsge.methods.planner.quadratic import MismatchError, QuadraticProblem
from hpcdsge.model.linearisation import first_order
from hpcdsge.model.model import Model
from hpcdsge.model.timing import timing_of
from hpcdsge.numerics import Dataset
from hpcdsge.parallel.interface import Backend
from hpcdsge.symbolic.equation import Equation
from hpcdsge.symbolic.expression import variable


class Options(base.Options):
    """The options of `lq`, which docs/methods/lq.md describes."""

    reward: str | None = None
    discount: str | float | None = None
    decisions: list[str] | None = None
    constraints: list[str] | None = None
    logs: bool | list[str] = False


def check(model: Model, options: Options, backend: Backend) -> None:
    """Raise OptionError for an unknown decision or constraint, or for an invalid reward or discount."""
    structure = model.structure
    for name in options.decisions or ():
        if name in structure.processes:
            raise OptionError(f"'{name}' is an exogenous process, and not a decision", key=("decisions",))
        if name not in structure.endogenous:
            raise OptionError(unknown("decision", name, structure.endogenous), key=("decisions",))
    _candidates(smooth_statics(_deviations(model, options)), options)
    if objective := _objective(model, options):
        objective_of(model, *objective)


def splits(model: Model, options: Options) -> bool:
    return False


def solve(model: Model, options: Options, backend: Backend) -> LQSolution:
    """Solve a model by the linear-quadratic approximation.

    A few decisions d follow rules that are linear in the states s, in levels or in logarithms,

        d = d̄ + F (s - s̄),

    and the model's nonlinear constraints give every other variable. For a planner, F comes from the Riccati
    equation of `QuadraticProblem.policy`. Without a reward, it is taken from the first-order equilibrium.

    Parameters
    ----------
    model : Model
    options : Options
        The reward and the discount, the decisions, the constraints, and the variables taken in logarithms.
    backend : Backend
        Not used: the solve runs in this process.

    Returns
    -------
    LQSolution

    Raises
    ------
    OptionError
        If the planner's optimum is not the model's solution, or if the decisions that were named are too
        many or too few for the constraints.

    References
    ----------
    Kydland and Prescott (1982), for the method. Pérez-García (1998), "A comparison and evaluation of some
    alternative solution methods to dynamic stochastic models", ICAE working paper 9809, for the rules that
    the tests reproduce.
    """
    deviations, timing = _deviations(model, options), timing_of(model.structure)
    statics = smooth_statics(deviations)
    positions = _candidates(statics, options)
    equations = [statics[position] for position in positions]
    required, planned = list(range(len(equations))), timing.current
    if objective := _objective(model, options):
        try:
            problem = QuadraticProblem(model, *objective_of(model, *objective), equations)
            policy = problem.policy()
        except MismatchError as fault:
            raise _mismatch(model, objective, str(fault), options) from None
        planned = [timing.current[j] for j in np.flatnonzero(problem.planned)]
        if options.constraints is None:
            required = np.flatnonzero(problem.binds).tolist()
    else:
        policy = first_order(model).policy[timing.endogenous_rows]

    asked = None if options.decisions is None else list(map(variable, dict.fromkeys(options.decisions)))
    decisions, kept = decisions_and_constraints(model, equations, required, planned, asked)
    rows = policy[[timing.current.index(decision) for decision in decisions]]
    coefficients = rows * deviations.units(timing.states) / deviations.units(decisions)[:, None]
    rules = LinearRules(deviations, decisions, timing.states, coefficients).without_rounding_error()
    solution = LQSolution(rules, [positions[i] for i in kept])
    solution.diagnostics["rules"] = "Riccati equation" if objective else "first-order equilibrium"
    warn_of_kinks(model.structure, "lq")
    return solution


def restore(model: Model, options: Options, dataset: Dataset) -> LQSolution:
    decisions = [variable(str(name)) for name in dataset["decision_variable"].values]
    states, coefficients = timing_of(model.structure).states, dataset["rules"].values[:, 1:]
    rules = LinearRules(_deviations(model, options), decisions, states, coefficients)
    return LQSolution(rules, dataset["constraint_position"].values.tolist())


def _deviations(model: Model, options: Options) -> Deviations:
    return Deviations(model, logs_for(model, options.logs))


def _candidates(statics: Sequence[Equation], options: Options) -> list[int]:
    """The positions of the static equations that may be kept as constraints."""
    names = [equation.name for equation in statics]
    for name in options.constraints or ():
        if name not in names:
            raise OptionError(unknown("equation without an expectation", name, names), key=("constraints",))
    return [i for i, name in enumerate(names) if options.constraints is None or name in options.constraints]


def _objective(model: Model, options: Options) -> tuple[str, str | float] | None:
    """The reward and the discount, which the file may have stated for value iteration."""
    shared = model.defaults.get("methods", {}).get("vfi", {})
    reward = shared.get("reward") if options.reward is None else options.reward
    discount = shared.get("discount") if options.discount is None else options.discount
    if reward and discount is None:
        raise OptionError("lq needs the option 'discount' with a 'reward'", key=("discount",))
    if reward is None and options.discount is not None:
        raise OptionError("lq needs the option 'reward' with a 'discount'", key=("reward",))
    return (str(reward), discount) if reward else None


def _mismatch(model: Model, objective: tuple[str, str | float], fault: str, options: Options) -> OptionError:
    if not is_exogenous(model, objective_of(model, *objective)[1]):
        fault += ", as happens too where the planner's choices move the discount"
    if options.constraints is not None:
        fault += ", as happens too where a constraint is missing from 'constraints'"
    advice = 'So does lq with reward = "", which takes its rules from the first-order equilibrium'
    return OptionError(f"{mismatch(*objective, fault).cause}. {advice}", key=("reward",))
