"""A replication's exogenous history, laid out for the vector lanes of a kernel.

One long path cannot be vectorised, so the history is cut into segments that are simulated side by side. Each
begins with a burn-in on the shocks that precede it, during which it converges to the one long path.
"""

import numpy as np
from numba import njit

from hpcdsge.kernels.calling import run
from hpcdsge.kernels.expectations import closing_expectations
from hpcdsge.kernels.lanes import LANES
from hpcdsge.kernels.transition import transition_of
from hpcdsge.methods.dependence import only_among
from hpcdsge.methods.integrals import Integrals
from hpcdsge.methods.pea.options import Options
from hpcdsge.methods.pea.start import causes_of
from hpcdsge.model.model import Model
from hpcdsge.numerics import Floats, Ints
from hpcdsge.simulation.draws import innovations
from hpcdsge.simulation.quadrature import Quadrature, quadrature_for

SEGMENTS = LANES
PURPOSE = "pea"  # so that no analysis tests a solution on the draws that it was fitted to


class Sample:
    """`given` holds the exogenous states, the integrals and, if the quadrature rule has gaps, the shocks.

    Its shape is (1 + nodes, rows, steps × segments).
    `given[0]` is the history. `given[1 + n]` is what each period would have been, had its shocks been those
    of quadrature node n.
    """

    def __init__(self, model: Model, options: Options, burn_in: int) -> None:
        self._shocks, self._seed, self._transition = model.shocks, options.seed, transition_of(model).kernel
        self._steady = model.steady_state_point[model.structure.endogenous_state_count :]
        self._integrals = Integrals(model, options.expectations)
        self.rule = quadrature_rule(model, options)
        self._nodes = self.rule.innovations
        edges = np.arange(SEGMENTS + 1) * options.periods // SEGMENTS
        steps = np.arange(burn_in + np.diff(edges).max() + 1)[:, None]
        self._starts, self._length = edges[:-1], int(edges[-2]) + len(steps)
        # Whether this period and the next are an observation.
        self.is_observed = ((burn_in <= steps) & (steps < np.diff(edges) + burn_in)).ravel()
        rows = len(self._steady) + len(self._integrals.items) + len(self._shocks.names) * bool(self.rule.gaps)
        self.given = np.empty((1 + len(self._nodes), rows, len(self.is_observed)))

    def draw(self, replication: int, share: float = 1.0) -> None:
        """Fill `given`, with shocks cut to `share` of their size."""
        own, kernel, count = range(replication, replication + 1), self._transition, len(self._steady)
        (draws,) = innovations(self._shocks, self._seed, own, self._length, PURPOSE)
        shocks = draws, self._nodes, share, self._shocks.mean
        _simulate_processes(
            kernel.address,
            kernel.constants,
            self._steady,
            self._starts,
            *shocks,
            bool(self.rule.gaps),
            self.given,
        )
        for rows in self.given:
            self._integrals.fill(rows[:count], rows[count:][: len(self._integrals.items)])


def quadrature_rule(model: Model, options: Options) -> Quadrature:
    """It has no nodes if realised values are used."""
    if not options.quadrature:
        return Quadrature(np.zeros((0, len(model.shocks.names))), np.zeros(0))
    shocks = only_among(model.shocks, causes_of(model, options))
    integrands = tuple(item.integrand for item in closing_expectations(model, options.expectations)[0].fitted)
    return quadrature_for("pea", model, options.quadrature_nodes, shocks=shocks, integrands=integrands)


@njit(cache=True, nogil=True)
def _simulate_processes(
    transition: int,
    constants: Floats,
    steady: Floats,
    starts: Ints,
    draws: Floats,
    nodes: Floats,
    share: float,
    mean: Floats,
    keeps_shocks: bool,
    given: Floats,
) -> None:
    """Fill the exogenous states in `given`, from draws (periods, shocks) and nodes (nodes, shocks)."""
    count = len(steady)
    inputs = np.empty((count + len(mean), SEGMENTS))
    for t in range(given.shape[2] // SEGMENTS):
        for row in range(count):
            for lane in range(SEGMENTS):
                inputs[row, lane] = given[0, row, (t - 1) * SEGMENTS + lane] if t else steady[row]
        for node in range(len(given)):
            for row in range(len(mean)):
                for lane in range(SEGMENTS):
                    innovation = nodes[node - 1, row] if node else draws[starts[lane] + t, row]
                    inputs[count + row, lane] = mean[row] + share * innovation
                    if keeps_shocks:
                        given[node, row - len(mean), t * SEGMENTS + lane] = inputs[count + row, lane]
            run(transition, constants, inputs, given[node, :, t * SEGMENTS :], SEGMENTS)
