"""The discounted expectation of a function of the exogenous grid, as a sparse matrix."""

from dataclasses import dataclass, replace
from functools import reduce

import numpy as np
from scipy import sparse, special

from hpcdsge.errors import ComputationError, OptionError
from hpcdsge.kernels.transition import transition_of
from hpcdsge.methods.vfi.grid import Grid
from hpcdsge.methods.vfi.options import Options
from hpcdsge.methods.vfi.problem import Planner
from hpcdsge.model.evaluation import evaluate
from hpcdsge.model.model import Model
from hpcdsge.numerics import Floats
from hpcdsge.numerics.axis import Axis
from hpcdsge.numerics.lagrange import weight_matrix

_ENTRIES_AT_ONCE = 1 << 22


@dataclass(frozen=True, eq=False)
class Expectation:
    matrix: sparse.csr_array  # (columns, columns), discount included
    # The shape in which a change in value dies out slowest: a constant, if the discount is one.
    slowest: Floats
    rate: float


def expectation_on(grid: Grid, model: Model, planner: Planner, options: Options) -> Expectation:
    points = grid.points(grid.stocks)
    if len(points) == 0:
        matrix = sparse.csr_array(np.ones((1, 1)))
    elif options.expectations == "quadrature":
        matrix = _by_quadrature(grid, model, options.quadrature_nodes or (41 if planner.limits else 11))
    else:
        chain = _tauchen if options.expectations == "tauchen" else _rouwenhorst
        laws = autoregressions(model, grid.axes[grid.stocks :], options.expectations)
        chains = [chain(law, count) for law, count in zip(laws, grid.counts[grid.stocks :], strict=True)]
        matrix = sparse.csr_array(reduce(sparse.kron, chains))
    levels = dict(zip(planner.system.states[model.structure.endogenous_state_count :], points, strict=True))
    (discount,) = evaluate(
        [planner.discount], lambda leaf: levels[leaf] if leaf in levels else model.at_rest(leaf)
    )
    matrix = sparse.csr_array(sparse.diags_array(discount * np.ones(grid.columns)) @ matrix)

    slowest = np.ones(grid.columns)
    for _ in range(5000):
        last, rate = slowest, float((matrix @ slowest).max())
        slowest = matrix @ slowest / rate
        if not np.abs(slowest - last).max() > 1e-11:
            break
    if not rate < 1:
        raise ComputationError(
            f"the future is not discounted: in the long run its weight grows by {rate:.6g}"
        )
    return Expectation(matrix, slowest, rate)


def _by_quadrature(grid: Grid, model: Model, count: int) -> sparse.csr_array:
    """Next period's states fall between the nodes, where the value is interpolated."""
    points, exogenous = grid.points(grid.stocks), slice(grid.stocks, None)
    nodes, weights = model.shocks.quadrature(count)
    batch = max(_ENTRIES_AT_ONCE // (len(nodes) * int(np.prod(grid.widths[exogenous]))), 1)
    parts = []
    for first in range(0, grid.columns, batch):
        following = transition_of(model).at_nodes(points[:, first : first + batch], nodes)
        positions = grid.positions(following.reshape(len(points), -1), grid.stocks)
        if not np.isfinite(positions).all():
            raise ComputationError("an exogenous process leaves its domain within a period of the bounds")
        averaging = sparse.kron(sparse.eye_array(following.shape[1]), weights[None], "csr")
        parts.append(averaging @ weight_matrix(positions, grid.counts[exogenous], grid.widths[exogenous]))
    return sparse.vstack(parts, "csr")


@dataclass(frozen=True)
class Autoregression:
    """x' = mean + persistence (x - mean) + std u, with x in shares of an axis."""

    mean: float
    persistence: float
    std: float

    def rouwenhorst_axis(self, axis: Axis, count: int) -> Axis:
        reach = self.std * np.sqrt((count - 1) / (1 - self.persistence**2))
        return axis.between(self.mean - reach, self.mean + reach)


def autoregressions(model: Model, axes: tuple[Axis, ...], who: str) -> list[Autoregression]:
    """The processes as independent Gaussian autoregressions, which the classical chains need."""
    model.shocks.require_gaussian(who)
    rest = model.states_at_rest[model.structure.endogenous_state_count :]
    means = np.array([axis.share(level) for axis, level in zip(axes, rest, strict=True)])

    def response(move: Floats, draws: Floats) -> Floats:
        levels = np.array([[axis.level(share)] for axis, share in zip(axes, means + move, strict=True)])
        following = transition_of(model)(levels, model.shocks.factor @ draws[:, None])[:, 0]
        return np.array([axis.share(level) for axis, level in zip(axes, following, strict=True)]) - means

    still, calm = np.zeros(len(axes)), np.zeros(len(model.shocks.names))
    slopes = np.array([response(0.25 * unit, calm) / 0.25 for unit in np.eye(len(axes))]).T
    impact = np.array([response(still, unit) for unit in np.eye(len(calm))]).reshape(-1, len(axes)).T
    persistence, variance = np.diag(slopes), impact @ impact.T
    is_linear = np.allclose(response(still - 0.3, calm - 2), -0.3 * persistence - 2 * impact.sum(axis=1))
    is_independent = np.allclose(variance, np.diag(np.diag(variance)), atol=1e-12)
    if not (is_linear and is_independent and np.diag(variance).all() and (np.abs(persistence) < 1).all()):
        raise OptionError(
            f"{who} needs each exogenous state to be a stationary first-order autoregression, in its level "
            "or its logarithm, with a shock of its own; 'quadrature' takes any process",
            key=("expectations",),
        )
    return [Autoregression(*law) for law in zip(means, persistence, np.sqrt(np.diag(variance)), strict=True)]


def with_rouwenhorst_axes(grid: Grid, model: Model) -> Grid:
    """Rouwenhorst's chain sets its own nodes."""
    axes, counts = grid.axes[grid.stocks :], grid.counts[grid.stocks :]
    laws = autoregressions(model, axes, "rouwenhorst") if axes else []
    own = (law.rouwenhorst_axis(axis, count) for law, axis, count in zip(laws, axes, counts, strict=True))
    return replace(grid, axes=(*grid.axes[: grid.stocks], *own))


def _tauchen(law: Autoregression, count: int) -> Floats:
    """Tauchen (1986): each node takes the probability of the interval nearest to it."""
    nodes = np.linspace(0, 1, count)
    edges = np.r_[-np.inf, (nodes[1:] + nodes[:-1]) / 2, np.inf]
    expected = law.mean + law.persistence * (nodes - law.mean)
    return np.diff(special.ndtr((edges - expected[:, None]) / law.std), axis=1)


def _rouwenhorst(law: Autoregression, count: int) -> Floats:
    """Rouwenhorst (1995): the node counts how many of some two-state chains are up."""
    stay = (1 + law.persistence) / 2
    ups = [np.ones(1)]
    for _ in range(count - 1):
        ups.append(np.convolve(ups[-1], [1 - stay, stay]))
    return np.array([np.convolve(ups[node], ups[count - 1 - node][::-1]) for node in range(count)])
