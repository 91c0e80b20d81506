"""A model in Sims's form, Γ₀ y = Γ₁ y(-1) + Ψ ε + Π η, with a variable W for each expectation."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from hpcdsge.errors import InputError, OptionError
from hpcdsge.kernels.expectations import Expectation, Expectations, expectations_of
from hpcdsge.kernels.steady_values import SMALLEST_POSITIVE
from hpcdsge.methods.linear.deviations import Deviations
from hpcdsge.methods.linear.kinks import binding_gap, without_kinks
from hpcdsge.methods.linear.logs import logs_for
from hpcdsge.methods.linear.statics import smooth_statics
from hpcdsge.model.model import Model
from hpcdsge.numerics import Floats
from hpcdsge.numerics.graphs import triangular_blocks
from hpcdsge.simulation.naming import escaped
from hpcdsge.symbolic.equation import Equation
from hpcdsge.symbolic.expression import ZERO, Expr, leaves, shifted, shock, substitute, variable


@dataclass(frozen=True, eq=False)
class CanonicalForm:
    deviations: Deviations
    expectations: Expectations
    forecasts: list[Expr]  # the variable W that stands for each expectation
    statics: list[Equation]
    expectational: list[Equation]  # with the variables W in place of their expectations

    @cached_property
    def exogenous(self) -> list[Equation]:
        """The expectational equations whose expectations are all of exogenous variables."""
        items = zip(self.forecasts, self.expectations.items, strict=True)
        endogenous = {forecast for forecast, item in items if not item.is_exogenous}
        return [equation for equation in self.expectational if endogenous.isdisjoint(equation.dated)]

    @cached_property
    def equations(self) -> dict[str, Expr]:
        """Each equation's residual by name, dated today and earlier. The last ones define the errors η."""
        laws = self.deviations.model.structure.processes.values()
        own = sorted([*self.statics, *self.expectational, *laws], key=lambda equation: equation.line)
        residuals: dict[str, Expr] = {}
        for equation in own:
            name = f"{equation.name} ({len(residuals) + 1})" if equation.name in residuals else equation.name
            residuals[name] = equation.residual
        realised = shifted([item.integrand for item in self.expectations.items], -1)
        for forecast, outcome in zip(self.forecasts, realised, strict=True):
            residuals[f"error of {forecast}"] = outcome - forecast.at(-1)
        return residuals

    @cached_property
    def carried(self) -> list[Expr]:
        """The entries of y that are carried forward: next period's equations hold them. W is not counted."""
        lagged = (leaf for leaf in leaves(*self.equations.values()) if leaf.shift < 0)
        held = {leaf.at(shift) for leaf in lagged for shift in range(leaf.shift + 1, 1)}
        structure = self.deviations.model.structure
        names = (*structure.endogenous, *structure.processes, *structure.shocks)
        return sorted(held - set(self.forecasts), key=lambda leaf: (names.index(leaf.name), -leaf.shift))

    @cached_property
    def copies(self) -> list[Expr]:
        """Lags and shocks that y holds, so that no equation looks back more than a period."""
        return [leaf for leaf in self.carried if leaf.shift or leaf.op == "shock"]

    @cached_property
    def entries(self) -> list[Expr]:
        """The vector y."""
        return [*map(variable, self.deviations.model.structure.all_variables), *self.forecasts, *self.copies]

    @cached_property
    def sizes(self) -> Floats:
        """A typical deviation of each entry of y."""
        deviations, items = self.deviations, self.expectations.items
        variations = [_variation(deviations.model, item) or 1.0 for item in items]
        own = deviations.sizes([leaf for leaf in self.entries if leaf not in self.forecasts])
        return np.insert(own, len(own) - len(self.copies), variations / deviations.units(self.forecasts))

    @cached_property
    def sparsity(self) -> NDArray[np.bool_]:
        """Which (forecasts, carried) coefficients can be nonzero: a chain of equations must link the two."""
        names = [leaf.name for leaf in self.entries[: len(self.equations)]]
        held = [
            {leaf.name for leaf in leaves(residual) if leaf.is_dated} for residual in self.equations.values()
        ]
        reached: dict[str, set[str]] = {}
        incidence = [[j for j, name in enumerate(names) if name in group] for group in held]
        for rows, columns in triangular_blocks(incidence) or ():
            direct = set[str]().union(*(held[i] for i in rows))
            reached |= dict.fromkeys(
                (names[j] for j in columns), direct.union(*(reached.get(n, ()) for n in direct))
            )
        pairs = [leaf.name in reached[forecast.name] for forecast in self.forecasts for leaf in self.carried]
        return np.array(pairs, bool).reshape(len(self.forecasts), len(self.carried))

    @property
    def equation_names(self) -> list[str]:
        return [*self.equations, *(f"copy of {leaf}" for leaf in self.copies)]

    def matrices(self) -> tuple[Floats, Floats, Floats, Floats]:
        """Γ₀ and Γ₁ (entries, entries), Ψ (entries, shocks) and Π (entries, expectations)."""
        size, rows = len(self.entries), len(self.equations)
        today = self.entries[: size - len(self.copies)]
        columns = [*today, *(leaf.at(leaf.shift - 1) for leaf in self.entries)]
        columns += map(shock, self.deviations.model.shocks.names)
        jacobian = np.zeros((size, len(columns)))
        jacobian[:rows] = self.deviations.jacobian(list(self.equations.values()), columns)
        jacobian[np.arange(rows, size), [columns.index(leaf) for leaf in self.copies]] = -1
        gamma0, pi = np.eye(size), np.zeros((size, len(self.forecasts)))
        gamma0[:rows, :rows] = jacobian[:rows, :rows]
        pi[rows - len(self.forecasts) : rows] = np.eye(len(self.forecasts))
        # Subtracting from zero leaves no negative zeros to be printed.
        return gamma0, 0 - jacobian[:, rows : rows + size], 0 - jacobian[:, rows + size :], pi


