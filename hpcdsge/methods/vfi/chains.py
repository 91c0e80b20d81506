"""Tauchen's and Rouwenhorst's Markov chains, as alternatives to quadrature."""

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
    """x' = mean + persistence (x - mean) + std u, for a standard normal u. x runs from 0 to 1 on its axis."""

    mean: float
    persistence: float
    std: float

    def rouwenhorst_axis(self, axis: Axis, count: int) -> Axis:
        half_width = self.std * np.sqrt((count - 1) / (1 - self.persistence**2))
        return axis.between(self.mean - half_width, self.mean + half_width)


def autoregressions(model: Model, axes: tuple[Axis, ...], chain: str) -> list[Autoregression]:
    """The exogenous states as independent Gaussian AR(1) processes, or else an OptionError."""
    model.shocks.require_gaussian(chain)
    steady = model.steady_state_point[model.structure.endogenous_state_count :]
    means = np.array([axis.share(level) for axis, level in zip(axes, steady, strict=True)])

    def response(move: Floats, draws: Floats) -> Floats:
        levels = np.array([[axis.level(share)] for axis, share in zip(axes, means + move, strict=True)])
        following = transition_of(model)(levels, model.shocks.factor @ draws[:, None])[:, 0]
        return np.array([axis.share(level) for axis, level in zip(axes, following, strict=True)]) - means

    no_move, no_shock = np.zeros(len(axes)), np.zeros(len(model.shocks.names))
    jacobian = np.array([response(0.25 * unit, no_shock) / 0.25 for unit in np.eye(len(axes))]).T
    impact = np.array([response(no_move, unit) for unit in np.eye(len(no_shock))]).reshape(-1, len(axes)).T
    persistence, variance = np.diag(jacobian), impact @ impact.T
    linear = -0.3 * persistence - 2 * impact.sum(axis=1)
    is_linear = np.allclose(response(no_move - 0.3, no_shock - 2), linear)
    is_independent = np.allclose(variance, np.diag(np.diag(variance)), atol=1e-12)
    if not (is_linear and is_independent and np.diag(variance).all() and (np.abs(persistence) < 1).all()):
        raise OptionError(
            f"{chain} needs each exogenous state to be a stationary first-order autoregression, in its level "
            "or its logarithm, with a shock of its own; leave it out, and quadrature takes any process",
            key=("markov_chain",),
        )
    return [Autoregression(*law) for law in zip(means, persistence, np.sqrt(np.diag(variance)), strict=True)]


def chain_matrix(grid: Grid, model: Model, name: str) -> sparse.csr_array:
    """The (columns, columns) probabilities of moving from one exogenous point to another."""
    chain = _tauchen if name == "tauchen" else _rouwenhorst
    laws = autoregressions(model, grid.axes[grid.endogenous :], name)
    return sparse.csr_array(reduce(sparse.kron, map(chain, laws, grid.counts[grid.endogenous :])))


def with_rouwenhorst_axes(grid: Grid, model: Model) -> Grid:
    """The grid with the exogenous bounds that give Rouwenhorst's chain the process's variance."""
    axes, counts = grid.axes[grid.endogenous :], grid.counts[grid.endogenous :]
    laws = autoregressions(model, axes, "rouwenhorst") if axes else []
    own = (law.rouwenhorst_axis(axis, count) for law, axis, count in zip(laws, axes, counts, strict=True))
    return replace(grid, axes=(*grid.axes[: grid.endogenous], *own))


def _tauchen(law: Autoregression, count: int) -> Floats:
    """Tauchen (1986): each node takes the probability of the interval nearest to it."""
    nodes = np.linspace(0, 1, count)
    edges = np.r_[-np.inf, (nodes[1:] + nodes[:-1]) / 2, np.inf]
    expected = law.mean + law.persistence * (nodes - law.mean)
    return np.diff(special.ndtr((edges - expected[:, None]) / law.std), axis=1)


def _rouwenhorst(law: Autoregression, count: int) -> Floats:
    """Rouwenhorst (1995): node i means that i of `count - 1` independent two-state chains are up."""
    stay = (1 + law.persistence) / 2
    ups = [np.ones(1)]
    for _ in range(count - 1):
        ups.append(np.convolve(ups[-1], [1 - stay, stay]))
    return np.array([np.convolve(ups[node], ups[count - 1 - node][::-1]) for node in range(count)])
