"""Welfare W = E[u + β W(+1)] of any solution: in closed form for perturbation, and otherwise from paths."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from pydantic import Field

from hpcdsge.errors import ComputationError, warn
from hpcdsge.model.linearisation import is_linear
from hpcdsge.model.model import Model
from hpcdsge.numerics import Floats, Ints
from hpcdsge.parallel.interface import Backend
from hpcdsge.simulation.burn_in import BurnIn, burn_in_of
from hpcdsge.simulation.draws import normals
from hpcdsge.simulation.dynamics import dynamics_of, periods_to_decay
from hpcdsge.simulation.paths import blocks_of, require_memory, require_stable, run_paths, warn_of_explosions
from hpcdsge.simulation.sampling import Sampling, values_along, warn_of_burn_in
from hpcdsge.simulation.straying import Strays
from hpcdsge.solution import Solution, Sums
from hpcdsge.symbolic.calculus import gradient
from hpcdsge.symbolic.evaluation import evaluate
from hpcdsge.symbolic.expression import KINKS, leaves, moves, walk

KINDS = ("conditional", "unconditional")
_START_LEFT, _DISCOUNT_LEFT = 1e-3, 1e-4  # after the burn-in, and beyond the horizon
_MOST_CONTROLS = 256


class Simulation(Sampling):
    replications: int = Field(1024, ge=16, le=1_000_000)
    periods: int = Field(1000, ge=20, le=10_000_000)
    simulate: bool = False


class Welfare(NamedTuple):
    values: Floats  # (KINDS, sums)
    # (pairs of paths, KINDS, sums), or no rows in closed form. The norm over the pairs is the standard
    # error, and that of a difference between two of these is the standard error of the difference.
    noise: Floats
    attributes: dict[str, Any]


def welfare_of(
    solution: Solution,
    sums: Sums,
    start: Floats,
    options: Simulation,
    seed: int,
    backend: Backend,
    order: int | None = None,
) -> Welfare:
    """Each sum from the states `start`, with no shock in the first period, and its ergodic mean.

    For perturbation it is expanded to an `order`: by default the solution's, or 2 if that allows it.
    """
    terms = [term for pair in sums for term in pair]
    is_smooth = not any(node.op in KINKS and moves(node) for node in walk(terms))
    if solution.method == "perturbation" and is_smooth and options.pruning and not options.simulate:
        order = order or max(solution.options["order"], 1 + needs_only_first_order(solution.model, sums))
        if (values := solution.exact_present_values(sums, start, order)) is not None:
            return Welfare(values, np.zeros((0, *values.shape)), {"source": "closed form", "order": order})
    return _simulated(solution, sums, start, options, seed, backend)


def needs_only_first_order(model: Model, sums: Sums) -> bool:
    """Whether linear rules give welfare to second order: the model is linear, or the rewards are flat."""
    slopes = [slope for pair in sums for term in pair for slope in gradient(term).values()]
    is_flat = all(abs(slope) < 1e-10 for slope in evaluate(slopes, model.steady_value))
    return is_flat or is_linear(model)


@dataclass(frozen=True, eq=False)
class _Paths:
    """Paths of a burn-in, then a window over which the ergodic mean is taken, and then a horizon.

    Beyond their end, welfare is the mean reward after the burn-in over 1 − β. With a constant discount and
    no unit root that is right on average, so they need no horizon.
    """

    solution: Solution
    sums: Sums
    start: Floats
    options: Simulation
    seed: int
    burn_in: int
    horizon: int
    discounts: Floats  # in the steady state

    @property
    def length(self) -> int:
        return self.burn_in + self.options.periods + self.horizon

    def by_pair(self, pairs: range) -> tuple[Floats, Floats, int, Ints]:
        """Welfare (pairs, KINDS, sums), controls (pairs, KINDS, controls), stable paths and strays."""
        model, length = self.solution.model, self.length
        draws = normals(len(model.shocks.names), self.seed, pairs, length + 1, "welfare")
        draws = np.concatenate([draws, -draws])
        shocks = model.shocks.from_normals(draws)
        shocks[:, 0] = 0
        paths = run_paths(self.solution, shocks, self.start, self.options.pruning)
        value_of = values_along(self.solution, paths, shocks, leads=1)
        terms = np.empty((2 * len(self.sums), len(draws), length))
        for row, term in zip(terms, evaluate([x for pair in self.sums for x in pair], value_of), strict=True):
            row[:] = term
        with np.errstate(all="ignore"):
            rewards, discounts = (np.ascontiguousarray(terms[side::2].T) for side in (0, 1))
            welfare = self._discounted(rewards, discounts)
            welfare[~paths.is_stable] = np.nan
            controls = self._controls(
                draws, shocks, paths.states - model.steady_state_point, discounts[..., 0]
            )
            welfare, controls = (np.add(*np.split(each, 2)) / 2 for each in (welfare, controls))
        return welfare, controls, int(paths.is_stable.sum()), Strays.on(self.solution, paths).counts

    def _discounted(self, rewards: Floats, discounts: Floats) -> Floats:
        """From two (periods, paths, sums) to (paths, KINDS, sums)."""
        welfare = np.empty((len(rewards) + 1, *rewards.shape[1:]))
        welfare[-1] = rewards[self.burn_in :].mean(axis=0) / (1 - self.discounts)
        for period in reversed(range(len(rewards))):
            welfare[period] = rewards[period] + discounts[period] * welfare[period + 1]
        window = slice(self.burn_in, -self.horizon) if self.horizon else slice(-1, None)
        return np.stack([welfare[0], welfare[window].mean(axis=0)], axis=1)

    def _controls(self, draws: Floats, shocks: Floats, states: Floats, discounts: Floats) -> Floats:
        """Weighted sums of ε(t), ε(t)ε(t)′ − Σ and s(t−1)ε(t)′, whose means are zero in any model.

        Were welfare quadratic in the states, they would explain all of its differences between paths.
        """
        active = np.flatnonzero(self.solution.model.shocks.std)
        draws, shocks, states = draws[:, 1:-1, active], shocks[:, 1:-1, active], states[:, :-2]
        found, (rows, columns) = [], np.triu_indices(len(active))
        for weights in self._weights(discounts):
            squares = (draws.swapaxes(1, 2) * weights) @ draws - weights.sum(2, keepdims=True) * np.eye(
                len(active)
            )
            crossed = ((states.swapaxes(1, 2) * weights) @ shocks).reshape(len(draws), -1)
            found.append(np.hstack([(weights @ shocks)[:, 0], squares[:, rows, columns], crossed]))
        return np.stack(found, axis=1)[:, :, : min(self.options.replications // 8, _MOST_CONTROLS)]

    def _weights(self, discounts: Floats) -> Floats:
        """About what each later period counts for, as known before it: (KINDS, paths, 1, periods)."""
        length, steady = self.length, self.discounts[0]
        weights = np.zeros((length, len(KINDS), discounts.shape[1]))
        weights[0, 0], weights[self.burn_in : length - self.horizon, 1] = 1, 1
        carried = slice(None if self.horizon else 1)
        for period in range(1, length):
            # Last period's discount may hold a lead, and so would not be known.
            factor = discounts[period - 2] if period > 1 else steady
            weights[period, carried] += factor * weights[period - 1, carried]
        weights[self.burn_in :, 0] += steady**length / (1 - steady) / (length - self.burn_in)
        return weights[1:].transpose(1, 2, 0)[:, :, None]


def _simulated(
    solution: Solution, sums: Sums, start: Floats, options: Simulation, seed: int, backend: Backend
) -> Welfare:
    model, pairs, pruning = solution.model, (options.replications + 1) // 2, options.pruning
    held = {leaf.name for pair in sums for leaf in leaves(*pair) if leaf.op == "variable"}
    roots = dynamics_of(model).nonstationary_variables
    has_root = any(roots[j] for j, name in enumerate(model.structure.all_variables) if name in held)
    burn_in = (
        burn_in_of(solution, _START_LEFT, pruning) if options.burn_in is None else BurnIn(options.burn_in)
    )
    discounts = np.array(evaluate([discount for _, discount in sums], model.steady_value), float)
    needs_horizon = has_root or any(moves(discount) for _, discount in sums)
    horizon = periods_to_decay(discounts.max(), _DISCOUNT_LEFT) * needs_horizon
    plan = _Paths(solution, sums, start, options, seed, burn_in.periods, horizon, discounts)
    require_memory(model, 2 * plan.length)

    blocks = blocks_of(model, pairs, 2 * plan.length)
    welfare, controls, stable, strays = zip(*backend.map(plan.by_pair, ((b,) for b in blocks)), strict=True)
    by_pair, by_control = np.concatenate(welfare), np.concatenate(controls)
    require_stable(sum(stable), 2 * pairs, pruning)
    warn_of_explosions(2 * pairs - sum(stable), 2 * pairs, pruning, "are left out, which flatters welfare")
    is_kept = np.isfinite(by_pair).all(axis=(1, 2))
    if is_kept.sum() < by_control.shape[2] + 4:
        raise ComputationError("welfare is undefined on most paths: they leave the domain of the reward")
    if (undefined := int(2 * np.sum(~is_kept))) > 2 * (2 * pairs - sum(stable)):
        warn(f"about {undefined} of {2 * pairs} paths leave the domain of the reward, and are left out")
    tally = Strays(model, np.sum(strays, axis=0))
    tally.warn_of_domain()
    tally.warn_of_bounds(solution)
    warn_of_burn_in(BurnIn(burn_in.periods, is_enough=burn_in.is_enough and not burn_in.has_drift))

    values, noise = np.empty(by_pair.shape[1:]), np.zeros(by_pair.shape)
    for kind in range(len(KINDS)):
        values[kind], noise[is_kept, kind] = _controlled(by_pair[is_kept, kind], by_control[is_kept, kind])
    if has_root:
        values[1] = noise[:, 1] = np.nan
    attributes = {
        "replications": 2 * pairs,
        "periods": plan.length,
        "explosive_paths": 2 * pairs - sum(stable),
    }
    return Welfare(values, noise, {"source": "simulation", **attributes})


def _controlled(outcomes: Floats, controls: Floats) -> tuple[Floats, Floats]:
    """The means of (draws, outcomes), by regression on controls of mean zero, and each draw's noise."""
    count, sizes = len(outcomes), np.linalg.norm(controls, axis=0)
    controls = controls[:, sizes > 0] / sizes[sizes > 0]
    gaps, centred = outcomes - outcomes.mean(axis=0), controls - controls.mean(axis=0)
    slopes, _, rank, _ = np.linalg.lstsq(centred, gaps, 1e-8)
    # The slopes are themselves estimates (Lavenberg and Welch, 1981).
    factor = (count - 2) / (count - rank - 2) / (count - rank - 1) / count
    return outcomes.mean(axis=0) - controls.mean(axis=0) @ slopes, (gaps - centred @ slopes) * np.sqrt(factor)
