"""The conditional expectations in a model's equations, and those equations with a symbol for each."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np

from hpcdsge.errors import ComputationError, OptionError
from hpcdsge.kernels.elimination import SingularError, scaled_gradient
from hpcdsge.kernels.factoring import Factored, Term, factored
from hpcdsge.kernels.inversion import isolate
from hpcdsge.kernels.period import PeriodSystem, closed_by, static_equations
from hpcdsge.kernels.steady_values import constants_of, is_positive, size_of
from hpcdsge.model.breaks import under_expectation
from hpcdsge.model.constraints import bounded
from hpcdsge.model.model import Model
from hpcdsge.model.structure import Structure
from hpcdsge.symbolic.equation import Equation
from hpcdsge.symbolic.evaluation import evaluate
from hpcdsge.symbolic.expression import (
    ONE,
    Expr,
    apply,
    leads,
    leaves,
    number,
    shifted,
    steady,
    substitute,
    symbol,
    total,
    variable,
)
from hpcdsge.symbolic.printing import as_text

_NEGLIGIBLE = 1e-9
_LARGEST_POWER = 10  # (v(+1)/ce)^-100 stays near one, while its two parts each move by hundreds of percent


@dataclass(frozen=True)
class Expectation:
    """`symbol` stands for today's expectation of `integrand`, which may hold today's values as well."""

    symbol: Expr
    integrand: Expr
    steady_value: float
    equation: Equation  # the first that holds it
    is_exogenous: bool  # the integrand holds exogenous states and their successors alone


@dataclass(frozen=True)
class Expectations:
    """A model's distinct expectations, and its expectational equations written in them."""

    items: tuple[Expectation, ...]
    residuals: tuple[Expr, ...]  # each expectational equation's residual, in states, variables and symbols

    @property
    def fitted(self) -> list[Expectation]:
        """Those that hold an endogenous variable, which a method must approximate."""
        return [item for item in self.items if not item.is_exogenous]

    @property
    def integrated(self) -> list[Expectation]:
        """Those of exogenous variables alone, which a quadrature gives directly."""
        return [item for item in self.items if item.is_exogenous]

    @property
    def symbols(self) -> dict[Expr, float]:
        """As `closed_by` and `Kernel.bind` take them."""
        return {item.symbol: item.steady_value for item in self.items}


def expectations_of(model: Model, named: tuple[str, ...] = ()) -> Expectations:
    """Write each expectational equation in terms of today's values and of expectations Eₜ[φ].

    The Euler equation 1/c = β Eₜ[r(+1)/c(+1)] becomes 1/c = β ψ, where the symbol ψ has the integrand
    φ = r(+1)/c(+1).

    Parameters
    ----------
    model : Model
    named : tuple of str, optional
        Integrands to use as they are written. From any other, factors that are known today are taken out.

    Returns
    -------
    Expectations
        Their values need not determine today's variables: see `closing_expectations`.

    Raises
    ------
    OptionError
        If no equation holds the expectation of a named integrand.
    """
    return _expectations_in(model, _splits(model, named))


