"""The functional form of the fitted expectations."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from hpcdsge.methods.pea import terms
from hpcdsge.numerics import Floats, Ints
from hpcdsge.symbolic.expression import ONE, Expr, apply, symbol, total


@dataclass(frozen=True, eq=False)
class Form:
    """Each expectation is `unit * exp(p)` or `unit * p`, for a polynomial p in standardised states.

    A state x is standardised as (x - centre) / scale, with log(x) for x if it is `in_logs`. Coefficients have
    the shape (expectations, monomials).
    """

    exponents: Ints  # (monomials, states): the terms, then their divisors
    is_term: NDArray[np.bool_]  # false for a divisor, which only centring brings in
    in_logs: NDArray[np.bool_]
    centre: Floats
    scale: Floats
    is_exponential: NDArray[np.bool_]
    unit: Floats

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.unit), len(self.exponents)

    @property
    def key(self) -> Hashable:
        """All that a kernel's code depends on. The other fields are its constants, in `symbols`."""
        return self.shape, self.exponents.tobytes(), self.in_logs.tobytes(), self.is_exponential.tobytes()

    @property
    def symbols(self) -> dict[Expr, float]:
        groups = {"centre": self.centre, "scale": self.scale, "unit": self.unit}
        return {symbol(f"{kind} {i}"): value for kind, row in groups.items() for i, value in enumerate(row)}

    @property
    def coefficients(self) -> list[Expr]:
        return [symbol(f"coefficient {i} {j}") for i, j in np.ndindex(self.shape)]

    def monomials(self, states: Sequence[Expr]) -> list[Expr]:
        products = [ONE] * len(self.exponents)
        for i, state in enumerate(states):
            level = apply("log", state) if self.in_logs[i] else state
            coordinate = (level - symbol(f"centre {i}")) * (1 / symbol(f"scale {i}"))
            powers = self.exponents[:, i].tolist()
            products = [before * coordinate**power for before, power in zip(products, powers, strict=True)]
        return products

    def relative_values(self, states: Sequence[Expr]) -> list[Expr]:
        """Each expectation divided by its `unit`."""
        monomials, coefficients = self.monomials(states), iter(self.coefficients)
        sums = (total(next(coefficients) * monomial for monomial in monomials) for _ in self.unit)
        return [apply("exp", p) if flag else p for p, flag in zip(sums, self.is_exponential, strict=True)]

    def values(self, states: Sequence[Expr]) -> list[Expr]:
        return [symbol(f"unit {i}") * value for i, value in enumerate(self.relative_values(states))]

    def uncentred(self, coefficients: Floats) -> Floats:
        """The papers' coefficients, (..., expectations, terms): on unstandardised states, with no unit."""
        matrix = terms.expansion(self.exponents, -self.centre / self.scale, 1 / self.scale)[self.is_term]
        plain = np.zeros((*coefficients.shape[:-1], len(matrix)))
        # Not a matrix product, whose rounding would depend on how many replications there are.
        for j, column in enumerate(matrix.T):
            plain += coefficients[..., j, None] * column
        plain[..., 0] += np.where(self.is_exponential, np.log(self.unit), 0)
        return plain * np.where(self.is_exponential, 1, self.unit)[:, None]

    def term_names(self, states: Sequence[str]) -> list[str]:
        coordinates = [
            f"log({name})" if flag else name for name, flag in zip(states, self.in_logs, strict=True)
        ]
        return terms.names(self.exponents[self.is_term], coordinates)
