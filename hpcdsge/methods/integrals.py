"""Expectations of exogenous variables alone, which are integrated rather than fitted."""

import numpy as np
from numba import njit

from hpcdsge.kernels.calling import run
from hpcdsge.kernels.expectations import closing_expectations
from hpcdsge.kernels.kernel import Kernel
from hpcdsge.kernels.transition import transition_of
from hpcdsge.methods.dependence import causes, only_among
from hpcdsge.model.model import Model
from hpcdsge.model.timing import timing_of
from hpcdsge.numerics import Floats
from hpcdsge.numerics.piecewise import Lines, integrate
from hpcdsge.simulation.quadrature import quadrature_for

_CHUNK = 256


class Integrals:
    """The expectations E[h(z, z′) | z] = Σₙ ωₙ h(z, z′ₙ) whose integrands hold only exogenous states.

    They do not depend on the solution, so quadrature gives them at any z.

    Parameters
    ----------
    model : Model
    named : tuple of str
        The integrands that the user named, as `closing_expectations` takes them.
    """

    def __init__(self, model: Model, named: tuple[str, ...]) -> None:
        expectations, system = closing_expectations(model, named)
        self.items = expectations.integrated
        if not self.items:
            return
        integrands = tuple(item.integrand for item in self.items)
        shocks = only_among(model.shocks, causes(system, expectations, integrands))
        self._rule = quadrature_for("exogenous", model, shocks=shocks, integrands=integrands)
        self._nodes = np.ascontiguousarray(self._rule.innovations + shocks.mean)
        today = [state.leaf for state in model.structure.states if state.is_exogenous]
        inputs = [
            *today,
            *(leaf.at(leaf.shift + 1) for leaf in today),
            *timing_of(model.structure).innovations,
        ]
        outputs = (*integrands, *self._rule.gaps)
        # Tomorrow's lags are today's states. Any one name may stand for both, as the two rows are equal.
        kernel = model.structure.derived((Integrals, outputs), lambda: Kernel(inputs, outputs))
        self._integrands, self._transition = kernel.bind(model), transition_of(model).kernel

    def fill(self, exogenous: Floats, values: Floats) -> None:
        """Write to `values` the (integrals, points) at (exogenous states, points). Both are contiguous."""
        if self.items:
            first, second = self._transition, self._integrands
            kernels = first.address, first.constants, second.address, second.constants
            _integrate(*kernels, self._nodes, self._rule.weights, self._rule.lines, exogenous, values)


@njit(cache=True, nogil=True)
def _integrate(
    transition: int,
    transition_constants: Floats,
    integrands: int,
    integrand_constants: Floats,
    nodes: Floats,
    weights: Floats,
    lines: Lines,
    states: Floats,
    sums: Floats,
) -> None:
    """Fill sums (integrals, points), for states (states, points) and nodes (nodes, shocks)."""
    count, points = states.shape
    shocked = np.empty((count + nodes.shape[1], _CHUNK))
    both = np.empty((count + len(shocked), _CHUNK))
    tomorrow, values = both[count:], np.empty((len(sums) + len(lines.axes), len(nodes), _CHUNK))
    for first in range(0, points, _CHUNK):
        size = min(_CHUNK, points - first)
        for row in range(count):
            for p in range(size):
                shocked[row, p] = both[row, p] = states[row, first + p]
        for node in range(len(nodes)):
            for row in range(nodes.shape[1]):
                for p in range(size):
                    shocked[count + row, p] = tomorrow[count + row, p] = nodes[node, row]
            run(transition, transition_constants, shocked, tomorrow, size)
            run(integrands, integrand_constants, both, values[:, node], size)
        integrate(lines, weights, values, sums[:, first : first + size])
