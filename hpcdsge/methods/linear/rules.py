"""Decision rules that are linear in deviations, which `eigen` and `lq` add to a period's equations."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from hpcdsge.methods.linear.deviations import NEGLIGIBLE, Deviations
from hpcdsge.numerics import Floats
from hpcdsge.symbolic.expression import Expr, apply, steady, symbol, total


@dataclass(frozen=True, eq=False)
class LinearRules:
    """Linear decision rules: the deviations of `targets` equal `coefficients` @ the deviations of `terms`."""

    deviations: Deviations
    targets: list[Expr]
    terms: list[Expr]
    coefficients: Floats

    def formulas(self, name: str, linked: ArrayLike = True) -> tuple[dict[Expr, Expr], dict[Expr, float]]:
        """An expression for each target's level, and the values of the symbols in those expressions.

        Each coefficient is a symbol, so that all calibrations share one compiled kernel. A zero coefficient
        is left out unless `linked` (targets, terms) says that another calibration could make it nonzero.
        """
        logs, is_held = self.deviations.logs, np.logical_or(self.coefficients, linked)
        distances = [
            apply("log", leaf / steady(leaf.name)) if leaf.name in logs else leaf - steady(leaf.name)
            for leaf in self.terms
        ]
        formulas, values = {}, {}
        for i, target in enumerate(self.targets):
            level = symbol(f"{name} {i}")
            weights = {j: symbol(f"{name} {i} {j}") for j in np.flatnonzero(is_held[i])}
            values[level] = self.deviations.steady_value(target)
            values |= {weight: self.coefficients[i, j] for j, weight in weights.items()}
            change = total(weight * distances[j] for j, weight in weights.items())
            formulas[target] = level * apply("exp", change) if target.name in logs else level + change
        return formulas, values

    def without_rounding_error(self, linked: ArrayLike = True) -> "LinearRules":
        """Set negligible coefficients to zero. The threshold is higher where `linked` is false."""
        scaled = np.abs(self.coefficients) * self.deviations.sizes(self.terms)
        noise = np.where(linked, 1e-13, NEGLIGIBLE) * scaled.max(axis=1, initial=0, keepdims=True)
        return replace(self, coefficients=np.where(scaled > noise, self.coefficients, 0))


def sum_as_text(weights: Floats, terms: Sequence[str]) -> str:
    """A weighted sum, in which an empty term stands for 1."""
    text = ""
    for weight, term in zip(weights, terms, strict=True):
        if weight:
            product = f"{abs(weight):.6g}*{term}".removesuffix("*").removeprefix("1*")
            text += f" {'-' if weight < 0 else '+'} {product}"
    return text.strip().removeprefix("+ ") or "0"
