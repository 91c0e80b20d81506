"""Variables and shocks that a file's //! lines declare to be Markov chains."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from hpcdsge.errors import listed, unknown
from hpcdsge.model.language.equation_set import EquationSet
from hpcdsge.model.language.source import Place
from hpcdsge.symbolic.equation import Equation
from hpcdsge.symbolic.expression import Expr, leaves, parameter, shock, substitute, variable


def persistence_of(name: str) -> Expr:
    return parameter(f"{name}.persistence")


def with_chains(equations: EquationSet, places: Mapping[str, Place]) -> tuple[EquationSet, dict[str, str]]:
    """Give each chain x the equation x = persistence x(-1) + e, and say which shock each one's e is.

    A calibration sets that parameter and that shock from the chain's numbers (`model/chains.py`), and
    `kernels/transition.py` puts the chain's exact law in the equation's place.
    """
    shocks = {}
    for name, place in places.items():
        if name in equations.shocks:
            equations = _as_variable(equations, name, place)
        elif name not in equations.variables:
            raise place.error(unknown("variable or shock", name, [*equations.variables, *equations.shocks]))
        old, static = (_own(name, each, place) for each in (equations.dynamic, equations.static))
        equations, shocks[name] = _with_shock(equations, name, old, place)
        right = persistence_of(name) * variable(name, -1) + shock(shocks[name])
        new = replace(old, left=variable(name), right=right, tags={**old.tags, "markov chain": name})
        equations = replace(
            equations,
            parameters=(*equations.parameters, persistence_of(name).name),
            dynamic=tuple(new if each is old else each for each in equations.dynamic),
            static=tuple(new if each is static else each for each in equations.static),
        )
    return equations, shocks


def _as_variable(equations: EquationSet, name: str, place: Place) -> EquationSet:
    def renamed(roots: Sequence[Expr]) -> list[Expr]:
        dated = [leaf for leaf in leaves(*roots) if leaf.op == "shock" and leaf.name == name]
        return substitute(roots, {leaf: variable(name, leaf.shift) for leaf in dated})

    equations = equations.substituted(renamed)
    law = Equation(variable(name), variable(name, -1), f"the chain {name}", *place)
    return replace(
        equations,
        variables=(*equations.variables, name),
        shocks=tuple(other for other in equations.shocks if other != name),
        dynamic=(*equations.dynamic, law),
        static=(*equations.static, law),
    )


def _own(name: str, equations: Sequence[Equation], place: Place) -> Equation:
    found = [
        each
        for each in equations
        if {leaf.name for leaf in each.dated if leaf.op == "variable"} == {name}
        and not (each.is_expectational or each.bound)
    ]
    if len(found) != 1:
        raise place.error(
            f"the chain '{name}' takes the place of one equation that holds no other variable and no lead, "
            f"such as {name} = 0.9*{name}(-1) + e, but the model has {len(found) or 'none'}"
        )
    return found[0]


def _with_shock(equations: EquationSet, name: str, law: Equation, place: Place) -> tuple[EquationSet, str]:
    """The shock of the file's equation, or else a new one."""
    held = list(dict.fromkeys(leaf.name for leaf in law.dated if leaf.op == "shock"))
    if not held:
        new = f"{name}_shock"
        while new in equations.declared:
            new += "_"
        declared = {**equations.declared, new: place}
        return replace(equations, shocks=(*equations.shocks, new), declared=declared), new
    others = (each for each in (*equations.dynamic, *equations.expectations) if each is not law)
    if len(held) > 1 or any(leaf.name in held for each in others for leaf in each.dated):
        raise place.error(
            f"the equation of the chain '{name}' (line {law.line}) may hold one shock, which no other "
            f"equation holds, since the chain's draws take its place; it holds {listed(held)}"
        )
    return equations, held[0]