@lru_cache(maxsize=16)
def closing_expectations(model: Model, named: tuple[str, ...] = ()) -> tuple[Expectations, PeriodSystem]:
    """Like `expectations_of`, but with expectations whose values determine all of today's variables.

    Returns
    -------
    expectations : Expectations
    system : PeriodSystem
        Today's variables as functions of the states and of the expectations' symbols.

    Raises
    ------
    ComputationError
        If no such expectations are found.

    Notes
    -----
    Two Euler equations may each determine the same marginal utility, and neither the portfolio. The second is
    then multiplied through by a variable that was left undetermined.

    References
    ----------
    Marcet and Lorenzoni (1999).
    """
    splits = _splits(model, named)
    found = _expectations_in(model, splits)
    unknowns = list(map(variable, model.structure.endogenous))
    next_states = {state.successor for state in model.structure.states}

    def jacobian(residuals: Sequence[Expr], among: Expectations) -> list[np.ndarray]:
        return [scaled_gradient(each, unknowns, constants_of(model, among.symbols)) for each in residuals]

    rows = jacobian([equation.residual for equation in static_equations(model.structure)], found)
    redundant = []
    own_rows = jacobian(found.residuals, found)
    is_regular = not own_rows or np.linalg.matrix_rank([*rows, *own_rows], _NEGLIGIBLE) == len(unknowns)
    for position, row in enumerate(own_rows):
        if is_regular or np.linalg.matrix_rank([*rows, row], _NEGLIGIBLE) > len(rows):
            rows.append(row)
        else:
            redundant.append(position)
    for position in redundant:
        # The variable that the null space of the other equations moves most; an endogenous state if any.
        loadings = np.linalg.norm(np.linalg.svd([*rows, np.zeros(len(unknowns))])[2][len(rows) :], axis=0)
        free = [(leaf, share) for leaf, share in zip(unknowns, loadings.round(6), strict=True) if share]
        chosen, _ = max(free, key=lambda entry: (entry[0] in next_states, entry[1]))
        splits[position] = _weighted(model, splits[position], chosen)
        found = _expectations_in(model, splits)
        rows += jacobian([found.residuals[position]], found)
    try:
        return found, closed_by(model, found.residuals, found.symbols)
    except SingularError:
        texts = ", ".join(as_text(item.integrand) for item in found.items)
        raise ComputationError(
            f"in the steady state, the states and the expectations of {texts} do not determine the other "
            "variables; look for a redundant equation, or name others in the option 'expectations'"
        ) from None


@dataclass(frozen=True)
class _Split:
    """An expectational equation, with the part under the expectation factored."""

    equation: Equation
    parts: Factored
    residual_for: Callable[[Expr], Expr]  # given the expected value of the parts


def _splits(model: Model, named: tuple[str, ...]) -> list[_Split]:
    structure = model.structure
    wanted = [model.expression(text, "expectations") for text in named]
    decided = set(map(variable, structure.endogenous)) - {state.successor for state in structure.states}
    splits = []
    for equation in structure.expectational:
        smooth, residual_for = _smooth_part(model, equation)
        parts = factored(smooth, decided, model.steady_value, largest_power=_LARGEST_POWER)
        outside = residual_for(parts.known + total(term.factor for term in parts.terms))
        if not any(leaf.shift == 0 for leaf in _endogenous_in(structure, outside)):
            parts = factored(smooth, decided, model.steady_value)
        parts = _with_integrands(model, parts, wanted)
        if wanted and not any(term.integrand in wanted for term in parts.terms):
            parts = _with_integrands(model, factored(smooth, decided, model.steady_value, wanted), wanted)
        splits.append(_Split(equation, parts, residual_for))
    held = {term.integrand: None for split in splits for term in split.parts.terms}
    for text, integrand in zip(named, wanted, strict=True):
        if integrand not in held:
            choices = ", ".join(as_text(item.integrand) for item in expectations_of(model).items) or "none"
            raise OptionError(
                f"no equation holds the expectation of '{text}' times factors that are known today; the "
                f"model's expectations are of {choices}",
                key=("expectations",),
            )
    return splits


def _smooth_part(model: Model, equation: Equation) -> tuple[Expr, Callable[[Expr], Expr]]:
    """What the expectation is taken of, and the equation's residual given that expectation."""
    smooth = under_expectation(equation)

    def residual_for(expected: Expr) -> Expr:
        left, right = substitute([equation.left, equation.right], {smooth: expected})
        return bounded(model, equation, expected if smooth is equation.residual else left - right)

    return smooth, residual_for


def _with_integrands(model: Model, parts: Factored, wanted: Sequence[Expr]) -> Factored:
    """The same sum, using a wanted integrand for each term that is a multiple of it, or for all at once."""

    def as_wanted(term: Term) -> Term | None:
        for integrand in wanted:
            if (ratio := _known_ratio(model, term.integrand, integrand)) is not None:
                return Term({term.factor * ratio: ONE}, integrand)
        return None

    terms = [as_wanted(term) or term for term in parts.terms]
    whole = as_wanted(Term({}, total(term.value for term in parts.terms))) if len(terms) > 1 else None
    return Factored(parts.known, [whole] if whole else terms)


