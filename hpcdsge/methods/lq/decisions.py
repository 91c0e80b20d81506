"""Which variables follow linear rules, and which equations give the others."""

from collections.abc import Collection, Sequence

import numpy as np
from scipy import linalg

from hpcdsge.errors import OptionError, listed
from hpcdsge.kernels.elimination import eliminate
from hpcdsge.kernels.steady_values import constants_of
from hpcdsge.methods.linear.deviations import Deviations
from hpcdsge.methods.linear.statics import definitions_first, independent
from hpcdsge.model.model import Model
from hpcdsge.symbolic.equation import Equation
from hpcdsge.symbolic.expression import Expr, variable


def decisions_and_constraints(
    model: Model,
    equations: Sequence[Equation],
    required: Sequence[int],
    planned: Collection[Expr],
    asked: Sequence[Expr] | None,
) -> tuple[list[Expr], list[int]]:
    """Choose the variables that follow linear rules, and the positions of the equations that give the others.

    The `required` equations are always kept. Another is kept if it determines one more variable. Unless
    decisions were `asked` for, that variable must not be one that the planner chooses (`planned`), since such
    an equation is an optimality condition.
    """
    structure, levels = model.structure, Deviations(model, ())
    today = list(map(variable, structure.endogenous))
    columns = [*today, *(state.leaf for state in structure.states)]
    jacobian = levels.jacobian([equation.residual for equation in equations], columns)
    jacobian = levels.normalised(jacobian, columns)[:, : len(today)]

    solvable = [j for j, leaf in enumerate(today) if leaf not in (planned if asked is None else asked)]
    optional = [i for i in definitions_first(equations, today) if i not in required]
    kept = independent(jacobian[:, solvable], optional if asked is None else [*required, *optional])
    if asked is not None and (bound := [equations[i].name for i in required if i not in kept]):
        raise OptionError(
            f"the decisions {', '.join(map(str, asked))} cannot all follow rules of their own, since "
            f"{listed(bound)} must hold; name fewer or other decisions, or list the 'constraints' to keep",
            key=("decisions",),
        )
    kept = sorted({*required, *kept})

    # Endogenous states come first, since a linear rule keeps a state as stable as in the linear model.
    states = [state.successor for state in structure.states if state.successor in planned]
    order = [*(asked or ()), *sorted(states, key=lambda state: _is_a_flow(state, equations))]
    null_space = linalg.null_space(jacobian[kept]) if kept else np.eye(len(today))
    decisions = [today[j] for j in independent(null_space, list(map(today.index, order)))]
    unknowns = sorted((leaf for leaf in today if leaf not in decisions), key=lambda leaf: leaf in planned)
    if len(unknowns) > len(kept):
        decisions += eliminate([equations[i].residual for i in kept], unknowns, constants_of(model, {})).free
    if asked is not None and (missing := [str(d) for d in decisions if d in planned and d not in asked]):
        raise OptionError(
            f"the decisions {', '.join(map(str, asked))} leave other variables undetermined; "
            f"add {listed(missing)}",
            key=("decisions",),
        )
    return decisions, kept


def _is_a_flow(state: Expr, equations: Sequence[Equation]) -> bool:
    """Whether no equation accumulates this state, as none does consumption under habits."""
    return not any({state, state.at(-1)} <= set(equation.dated) for equation in equations)
