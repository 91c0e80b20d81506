"""From a set of equations to the form that the methods solve: as many as the variables, with leads of one."""

from dataclasses import replace

from hpcdsge.errors import counted
from hpcdsge.model.language.auxiliaries import Auxiliaries
from hpcdsge.model.language.equation_set import EquationSet
from hpcdsge.model.structure import Structure
from hpcdsge.symbolic.equation import Equation
from hpcdsge.symbolic.expression import ZERO, leaves, looks_ahead, substitute, variable


class StandardForm:
    """The dynamic equations as a `Structure`, and those that the steady state must solve."""

    def __init__(self, equations: EquationSet) -> None:
        _require_square(equations)
        self._auxiliaries = Auxiliaries(equations.declared, equations.expectations)
        self.auxiliary_terms = self._auxiliaries.terms
        dynamic = self._with_short_leads(equations)
        self.structure = Structure(
            equations.variables, tuple(self.auxiliary_terms), equations.shocks, equations.parameters, dynamic
        )
        self.static_equations = tuple(map(self._without_auxiliaries, map(_known_bound, equations.static)))
        self.checks = equations.checks

    def _with_short_leads(self, equations: EquationSet) -> tuple[Equation, ...]:
        """The equations, then the auxiliaries' definitions, whose own leads may need further auxiliaries."""
        auxiliaries = self._auxiliaries
        shortened = [auxiliaries.shorten_leads(_known_bound(each), each) for each in equations.dynamic]
        while (done := len(shortened) - len(equations.dynamic)) < len(auxiliaries.terms):
            for name, term in list(auxiliaries.terms.items())[done:]:
                origin = auxiliaries.origins[name]
                label = f"{name}, an expectation in {origin.name}"
                # It is the expectation of a max, and must not read as a bound on an expectation.
                sides = (variable(name) - term, ZERO) if term.op in ("max", "min") else (variable(name), term)
                definition = Equation(*sides, label, origin.file, origin.line)
                shortened.append(auxiliaries.shorten_leads(definition, origin))
        return tuple(shortened)

    def _without_auxiliaries(self, equation: Equation) -> Equation:
        terms = self.auxiliary_terms
        while terms and (
            held := {leaf: terms[leaf.name] for leaf in leaves(equation.residual) if leaf.name in terms}
        ):
            left, right = substitute([equation.left, equation.right], held)
            equation = replace(equation, left=left, right=right)
        return equation


def _known_bound(equation: Equation) -> Equation:
    """A bound with a lead is reported by the methods that need it."""
    return replace(equation, bound=None) if equation.bound and looks_ahead(equation.bound[1]) else equation


def _require_square(equations: EquationSet) -> None:
    variables, count = equations.variables, len(equations.dynamic)
    terms = [*(each.residual for each in equations.dynamic), *(each.right for each in equations.expectations)]
    used = {leaf.name for leaf in leaves(*terms) if leaf.op == "variable"}
    unused = [name for name in variables if name not in used]
    if count != len(variables) or not count:
        cause = f"the model has {counted(count, 'equation')} for {counted(len(variables), 'variable')}"
        raise equations.place.error(f"{cause}; no equation holds {', '.join(unused)}" if unused else cause)
    if unused:
        raise equations.declared[unused[0]].error(f"no equation holds {', '.join(unused)}")
    if len(equations.static) != count:
        raise equations.place.error("the model must have as many [static] equations as [dynamic] ones")
