"""From the solution of a model's core to that of the whole, with its bond prices, welfare and reports."""

import numpy as np

from hpcdsge.methods.projection.ergodic.basis import Basis
from hpcdsge.methods.projection.ergodic.effort import MOST_COEFFICIENTS, expansion_size, taylor_order
from hpcdsge.methods.projection.ergodic.form import Controls, Form
from hpcdsge.methods.projection.ergodic.rule import Rule
from hpcdsge.methods.projection.ergodic.taylor import taylor_rules
from hpcdsge.model.model import Model
from hpcdsge.numerics import Floats, Ints
from hpcdsge.numerics.products import Products


def extended(model: Model, core: Controls, rule: Rule) -> tuple[Controls, Rule, Ints]:
    """Put the core's rule among the whole model's, whose other controls have their Taylor polynomials.

    Returns
    -------
    controls : Controls
    rule : Rule
    states : ndarray
        The position of each of the core's states among the model's.
    """
    known = core.form.model.structure
    others = [name for name in Form(model).logs if name not in known.all_variables]
    form = Form(model, (*core.form.logs, *others))
    order = taylor_order(core.form.model) if len(form.groups[1]) else 1
    order = order if expansion_size(model, order) <= MOST_COEFFICIENTS else taylor_order(model)
    controls, (own, *_) = taylor_rules(form, order, core.names)
    leaves = [state.leaf for state in model.structure.states]
    states = np.array([leaves.index(state.leaf) for state in known.states])
    rows = [controls.names.index(name) for name in core.names]

    # The core's monomials come first. The others follow, and only the other controls use them.
    parent, last = own.monomials
    is_other, count = ~np.isin(np.arange(len(controls.rows)), rows), rule.monomials.size
    added = own.monomials.size * bool(is_other.any())
    monomials = Products(
        np.r_[rule.monomials.parent, np.where(parent, parent + count - 1, 0)[1:added]],
        np.r_[np.r_[states, len(leaves)][rule.monomials.last], last[1:added]],
    )
    taylor = np.zeros((len(controls.rows), monomials.size))
    taylor[rows, :count] = rule.taylor
    taylor[is_other, count:] = own.taylor[is_other, 1:added]

    def widened(matrix: Floats) -> Floats:
        wide = np.zeros((len(matrix), 1 + len(leaves)))
        wide[:, np.r_[0, 1 + states]] = matrix
        return wide

    old = rule.basis
    basis = Basis(widened(old.axes), old.ranges, old.degrees, widened(old.ramps), old.terms, old.slope_terms)
    coefficients = np.zeros((len(controls.rows), rule.size))
    slopes = np.pad(own.slopes, [(0, 0), (0, 0), (0, old.slope_terms - 1)])
    coefficients[rows], slopes[:, rows] = rule.coefficients, rule.slopes
    return controls, Rule(monomials, taylor, basis, coefficients, slopes), states
