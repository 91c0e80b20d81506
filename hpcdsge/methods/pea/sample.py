"""A replication's exogenous history, laid out for the lanes of a kernel.

Time is sequential, so the history is cut into stretches that are simulated side by side. Each stretch
begins with a warm-up on the shocks before it, over which it joins the one long path.
"""

import numpy as np
from numba import njit

from hpcdsge.kernels.calling import run
from hpcdsge.kernels.lanes import LANES
from hpcdsge.kernels.transition import transition_of
from hpcdsge.methods.dependence import only_among
from hpcdsge.methods.integrals import Integrals
from hpcdsge.methods.pea.options import Options
from hpcdsge.methods.pea.start import causes_of
from hpcdsge.model.model import Model
from hpcdsge.numerics import Floats, Ints
from hpcdsge.simulation.draws import innovations
from hpcdsge.simulation.quadrature import quadrature_for

STRETCHES = LANES
PURPOSE = "pea"  # so that no analysis tests a solution on the draws that it was fitted to


class Sample:
    """`given` has the exogenous states, then the integrals: (1 + nodes, rows, steps × stretches).

    After the history itself comes what each period would have been at each node of the rule.
    """

    def __init__(self, model: Model, options: Options, warm_up: int) -> None:
        self._shocks, self._seed, self._transition = model.shocks, options.seed, transition_of(model).kernel
        self._rest = model.steady_state_point[model.structure.endogenous_state_count :]
        self._integrals = Integrals(model, options.expectations)
        self._nodes, self.weights = quadrature_rule(model, options)
        edges = np.arange(STRETCHES + 1) * options.periods // STRETCHES
        steps = np.arange(warm_up + np.diff(edges).max() + 1)[:, None]
        self._starts, self._length = edges[:-1], int(edges[-2]) + len(steps)
        # Whether this period and the next are an observation.
        self.is_observed = ((warm_up <= steps) & (steps < np.diff(edges) + warm_up)).ravel()
        rows = len(self._rest) + len(self._integrals.items)
        self.given = np.empty((1 + len(self._nodes), rows, len(self.is_observed)))

    def draw(self, replication: int, share: float = 1.0) -> None:
        """Fill `given`, with shocks cut to `share` of their size."""
        own, kernel, count = range(replication, replication + 1), self._transition, len(self._rest)
        (draws,) = innovations(self._shocks, self._seed, own, self._length, PURPOSE)
        shocks = draws, self._nodes, share, self._shocks.mean
        _follow(kernel.address, kernel.constants, self._rest, self._starts, *shocks, self.given)
        for rows in self.given:
            self._integrals.fill(rows[:count], rows[count:])


def quadrature_rule(model: Model, options: Options) -> tuple[Floats, Floats]:
    """The innovations (nodes, shocks) and weights that replace the realised value; none if it is kept."""
    if not options.quadrature:
        return np.zeros((0, len(model.shocks.names))), np.zeros(0)
    shocks = only_among(model.shocks, causes_of(model, options))
    return quadrature_for("pea", model, options.quadrature_nodes, shocks=shocks)


@njit(cache=True, nogil=True)
def _follow(
    transition: int,
    constants: Floats,
    rest: Floats,
    starts: Ints,
    draws: Floats,
    nodes: Floats,
    share: float,
    mean: Floats,
    given: Floats,
) -> None:
    """Fill the exogenous states in `given`, from draws (periods, shocks) and nodes (nodes, shocks)."""
    count = len(rest)
    inputs = np.empty((count + len(mean), STRETCHES))
    for t in range(given.shape[2] // STRETCHES):
        for row in range(count):
            for lane in range(STRETCHES):
                inputs[row, lane] = given[0, row, (t - 1) * STRETCHES + lane] if t else rest[row]
        for node in range(len(given)):
            for row in range(len(mean)):
                for lane in range(STRETCHES):
                    innovation = nodes[node - 1, row] if node else draws[starts[lane] + t, row]
                    inputs[count + row, lane] = mean[row] + share * innovation
            run(transition, constants, inputs, given[node, :, t * STRETCHES :], STRETCHES)
