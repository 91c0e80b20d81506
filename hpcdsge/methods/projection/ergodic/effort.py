"""What the work costs, in nominal seconds. They are counted and never timed, so results repeat exactly."""

from dataclasses import dataclass, replace
from math import comb

import numpy as np

from hpcdsge.model.model import Model

POINTS_PER_TERM, FEWEST_POINTS = 4, 700
_ITERATIONS = 6  # that a fit usually takes
MOST_COEFFICIENTS = 5e6  # of a perturbation, which then takes a few seconds
JACOBIAN_MONOMIALS = 1500  # beyond which a Jacobian differentiates only a polynomial's lower degrees
_FLOP = 2.5e-11


def points_for(terms: int) -> int:
    return max(POINTS_PER_TERM * terms, FEWEST_POINTS)


@dataclass
class Effort:
    variables: int
    controls: int
    monomials: int  # of the Taylor polynomial
    spent: float = 0.0

    @classmethod
    def of(cls, model: Model, monomials: int) -> "Effort":
        return cls(len(model.structure.endogenous), len(model.structure.expectational), monomials)

    def evaluation(self, terms: int) -> float:
        """Of the solution at one point."""
        return 1e-9 * (300 + 35 * self.variables + (self.monomials + terms) * (0.6 + 0.035 * self.controls))

    def regression(self, terms: int) -> float:
        """Of preparing and taking the steps of one fit, apart from its evaluations."""
        factorisations = min(self.controls, 12)
        flops = terms**2 * (
            7 * points_for(terms) + factorisations * terms + 200 * _ITERATIONS * self.controls
        )
        return _FLOP * flops

    def fit(self, terms: int, nodes: int) -> float:
        return _ITERATIONS * points_for(terms) * (nodes + 1) * self.evaluation(terms) + self.regression(terms)

    def jacobian(self, terms: int, nodes: int, equations: int) -> float:
        """Of one exact Jacobian and its factorisations. It is infinite if that would take over 500 MB."""
        rows, columns = equations * points_for(terms), equations * terms
        short = replace(self, monomials=min(self.monomials, JACOBIAN_MONOMIALS))
        each = 2 * self.evaluation(terms) + 2 * equations * short.evaluation(terms)
        evaluations = points_for(terms) * (nodes + 1) * each
        return evaluations + _FLOP * columns**2 * (rows + 2 * columns) if rows * columns < 3e7 else np.inf


def expansion_size(model: Model, order: int) -> int:
    """The coefficients that a perturbation of this order works on."""
    arguments = len(model.states) + 1 + int(np.count_nonzero(model.shocks.std))
    return comb(arguments + order, order) * len(model.structure.all_variables)


def taylor_order(model: Model) -> int:
    """The highest order up to 7 that adds little to the cost; else 3 if that is within reach, else 2."""
    for order in range(7, 3, -1):
        if comb(len(model.states) + 1 + order, order) <= 1400 and expansion_size(model, order) <= 5e5:
            return order
    return 3 if expansion_size(model, 3) <= MOST_COEFFICIENTS else 2
