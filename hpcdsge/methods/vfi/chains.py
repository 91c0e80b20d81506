"""The classical Markov chains, as an alternative to quadrature."""

from dataclasses import dataclass, replace
from functools import reduce

import numpy as np
from scipy import sparse, special

from hpcdsge.errors import OptionError
from hpcdsge.kernels.transition import transition_of
from hpcdsge.methods.vfi.grid import Grid
from hpcdsge.model.model import Model
from hpcdsge.numerics import Floats
from hpcdsge.numerics.axis import Axis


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
    rest = model.steady_state_point[model.structure.endogenous_state_count :]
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
            "or its logarithm, with a shock of its own; leave it out, and quadrature takes any process",
            key=("markov_chain",),
        )
    return [Autoregression(*law) for law in zip(means, persistence, np.sqrt(np.diag(variance)), strict=True)]


def chain_matrix(grid: Grid, model: Model, name: str) -> sparse.csr_array:
    """The (columns, columns) probabilities of moving from one exogenous point to another."""
    chain = _tauchen if name == "tauchen" else _rouwenhorst
    laws = autoregressions(model, grid.axes[grid.stocks :], name)
    return sparse.csr_array(reduce(sparse.kron, map(chain, laws, grid.counts[grid.stocks :])))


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
