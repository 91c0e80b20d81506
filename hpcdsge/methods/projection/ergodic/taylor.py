"""The first decision rule: the controls' Taylor polynomial, with the static equations solved exactly."""

from collections.abc import Sequence

import numpy as np

from hpcdsge.errors import HpcdsgeError
from hpcdsge.methods.perturbation.higher_orders import extend
from hpcdsge.methods.perturbation.rules import DecisionRules, linear_rules
from hpcdsge.methods.projection.ergodic.basis import Basis
from hpcdsge.methods.projection.ergodic.form import Controls, Form
from hpcdsge.methods.projection.ergodic.rule import Rule
from hpcdsge.methods.projection.ergodic.solution import ErgodicSolution
from hpcdsge.model.timing import timing_of
from hpcdsge.numerics import Floats
from hpcdsge.numerics.products import Products
from hpcdsge.simulation.accuracy import POOR_SHARE


def gaussian_deviations(form: Form, count: int, random: np.random.Generator) -> Floats:
    """Draw (states, count) from the ergodic distribution of the first-order solution."""
    std = np.sqrt(np.abs(np.diag(form.covariance)))
    scale = np.where(std > 0, std, 1)
    variances, vectors = np.linalg.eigh(form.covariance / scale / scale[:, None])
    return std[:, None] * (vectors * np.sqrt(np.abs(variances))) @ random.standard_normal((len(std), count))


def taylor_rules(form: Form, order: int, core: Sequence[str] = ()) -> tuple[Controls, list[Rule]]:
    """Choose the controls, and expand them to the highest order up to `order` that the equations allow.

    Lower orders follow in the list, since with large shocks a Taylor series may diverge. `core` names
    the core's controls, if they are already chosen.
    """
    rules = _expansion(form, order)
    basis, endogenous = rules.basis, timing_of(form.model.structure).endogenous_rows
    policy = rules.policy[:, endogenous]

    # A variable's highest terms tell how large its first omitted ones are.
    highest = np.where((basis.degrees == rules.order)[:, None], policy, 0)
    points = np.vstack([gaussian_deviations(form, 128, np.random.default_rng(0)), np.ones(128)])
    errors = np.abs(basis.evaluate(highest, points)).mean(axis=1)
    usual, cautious = (form.best_controls(errors, core, is_cautious) for is_cautious in (False, True))
    chosen = _expanded(Controls(form, usual), rules)
    # Accuracy decides, unless the edge of the model's domain is within reach.
    is_near_edge = not core and (usual != cautious).any() and _share_undefined(*chosen) > POOR_SHARE
    return _expanded(Controls(form, cautious), rules) if is_near_edge else chosen


def _share_undefined(controls: Controls, guesses: list[Rule]) -> float:
    """Of points that reach far into the tails, those at which the static equations have no solution."""
    form = controls.form
    states = form.states.levels(1.5 * gaussian_deviations(form, 1024, np.random.default_rng(0)).T).T
    return float(
        np.isnan(ErgodicSolution(controls, guesses[0]).levels(states)[len(states) :]).all(axis=0).mean()
    )


def _expanded(controls: Controls, rules: DecisionRules) -> tuple[Controls, list[Rule]]:
    form, basis = controls.form, rules.basis
    coefficients = rules.policy[:, timing_of(form.model.structure).endogenous_rows[controls.rows]]
    sizes = np.abs(coefficients @ controls.residuals.T).max(axis=1, initial=0)
    units = np.r_[np.maximum(rules.units[0], np.sqrt(np.abs(np.diag(form.covariance)))), 1]
    is_kept = sizes * np.exp(basis.exponents @ np.log(units)) > 1e-14
    is_kept[: len(units) + 1] = True
    for degree in range(rules.order, 1, -1):
        rows = basis.of_degree(degree)
        is_kept[basis.parent[rows][is_kept[rows]]] = True
    terms = Products((np.cumsum(is_kept) - 1)[basis.parent[is_kept]], basis.last[is_kept])

    slopes = np.ascontiguousarray(form.wedge_responses[controls.rows].T[:, :, None])
    constant, none = Basis.constant(len(form.covariance)), np.zeros((len(controls.rows), 1))
    orders = sorted({rules.order, min(rules.order, 3), 1}, reverse=True)
    counts = [int(np.sum(basis.degrees[is_kept] <= each)) for each in orders]
    kept = coefficients[is_kept].T
    return controls, [Rule(terms.first(n), kept[:, :n].copy(), constant, none, slopes) for n in counts]


def _expansion(form: Form, order: int) -> DecisionRules:
    linear = linear_rules(form.model, form.logs)
    try:
        return extend(linear, order) if order > 1 else linear
    except HpcdsgeError:  # some equation has no derivative of that order, or some shock no moment
        return _expansion(form, order - 1)
