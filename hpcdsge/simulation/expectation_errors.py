"""Realised residuals of the expectational equations, which are unforecastable for the exact solution."""

from collections.abc import Sequence

import numpy as np

from hpcdsge.model.model import Model
from hpcdsge.numerics import Floats
from hpcdsge.simulation.binding import BINDING
from hpcdsge.simulation.conditions import condition_of
from hpcdsge.simulation.lookup import equations_named
from hpcdsge.simulation.sampling import Sample
from hpcdsge.symbolic.equation import Equation
from hpcdsge.symbolic.expression import Expr, apply

_ROUNDING = 1e-13


def chosen_equations(model: Model, names: Sequence[str] | None) -> list[Equation]:
    return equations_named(names, model.structure.expectational, "equation with an expectation")


def expectation_errors_and(
    sample: Sample, names: Sequence[str] | None, others: Sequence[Expr] = ()
) -> tuple[Floats, Floats]:
    """The realised left − right of some equations, and the values of `others` on the same paths.

    Both are (expressions, replications, periods). A residual is set to zero in the periods where its
    constraint binds, and in all periods if it is only rounding error.
    """
    model, residuals, sizes = sample.solution.model, [], []
    for equation in chosen_equations(model, names):
        condition = condition_of(model, equation)
        residual = condition.residual.total
        for _, slack in condition.bounds:
            residual *= apply("lt", BINDING * slack.unit(model), apply("abs", slack.total))
        residuals.append(residual)
        sizes.append(condition.residual.steady_size(model) or 1e-2)
    series = sample.series([*residuals, *others])
    errors = series[: len(residuals)]
    errors[np.abs(errors).max(axis=-1) < _ROUNDING * np.array(sizes)[:, None]] = 0
    return errors, series[len(residuals) :]


def share_where(holds: np.ndarray, statistic: Floats) -> Floats:
    """1 where a test `holds` and 0 where not, to be averaged over replications; NaN if its statistic is."""
    return np.where(np.isnan(statistic), np.nan, holds)
