"""The rules by which analyses take expectations over tomorrow's shocks."""

from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial.hermite_e import hermevander
from scipy import linalg, special

from hpcdsge.model.constraints import constraints_of
from hpcdsge.model.model import Model
from hpcdsge.numerics import Floats

_LINE_NODES, _LINE_REACH, _LINE_DEGREE = 129, 5.0, 10


class Quadrature(NamedTuple):
    innovations: Floats  # (nodes, shocks)
    weights: Floats


def rule_of(model: Model, nodes: int | None, usual: int = 10) -> Quadrature:
    """Gauss's rule with `nodes` for each shock. By default it has `usual`, unless the model has kinks.

    Across a kink, Gauss's rule errs by more than a good solution does, and flatters one that was solved
    with the same nodes.
    """
    moving = np.flatnonzero(np.diag(model.shocks.factor))
    if nodes is not None or not len(moving) or not constraints_of(model):
        return Quadrature(*model.shocks.quadrature(nodes or usual))
    scores, weights = dense_rule(len(moving))
    normals = np.zeros((len(weights), len(model.shocks.names)))
    normals[:, moving] = scores
    return Quadrature(model.shocks.from_normals(normals), weights)


def coarsest_rule(model: Model) -> Quadrature:
    """Exact to degree 3, with two nodes for each Gaussian shock."""
    return Quadrature(*model.shocks.quadrature(2, most=1))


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
