"""A replication's exogenous history, laid out for the lanes of a kernel.

Time is sequential, so the history is cut into stretches that are simulated side by side. Each stretch
begins with a warm-up on the shocks before it, over which it joins the one long path.
"""

import numpy as np

from hpcdsge.analysis.draws import innovations
from hpcdsge.kernels.expectations import closing_expectations
from hpcdsge.kernels.lanes import LANES
from hpcdsge.kernels.transition import transition_of
from hpcdsge.methods.pea.dependence import causes, only_among
from hpcdsge.methods.pea.integration import Integrals
from hpcdsge.methods.pea.options import Options
from hpcdsge.model.model import Model
from hpcdsge.numerics import Floats

STRETCHES = LANES
PURPOSE = "pea"  # so that no analysis tests a solution on the draws that it was fitted to
MOST_NODES = 100
_DEFAULT_NODES = 5


class Samples:
    def __init__(self, model: Model, options: Options, warm_up: int) -> None:
        self._model, self._seed = model, options.seed
        self._integrals = Integrals(model, options.expectations)
        self._nodes, self.weights = quadrature_rule(model, options)
        edges = np.arange(STRETCHES + 1) * options.periods // STRETCHES
        steps = np.arange(warm_up + np.diff(edges).max() + 1)[:, None]
        self._dates = edges[:-1] + steps
        # (steps, stretches): whether this period and the next are an observation
        self.is_observed = (warm_up <= steps) & (self._dates < edges[1:] + warm_up)

    def of(self, replication: int, share: float = 1.0) -> Floats:
        """The exogenous states, then the integrals: (rows, 1 + nodes, steps, stretches).

        After the history itself comes what each period would have been at each node of the rule.
        Shocks are cut to `share` of their size.
        """
        model, transition = self._model, transition_of(self._model)
        own = range(replication, replication + 1)
        (draws,) = innovations(model.shocks, self._seed, own, int(self._dates[-1, -1]) + 1, PURPOSE)
        draws *= share
        rest = model.steady_states[model.structure.endogenous_state_count :]
        start = np.repeat(rest[:, None], STRETCHES, axis=1)
        history = transition.paths(start, draws.take(self._dates, axis=0).transpose(0, 2, 1)).transpose(
            1, 0, 2
        )

        points = self._dates.size
        given = np.empty((len(rest) + len(self._integrals.items), 1 + len(self._nodes), points))
        states = given[: len(rest)]
        states[:, 0] = history.reshape(len(rest), points)
        for node, shocks in enumerate(share * self._nodes, 1):
            before = np.concatenate([start, states[:, 0, :-STRETCHES]], axis=1)
            states[:, node] = transition(before, np.repeat(shocks[:, None], points, axis=1))
        for node in range(given.shape[1]):
            given[len(rest) :, node] = self._integrals(states[:, node])
        return given.reshape(*given.shape[:2], *self._dates.shape)


def quadrature_rule(model: Model, options: Options) -> tuple[Floats, Floats]:
    """The innovations (nodes, shocks) and weights that replace the realised value; none if it is kept."""
    if not options.quadrature:
        return np.zeros((0, len(model.shocks.names))), np.zeros(0)
    expectations, system = closing_expectations(model, options.expectations)
    fitted = (item.integrand for item in expectations.items if not item.is_exogenous)
    shocks = only_among(model.shocks, causes(system, expectations, fitted))
    return shocks.quadrature(_DEFAULT_NODES if options.quadrature is True else options.quadrature, MOST_NODES)
