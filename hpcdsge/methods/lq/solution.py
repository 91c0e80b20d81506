"""Linear rules for the decisions, and the nonlinear constraints for everything else."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from hpcdsge.errors import ComputationError
from hpcdsge.kernels.elimination import SingularError
from hpcdsge.kernels.period import closed_by
from hpcdsge.methods.linear.rules import LinearRules, sum_as_text
from hpcdsge.methods.linear.statics import smooth_statics
from hpcdsge.methods.period_solution import PeriodSolution
from hpcdsge.numerics import Floats
from hpcdsge.symbolic.expression import Expr

if TYPE_CHECKING:
    import xarray as xr


class LQSolution(PeriodSolution):
    """Linear rules for the decisions, and the nonlinear constraints for every other variable.

    Attributes
    ----------
    constraints : list of str
        The names of the model's equations that are kept, and hold exactly.
    """

    def __init__(self, rules: LinearRules, kept: Sequence[int]) -> None:
        """`kept` are positions among the equations without an expectation."""
        model, statics = rules.deviations.model, smooth_statics(rules.deviations)
        self._rules, self._kept = rules, kept
        self.constraints = [statics[position].name for position in kept]
        formulas, symbols = rules.formulas("decision")
        closing = [decision - formula for decision, formula in formulas.items()]
        try:
            system = closed_by(model, closing, symbols, [statics[position] for position in kept])
        except SingularError:
            raise ComputationError(
                "the decisions and the constraints do not determine the other variables from the states"
            ) from None
        super().__init__(model, system, (), symbols)

    def rule(self, states: Floats) -> Floats:
        """Nothing is supplied: the rules are part of the kernel."""
        return states[:0]

    @property
    def rules(self) -> xr.DataArray:
        """The coefficients of the linear decision rules.

        Returns
        -------
        xarray.DataArray, dimensions (decision, term)
            The terms are `constant`, then each state or its logarithm.

        Examples
        --------
        >>> import hpcdsge as hd
        >>> solution = hd.solve(hd.load_model("hansen"), "lq", decisions=["x", "N"])
        >>> round(solution.rules.sel(decision="x", term="log(z)").item(), 4)
        1.7499
        """
        import xarray as xr

        rules, deviations = self._rules, self._rules.deviations

        def steady_value(leaf: Expr) -> float:
            level = deviations.steady_value(leaf)
            return np.log(level) if leaf.name in deviations.logs else level

        targets, terms = (np.array(list(map(steady_value, group))) for group in (rules.targets, rules.terms))
        labels = {
            "decision": np.array(list(map(deviations.label, rules.targets)), str),
            "term": np.array(["constant", *map(deviations.label, rules.terms)], str),
        }
        table = np.column_stack([targets - rules.coefficients @ terms, rules.coefficients])
        return xr.DataArray(table, labels, list(labels))

    @property
    def equations(self) -> list[str]:
        """The linear decision rules, as one line of text each.

        Examples
        --------
        >>> import hpcdsge as hd
        >>> hd.solve(hd.load_model("hansen"), "lq", decisions=["x", "N"]).equations[0]
        'x = 0.736781 - 0.0331833*k(-1) + 1.74991*log(z)'
        """
        table = self.rules
        terms = ["", *table["term"].values[1:]]
        return [f"{row['decision'].item()} = {sum_as_text(row.values, terms)}" for row in table]

    def to_dataset(self) -> xr.Dataset:
        return (
            self.rules.to_dataset(name="rules")
            .assign(
                equations=("decision", np.array(self.equations, str)),
                decision_variable=("decision", np.array([leaf.name for leaf in self._rules.targets], str)),
                constraint_position=("constraint", np.array(self._kept, np.int64)),
            )
            .assign_coords(constraint=np.array(self.constraints, str))
        )
