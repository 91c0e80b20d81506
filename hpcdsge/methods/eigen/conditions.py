"""The stability conditions: on the expectations (Novales and others, 1998), or on chosen variables."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hpcdsge.errors import ComputationError, OptionError, StabilityError, listed, warn
from hpcdsge.methods.eigen.canonical import CanonicalForm
from hpcdsge.methods.linear.deviations import NEGLIGIBLE
from hpcdsge.methods.linear.rules import LinearRules
from hpcdsge.methods.linear.statics import definitions_first, independent
from hpcdsge.model.linearisation import first_order
from hpcdsge.model.stability import LISTED, singularity_error
from hpcdsge.numerics import Floats
from hpcdsge.numerics.refinement import LinearModel
from hpcdsge.numerics.saddle_path import STABLE_MODULUS
from hpcdsge.numerics.sims import Stability, generalised_eigenvalues, stability
from hpcdsge.symbolic.equation import Equation
from hpcdsge.symbolic.expression import variable


@dataclass(frozen=True, eq=False)
class Decomposition:
    eigenvalues: np.ndarray
    forecasts: Floats  # (expectations, carried): the stability conditions, solved for the expectations
    errors: Floats  # (expectations, shocks): the expectation errors that go with each innovation


def decompose(form: CanonicalForm, growth_bound: float) -> Decomposition:
    """Find the stability conditions of Γ₀ y = Γ₁ y(−1) + Ψ ε + Π η, and solve them for the expectations.

    The ordered QZ decomposition makes Q Γ₀ Z and Q Γ₁ Z triangular, with the unstable roots last. Let Q₂ be
    the rows of Q and Z₂ the columns of Z for those roots, and Q₁ the other rows. A stable path needs

        Z₂' y = 0    and    Q₂ (Ψ ε + Π η) = 0.

    The first are the stability conditions, and the second give the expectation errors η from the shocks ε.

    One decomposition of the whole system is accurate only in lucky units. So where there are as many unstable
    roots as expectations, `_regular_decomposition` finds the same conditions block by block.

    Parameters
    ----------
    form : CanonicalForm
    growth_bound : float
        Roots whose modulus exceeds it, by more than one part in a million, are unstable.

    Returns
    -------
    Decomposition

    Raises
    ------
    StabilityError
        Unless a solution exists (the columns of Q₂Π span those of Q₂Ψ) and is unique (the rows of Q₂Π span
        those of Q₁Π).

    References
    ----------
    Sims (2002). Novales, Domínguez, Pérez and Ruiz (1998), ICAE working paper 9808.
    """
    gamma0, gamma1, psi, pi = form.matrices()
    if regular := _regular_decomposition(form, gamma0, gamma1, psi, growth_bound):
        return regular
    # Rescale, because in the file's units a true coefficient may look like rounding error.
    gamma0, gamma1 = gamma0 * form.sizes, gamma1 * form.sizes
    largest = np.abs(np.hstack([gamma0, gamma1])).max(axis=1, keepdims=True)
    gamma0, gamma1, psi, pi = (part / np.where(largest, largest, 1) for part in (gamma0, gamma1, psi, pi))
    try:
        found = stability(gamma0, gamma1, psi, pi, growth_bound * STABLE_MODULUS)
    except np.linalg.LinAlgError:
        rate = 0.7390851  # a singular system is singular along paths that grow at any one rate
        entries = list(map(str, form.entries))
        raise singularity_error(rate * gamma0 - gamma1, form.equation_names, entries) from None
    if found.verdict != "unique":
        raise _instability(form, found, growth_bound)

    # By uniqueness the conditions have full rank in the expectations. Their other terms are all carried.
    on_forecasts, on_carried = (
        (found.conditions / form.sizes)[:, [form.entries.index(leaf) for leaf in group]]
        for group in (form.forecasts, form.carried)
    )
    sizes = np.linalg.norm(on_forecasts, axis=0)
    forecasts = -np.linalg.lstsq(on_forecasts / sizes, on_carried, rcond=0)[0] / sizes[:, None]
    if surplus := len(found.conditions) - len(form.forecasts):
        warn(
            f"{surplus} unstable root(s) are offset by no expectation and moved by no shock; the solution "
            "is stable from the steady state, but not from every starting state"
        )
    rules = LinearRules(form.deviations, form.forecasts, form.carried, forecasts)
    rules = rules.without_rounding_error(form.sparsity)
    return Decomposition(found.eigenvalues, rules.coefficients, found.errors)


def _regular_decomposition(
    form: CanonicalForm, gamma0: Floats, gamma1: Floats, psi: Floats, growth_bound: float
) -> Decomposition | None:
    """The decomposition, if the model has one stable path from any values of the carried entries.

    The equations that define the errors η hold in expectation a period ahead. With the others they give the
    path y = P carried(−1) + Q ε, so the expectations follow from P, and their errors from Q.
    """
    position = {leaf: j for j, leaf in enumerate(form.entries)}
    carried, forecasts = ([position[leaf] for leaf in group] for group in (form.carried, form.forecasts))
    errors = slice(len(form.equations) - len(forecasts), len(form.equations))
    past, present, ahead = -gamma1[:, carried], gamma0.copy(), np.zeros(gamma0.shape)
    past[errors], present[errors], ahead[errors] = 0, -gamma1[errors], gamma0[errors]
    model = LinearModel(past, present, ahead, np.zeros((len(carried),) * 2), np.eye(len(past))[carried])
    path = model.saddle_path(np.count_nonzero(ahead, axis=0) > 0, growth_bound)
    if path.verdict != "unique":
        return None
    try:
        (policy, inverse), eigenvalues = model.solution(path.jumps), generalised_eigenvalues(gamma0, gamma1)
    except np.linalg.LinAlgError:
        return None
    expected = (gamma0[errors] @ policy - gamma1[errors, carried]) / np.diag(gamma1[errors, forecasts])[
        :, None
    ]
    rules = LinearRules(form.deviations, form.forecasts, form.carried, expected)
    coefficients = rules.without_rounding_error(form.sparsity).coefficients
    return Decomposition(eigenvalues, coefficients, gamma0[errors] @ inverse @ psi)


def in_variables(form: CanonicalForm, forecasts: LinearRules, names: Sequence[str]) -> LinearRules:
    """Rewrite the stability conditions in the states and the variables named, as Pérez-García (1998) does.

    The expectations, and then all other variables, are eliminated through the linearised equations.

    Parameters
    ----------
    form : CanonicalForm
    forecasts : LinearRules
        The conditions, solved for the expectations.
    names : sequence of str
        The variables that may remain.

    Returns
    -------
    LinearRules
        The conditions, solved for the first of `names` that they determine.

    Raises
    ------
    OptionError
        If `names` are too few. The message says which variables to add.
    """
    deviations, structure = form.deviations, form.deviations.model.structure
    chosen = [variable(name) for name in dict.fromkeys(names) if name in structure.endogenous]
    dropped = [leaf for leaf in map(variable, structure.endogenous) if leaf not in chosen]
    columns = [*dropped, *chosen, *(state.leaf for state in structure.states)]

    def linearised(equations: Sequence[Equation]) -> Floats:
        jacobian = deviations.jacobian([each.residual for each in equations], [*columns, *form.forecasts])
        own, on_forecasts = np.split(jacobian, [len(columns)], axis=1)
        own[:, [columns.index(leaf) for leaf in forecasts.terms]] += on_forecasts @ forecasts.coefficients
        return deviations.normalised(own, columns)

    conditions = linearised([equation for equation in form.expectational if equation not in form.exogenous])
    kept, count = linearised([*form.statics, *form.exogenous]), len(dropped)
    order = [*definitions_first(form.statics, dropped), *range(len(form.statics), len(kept))]
    used = kept[independent(kept[:, :count], order)]
    pivots = independent(used.T, range(count))
    conditions -= conditions[:, pivots] @ np.linalg.solve(used[:, pivots], used)
    if (needed := np.abs(conditions[:, :count]).max(axis=0, initial=0) > NEGLIGIBLE).any():
        missing = listed([leaf.name for leaf, is_needed in zip(dropped, needed, strict=True) if is_needed])
        raise OptionError(
            f"the {len(conditions)} stability condition(s) cannot be written in the states and "
            f"{', '.join(map(str, chosen)) or 'no variable'} alone; add {missing}",
            key=("variables",),
        )

    targets = independent(conditions.T, range(count, count + len(chosen)))
    if len(targets) < len(conditions):
        raise undetermined_period()
    terms = [j for j in range(count, len(columns)) if j not in targets]
    conditions /= deviations.sizes(columns)
    coefficients: Floats = -np.linalg.solve(conditions[:, targets], conditions[:, terms]).astype(float)
    rules = LinearRules(deviations, [columns[j] for j in targets], [columns[j] for j in terms], coefficients)
    return rules.without_rounding_error()


def undetermined_period() -> ComputationError:
    return ComputationError(
        "the stability conditions and the equations without an expectation do not determine a period's "
        "variables from its states; look for an equation that holds lagged variables alone"
    )


def _instability(form: CanonicalForm, found: Stability, growth_bound: float) -> StabilityError:
    moduli = np.abs(found.eigenvalues)
    moduli = moduli[(moduli > 0) & np.isfinite(moduli)]
    nearest = np.sort(moduli[np.argsort(np.abs(np.log(moduli / growth_bound)))[:LISTED]])
    if found.verdict == "explosive":
        shocks = listed([form.deviations.model.shocks.names[j] for j in found.unabsorbed])
        cause = f"the model is explosive and has no stable solution: no expectation error can offset {shocks}"
        condition, advice = "existence", "a process or a debt whose own coefficient exceeds the bound"
    else:
        equations = dict.fromkeys(form.expectations.items[j].equation.name for j in found.undetermined)
        cause = (
            "indeterminacy: the model has many stable solutions, since stability leaves an expectation "
            f"error indeterminate in {listed(list(equations))}"
        )
        condition, advice = "uniqueness", "a policy rule that responds too weakly"
    error = StabilityError(
        f"{cause} (Sims's {condition} condition fails)\n"
        f"  {len(found.conditions)} root(s) above the growth bound {growth_bound:.6g}, "
        f"for {len(form.forecasts)} expectation(s)\n"
        f"  finite moduli nearest the bound: {', '.join(f'{modulus:.6g}' for modulus in nearest) or 'none'}"
    )
    error.advice = lambda: f"\n  Check the timing of each stock and process, and look for {advice}."
    try:
        if growth_bound == 1:
            first_order(form.deviations.model)
    except StabilityError as same:
        error.advice = same.advice or error.advice
    return error
