"""The nonlinear equations, solved each period together with the stability conditions."""

from collections.abc import Sequence

import numpy as np

from hpcdsge.kernels.elimination import SingularError
from hpcdsge.kernels.period import closed_by
from hpcdsge.methods.eigen.canonical import CanonicalForm
from hpcdsge.methods.eigen.conditions import Decomposition, in_variables, undetermined_period
from hpcdsge.methods.integrals import Integrals
from hpcdsge.methods.linear.rules import LinearRules, sum_as_text
from hpcdsge.methods.period_solution import PeriodSolution
from hpcdsge.numerics import Dataset, Floats
from hpcdsge.simulation.transition import Values
from hpcdsge.symbolic.evaluation import evaluate
from hpcdsge.symbolic.expression import substitute
from hpcdsge.symbolic.printing import as_text


class EigenSolution(PeriodSolution):
    """A solution by the eigenvector method: the stability conditions close the nonlinear equations.

    Parameters
    ----------
    form : CanonicalForm
    decomposition : Decomposition
        The stability conditions of `form`, solved for the expectations.
    variables : sequence of str, or None
        If given, the conditions are rewritten in these variables and the states.
    integrals : Integrals or None
        If given, expectations of exogenous variables alone come from quadrature, and not from a condition.
    """

    def __init__(
        self,
        form: CanonicalForm,
        decomposition: Decomposition,
        variables: Sequence[str] | None,
        integrals: Integrals | None,
    ) -> None:
        model = form.deviations.model
        self.expectations, self._form, self._decomposition = form.expectations, form, decomposition
        self._conditions = LinearRules(form.deviations, form.forecasts, form.carried, decomposition.forecasts)
        self._formulas, self._symbols = self._conditions.formulas("forecast", form.sparsity)
        self._integrals = integrals
        self._supplied = [item.symbol for item in integrals.items] if integrals else []
        for item in integrals.items if integrals else ():
            position = [own.integrand for own in form.expectations.items].index(item.integrand)
            self._formulas[form.forecasts[position]] = item.symbol
            self._symbols[item.symbol] = item.steady_value

        nonlinear = form.expectational if variables is None else form.exogenous
        rules = substitute([equation.residual for equation in nonlinear], self._formulas)
        if variables is not None:
            self._conditions = in_variables(form, self._conditions, variables)
            formulas, symbols = self._conditions.formulas("condition")
            rules += [target - formula for target, formula in formulas.items()]
            self._symbols |= symbols
        try:
            system = closed_by(model, rules, self._symbols, form.statics)
        except SingularError:
            raise undetermined_period() from None
        super().__init__(model, system, self._supplied, self._symbols)

    @property
    def eigenvalues(self) -> np.ndarray:
        """The generalised eigenvalues λ that solve det(Γ₁ − λ Γ₀) = 0, by rising modulus.

        Examples
        --------
        >>> import hpcdsge as hd
        >>> solution = hd.solve(hd.load_model("hansen"), "eigen")
        >>> abs(solution.eigenvalues[-3:]).round(4)
        array([0.9418, 0.95  , 1.0725])
        """
        return self._decomposition.eigenvalues

    @property
    def conditions(self) -> list[str]:
        """The stability conditions, as a list of equations in text. ``W1``, ``W2``, ... are expectations.

        Examples
        --------
        >>> import hpcdsge as hd
        >>> hd.solve(hd.load_model("hansen"), "eigen").conditions
        ['(W1 - 1.14822) + 0.0567588*(k - 12.6631) + 0.587779*log(z) = 0']
        """
        rules = self._conditions
        terms = list(map(rules.deviations.text, rules.terms))
        return [
            f"{sum_as_text(np.append(1, -row), [rules.deviations.text(target), *terms])} = 0"
            for target, row in zip(rules.targets, rules.coefficients, strict=True)
        ]

    @property
    def matrices(self) -> Dataset:
        """The linearised model Γ₀ y = Γ₁ y(−1) + Ψ ε + Π η and its stability conditions, as a Dataset.

        It holds ``Gamma0`` and ``Gamma1`` (equation, variable), ``Psi`` (equation, shock) and ``Pi``
        (equation, expectation). ``weights`` (condition, term) are the coefficients of the stability
        conditions, and ``error_map`` (expectation, shock) gives the expectation errors η from the shocks ε.

        Examples
        --------
        >>> import hpcdsge as hd
        >>> matrices = hd.solve(hd.load_model("hansen"), "eigen").matrices
        >>> round(matrices["error_map"].sel(expectation="W1", shock="e").item(), 6)
        -0.006187
        """
        import xarray as xr

        form, rules, label = self._form, self._conditions, self._form.deviations.label
        gamma0, gamma1, psi, pi = form.matrices()
        labels = {
            "equation": form.equation_names,
            "variable": list(map(label, form.entries)),
            "shock": self.model.shocks.names,
            "expectation": list(map(str, form.forecasts)),
            "condition": list(map(str, rules.targets)),
            "term": list(map(label, [*rules.targets, *rules.terms])),
        }
        integrands = np.array([as_text(item.integrand) for item in self.expectations.items], str)
        return xr.Dataset(
            {
                "Gamma0": (("equation", "variable"), gamma0),
                "Gamma1": (("equation", "variable"), gamma1),
                "Psi": (("equation", "shock"), psi),
                "Pi": (("equation", "expectation"), pi),
                "weights": (
                    ("condition", "term"),
                    np.hstack([np.eye(len(rules.targets)), 0 - rules.coefficients]),
                ),
                "error_map": (("expectation", "shock"), self._decomposition.errors),
            },
            {name: np.array(values, str) for name, values in labels.items()},
        ).assign_coords(integrand=("expectation", integrands))

    def to_dataset(self) -> Dataset:
        carried = np.array(list(map(self._form.deviations.label, self._form.carried)), str)
        return self.matrices.assign(
            conditions=("condition", np.array(self.conditions, str)),
            eigenvalue_real=("root", self.eigenvalues.real),
            eigenvalue_imaginary=("root", self.eigenvalues.imag),
            forecasts=(("expectation", "carried"), self._decomposition.forecasts),
        ).assign_coords(carried=carried)

    def forecasts(self, states: Floats, variables: Floats) -> Floats:
        """The (expectations, points) that the conditions give, for arrays as in `evaluate`."""
        known = Values(self.model, self._symbols)
        known |= zip(self._supplied, self.rule(states), strict=True)
        known.add_period(0, states, variables)
        values = evaluate(list(self._formulas.values()), known)
        return np.array([np.broadcast_to(value, states.shape[1]) for value in values])

    def rule(self, states: Floats) -> Floats:
        """The (expectations, points) that come from quadrature, at (states, points)."""
        values = np.empty((len(self._supplied), states.shape[1]))
        if self._integrals:
            exogenous = states[self.model.structure.endogenous_state_count :]
            self._integrals.fill(np.ascontiguousarray(exogenous), values)
        return values
