"""The quadrature rule with which each method and analysis takes expectations over next period's shocks."""

from collections.abc import Callable
from functools import cache
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.polynomial.hermite_e import hermevander
from scipy import linalg, special

from hpcdsge.model.exponentials import largest_exposure
from hpcdsge.model.model import Model
from hpcdsge.model.shocks import Shocks
from hpcdsge.numerics import Floats
from hpcdsge.numerics.piecewise import NO_LINES, Lines
from hpcdsge.simulation.crossings import Crossings, crossings_of
from hpcdsge.simulation.piecewise import with_axes
from hpcdsge.symbolic.evaluation import evaluate
from hpcdsge.symbolic.expression import Expr

_LINE_NODES, _LINE_REACH, _LINE_DEGREE = 129, 5.0, 10
# A default rule that errs by more than the first on a steep exponential gets nodes until it meets the second.
_POOR_INTEGRAL, _GOOD_INTEGRAL, _MOST_NODES, _MOST_EACH = 1e-4, 1e-8, 400, 40

# So many Gauss nodes for each shock, a monomial rule of that degree, or `dense_rule`.
Kind = int | Literal["degree 3", "degree 5", "dense"]


class Quadrature(NamedTuple):
    """E f(e) ≈ Σᵢ weights[i] f(innovations[i]), where e holds the shocks less their means.

    If a jump or kink of f moves from one state to another, the weights move with it. They then follow from
    the values that `gaps` have at the nodes, and `weights` serves only for smooth functions.
    """

    innovations: Floats  # (nodes, shocks)
    weights: Floats  # (nodes,)
    gaps: tuple[Expr, ...] = ()
    lines: Lines = NO_LINES

    def weights_at(self, value_of: Callable[[Expr], Any]) -> Floats:
        """The (nodes,) or (nodes, points), given today's (points,) and tomorrow's (nodes, points)."""
        if not self.gaps:
            return self.weights
        gaps = np.broadcast_arrays(self.weights[:, None], *evaluate(self.gaps, value_of))[1:]
        return self.lines.weights(np.array(gaps))


class _Defaults(NamedTuple):
    smooth: tuple[Kind, ...]  # for one shock, for two, and so on; the last serves for any more
    kinked: tuple[Kind, ...] = ()  # likewise, if a model with kinks needs others
    max_nodes: int = 400  # in all; see `Shocks.quadrature`
    # Gauss nodes of no more weight than this are dropped: in a smooth model, in one with kinks, and if some
    # shock is not Gaussian. They add nothing to an integral, but ask for a solution where it may not exist.
    negligible: tuple[float, float, float] | None = None

    @property
    def judges(self) -> bool:
        return "dense" in self.kinked


_PROJECTION = 4000, (1e-15, 1e-6, 0.0)
_BY_PURPOSE = {
    # Across a kink, Gauss's rule errs by more than a good solution does, and flatters one that was solved
    # with the same nodes. So whatever judges a solution takes the dense rule there.
    "euler_errors": _Defaults((10,), ("dense",)),
    "diagnostics": _Defaults((7,), ("dense",)),  # the Euler errors that every global solution records
    "analysis": _Defaults((5,), ("dense",)),  # equation errors, identities and conditional expectations
    "projection": _Defaults((7, 5, 3, "degree 5", "degree 3"), (61, 13, 5, 4, "degree 3"), *_PROJECTION),
    "chebyshev": _Defaults((10, 7, 5, 4, "degree 5"), (61, 13, 5, 4, "degree 5"), *_PROJECTION),
    "ergodic": _Defaults((10,)),  # the finest that it chooses from; see also `across_kinks`
    "risk_neutral_drift": _Defaults((5,)),  # of the shocks, by which a projection widens its bounds
    "pea": _Defaults((5,), (15,), 100, (1e-9, 1e-9, 1e-9)),
    "exogenous": _Defaults((10,)),  # expectations of exogenous variables alone
    "vfi": _Defaults((11,), (41,)),
    "vfi_prices": _Defaults((7,), (21,), 50),
    # Value iteration checks its reward by the Euler errors of two solutions, which must share no nodes.
    "vfi_check": _Defaults((8,), (31,)),
    "vfi_second_check": _Defaults((7,), (24,)),
}
_FOLLOW_RISK = "ergodic", "euler_errors", "diagnostics", "analysis", "projection", "chebyshev"