def _known_ratio(model: Model, top: Expr, bottom: Expr) -> Expr | None:
    """top/bottom as a function of today's values, or None if it depends on tomorrow's."""
    if top is bottom:
        return ONE
    moved = _near_steady_state(model, top / bottom)
    (ratios,) = evaluate([top / bottom], moved)
    if not leads(bottom) or not np.ptp(ratios) < 1e-10 * np.abs(ratios).max():
        return None
    # Any values of tomorrow's would do. These are off the steady state, where both sides may be zero.
    return substitute([top / bottom], {leaf: number(moved(leaf)[0]) for leaf in leads(top, bottom)})[0]


def _near_steady_state(model: Model, node: Expr) -> Callable[[Expr], Any]:
    """Values for the node's leaves, about 0.1% off the steady state: one for today, three for tomorrow."""
    random, values = np.random.default_rng(0), {}
    for leaf in (leaf for leaf in leaves(node) if leaf.is_dated):
        offsets = size_of(model, leaf.name) * random.uniform(0, 2e-3, 3)
        values[leaf] = model.steady_value(leaf) + (offsets if leaf.shift > 0 else offsets[0])
    return lambda leaf: values[leaf] if leaf in values else model.steady_value(leaf)


def _steady_level(model: Model, integrand: Expr) -> float:
    """The steady-state value; exactly zero if it is only rounding."""
    (level,) = evaluate([integrand], model.steady_value)
    (nearby,) = evaluate([integrand], _near_steady_state(model, integrand))
    return 0.0 if abs(level) <= 1e-6 * np.abs(nearby).max() else float(level)


def _weighted(model: Model, split: _Split, weight: Expr) -> _Split:
    """The same equation, with today's `weight` put into its first expectation and taken out again."""
    known, (first, *others) = split.parts
    if _steady_level(model, first.integrand) == 0:
        known, first = known - first.factor * weight, Term(first.powers, first.integrand + weight)
    else:
        if not is_positive(model, weight.name):
            weight = apply("exp", weight - steady(weight.name))
        first = Term({first.factor / weight: ONE}, first.integrand * weight)
    return replace(split, parts=Factored(known, [first, *others]))


def _expectations_in(model: Model, splits: Sequence[_Split]) -> Expectations:
    structure = model.structure
    definitions = _exogenous_definitions(structure)
    items: dict[Expr, Expectation] = {}
    residuals = []
    for split in splits:
        for _, written in split.parts.terms:
            if written not in items:
                (defined,) = substitute([written], definitions)
                is_exogenous = all(leaf in definitions for leaf in _endogenous_in(structure, written))
                level = _steady_level(model, written)
                name = symbol(f"expectation {len(items) + 1}")
                integrand = defined if is_exogenous else written
                items[written] = Expectation(name, integrand, level, split.equation, is_exogenous)
        expected = (Term(term.powers, items[term.integrand].symbol).value for term in split.parts.terms)
        residuals.append(split.residual_for(split.parts.known + total(expected)))
    return Expectations(tuple(items.values()), tuple(residuals))


def _exogenous_definitions(structure: Structure) -> dict[Expr, Expr]:
    """Today's and tomorrow's values of variables such as A = exp(z), which follow from exogenous states."""
    today: dict[Expr, Expr] = {}
    for equation in 2 * [equation for equation in static_equations(structure) if "mcp" not in equation.tags]:
        held = [leaf for leaf in _endogenous_in(structure, equation.residual) if leaf not in today]
        if len(held) == 1 and held[0].shift == 0 and (formula := isolate(equation.residual, held[0])):
            (today[held[0]],) = substitute([formula], today)
    return today | dict(zip(shifted(list(today), 1), shifted(list(today.values()), 1), strict=True))


def _endogenous_in(structure: Structure, node: Expr) -> list[Expr]:
    return [leaf for leaf in leaves(node) if leaf.op == "variable" and leaf.name not in structure.processes]
