"""The same calibration with other equations: only its core, or with multipliers for its constraints."""

from dataclasses import replace

from hpcdsge.model.model import Model
from hpcdsge.model.restructured import Restructured
from hpcdsge.model.structure import Structure
from hpcdsge.model.timing import timing_of
from hpcdsge.simulation.conditions import condition_of
from hpcdsge.symbolic.equation import Equation
from hpcdsge.symbolic.evaluation import evaluate
from hpcdsge.symbolic.expression import ZERO, apply, variable


def core_of(model: Model) -> Model:
    """The model without the variables that feed back into nothing, if that leaves less to approximate."""
    structure, timing = model.structure, timing_of(model.structure)

    def reduce() -> Structure:
        equations = {structure.conditions[i] for stage in timing.recursive for i in stage.equations}
        names = {structure.endogenous[j] for stage in timing.recursive for j in stage.variables}
        core = replace(
            structure,
            variables=tuple(name for name in structure.variables if name not in names),
            auxiliaries=tuple(name for name in structure.auxiliaries if name not in names),
            equations=tuple(each for each in structure.equations if each not in equations),
            _derived={},
        )
        is_smaller = len(core.states) < len(structure.states) or core.expectational != structure.expectational
        is_same = core.processes.keys() == structure.processes.keys() and not any(
            each.is_kinked for each in equations
        )
        return core if is_smaller and is_same and core.expectational else structure

    core = structure.derived(core_of, reduce)
    return model if core is structure else Restructured.make(core_of, model, core, {})


def with_multipliers(model: Model) -> Model:
    """Write each condition min(E[f], slack) = 0 as E[f] = μ and min(μ, slack) = 0, with a new auxiliary μ.

    The new auxiliaries come last, and the states stay as they are.
    """
    structure = model.structure
    bounded = {each: found for each in structure.expectational if (found := condition_of(model, each)).bounds}
    if not bounded:
        return model
    names = {equation: f"multiplier of {equation.name}" for equation in bounded}

    def separate() -> Structure:
        smooth, static = {}, []
        for equation, condition in bounded.items():
            kink = multiplier = variable(names[equation])
            for op, slack in condition.bounds:
                kink = apply(op, slack.total, kink)
            place = equation.name, equation.file, equation.line
            smooth[equation] = Equation(condition.residual.total, multiplier, *place)
            static.append(Equation(kink, ZERO, *place))
        equations = (*(smooth.get(each, each) for each in structure.equations), *static)
        auxiliaries = (*structure.auxiliaries, *names.values())
        return replace(structure, auxiliaries=auxiliaries, equations=equations, _derived={})

    levels = evaluate([condition.residual.total for condition in bounded.values()], model.steady_value)
    added = dict(zip(names.values(), map(float, levels), strict=True))
    return Restructured.make(with_multipliers, model, structure.derived(with_multipliers, separate), added)