def quadrature_for(
    purpose: str,
    model: Model,
    kind: Kind | None = None,
    *,
    shocks: Shocks | None = None,
    is_kinked: bool | None = None,
    integrands: tuple[Expr, ...] | None = None,
    cross_check: bool = False,
) -> Quadrature:
    """Choose the quadrature rule for an expectation over a model's shocks.

    Parameters
    ----------
    purpose : str
        A key of the table above. Finite elements and Smolyak's method share "projection".
    model : Model
    kind : int or str, optional
        The user's choice, in place of the table's: the Gauss nodes for each shock, "degree 3" or "degree 5".
    shocks : Shocks, optional
        In place of the model's, if the integrand depends on only some of them.
    is_kinked : bool, optional
        Whether the integrand has a constraint's kinks, if the caller knows better than the equations tell.
    integrands : tuple of Expr, optional
        In place of those of the model's equations.
    cross_check : bool
        Whether to correct the rule by an even grid along each shock, which no solver's rule has.

    Returns
    -------
    Quadrature
        Its weights sum to one. Shocks with no variance of their own add no nodes. Whatever the kind, a
        discrete shock has exactly its own points, and a direction in which the shocks cross a jump or a kink
        is integrated piecewise, each in a product with the rule for the others.
    """
    own, defaults = shocks or model.shocks, _BY_PURPOSE[purpose]
    crossings = crossings_of(model, integrands, tuple(shocks.std > 0) if shocks else None)
    if defaults.judges and crossings.missed:  # any product rule would step over them as the solver's did
        crossings = Crossings(own.continuous, has_other_kinks=True)
    if is_kinked is None:
        is_kinked = crossings.has_other_kinks
        is_kinked &= own.continuous.is_gaussian or defaults.negligible != _PROJECTION[1]
    rule = _rule(purpose, kind, crossings.others, is_kinked)
    if (
        not (kind or shocks)
        and purpose in _FOLLOW_RISK
        and own.continuous.is_gaussian
        and not crossings.has_other_kinks
    ):
        rule = _enough_for_risk(purpose, model, crossings.others, rule)
    if cross_check and not is_kinked and own.continuous.is_gaussian:
        rule = _with_grids(crossings.others, rule, 5.5 + min(float(linalg.norm(largest_exposure(model))), 10))
    kind = kind or default_kind(purpose, own, is_kinked)
    count = kind if isinstance(kind, int) else 30 if kind == "dense" else 3
    return Quadrature(*with_axes(model, own, crossings, rule[:2], count, defaults.judges))


def _enough_for_risk(purpose: str, model: Model, shocks: Shocks, rule: Quadrature) -> Quadrature:
    """The rule, or a finer one if high risk aversion puts the weight of an expectation far out in a tail."""
    factor, exposure = model.shocks.continuous.factor, np.array(largest_exposure(model))
    on_innovations = np.linalg.lstsq(factor.T, exposure)[0] if exposure.any() else exposure

    def error(rule: Quadrature) -> float:
        with np.errstate(all="ignore"):
            return float(abs(rule.weights @ np.exp(rule.innovations @ on_innovations - variance / 2) - 1))

    variance = on_innovations @ shocks.covariance @ on_innovations
    count, moving = 3, np.count_nonzero(np.diag(shocks.factor))
    goal = _GOOD_INTEGRAL if error(rule) > _POOR_INTEGRAL else np.inf
    while error(rule) > goal and count**moving <= _MOST_NODES and count <= _MOST_EACH:
        rule, count = min(rule, _rule(purpose, count, shocks, False), key=error), count + 1
    return rule


def _with_grids(shocks: Shocks, rule: Quadrature, reach: float) -> Quadrature:
    """The rule, plus what a grid finds along each shock alone, less what the rule itself finds there."""
    factor, nodes, weights = shocks.factor[:, np.diag(shocks.factor) > 0], [rule.innovations], [rule.weights]
    line = np.arange(-reach, reach, 0.09 if factor.shape[1] < 4 else 0.3)
    masses = special.softmax(-(line**2) / 2)
    if factor.shape[1] == 1:
        return Quadrature(np.outer(line, factor), masses)
    for column, scores in zip(factor.T, np.linalg.pinv(factor) @ rule.innovations.T, strict=True):
        distinct, places = np.unique(scores.round(12), return_inverse=True)
        nodes += [np.outer(line, column), np.outer(distinct, column)]
        weights += [masses, -np.bincount(places, rule.weights).astype(float)]
    return Quadrature(np.vstack(nodes), np.concatenate(weights))


