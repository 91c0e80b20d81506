"""The form to fit, a well-conditioned basis for it, and the coefficients of the log-linear solution."""

from dataclasses import dataclass

import numpy as np

from hpcdsge.analysis.dynamics import dynamics_of
from hpcdsge.kernels.expectations import closing_expectations
from hpcdsge.methods.pea import terms
from hpcdsge.methods.pea.dependence import causes
from hpcdsge.methods.pea.form import Form
from hpcdsge.methods.pea.log_linear import ROUNDING, LogLinear
from hpcdsge.methods.pea.options import Options
from hpcdsge.model.model import Model
from hpcdsge.numerics import Floats, Ints

DEFAULT_DEGREE = 2


@dataclass(frozen=True, eq=False)
class Start:
    form: Form
    coefficients: Floats  # (expectations, monomials)
    # (monomials, directions): the polynomials that a fit may add, orthonormal on the ergodic set
    basis: Floats
    used: Ints  # the states that can move an expectation
    warm_up: int  # the periods after which a path has forgotten where it began


def start_of(model: Model, options: Options) -> Start:
    expectations, system = closing_expectations(model, options.expectations)
    fitted = [item for item in expectations.items if not item.is_exogenous]
    listed, logged = terms.parsed(model, options.terms or ())
    named = [leaf for leaf, powers in zip(system.states, listed.T, strict=True) if powers.any()]
    found = causes(system, expectations, [*(item.integrand for item in fitted), *named])
    used = np.flatnonzero([leaf in found for leaf in system.states])
    if options.terms is None:
        listed = terms.complete(len(model.states), used.tolist(), options.degree or DEFAULT_DEGREE)
    exponents = terms.with_divisors(listed)

    linear = LogLinear(model, used)
    in_logs = np.array(
        [row in logged or linear.is_positive(leaf) for row, leaf in enumerate(system.states)], bool
    )
    rest = model.steady_states
    stretch = np.where(in_logs, rest, 1)  # of a state, for a unit of its logarithm or level
    scale = np.where(linear.moves, linear.std / stretch, 1)

    levels = np.array([item.at_rest for item in fitted])
    slopes = np.array([linear.slopes(item.integrand) for item in fitted]).reshape(len(fitted), len(rest))
    is_exponential = np.array(
        [item.at_rest > 0 and linear.stays_positive(item.integrand) for item in fitted], bool
    )
    sizes = np.maximum(np.abs(levels), [linear.spread(row) for row in slopes])
    unit = np.where(is_exponential, levels, np.where(sizes > ROUNDING, sizes, 1))
    centre = np.where(in_logs, np.log(stretch), rest)
    form = Form(
        exponents, np.arange(len(exponents)) < len(listed), in_logs, centre, scale, is_exponential, unit
    )

    first = slopes * (stretch * scale) / unit[:, None]
    coefficients, basis = _within_form(form, np.where(is_exponential, 0, levels / unit), first, linear)
    return Start(form, coefficients, basis, used, dynamics_of(model).periods_to_forget(1e-3))


def _within_form(form: Form, constants: Floats, slopes: Floats, linear: LogLinear) -> tuple[Floats, Floats]:
    """The coefficients that come nearest to linear functions of the coordinates, and the basis.

    Along a direction in which the states do not move, no regression can tell a slope: it stays as given.
    """
    points = linear.standard_points(200 + 10 * len(form.exponents))
    design = np.ones((len(points), len(form.exponents)))
    for column, powers in zip(points.T, form.exponents.T, strict=True):
        design *= column[:, None] ** powers
    allowed = np.eye(len(form.exponents))
    if not form.is_term.all():
        allowed = np.linalg.qr(terms.expansion(form.exponents, form.centre, form.scale)[:, form.is_term])[0]
    _, sizes, directions = np.linalg.svd(design @ allowed / np.sqrt(len(points)), full_matrices=False)
    is_seen = sizes > 1e-11 * sizes[0]
    basis = allowed @ directions[is_seen].T / sizes[is_seen]

    coefficients = slopes @ (form.exponents.T * (form.exponents.sum(axis=1) == 1))
    coefficients[:, 0] = constants
    coefficients = coefficients @ allowed @ allowed.T
    missed = constants[:, None] + slopes @ points.T - coefficients @ design.T
    return coefficients + missed @ design @ basis @ basis.T / len(points), basis
