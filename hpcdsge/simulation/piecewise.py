"""The nodes and weights along the axes that cross an expectation's jumps and kinks."""

import math
from itertools import product

import numpy as np

from hpcdsge.model.exponentials import largest_exposure
from hpcdsge.model.model import Model
from hpcdsge.model.shocks import Shocks
from hpcdsge.numerics import Floats
from hpcdsge.numerics.piecewise import NO_LINES, Lines, gauss_between
from hpcdsge.simulation.crossings import Crossings
from hpcdsge.symbolic.expression import ONE, Expr

# For one axis whose cuts move, and for two: the usual step between nodes, and the least, in deviations.
_STEPS = (0.25, 0.02), (0.4, 0.2)
_REACH, _MOST_NODES = 5.0, 4000


def with_axes(
    model: Model,
    shocks: Shocks,
    crossings: Crossings,
    others: tuple[Floats, Floats],
    count: int,
    judges: bool = False,
) -> tuple[Floats, Floats, tuple[Expr, ...], Lines]:
    """The product of a rule for the `others` with the discrete shocks' points and a rule for each axis.

    Between fixed cuts it has about `count` Gauss nodes. A rule that `judges` a solution has more nodes than
    one that solves, and further out. The result has the fields of a `Quadrature`.
    """
    if not crossings.axes:
        return *shocks.with_points(*others), (), NO_LINES
    # High risk aversion puts the weight of an expectation so many deviations out.
    exposure = min(float(np.linalg.norm(largest_exposure(model))), 10)
    reach, count = _REACH + exposure + judges / 2, min(max(count, 3 + int(4 * exposure**2)), 30) + judges
    moving = [axis for axis in crossings.axes if axis.cuts is None]
    fixed = [(axis.direction, axis.cuts, axis.is_flat) for axis in crossings.axes if axis.cuts is not None]
    step, least = _STEPS[max(len(moving), 1) - 1]
    step = max(min([step, *(axis.narrowest / 4 for axis in moving)]), least)
    step *= 0.4 ** (judges / max(len(moving), 1))

    def excess(count: int) -> float:
        pieces = math.prod((len(cuts) + 1) * (1 if is_flat else count) for _, cuts, is_flat in fixed)
        return pieces * (2 * reach / step) ** len(moving) * len(others[1]) / (_MOST_NODES * (1 + judges))

    while count > 3 and excess(count) > 1:
        count -= 1
    if excess(count) > 1:
        others = crossings.others.quadrature(30, int(len(others[1]) / excess(count)))
    if excess(count) > 1 and moving:
        step = min(step * excess(count) ** (1 / len(moving)), 0.5 - 0.1 * judges)

    nodes, weights = shocks.with_points(*others)
    rules = [gauss_between(cuts, 1 if is_flat else count, reach + 1) for _, cuts, is_flat in fixed]
    weights = np.outer([math.prod(each) for each in product(*(rule[1] for rule in rules))], weights).ravel()
    lines = Lines.of(step, reach, [i for i, axis in enumerate(moving) for _ in axis.breaks], weights)
    places = np.array([*product(*[lines.nodes] * len(moving), *(rule[0] for rule in rules))])
    scores = places @ [*(axis.direction for axis in moving), *(direction for direction, _, _ in fixed)]
    innovations = (shocks.continuous.from_normals(scores)[:, None] + nodes).reshape(len(lines.fixed), -1)
    # A sigmoid needs the close nodes, but no cut.
    if not (gaps := tuple(ONE if each.is_smoothed else each.gap for axis in moving for each in axis.breaks)):
        return innovations, weights, (), NO_LINES
    return innovations, lines.weights(np.full((len(gaps), len(innovations), 1), np.nan))[:, 0], gaps, lines