def _rule(purpose: str, kind: Kind | None, shocks: Shocks, is_kinked: bool) -> Quadrature:
    defaults = _BY_PURPOSE[purpose]
    kind, moving = kind or default_kind(purpose, shocks, is_kinked), np.flatnonzero(np.diag(shocks.factor))
    if not len(moving):
        return Quadrature(np.zeros((1, len(shocks.names))), np.ones(1))
    if kind == "dense":
        scores, weights = dense_rule(len(moving))
        normals = np.zeros((len(weights), len(shocks.names)))
        normals[:, moving] = scores
        return Quadrature(shocks.from_normals(normals), weights)
    if isinstance(kind, str):
        count, max_nodes = (3, 2 * len(moving) ** 2 + 1) if kind == "degree 5" else (2, 1)
        return Quadrature(*shocks.quadrature(count, max_nodes))
    innovations, weights = shocks.quadrature(kind, defaults.max_nodes)
    if defaults.negligible is None:
        return Quadrature(innovations, weights)
    is_kept = np.abs(weights) > defaults.negligible[is_kinked if shocks.is_gaussian else 2]
    return Quadrature(np.ascontiguousarray(innovations[is_kept]), weights[is_kept] / weights[is_kept].sum())


def across_kinks(model: Model, gradients: Floats) -> Quadrature:
    """A rule with many nodes along the few directions in which the shocks carry the economy across a kink.

    Each other direction gets Gauss's three nodes. The directions are added, not multiplied, so the rule is
    exact to degree 3 and its size grows in proportion to the number of shocks.

    Parameters
    ----------
    model : Model
    gradients : ndarray (kinks, shocks)
        Of each kink's distance, in the innovations.
    """
    crossings = crossings_of(model)
    shocks = crossings.others
    if not shocks.is_gaussian or not shocks.std.any():
        return quadrature_for("projection", model, is_kinked=True)
    factor = shocks.factor[:, np.diag(shocks.factor) > 0]
    norms = np.linalg.norm(directions := gradients @ factor, axis=1)
    axes, triangle, _ = linalg.qr(directions.T / np.where(norms, norms, 1), pivoting=True)
    line = np.linspace(-4.5, 4.5, 15)
    mass = special.softmax(-(line**2) / 2)
    many, few = (
        (line / np.sqrt(mass @ line**2), mass),
        (np.sqrt(3) * np.array([-1, 0, 1]), np.array([1, 4, 1]) / 6),
    )
    across = np.count_nonzero(np.abs(np.diag(triangle)) > 0.1)
    nodes, weights = [], []
    for number, axis in enumerate(axes.T):
        points, shares = many if number < across else few
        nodes.append(np.outer(np.delete(points, len(points) // 2), axis))
        weights.append(np.delete(shares, len(points) // 2))
    centre = 1 - sum(map(np.sum, weights))
    rule = Quadrature(np.vstack([0 * axes[0], *nodes]) @ factor.T, np.hstack([centre, *weights]))
    return Quadrature(*with_axes(model, model.shocks, crossings, rule[:2], 10))


def default_kind(purpose: str, shocks: Shocks, is_kinked: bool) -> Kind:
    """The table's entry, by the number of continuous shocks that have a variance of their own."""
    defaults, count = _BY_PURPOSE[purpose], int(np.count_nonzero(np.diag(shocks.continuous.factor)))
    kinds = defaults.kinked if is_kinked and count and defaults.kinked else defaults.smooth
    return kinds[: max(count, 1)][-1]


@cache
def dense_rule(dimensions: int) -> tuple[Floats, Floats]:
    """Many standard normal (nodes, dimensions) and their weights, exact to degree 3 or more."""
    if dimensions == 1:
        line = np.linspace(-_LINE_REACH, _LINE_REACH, _LINE_NODES)
        weights, polynomials = np.exp(-(line**2) / 2), hermevander(line, _LINE_DEGREE)
        # A polynomial factor makes up for the missing tails, so that the moments are exact.
        factor = linalg.solve((polynomials.T * weights) @ polynomials, np.eye(_LINE_DEGREE + 1)[0])
        return line[:, None], weights * (polynomials @ factor)

    from scipy.stats import qmc

    # Drawn wider than the normal and weighted back, since constraints tend to bind in the tails.
    width, shares = 1 + 1 / dimensions, qmc.Sobol(dimensions, seed=0).random(256 if dimensions == 2 else 512)
    nodes = width * special.ndtri(np.concatenate([shares, 1 - shares]))
    weights = special.softmax(-(nodes**2).sum(axis=1) * (1 - width**-2) / 2)
    return nodes @ linalg.inv(linalg.sqrtm((nodes.T * weights) @ nodes)), weights
