"""A model's equations as its file wrote them, or as a transform left them."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

from hpcdsge.model.language.source import Place
from hpcdsge.symbolic.equation import Equation
from hpcdsge.symbolic.expression import Expr

Substitution = Callable[[Sequence[Expr]], list[Expr]]


class TrendVariable(NamedTuple):
    growth: Expr  # from yesterday to today: a factor, or in logs a difference
    is_in_logs: bool


@dataclass(frozen=True)
class EquationSet:
    """Leads may still be of any length, and the equations need not yet be as many as the variables."""

    variables: tuple[str, ...]
    shocks: tuple[str, ...]
    parameters: tuple[str, ...]
    trends: Mapping[str, TrendVariable]
    dynamic: tuple[Equation, ...]
    static: tuple[Equation, ...]  # those that hold in the steady state
    # `auxiliary = term` for each EXPECTATION, with the name and place of the equation that holds it.
    expectations: tuple[Equation, ...]
    # Further equations that the steady state must solve, each group under what its failure means.
    checks: Mapping[str, Sequence[Equation]]
    place: Place  # of the model block
    declared: Mapping[str, Place]  # of every name in use
    # What turns expressions in the file's terms, such as a method's options, into these equations' terms.
    substitution: Substitution = list

    def substituted(self, substitution: Substitution) -> Self:
        """The set with a substitution made in every equation, and in every option that is read later."""

        def each(equations: Sequence[Equation]) -> tuple[Equation, ...]:
            return tuple(substituted(equation, substitution) for equation in equations)

        return replace(
            self,
            dynamic=each(self.dynamic),
            static=each(self.static),
            expectations=each(self.expectations),
            checks={cause: each(equations) for cause, equations in self.checks.items()},
            substitution=lambda roots: substitution(self.substitution(roots)),
        )


def substituted(equation: Equation, substitution: Substitution) -> Equation:
    left, right = substitution([equation.left, equation.right])
    bound = equation.bound and (equation.bound[0], substitution([equation.bound[1]])[0])
    return replace(equation, left=left, right=right, bound=bound)
