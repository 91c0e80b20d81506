"""The law of motion of the exogenous states."""

from functools import lru_cache

import numpy as np
from numba import njit

from hpcdsge.errors import ComputationError
from hpcdsge.kernels.calling import run
from hpcdsge.kernels.elimination import SingularError, eliminate
from hpcdsge.kernels.kernel import Kernel
from hpcdsge.kernels.newton import Root
from hpcdsge.kernels.steady_values import constants_of, size_of
from hpcdsge.model.model import Model
from hpcdsge.numerics import Floats
from hpcdsge.symbolic.expression import Expr, shifted, shock, substitute, variable

_GAUSS_NEWTON_STEPS, _HALVINGS = 50, 10


class Transition:
    """The law of motion z' = h(z, ε') of the exogenous states, as a kernel."""

    def __init__(self, model: Model) -> None:
        structure = model.structure
        states = structure.states[structure.endogenous_state_count :]
        # A Markov chain's exact law takes the place of its equation.
        chains, numbers = dict[Expr, Expr](), dict[Expr, float]()
        for name, chain in model.shocks.chains.items():
            chains[variable(chain.variable, 1)], own = chain.law(variable(chain.variable), shock(name, 1))
            numbers |= own
        unknowns = [leaf for name in structure.processes if (leaf := variable(name, 1)) not in chains]
        laws = shifted([structure.processes[leaf.name].residual for leaf in unknowns], 1)
        try:
            found = eliminate(laws, unknowns, constants_of(model, {}))
        except SingularError:
            names = ", ".join(structure.processes)
            raise ComputationError(f"the equations of the processes {names} do not determine them") from None
        inputs = (*(state.leaf for state in states), *(shock(name, 1) for name in structure.shocks))
        outputs = tuple(substitute(substitute([state.successor for state in states], found.formulas), chains))
        roots = tuple(Root(root.unknowns, tuple(substitute(root.residuals, chains))) for root in found.roots)
        key = ("transition", outputs, roots)
        # Its inputs are the exogenous states, then the shocks: innovations plus their means.
        self.kernel = structure.derived(key, lambda: Kernel(inputs, outputs, roots)).bind(model, numbers)
        split = structure.endogenous_state_count
        self._chains = {row - split: chain for row, chain in model.chain_states.items()}
        self._drawn = [row for row, state in enumerate(states) if state.successor in chains]
        self._sizes = np.array([size_of(model, state.leaf.name) for state in states])[:, None]
        self._mean = model.shocks.mean[:, None]
        self._steady_state = model.steady_state_point[structure.endogenous_state_count :, None]

    def __call__(self, exogenous: Floats, innovations: Floats) -> Floats:
        """Tomorrow's (exogenous states, points), from today's and from tomorrow's (shocks, points)."""
        return self.kernel(np.concatenate([exogenous, innovations + self._mean]))

    def at_nodes(self, exogenous: Floats, nodes: Floats) -> Floats:
        """The (exogenous states, points, nodes) after each point, for (nodes, shocks) of innovations."""
        count, points = exogenous.shape
        following = self(np.repeat(exogenous, len(nodes), axis=1), np.tile(nodes.T, points))
        return following.reshape(count, points, len(nodes))

    def paths(self, start: Floats, innovations: Floats) -> Floats:
        """The (periods, exogenous states, replications) for (periods, shocks, replications).

        `start` is what period 1's states would be if its innovations were zero. A Markov chain is drawn
        from its value nearest to `start`, so that it never takes any but its own values.
        """
        states = np.empty((len(innovations), *start.shape))
        if states.size:
            before, start = self._preceding(start), start.copy()
            for row, chain in self._chains.items():
                before[row] = start[row] = chain.nearest(start[row])
            first = self(before, innovations[0])
            states[0] = start + (first - self._without_shocks(before))
            states[0, self._drawn] = first[self._drawn]
            shocks = np.ascontiguousarray(innovations + self._mean)
            _simulate(self.kernel.address, self.kernel.constants, shocks, states)
        return states

    def _without_shocks(self, exogenous: Floats) -> Floats:
        return self(exogenous, np.zeros((len(self._mean), exogenous.shape[1])))

    def _preceding(self, start: Floats) -> Floats:
        """The states z for which h(z, 0) is nearest to `start`, by Gauss–Newton with finite differences.

        In a nonlinear process, the first shock's effect depends on them.
        """
        before = np.repeat(self._steady_state, start.shape[1], axis=1)
        deltas = 1e-6 * np.maximum(np.abs(self._steady_state), 1e-2 * self._sizes)
        for _ in range(_GAUSS_NEWTON_STEPS):
            reached = self._without_shocks(before)
            is_far = (np.abs(start - reached) > 1e-8 * deltas).any(axis=0)
            if not is_far.any():
                break
            moved = [self._without_shocks(before + deltas * unit[:, None]) for unit in np.eye(len(before))]
            jacobians = np.nan_to_num(((np.array(moved) - reached) / deltas).T)
            residuals = (start - reached) / deltas
            step = deltas * np.einsum("pij,jp->ip", np.linalg.pinv(jacobians, 1e-7), residuals)
            for _ in range(_HALVINGS):
                step = np.where(np.isfinite(self._without_shocks(before + step)).all(axis=0), step, step / 2)
            if not (is_far := is_far & (np.abs(step) > 1e-8 * deltas).any(axis=0)).any():
                break  # no past leads exactly to this start
            before = np.where(is_far, before + step, before)
        return before


@njit(cache=True, nogil=True)
def _simulate(address: int, constants: Floats, shocks: Floats, states: Floats) -> None:
    """Fill states (periods, states, replications) from their first period; shocks are laid out alike."""
    periods, count, replications = states.shape
    inputs = np.empty((count + shocks.shape[1], replications))
    for t in range(1, periods):
        for row in range(len(inputs)):
            source = states[t - 1, row] if row < count else shocks[t, row - count]
            for replication in range(replications):
                inputs[row, replication] = source[replication]
        run(address, constants, inputs, states[t], replications)


@lru_cache(maxsize=16)
def transition_of(model: Model) -> Transition:
    return Transition(model)