def canonical_form(model: Model, logs: bool | list[str], named: tuple[str, ...]) -> CanonicalForm:
    """Put a model in Sims's form, Γ₀ y = Γ₁ y(−1) + Ψ ε + Π η.

    Each conditional expectation E[φ(+1)] becomes a variable W, with the new equation φ = W(−1) + η for its
    expectation error η. The vector y holds the model's variables, the W, and copies of long lags and shocks.

    Parameters
    ----------
    model : Model
    logs : bool or list of str
        The variables, W included, that are linearised in logarithms. True stands for all the positive ones.
    named : tuple of str
        Integrands φ to use as written. Elsewhere, factors known today are taken outside the expectation.

    Returns
    -------
    CanonicalForm
        Its `matrices()` are Γ₀, Γ₁, Ψ and Π.

    Raises
    ------
    InputError
        If a constraint that binds in the steady state removes an expectation from its equation.
    """
    structure, found = model.structure, expectations_of(model, named)
    taken = (*structure.all_variables, *structure.shocks, *structure.parameters)
    names = escaped((f"W{i + 1}" for i in range(len(found.items))), taken)
    deviations = _deviations(model, logs, dict(zip(names, found.items, strict=True)))

    forecasts = {item.symbol: variable(name) for name, item in zip(names, found.items, strict=True)}
    expectational, own_forecasts = [], set(forecasts.values())
    for equation, rule in zip(structure.expectational, substitute(found.residuals, forecasts), strict=True):
        (smooth,) = without_kinks([rule.args[0] if "mcp" in equation.tags else rule], deviations)
        was_lost = own_forecasts.isdisjoint(leaves(smooth)) and not own_forecasts.isdisjoint(leaves(rule))
        if was_lost or binding_gap(model, equation) is not None:
            raise InputError(
                f"eigen needs the expectation in {equation.name}, but a constraint that binds in the steady "
                "state takes its place; use perturbation or a global method",
                equation.file,
                equation.line,
            )
        expectational.append(replace(equation, left=smooth, right=ZERO, tags={}, bound=None))
    return CanonicalForm(
        deviations, found, list(forecasts.values()), smooth_statics(deviations), expectational
    )


def _deviations(model: Model, logs: bool | list[str], added: Mapping[str, Expectation]) -> Deviations:
    """The deviations of the model's variables and of the `added` variables W. `logs` may name either."""
    positive = [name for name, item in added.items() if _is_positive(model, item)]
    if isinstance(logs, bool):
        own, logged = logs_for(model, logs), positive if logs else []
    else:
        logged = [name for name in logs if name in added]
        if refused := [name for name in logged if name not in positive]:
            cause = f"'{refused[0]}' cannot be expanded in logarithms: its steady state is not positive"
            raise OptionError(cause, key=("logs",))
        own = logs_for(model, [name for name in logs if name not in added])
    return Deviations(model, {*own, *logged}, {name: item.steady_value for name, item in added.items()})


def _is_positive(model: Model, expectation: Expectation) -> bool:
    """Marginal utility can be 1e-20, so the level is compared with its own variation, and not with 1."""
    return expectation.steady_value > SMALLEST_POSITIVE * _variation(model, expectation)


def _variation(model: Model, expectation: Expectation) -> float:
    """To first order, how far an integrand moves when each of its variables moves by its own size."""
    levels, moving = Deviations(model, ()), [leaf for leaf in leaves(expectation.integrand) if leaf.is_dated]
    return float(np.abs(levels.jacobian([expectation.integrand], moving) * levels.sizes(moving)).sum())
