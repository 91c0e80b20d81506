"""The form to fit, a well-conditioned basis for it, and the coefficients of the log-linear solution."""

from dataclasses import dataclass
from itertools import compress
from math import comb
from typing import NamedTuple

import numpy as np

from hpcdsge.errors import ComputationError, OptionError
from hpcdsge.kernels.expectations import closing_expectations
from hpcdsge.methods.bounds.scales import state_scales
from hpcdsge.methods.dependence import causes
from hpcdsge.methods.pea import terms
from hpcdsge.methods.pea.form import Form
from hpcdsge.methods.pea.log_linear import ROUNDING, LogLinear, gradient_of
from hpcdsge.methods.pea.options import Options
from hpcdsge.model.model import Model
from hpcdsge.numerics import Floats, Ints
from hpcdsge.simulation.dynamics import dynamics_of
from hpcdsge.symbolic.expression import Expr

_MOST_CUBIC, _MOST_BY_DEFAULT, _MOST_COEFFICIENTS = 40, 600, 5000


@dataclass(frozen=True, eq=False)
class Start:
    form: Form
    coefficients: Floats  # (expectations, monomials)
    # (monomials, directions): the polynomials that a fit may add, orthonormal on the ergodic set
    basis: Floats
    stages: list[int]  # how many directions there are up to each degree
    used: Ints  # the states that can move an expectation
    burn_in: int  # the periods after which a thousandth of a path's initial deviation is left
    guess: Floats | None = None  # (expectations, directions): a change in the coefficients to try first


class Terms(NamedTuple):
    exponents: Ints  # (terms, states)
    logged: set[int]  # the states that the option writes with log()
    used: Ints


def causes_of(model: Model, options: Options) -> set[Expr]:
    """The states and shocks that can move a fitted expectation, and those that `terms` name.

    An endogenous state may move one though no equation says so, because only one path of the expectation
    keeps that state from exploding. Debt sets inflation in this way under the fiscal theory of the price
    level. The first-order solution reveals such states.
    """
    expectations, system = closing_expectations(model, options.expectations)
    is_used = terms.parsed(model, options.terms or ())[0].sum(axis=0) > 0
    scales = state_scales(model)
    for item in expectations.fitted:
        moves = np.abs(gradient_of(model, item.integrand)) * scales
        is_used |= moves > ROUNDING * moves.max(initial=abs(item.steady_value))
    integrands = (item.integrand for item in expectations.fitted)
    return causes(system, expectations, [*integrands, *compress(system.states, is_used)])


