"""The controls' decision rule: a Taylor polynomial, and a correction that is fitted."""

from collections.abc import Mapping
from typing import Any, NamedTuple, Self

import numpy as np

from hpcdsge.methods.projection.ergodic.basis import Basis
from hpcdsge.numerics import Floats
from hpcdsge.numerics.products import Products


class Rule(NamedTuple):
    """The controls' deviations from the steady state, at the states' deviations x and the kinks' wedges κ:

    u = taylor(x, risk) + Σₜ coefficients[:, t] φₜ(x) + Σ_c κ_c Σₜ slopes[c, :, t] φₜ(x).
    """

    monomials: Products  # of the states and, last, of the shocks' size
    taylor: Floats  # (controls, monomials)
    basis: Basis  # φ
    coefficients: Floats  # (controls, terms)
    slopes: Floats  # (kinks, controls, slope terms)
    risk: float = 1.0  # the size of the shocks that the rule expects, as a share of the model's

    @property
    def size(self) -> int:
        return self.basis.terms.size

    def truncated(self, most: int) -> "Rule":
        """The rule with at most so many monomials, if that keeps whole degrees, the second among them."""
        degrees = np.zeros(self.monomials.size, int)
        for monomial, parent in enumerate(self.monomials.parent[1:].tolist(), 1):
            degrees[monomial] = degrees[parent] + 1
        count = int(np.sum(degrees <= max(degrees[most] - 1, 2))) if len(degrees) > most else len(degrees)
        return self._replace(monomials=self.monomials.first(count), taylor=self.taylor[:, :count].copy())

    def polynomial(self, deviations: Floats) -> Floats:
        arguments = np.concatenate([deviations, np.full((1, deviations.shape[1]), self.risk)])
        return self.monomials.series(self.taylor, arguments)

    def __call__(self, deviations: Floats) -> tuple[Floats, Floats]:
        """The (controls, points) where no constraint binds, and (kinks × controls, points) of slopes."""
        factors, count = self.basis.factors(deviations), self.basis.slope_terms
        controls = self.polynomial(deviations) + self.basis.terms.series(self.coefficients, factors)
        return controls, self.basis.terms.first(count).series(self.slopes.reshape(-1, count), factors)

    def arrays(self) -> dict[str, tuple[Any, Any]]:
        """Each array with its dimensions, as a store keeps them."""
        return {
            "monomial_factors": (("link", "monomial"), np.array(self.monomials)),
            "taylor": (("control", "monomial"), self.taylor),
            "axes": (("axis", "argument"), self.basis.axes),
            "axis_range": (("end", "axis"), self.basis.ranges),
            "axis_degree": ("axis", self.basis.degrees),
            "ramps": (("ramp", "argument"), self.basis.ramps),
            "term_factors": (("link", "term"), np.array(self.basis.terms)),
            "coefficient": (("control", "term"), self.coefficients),
            "slope": (("kink", "control", "slope_term"), self.slopes),
        }

    @classmethod
    def from_arrays(cls, arrays: Mapping[Any, Any]) -> Self:
        def array(name: str, kind: type = float) -> Any:
            return np.array(arrays[name], kind, order="C")

        monomials, terms = (Products(*array(name, np.int64)) for name in ("monomial_factors", "term_factors"))
        slopes, degrees = array("slope"), array("axis_degree", np.int64)
        basis = Basis(array("axes"), array("axis_range"), degrees, array("ramps"), terms, slopes.shape[2])
        return cls(monomials, array("taylor"), basis, array("coefficient"), slopes)
