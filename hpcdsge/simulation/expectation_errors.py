"""Realised residuals of the expectational equations, which a right solution makes unforecastable."""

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
    """The (equations, replications, periods) of left − right, and `others` on the same paths.

    A residual is zero where a constraint binds, and throughout where it is only rounding.
    """
    model, residuals, sizes = sample.solution.model, [], []
    for equation in chosen_equations(model, names):
        condition = condition_of(model, equation)
        residual = condition.residual.total
        for _, slack in condition.bounds:
            residual *= apply("lt", BINDING * (slack.steady_size(model) or 1), apply("abs", slack.total))
        residuals.append(residual)
        sizes.append(condition.residual.steady_size(model) or 1e-2)
    series = sample.series([*residuals, *others])
    surprises = series[: len(residuals)]
    surprises[np.abs(surprises).max(axis=-1) < _ROUNDING * np.array(sizes)[:, None]] = 0
    return surprises, series[len(residuals) :]


def share_where(holds: np.ndarray, statistic: Floats) -> Floats:
    """1 or 0 for each replication, to be averaged; NaN where there is no statistic to judge."""
    return np.where(np.isnan(statistic), np.nan, holds)
