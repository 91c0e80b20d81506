"""Quadrature rules for expectations over normal variables. Their weights sum to one."""

from functools import cache
from itertools import combinations, product

import numpy as np
from numpy.polynomial.hermite_e import hermegauss

from hpcdsge.numerics import Floats

_gauss_hermite = cache(hermegauss)


def tensor_rule(dimensions: int, count: int) -> tuple[Floats, Floats]:
    """Gauss–Hermite's product rule: (nodes, dimensions) and weights, exact to degree 2 count − 1 in each."""
    nodes, weights = _gauss_hermite(count)
    picks = np.array(list(product(range(count), repeat=dimensions)), int).reshape(count**dimensions, -1)
    return nodes[picks], (weights / weights.sum())[picks].prod(axis=1)


def monomial_rule(dimensions: int, degree: int) -> tuple[Floats, Floats]:
    """Stroud's rule of degree 3 (2n nodes) or 5 (2n² + 1 nodes) in n dimensions."""
    n = dimensions
    axes = np.concatenate([np.eye(n), -np.eye(n)])
    if degree <= 3:
        return np.sqrt(n) * axes, np.full(2 * n, 0.5 / n)
    corners = [
        a * axes[i] + b * axes[j] for i, j in combinations(range(n), 2) for a in (1, -1) for b in (1, -1)
    ]
    nodes = [np.zeros((1, n)), np.sqrt(n + 2) * axes, np.sqrt(n / 2 + 1) * np.reshape(corners, (-1, n))]
    shares = [2 / (n + 2), (4 - n) / (2 * (n + 2) ** 2), 1 / (n + 2) ** 2]
    return np.concatenate(nodes), np.repeat(shares, [len(group) for group in nodes])


def normal_rule(factor: Floats, count: int, most: int = 400) -> tuple[Floats, Floats]:
    """A quadrature rule for E f(`factor` @ u), with u standard normal.

    Parameters
    ----------
    factor : ndarray, shape (shocks, shocks)
        Its columns of zeros add no nodes.
    count : int
        The Gauss–Hermite nodes in each dimension.
    most : int, optional
        To keep to so many nodes in all, `count` is lowered, but not below 3. If that is not enough, and there
        are more than two dimensions, a monomial rule is used: of degree 5 if it fits, and otherwise of 3.

    Returns
    -------
    nodes : ndarray, shape (nodes, shocks)
    weights : ndarray, shape (nodes,)
    """
    active = factor[:, np.abs(factor).sum(axis=0) > 0]
    dimensions = active.shape[1]
    while count > 3 and count**dimensions > most:
        count -= 1
    if count**dimensions <= most or dimensions <= 2:
        nodes, weights = tensor_rule(dimensions, count)
    else:
        nodes, weights = monomial_rule(dimensions, 5 if 2 * dimensions**2 < most else 3)
    return nodes @ active.T, weights
