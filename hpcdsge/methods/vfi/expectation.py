"""The discounted expectation of a function of the exogenous grid, as a sparse matrix."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from hpcdsge.errors import ComputationError
from hpcdsge.kernels.transition import transition_of
from hpcdsge.methods.vfi.chains import chain_matrix
from hpcdsge.methods.vfi.grid import Grid
from hpcdsge.methods.vfi.options import Options, quadrature_count
from hpcdsge.methods.vfi.problem import Planner
from hpcdsge.model.model import Model
from hpcdsge.numerics import Floats
from hpcdsge.numerics.lagrange import weight_matrix
from hpcdsge.simulation.quadrature import quadrature_for
from hpcdsge.simulation.transition import Values
from hpcdsge.symbolic.evaluation import evaluate
from hpcdsge.symbolic.expression import leaves

_ENTRIES_AT_ONCE = 1 << 22
_MOST_POWERS = 5000


@dataclass(frozen=True, eq=False)
class Expectation:
    matrix: sparse.csr_array  # (columns, columns), discount included
    eigenvector: Floats  # the dominant one, along which errors die out slowest; ones, for a constant discount
    eigenvalue: float  # the long-run discount factor


def expectation_on(grid: Grid, model: Model, planner: Planner, options: Options) -> Expectation:
    """The operator f ↦ β(z) E[f(z') | z] on the exogenous nodes, by quadrature or by a Markov chain."""
    points = grid.points(grid.endogenous)
    if len(points) == 0:
        matrix = sparse.csr_array(np.ones((1, 1)))
    elif options.markov_chain:
        matrix = chain_matrix(grid, model, options.markov_chain)
    else:
        matrix = _by_quadrature(grid, model, quadrature_count(planner, options))
    levels = dict(zip(planner.system.states[model.structure.endogenous_state_count :], points, strict=True))
    (discount,) = evaluate(
        [planner.discount], lambda leaf: levels[leaf] if leaf in levels else model.steady_value(leaf)
    )
    matrix = sparse.csr_array(sparse.diags_array(discount * np.ones(grid.columns)) @ matrix)
    eigenvector, eigenvalue = _dominant(matrix)
    if not eigenvalue < 1:
        raise ComputationError(
            f"the future is not discounted: in the long run its weight grows by {eigenvalue:.6g}"
        )
    return Expectation(matrix, eigenvector, eigenvalue)


def _dominant(matrix: sparse.csr_array) -> tuple[Floats, float]:
    """The dominant eigenvector and its eigenvalue, by the power method."""
    vector = np.ones(matrix.shape[0])
    for _ in range(_MOST_POWERS):
        last, image = vector, matrix @ vector
        root = float(image.max())
        vector = image / root
        if not np.abs(vector - last).max() > 1e-11:
            break
    return vector, root


def _by_quadrature(grid: Grid, model: Model, count: int) -> sparse.csr_array:
    """Next period's states fall between the nodes, where the value is interpolated."""
    points, exogenous = grid.points(grid.endogenous), slice(grid.endogenous, None)
    rule = quadrature_for("vfi", model, count)
    nodes, states = rule.innovations, model.structure.states[model.structure.endogenous_state_count :]
    batch = max(_ENTRIES_AT_ONCE // (len(nodes) * int(np.prod(grid.widths[exogenous]))), 1)
    parts = []
    for first in range(0, grid.columns, batch):
        following = transition_of(model).at_nodes(points[:, first : first + batch], nodes)
        positions = grid.positions(following.reshape(len(points), -1), grid.endogenous)
        if not np.isfinite(positions).all():
            raise ComputationError("an exogenous process leaves its domain within a period of the bounds")
        # A break that the planner's choices move is left to the grid.
        values = Values(model, {leaf: np.nan for leaf in leaves(*rule.gaps) if leaf.is_dated})
        for state, today, tomorrow in zip(states, points[:, first : first + batch], following, strict=True):
            values |= {state.leaf: today, state.successor: tomorrow.T}
        values.add_next_shocks(nodes.T[:, :, None])
        weights = np.broadcast_to(rule.weights_at(values).T, following.shape[1:])
        columns = np.arange(weights.size + 1)
        averaging = sparse.csr_array((weights.ravel(), columns[:-1], columns[:: len(nodes)]))
        parts.append(averaging @ weight_matrix(positions, grid.counts[exogenous], grid.widths[exogenous]))
    return sparse.vstack(parts, "csr")
