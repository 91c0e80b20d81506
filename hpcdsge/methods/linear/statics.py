"""The equations without an expectation, and the choice of those that determine a variable."""

from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from hpcdsge.kernels.period import static_equations
from hpcdsge.methods.linear.deviations import NEGLIGIBLE, Deviations
from hpcdsge.methods.linear.kinks import binding_gap, without_kinks
from hpcdsge.numerics import Floats
from hpcdsge.symbolic.calculus import gradient
from hpcdsge.symbolic.equation import Equation
from hpcdsge.symbolic.expression import ZERO, Expr, leaves


def smooth_statics(deviations: Deviations) -> list[Equation]:
    """The equations without an expectation, on the branches that hold in the steady state."""
    equations = []
    for equation in static_equations(deviations.model.structure):
        gap = binding_gap(deviations.model, equation)
        left, right = without_kinks(
            [equation.left, equation.right] if gap is None else [gap, ZERO], deviations
        )
        equations.append(replace(equation, left=left, right=right, tags={}, bound=None))
    return equations


def definitions_first(equations: Sequence[Equation], unknowns: Collection[Expr]) -> list[int]:
    """The equations' positions, in order of preference for eliminating `unknowns`.

    Linear identities come first, then equations with one of `unknowns` alone on a side, then the rest.
    """

    def rank(equation: Equation) -> tuple[bool, ...]:
        is_linear = not any(leaf.is_dated for leaf in leaves(*gradient(equation.residual).values()))
        sides = ([leaf for leaf in leaves(side) if leaf.is_dated] for side in (equation.left, equation.right))
        return not is_linear, *(len(side) != 1 or side[0] not in unknowns for side in sides)

    return sorted(range(len(equations)), key=lambda position: rank(equations[position]))


def independent(rows: Floats, order: Sequence[int]) -> list[int]:
    """Go through `rows` in `order`, and keep those that are linearly independent of the ones already kept.

    This is Gram–Schmidt with an absolute threshold, so the entries must be of about unit size.
    """
    chosen, basis = [], np.zeros((0, rows.shape[1]))
    for position in order:
        remainder = rows[position]
        for _ in range(2):  # a second pass removes the rounding error of the first
            remainder = remainder - basis @ remainder @ basis
        if (size := np.linalg.norm(remainder)) > NEGLIGIBLE:
            chosen.append(position)
            basis = np.vstack([basis, remainder / size])
    return chosen
