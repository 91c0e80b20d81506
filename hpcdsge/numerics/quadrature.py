"""Rules for expectations over normal variables. Weights sum to one."""

from functools import cache
from itertools import combinations, product

import numpy as np
from numpy.polynomial.hermite_e import hermegauss

from hpcdsge.numerics import Floats


@cache
def gauss_hermite(count: int) -> tuple[Floats, Floats]:
    """Nodes and weights for one standard normal variable, exact to degree 2 * count - 1."""
    nodes, weights = hermegauss(count)
    return nodes, weights / weights.sum()


def tensor_rule(dimensions: int, count: int) -> tuple[Floats, Floats]:
    """The (nodes, dimensions) and weights of Gauss-Hermite's product rule."""
    nodes, weights = gauss_hermite(count)
    picks = np.array(list(product(range(count), repeat=dimensions)), int).reshape(count**dimensions, -1)
    return nodes[picks], weights[picks].prod(axis=1)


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
    """The (nodes, shocks) and weights for `factor @ u`, with u standard normal.

    It has `count` nodes along each direction that has variance, or the best rule of at most `most` nodes.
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