def terms_of(model: Model, options: Options) -> Terms:
    """The terms asked for. The default degree is the highest whose coefficients are few enough."""
    expectations, system = closing_expectations(model, options.expectations)
    fitted, found = len(expectations.fitted), causes_of(model, options)
    listed, logged = terms.parsed(model, options.terms or ())
    used = np.flatnonzero([leaf in found for leaf in system.states])

    # A cubic would follow the noise of realised values, and swing about a kink.
    is_smooth = options.quadrature and not any(each.is_kinked for each in model.structure.equations)
    limits = {3: min(_MOST_CUBIC, options.periods // 100) * is_smooth, 2: _MOST_BY_DEFAULT}
    few = (each for each, most in limits.items() if 0 < fitted * comb(len(used) + each, each) <= most)
    degree = options.degree or next(few, 1)
    count = comb(len(used) + degree, degree) if options.terms is None else len(listed)
    if count * fitted > _MOST_COEFFICIENTS:
        raise OptionError(
            f"{count:,} terms in each of {fitted} expectations are more than the "
            f"{_MOST_COEFFICIENTS:,} coefficients that can be fitted; lower 'degree', or list fewer 'terms'",
            key=("degree" if options.terms is None else "terms",),
        )
    if options.periods < 2 * count:
        raise OptionError(
            f"{count} terms cannot be fitted to {options.periods} periods; give at least {2 * count}, and "
            "for a good fit thousands",
            key=("periods",),
        )
    if options.terms is None:
        listed = terms.complete(len(model.states), used.tolist(), degree)
    return Terms(listed, logged, used)


def require_stationary(model: Model, used: Ints) -> None:
    if names := [model.states[row] for row in used if dynamics_of(model).nonstationary_states[row]]:
        raise ComputationError(
            f"parameterized expectations needs stationary states, but '{names[0]}' has a unit root; "
            'write the model in stationary ratios, or for a price level use the method "global"'
        )


def start_of(model: Model, options: Options, extra_covariance: Floats | None = None) -> Start:
    """The form to fit, and its log-linear start. `extra_covariance` is added to the states' own."""
    fitted = closing_expectations(model, options.expectations)[0].fitted
    listed, logged, used = terms_of(model, options)
    exponents = terms.with_divisors(listed)

    linear = LogLinear(model, used, extra_covariance)
    leaves = [state.leaf for state in model.structure.states]
    in_logs = np.array([row in logged or linear.is_positive(leaf) for row, leaf in enumerate(leaves)], bool)
    steady = model.steady_state_point
    units = np.where(in_logs, steady, 1)  # a state's change for a unit of its logarithm or level
    scale = np.where(linear.moves, linear.std / units, 1)

    levels = np.array([item.steady_value for item in fitted])
    gradients = np.array([gradient_of(model, item.integrand) for item in fitted])
    gradients = gradients.reshape(len(fitted), len(steady))
    is_exponential = np.array(
        [item.steady_value > 0 and linear.stays_positive(item.integrand) for item in fitted], bool
    )
    sizes = np.maximum(np.abs(levels), [linear.std_of(row) for row in gradients])
    unit = np.where(is_exponential, levels, np.where((sizes > ROUNDING) | (levels != 0), sizes, 1))
    centre = np.where(in_logs, np.log(units), steady)
    is_term = np.arange(len(exponents)) < len(listed)
    form = Form(exponents, is_term, in_logs, centre, scale, is_exponential, unit)

    first = gradients * (units * scale) / unit[:, None]
    coefficients, blocks = _within_form(form, np.where(is_exponential, 0, levels / unit), first, linear)
    stages = np.cumsum([block.shape[1] for block in blocks if block.size]).tolist()
    return Start(form, coefficients, np.hstack(blocks), stages, used, dynamics_of(model).burn_in_length(1e-3))


def _within_form(
    form: Form, constants: Floats, gradients: Floats, linear: LogLinear
) -> tuple[Floats, list[Floats]]:
    """The coefficients nearest to the first-order solution, and an orthonormal basis for each degree.

    No regression can identify a slope along a direction in which the states do not move. Such a direction is
    left out of the basis, so its slope stays the first-order one.
    """
    points = linear.standard_points(200 + 10 * len(form.exponents))
    design = np.full((len(points), len(form.exponents)), len(points) ** -0.5)
    for column, powers in zip(points.T, form.exponents.T, strict=True):
        design *= column[:, None] ** powers
    degrees = form.exponents.sum(axis=1)
    order = np.argsort(degrees[form.is_term], kind="stable")
    allowed = np.eye(len(degrees))[:, order]
    if not form.is_term.all():
        allowed = np.linalg.qr(terms.expansion(form.exponents, form.centre, form.scale)[:, order])[0]

    blocks: list[Floats] = []
    stage_of = np.maximum(degrees[order], 1)
    for stage in np.unique(stage_of):
        block = allowed[:, stage_of == stage]
        for earlier in 2 * blocks:  # the second time removes the first's rounding
            block = block - earlier @ ((design @ earlier).T @ (design @ block))
        _, sizes, directions = np.linalg.svd(design @ block, full_matrices=False)
        is_seen = sizes > 1e-12 * np.linalg.norm(design)
        blocks.append(block @ directions[is_seen].T / sizes[is_seen])
    basis = np.hstack(blocks)

    coefficients = gradients @ (form.exponents.T * (degrees == 1))
    coefficients[:, 0] = constants
    coefficients = coefficients @ allowed @ allowed.T
    missed = (constants[:, None] + gradients @ points.T) * len(points) ** -0.5 - coefficients @ design.T
    return coefficients + missed @ design @ basis @ basis.T, blocks
