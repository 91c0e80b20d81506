"""Moving a decision rule to a new basis, chosen for the points at which it will be fitted."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy import linalg

from hpcdsge.methods.projection.ergodic.basis import Basis, basis_for, principal_axes
from hpcdsge.methods.projection.ergodic.form import Controls
from hpcdsge.methods.projection.ergodic.rule import Rule
from hpcdsge.numerics import Floats

_GRADIENT_POINTS, _STEP = 64, 1e-3


def rebased(
    controls: Controls,
    rule: Rule,
    deviations: Floats,
    size: int,
    kinks: Sequence[int] = (),
    target: Callable[[Floats], Floats] | None = None,
) -> Rule:
    """The rule on a new basis of about `size` terms, by regression at (states, points).

    The `kinks` that are listed get ramps.
    Given a `target`, which maps such deviations to the controls', it is that which the new rule matches.
    """
    basis = basis_for(
        controls.form, *_active_axes(controls, rule, deviations, kinks), deviations, size, kinks
    )
    terms = basis.terms.means(basis.factors(deviations), np.ones(1))
    weights, (own, slopes) = point_weights(terms), rule(deviations)
    if target is not None:
        own = np.where(np.isfinite(wanted := target(deviations)), wanted, own)

    def regression(count: int, values: Floats) -> Floats:
        if not values.any():
            return np.zeros((len(values), count))
        weighted = terms[:count] * weights
        factor = linalg.cho_factor(weighted @ weighted.T + np.diag(penalties(basis, count)))
        return np.ascontiguousarray(linalg.cho_solve(factor, weighted @ (values * weights).T).T)

    return rule._replace(
        basis=basis,
        coefficients=regression(len(terms), own - rule.polynomial(deviations)),
        slopes=regression(basis.slope_terms, slopes).reshape(*rule.slopes.shape[:2], basis.slope_terms),
    )


def point_weights(terms: Floats) -> Floats:
    """Far from the centre the polynomials are huge, and a few points there would decide the whole fit."""
    weights = 1 / np.sqrt(1 + 0.05 * np.square(terms).mean(axis=0))
    return weights / np.linalg.norm(weights)


def penalties(basis: Basis, count: int) -> Floats:
    """On the squared change in each coefficient. They restrain those that hardly any point determines."""
    return np.where(np.arange(count) <= len(basis.axes), 1e-11, 1e-8)


def _active_axes(
    controls: Controls, rule: Rule, deviations: Floats, kinks: Sequence[int]
) -> tuple[Floats, Floats]:
    """Uncorrelated coordinates, first those in which the rule's slopes vary most, and that variance.

    These span the active subspace of Constantine (2015). A constraint's forecast counts as much as the rule's
    curvature, and the variables' own slopes a little, in case the rule has no curvature yet.
    """
    form = controls.form
    mean, whitening, colouring = principal_axes(deviations)
    points = deviations[:, :: max(deviations.shape[1] // _GRADIENT_POINTS, 1)]
    moved = points[:, None] + _STEP * np.hstack([0 * mean[:, None], colouring])[:, :, None]
    values = (controls.residuals @ rule(moved.reshape(len(points), -1))[0]).reshape(-1, *moved.shape[1:])
    slopes = (values[:, 1:] - values[:, :1]).swapaxes(0, 1) / _STEP
    parts = [
        (1.0, (slopes - slopes.mean(axis=2, keepdims=True)).reshape(len(slopes), -1)),
        (1.0, (form.gaps[1] @ form.transition @ colouring / form.wedge_units[:, None])[list(kinks)].T),
        (1e-3, (form.policy @ colouring / form.units[:, None]).T),
        (1e-9, np.eye(len(slopes))),
    ]
    total = sum(weight * part @ part.T / (np.square(part).sum() or 1) for weight, part in parts)
    importance, rotation = np.linalg.eigh(total)
    axes = rotation.T[::-1] @ whitening
    return np.hstack([-axes @ mean[:, None], axes]), importance[::-1]
